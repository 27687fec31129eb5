"""The Trotter method: a candidate for each product formula, with the steps that meet the error."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cache, cached_property, partial
from itertools import product
from math import inf

import numpy as np

from ... import limits
from ...arrays import Array
from ...errors import LimitError
from ...model.model import Model
from ...synthesis import Gates, cx_count, simplify
from ...synthesis.circuits.feed_forward import measured_early
from ..options import Options
from ..preparation import Preparation
from ..program.program import Draft, Program
from ..readout import MeasurementBasis, scaled
from ..registers import Registers
from ..search import Candidate, Floor
from ..weights import DROPPED_SHARE, span
from .encoding import systems
from .error.bounds import error_bound
from .error.measured import StepError
from .error.steps import Bracket, fewest_bounded, resolution
from .factors.factor import Factor
from .families import Family
from .formula import Formula, Partition, Scheme
from .labelled import LabelledFamily

_MARGIN = 0.995
"""The share of the error that may be spent. The rest covers rounding."""
_USUAL_STEPS = {1: 20, 2: 8}
"""By order. This guess decides only which formula is measured first."""
_NO_TURN = 1e-6
"""A coupling that turns by less may be too weak to need a gate."""
_JOINTLY_SIMPLIFIED = 3000


def trotter_candidate(
    model: Model, times: Array, options: Options, reference: Model, labelled: bool, probe: bool
) -> Candidate:
    """The error is measured against `reference`, a model with the same expectation values.

    With `labelled`, classical bits hold the label of the block. With `probe`, a formula gives a
    program only if `options.steps` are the fewest with which it meets the error.
    """

    def encoded() -> Iterator[Candidate]:
        trotter = Trotter(model, times, options, reference, labelled, probe)
        gates = sum(factor.cost for factor in trotter.unitaries(False)[0])
        yield Candidate(trotter.candidates, Floor(gates / 2, trotter.qubits))

    on_sites = Registers(model.dims).count if len(model.dims) > 1 else 1
    return Candidate(encoded, Floor(_couplings(model, times), on_sites))


def _couplings(model: Model, times: Array) -> int:
    """A floor under the gates that needs no synthesis: half the sets of qubits that are coupled."""
    strings = model.hamiltonian.strings if set(model.dims) == {2} else {}
    turning = (s for s, value in strings.items() if abs(value) * times.max() > _NO_TURN)
    return len({tuple(site for site, _ in string) for string in turning if len(string) > 1}) // 2


class Trotter:
    """A model laid out on qubits, with its states prepared."""

    def __init__(
        self,
        model: Model,
        times: Array,
        options: Options,
        reference: Model,
        labelled: bool,
        probe: bool,
    ) -> None:
        self.times, self.options, self.reference, self.probe = times, options, reference, probe
        self.distinct, self.scale = np.unique(times), span(model)
        self.fixed = None if probe else options.steps
        allowance = DROPPED_SHARE / 2 * options.error / self.scale * (not self.fixed)
        found, self.dropped_blocks = systems(model, options, allowance, labelled)
        self.families = [LabelledFamily(s) if s.labelled else Family(s) for s in found]
        self.qubits = max(family.qubits for family in self.families)
        for family in self.families:
            options.check_qubits(family.qubits + bool(family.system.jumps))
            if family.system.jumps and not options.resets:
                raise LimitError("it needs resets, which the device lacks.")
        self.preparations = [
            {n: f.preparations(n, allowance) for n in f.system.states} for f in self.families
        ]
        self.dropped = self.scale * max(lost for s in self.preparations for _, lost in s.values())
        self.target = _MARGIN * options.error - self.dropped
        self.unitaries = cache(lambda merged: [f.unitaries(merged) for f in self.families])
        self.unit = 2 if options.extrapolate else 1
        """The steps are a multiple of this."""

    def candidates(self) -> Iterator[Candidate]:
        if self.fixed:
            schemes = list(self._schemes())
            order = max(scheme.order for scheme in schemes)
            yield self._costed([r for r in schemes if r.order == order], self.fixed, self._fixed)
            return
        for scheme in self._schemes():
            steps = self.options.steps or _USUAL_STEPS[scheme.order]
            yield self._costed([scheme], steps, self._probed if self.probe else self._searched)

    def _schemes(self) -> Iterator[Scheme]:
        """Each order, and symmetric steps around first-order jumps, which are often cheapest."""
        forms = {None: [(True, 2), (True, 1), (False, 1)], 1: [(True, 1), (False, 1)]}.get(
            self.options.order, [(True, 2)]
        )
        if self.fixed:
            forms = [(False, 1)] if self.options.order == 1 else [(True, 2)]
        seen, refusal, jumps = set(), None, cache(self._jump_factors)
        for (symmetric, order), merged in product(forms, (True, False)):
            try:
                noise = jumps(order)
            except LimitError as error:
                refusal = error
                continue
            formulas = [
                Formula(u + n, symmetric=symmetric, alternating=True, finish=self._finish(f))
                for f, u, n in zip(self.families, self.unitaries(merged), noise, strict=True)
            ]
            rough = any(f.defect[0] and f.defect[1] == 2 for found in noise for f in found)
            scheme = Scheme(formulas, 2 if symmetric and not rough else 1, self.unit == 2)
            key = symmetric, scheme.order, *(len(formula.factors) for formula in formulas)
            if key not in seen and scheme.order <= (self.options.order or 2):
                seen.add(key)
                yield scheme
        if refusal and not seen:
            raise refusal

    def _jump_factors(self, order: int) -> list[list[Factor]]:
        most = self.options.max_qubits or inf
        return [family.jumps(order, int(min(2, most - family.qubits))) for family in self.families]

    def _finish(self, family: Family) -> Callable[[Gates], Gates]:
        if not self.options.dynamic:
            return list
        return partial(measured_early, first_ancilla=family.qubits, first_bit=family.bits)

    def _costed(
        self,
        schemes: list[Scheme],
        steps: int,
        proceed: Callable[[Scheme], Iterator[Candidate | Program]],
    ) -> Candidate:
        """Go on with the scheme whose step is cheapest. Until then, no large block is built."""
        rough = min(scheme.rough_cost for scheme in schemes)

        def refine() -> Iterator[Candidate]:
            scheme = min(schemes, key=lambda scheme: scheme.step_cost)
            floor = self._floor(scheme, self.options.steps or 1)
            yield Candidate(partial(proceed, scheme), floor, steps * scheme.step_cost)

        floor = Floor((self.options.steps or 1) * (rough - 4) / 2, self.qubits)
        return Candidate(refine, floor, steps * rough)

    def _floor(self, scheme: Scheme, steps: float) -> Floor:
        """The first and last steps may be a little cheaper than the rest."""
        one = (scheme.step_cost - 2) / 1.1
        return Floor(max(one, (steps - 1) * scheme.step_cost), self.qubits)

    def _fixed(self, scheme: Scheme) -> Iterator[Program]:
        assert self.fixed
        yield self._built(scheme, self.fixed + self.fixed % self.unit, None, "fixed")

    @cached_property
    def _error(self) -> StepError:
        return StepError(self.families, self.reference, self.distinct)

    def _searched(
        self, scheme: Scheme, bracket: Bracket | None = None
    ) -> Iterator[Candidate | Program]:
        """Measure one number of steps, and offer the rest of the search as a candidate."""
        bracket = bracket or Bracket(scheme.order, self.target)
        try:
            steps = self.unit * bracket.trial
            limits.STEPS.check(steps)
            bracket = bracket.after(self._error.without_luck(scheme, steps, self.target))
        except LimitError:
            if not bracket.enough:
                yield self._bounded(scheme)
                return
        else:
            if not bracket.is_closed:
                floor = self._floor(scheme, self.unit * bracket.least)
                likely = self.unit * bracket.likely * scheme.step_cost
                yield Candidate(partial(self._searched, scheme, bracket), floor, likely)
                return
        self._error.work.ration()
        steps = self.unit * bracket.enough
        yield self._built(scheme, steps, self._error.at_times(scheme, steps), "measured")

    def _probed(self, scheme: Scheme) -> Iterator[Candidate | Program]:
        steps = self.options.steps
        assert steps
        fewer = steps - self.unit * (2 * resolution(steps // self.unit) - 1)
        with suppress(LimitError):
            error = partial(self._error.without_luck, scheme, target=self.target)
            if error(steps) <= self.target and (fewer < 1 or error(fewer) > self.target):
                yield from self._built_if(scheme, steps, steps)
            return
        yield from self._built_if(scheme, steps, self._bound(scheme.one_way())[0])

    def _built_if(self, scheme: Scheme, steps: int, needed: int) -> Iterator[Program]:
        if steps == needed:
            yield self._built(scheme, steps, None, "fixed")

    def _bounded(self, scheme: Scheme) -> Candidate:
        if self.options.extrapolate:
            raise LimitError(
                "extrapolation needs its error measured classically, and this model is too "
                "large for that. Fix the number of steps."
            )
        scheme = scheme.one_way()
        steps, error = self._bound(scheme)
        return Candidate(
            lambda: [self._built(scheme, steps, error, "bounded")], self._floor(scheme, steps)
        )

    def _bound(self, scheme: Scheme) -> tuple[int, float]:
        rates, end = [error_bound(formula) for formula in scheme.formulas], float(self.distinct[-1])
        dropped = self.scale * self.dropped_blocks

        def error(steps: int) -> float:
            return self.scale / 2 * end * max(rate(end / steps) for rate in rates) + dropped

        steps = fewest_bounded(error, self.target)
        return steps, error(steps)

    def _built(self, scheme: Scheme, steps: int, error: float | None, accuracy: str) -> Program:
        drafts = []
        for weight, partitions in scheme.partitions(self.distinct, steps):
            parts = zip(self.families, scheme.formulas, self.preparations, strict=True)
            for family, formula, prepared in parts:
                for name, (time, partition) in product(
                    prepared, zip(self.distinct, partitions, strict=True)
                ):
                    if not limits.STEPS.allows(steps):
                        # Such steps are too short to synthesise, and can only be counted.
                        partition = replace(partition, step=formula.probe_step, rest=())
                    for start, basis in product(prepared[name][0], family.measurement_bases):
                        terms = scaled(
                            basis.readout, weight * family.system.states[name][0] * start.weight
                        )
                        gates = partial(_gates, start, formula, partition, basis)
                        width = max(1, family.qubits)
                        drafts.append(
                            Draft(name, float(time), terms, gates, width, partition.count)
                        )
        notes = []
        if self.options.extrapolate:
            overhead = ((2**scheme.order + 1) / (2**scheme.order - 1)) ** 2
            notes.append(f"Extrapolation needs {overhead:.2g} times the shots for one precision.")
        return Program(
            self.times,
            "trotter",
            self.options.error,
            accuracy,
            None if error is None else error + self.dropped,
            drafts,
            steps,
            scheme.order,
            tuple(notes),
        )


def _gates(
    start: Preparation, formula: Formula, partition: Partition, basis: MeasurementBasis
) -> tuple[Gates, Gates]:
    rest = [*formula.gates(partition), *basis.gates()]
    joint = cx_count(basis.turn) and len(rest) < _JOINTLY_SIMPLIFIED
    return start.gates(), simplify(rest) if joint else rest
