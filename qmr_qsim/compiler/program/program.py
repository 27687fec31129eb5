"""Circuits, and how to turn what they measure into expectation values."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import asdict, astuple, dataclass, replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

from ... import limits
from ...arrays import Array
from ...errors import InputError, LimitError
from ...files import MARK
from ...progress import announce
from ...synthesis import Cost, Gates, count, cx_count, to_qiskit
from ...synthesis.circuits.gates import wires_of
from ...text import counted
from ...threads import one_thread
from ..budget import ErrorBudget
from .correction import Role
from .estimates import Estimates, Readout, decoded
from .export import Experiment, export
from .labels import digest, label
from .results import Sent, sampled_outcomes
from .shots import equal_share, shared_shots

if TYPE_CHECKING:
    from qiskit import QuantumCircuit


@dataclass(frozen=True, eq=False)
class Draft:
    """A circuit whose gates are not synthesised until they are needed."""

    state: str
    time: float
    readout: Readout
    build: Callable[[], tuple[Gates, Gates]]
    """The preparation, and then the dynamics with the measurement."""
    system_qubits: int
    steps: int = 0
    role: Role | None = None

    @cached_property
    def gates(self) -> Gates:
        with one_thread():
            preparation, rest = self.build()
        return [*preparation, *rest]

    @cached_property
    def shape(self) -> tuple[int, int]:
        """The numbers of qubits and of bits."""
        qubits, bits = wires_of(self.gates)
        return max(self.system_qubits, 1 + max(qubits)), 1 + max(bits)

    @cached_property
    def lowered(self) -> QuantumCircuit:
        return to_qiskit(self.gates, *self.shape)

    def __getstate__(self) -> dict[str, Any]:
        """`build` holds closures, so a pickle has the gates in its place."""
        gates = {} if self.build is _not_kept else {"gates": self.gates}
        return vars(self) | gates | {"build": _not_kept}


def _not_kept() -> NoReturn:
    raise LimitError("this copy of a program is too large to run, and can only be counted.")


@dataclass(frozen=True, eq=False, repr=False)
class Program:
    """Circuits that start from all zeros, prepare a state, apply the dynamics and measure.

    Attributes:
        times: The times, in the order in which they were asked for.
        method: "exact" or "trotter".
        accuracy: What `expected_error` rests on. It is "bounded" if it is proved, "measured" if
            the gates were compared with a classical solution, "estimated" if the steps were
            extrapolated, and "fixed" if the user gave the steps, so that it is not known.
        steps: The Trotter steps to the last time, or None for the exact method.
        order: The order of the product formula, or None for the exact method.
        notes: Sentences on anything that a reader of the counts should know.
    """

    times: Array
    method: str
    accuracy: str
    budget: ErrorBudget
    drafts: list[Draft]
    steps: int | None = None
    order: int | None = None
    notes: tuple[str, ...] = ()

    @property
    def error(self) -> float:
        """The absolute error that was asked for."""
        return self.budget.total

    @property
    def expected_error(self) -> float | None:
        """The sum of `error_budget`, or None if the steps were fixed."""
        return self.budget.spent

    @property
    def error_budget(self) -> list[dict[str, Any]]:
        """The "source", "error" and "basis" of each thing that spends a part of the error."""
        return [asdict(item) for item in self.budget.items]

    @cached_property
    def experiments(self) -> list[Experiment]:
        """Each `circuit` with its `state`, its `time` and its `readout` terms."""
        found: list[Experiment] = []
        for draft, sent in zip(self.drafts, self._sent, strict=True):
            announce(f"Lowering circuit {len(found) + 1} of {len(self.drafts)}")
            circuit = self._runnable(draft).copy(sent.name)
            circuit.metadata = {MARK: sent.name}
            found.append(Experiment(draft.state, draft.time, circuit, draft.readout, draft.role))
        return found

    @property
    def circuits(self) -> list[QuantumCircuit]:
        """The Qiskit circuits, in the order of `experiments`."""
        return [experiment.circuit for experiment in self.experiments]

    @cached_property
    def qubits(self) -> int:
        """The qubits of the widest circuit, ancillas included."""
        return max(draft.shape[0] for draft in self.longest)

    @property
    def system_qubits(self) -> int:
        """The qubits that hold the model's state."""
        return max(draft.system_qubits for draft in self.drafts)

    @cached_property
    def two_qubit_gates(self) -> int:
        """Those of the dearest circuit, with loops unrolled, on its longest path of branches."""
        return max(cx_count(draft.gates) for draft in self.longest)

    @cached_property
    def cost(self) -> Cost:
        """`two_qubit_gates`, `depth`, `two_qubit_depth`, `resets` and `measurements`.

        Each is the largest over the circuits.
        """
        costs = (astuple(count(self._counted(draft))) for draft in self.longest)
        return Cost(*map(max, zip(*costs, strict=True)))

    @property
    def depth(self) -> int:
        """The layers of gates in the deepest circuit."""
        return self.cost.depth

    @property
    def circuit_count(self) -> int:
        """The number of circuits, found without building them."""
        return len(self.drafts)

    def sampler_inputs(
        self, shots: int, *, pilot: Any = None, equal: bool = False
    ) -> list[tuple[QuantumCircuit, None, int]]:
        """The circuits with their shots, as a Qiskit `SamplerV2` takes them.

        Args:
            shots: For each state and time. Its circuits share them in proportion to their weights
                and standard deviations, which are bounded from their readouts. With `mitigate`, a
                tenth goes to the calibration circuits.
            pilot: The results of a short earlier run, to measure those deviations from.
            equal: Give every circuit the same shots, as IBM's sampler needs within one job.

        Returns:
            A tuple (circuit, None, shots) for each circuit.
        """
        if equal:
            if pilot is not None:
                raise InputError("pilot: it makes shares unequal, so it cannot go with equal=True.")
            shares = [equal_share(self.drafts, shots)] * len(self.drafts)
        else:
            if pilot is not None:
                pilot = sampled_outcomes(self._sent, self._digest, pilot, "pilot")
            shares = shared_shots(self.drafts, shots, pilot)
        self._check_job(shares)
        return [(c, None, share) for c, share in zip(self.circuits, shares, strict=True)]

    def decode(self, results: Any) -> Estimates:
        """Turn what was measured into expectation values.

        Args:
            results: A sampler's result, a backend's `Result`, counts, or a list of any of these.
                The first two say which circuit they come from. Bare counts must be in the order
                of `circuits`.

        Returns:
            The expectation values, with their standard errors.
        """
        outcomes = sampled_outcomes(self._sent, self._digest, results)
        return decoded(self.times, self.drafts, outcomes, sampled=True)

    def export(self, folder: str | PathLike[str], format: str = "qasm3") -> Path:
        """Write a file for each circuit, and a manifest that says how to read them out.

        Args:
            folder: Where to write. An earlier export there is replaced, and no other file is.
            format: "qasm3", "qpy" or "qasm2".

        Returns:
            The path of the manifest.
        """
        names = "method error accuracy error_budget steps order qubits two_qubit_gates notes"
        head = {"program": self._digest, "times": self.times.tolist()}
        head |= {name: getattr(self, name) for name in names.split()}
        return export(self.experiments, head, Path(folder), format)

    @property
    def description(self) -> str:
        """The method in a few words."""
        if self.steps is None:
            return "exact channel"
        return f"Trotter, order {self.order}, {counted(self.steps, 'step')} ({self.accuracy})"

    def __repr__(self) -> str:
        return (
            f"<Program: {counted(self.circuit_count, 'circuit')}, {counted(self.qubits, 'qubit')}, "
            f"{counted(self.two_qubit_gates, 'two-qubit gate')}; {self.description}>"
        )

    def __getstate__(self) -> dict[str, Any]:
        """A program that is too large to run keeps only the gates that its counts need."""
        if limits.STEPS.allows(self.steps or 0) and limits.CIRCUITS.allows(len(self.drafts)):
            return vars(self)
        needed = set(self.longest)
        drafts = [d if d in needed else replace(d, build=_not_kept) for d in self.drafts]
        return vars(self) | {"drafts": drafts}

    @cached_property
    def _digest(self) -> str:
        """Of the gates before routing, which changes no circuit's meaning."""
        limits.STEPS.check(self.steps or 0, "Allow a larger error, or fix the number of steps.")
        limits.CIRCUITS.check(len(self.drafts), "Ask for fewer times, states or observables.")
        circuits = []
        for number, draft in enumerate(self.drafts, 1):
            announce(f"Synthesising circuit {number} of {len(self.drafts)}")
            circuits.append(draft.gates)
        return digest(circuits, [draft.role for draft in self.drafts if draft.role])

    @cached_property
    def _sent(self) -> list[Sent]:
        return [
            Sent(label(self._digest, number), d.state, d.time, d.readout, d.shape[1], d.role)
            for number, d in enumerate(self.drafts)
        ]

    def _check_job(self, shots: list[int]) -> None:
        """A program for a device warns if that would refuse the circuits as one job."""

    def _counted(self, draft: Draft) -> QuantumCircuit:
        """The circuit with its loops kept."""
        return draft.lowered

    def _runnable(self, draft: Draft) -> QuantumCircuit:
        return self._counted(draft)

    @cached_property
    def longest(self) -> list[Draft]:
        """Circuits of far fewer steps cannot be the dearest, so counting need not build them."""
        most = max(draft.steps for draft in self.drafts)
        return [draft for draft in self.drafts if draft.steps >= 0.9 * most - 4]
