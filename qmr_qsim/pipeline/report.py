"""The outcome of a validation."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtri

from ..arrays import Array
from ..compiler.devices.advice import timing
from ..compiler.program.estimates import Estimates
from ..compiler.program.program import Program
from ..dynamics.simulation import Series, Trajectories, Values
from ..reduction.result import Reduction, block_summary
from ..text import counted, figure, printable, table

_REFERENCES = {
    "full": "the full classical solution",
    "reduced": "the reduced classical solution (the full one is out of reach)",
    "finer approximation": "a much finer approximation (the full solution is out of reach)",
    "approximate": "the classical solution of the approximate model itself",
}
_FALSE_ALARM = 1e-4
"""The chance that sampling alone fails a right program."""


@dataclass(frozen=True, eq=False, repr=False)
class Report:
    """Simulated circuits, beside the classical solution.

    Attributes:
        program: The program that was run.
        estimates: The values from its circuits, without noise.
        classical: The classical solution.
        reference: Which model that solves. It is "full" or, where that is too large, "reduced"
            for the exact reduction or "finer approximation". It is "approximate" if only the
            approximate model itself could be solved, which leaves the approximation unchecked.
        device_estimates: The values from the circuits under the device's noise model.
        reduction: From `run`, the exact reduction, if one was sought.
        approximation: From `run`, the approximate reduction that the circuits use, or None.
        variant: From `run`, whether it took the "reduced" or the "full" program.
        alternative: From `run`, the other of these two, which was counted but not run.
        notes: Sentences on anything that a reader of the figures should know.
        simulator: "aer", or "tensor network" for circuits that are too wide for it.
        unsampled: The tensor network's values, where `estimates` were sampled to cross-check them.
        device_bias: With `mitigate`, the `device_error` that unlimited shots would leave. Standard
            errors do not cover it.
    """

    program: Program
    estimates: Estimates
    classical: Trajectories
    reference: str
    device_estimates: Estimates | None = None
    reduction: Reduction | None = None
    variant: str | None = None
    alternative: Program | None = None
    notes: tuple[str, ...] = ()
    simulator: str = "aer"
    unsampled: Estimates | None = None
    approximation: Reduction | None = None
    device_bias: float | None = None

    @property
    def uncertainty(self) -> float:
        """How far truncation may have moved the circuits' values from the classical ones."""
        return (self.unsampled or self.estimates).uncertainty + self.classical.uncertainty

    @property
    def error_budget(self) -> list[dict[str, Any]]:
        """That of the program."""
        return self.program.error_budget

    @property
    def max_error(self) -> float:
        """The largest distance of a noiseless value from the classical one."""
        return float(self._misses(self.estimates).max())

    @property
    def device_error(self) -> float | None:
        """The same under the device's noise, or None if that was not simulated."""
        noisy = self.device_estimates
        return None if noisy is None else float(self._misses(noisy).max())

    @property
    def unmitigated_error(self) -> float | None:
        """With `mitigate`, what `device_error` would be in the same run without the corrections."""
        plain = self.device_estimates and self.device_estimates.unmitigated
        return None if plain is None else float(self._misses(plain).max())

    @property
    def passed(self) -> bool:
        """Whether every noiseless value is within the error asked for, and any sampling error.

        The `uncertainty` counts against it, so that a pass holds wherever the true values lie.
        """
        rounding = 4 * np.spacing(np.abs(self._array(self.classical.expectations)))
        unchecked = self.classical.model.validity
        allowed = self.program.error - self.uncertainty + rounding
        allowed -= unchecked.error if unchecked else 0
        if self.unsampled and (self._misses(self.unsampled) > allowed).any():
            return False
        return bool((self._misses(self.estimates) <= allowed + self._sampling_allowance).all())

    def __repr__(self) -> str:
        parts = [
            self._heading(),
            self._costs(),
            timing(self.program),
            self._budget(),
            "\n".join(map(printable, self.notes)),
            self._verdict(),
        ]
        return "\n\n".join(part for part in parts if part)

    @property
    def _standard_errors(self) -> Array:
        return self._array(self.estimates.standard_errors)

    @property
    def _sampling_allowance(self) -> Array:
        errors = self._standard_errors
        return np.asarray(-ndtri(_FALSE_ALARM / 2 / errors.size) * errors)

    def _array(self, values: Values) -> Array:
        known = self.estimates.expectations
        return np.array([[values[state][name] for name in sorted(known[state])] for state in known])

    def _misses(self, found: Series) -> Array:
        return abs(self._array(found.expectations) - self._array(self.classical.expectations))

    def _heading(self) -> str:
        reduction = self.approximation or self.reduction
        if reduction is None or not reduction.passes:
            return printable(self.classical.model.title)
        verb = "reduce, approximately," if self.approximation else "reduce"
        levels, blocks = counted(reduction.full.levels, "level"), block_summary(reduction.blocks)
        return f"{printable(reduction.full.title)}\n{levels} {verb} to blocks {blocks}".strip()

    def _budget(self) -> str:
        """Where the error goes, if more than the circuits spend it."""
        if self.approximation is None:
            return ""
        rows = [
            [item.source, "-" if item.error is None else f"{item.error:.2g}", item.basis]
            for item in self.program.budget.items
        ]
        return table([["where the error goes", "error", "basis"], *rows])

    def _costs(self) -> str:
        names = {"reduced": ("reduced", "unreduced"), "full": ("unreduced", "reduced")}
        programs = (self.program, self.alternative)
        pairs = zip(names.get(self.variant or "", ("program",)), programs, strict=False)
        return cost_table({name: program for name, program in pairs if program})

    def _mitigation(self) -> list[str]:
        if self.device_estimates is None or self.device_bias is None:
            return []
        lines = [f"  without mitigation: {self.unmitigated_error:.2g}"]
        if spread := self._array(self.device_estimates.standard_errors).max():
            lines.append(f"  largest standard error, with that of calibration: {spread:.2g}")
        return [*lines, f"  bias left, which no standard error covers: {self.device_bias:.2g}"]

    def _verdict(self) -> str:
        against = _REFERENCES[self.reference]
        lines = []
        if self.simulator != "aer":
            miss = self._misses(self.unsampled or self.estimates).max()
            lines.append(f"Largest error on the {self.simulator}: {miss:.2g}, against {against}")
        if self.simulator == "aer" or self.unsampled:
            lines.append(f"Largest error on Aer: {self.max_error:.2g}, against {against}")
        if self.uncertainty:
            lines.append(f"Uncertainty from truncation, estimated: {self.uncertainty:.2g}")
        if self._standard_errors.any():
            lines.append(f"Largest standard error of sampling: {self._standard_errors.max():.2g}")
        if self.device_error is not None:
            lines.append(
                f"Largest error under the device's simulated noise: {self.device_error:.2g}"
            )
        if self.device_estimates and (spread := self.device_estimates.uncertainty):
            lines.append(f"  uncertainty from the tensor network, estimated: {spread:.2g}")
        lines += self._mitigation()
        verdict = "PASSED: within" if self.passed else "FAILED: beyond"
        if not self.passed and self.max_error - self.uncertainty <= self.program.error:
            verdict = "FAILED: not shown to be within"
        most = self._sampling_allowance.max()
        allowance = f" and sampling error, which allows up to {most:.2g} more" if most else ""
        if unchecked := self.classical.model.validity:
            allowance += (
                f", but the approximation is unchecked: its own error of {unchecked.error:.2g} "
                "is taken as stated"
            )
        return "\n".join([*lines, f"{verdict} the {self.program.error:g} asked for{allowance}"])


def cost_table(programs: dict[str, Program]) -> str:
    columns = [["", "qubits", "two-qubit gates", "circuits", "method", "steps"]]
    for name, program in programs.items():
        counts = map(figure, (program.qubits, program.two_qubit_gates, program.circuit_count))
        method = "exact" if program.steps is None else f"Trotter {program.order}"
        steps = "-" if program.steps is None else f"{figure(program.steps)}, {program.accuracy}"
        columns.append([name, *counts, method, steps])
    rows = list(zip(*columns, strict=True))
    return table(rows if any(program.steps for program in programs.values()) else rows[:-1])
