"""A model laid out on qubits: the product formulas that it allows, and their circuits."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, partial
from itertools import product

from ... import limits
from ...arrays import Array
from ...dynamics.driven.timetable import Pace
from ...errors import LimitError
from ...synthesis import Gates, cx_count, simplify
from ...synthesis.circuits.feed_forward import measured_early
from ..budget import ErrorBudget
from ..counting import COUNTED
from ..preparation import Preparation
from ..problem import Problem
from ..program.program import Draft, Program
from ..readout import MeasurementBasis, scaled
from .encoding import systems
from .factors.driven import Clock, strengths
from .factors.factor import Factor
from .families import Family
from .formula import Formula, Partition, Scheme, Steps
from .labelled import LabelledFamily

Form = tuple[bool, int, bool]
"""Whether steps are symmetric, the order of the jumps, and whether small terms are merged."""

_JOINTLY_SIMPLIFIED = 3000
"""Longer lists of gates are not simplified again together with their readout."""


class TrotterCircuits:
    """With `labelled`, classical bits hold the label of the block."""

    def __init__(self, problem: Problem, labelled: bool) -> None:
        self.problem, self.labelled, options = problem, labelled, problem.options
        # Half is for light blocks, and half for light parts of the states in the others.
        allowance = 0 if options.steps else problem.budget.for_dropping / problem.span / 2
        found, self.dropped_blocks = systems(problem.model, options, allowance, labelled)
        self.clock = Clock(problem.drive, options.error) if problem.drive else None
        self.families = [
            LabelledFamily(s) if s.labelled else Family(s, self.clock, options.counted_only)
            for s in found
        ]
        self.qubits = max(family.qubits for family in self.families)
        for family in self.families:
            options.check_qubits(family.qubits + bool(family.system.jumps))
            if family.system.jumps:
                options.check_resets()
        self.preparations = [
            {name: family.preparations(name, allowance) for name in family.system.states}
            for family in self.families
        ]
        dropped = max(lost for found in self.preparations for _, lost in found.values())
        self.budget = problem.budget.after_dropping(problem.span * dropped)
        self.unitaries = cache(lambda merged: [f.unitaries(merged) for f in self.families])
        self._jumps = cache(self._jump_factors)
        self.forms: dict[Scheme, Form] = {}
        """How each scheme was made, so that its like can be made for another model."""

    def schemes(self, forms: list[tuple[bool, int]]) -> Iterator[Scheme]:
        """Each form says whether steps are symmetric, and to which order the jumps are right."""
        seen, refusal = set(), None
        for (symmetric, order), merged in product(forms, (True, False)):
            try:
                scheme = self.scheme((symmetric, order, merged))
            except LimitError as error:
                refusal = error
                continue
            key = symmetric, scheme.order, *(len(formula.factors) for formula in scheme.formulas)
            if key not in seen:
                seen.add(key)
                yield scheme
        if refusal and not seen:
            raise refusal

    def scheme(self, form: Form) -> Scheme:
        symmetric, order, merged = form
        noise, parallel = self._jumps(order), self.problem.options.is_timed
        formulas = [
            Formula(
                self._counted(u + n, f),
                symmetric=symmetric,
                alternating=True,
                finish=self._finish(f),
                parallel=parallel,
            )
            for f, u, n in zip(self.families, self.unitaries(merged), noise, strict=True)
        ]
        rough = any(f.defect[0] and f.defect[1] == 2 for found in noise for f in found)
        reached = 2 if symmetric and not rough else 1
        scheme = Scheme(formulas, reached, self.problem.options.extrapolate, self._pace(formulas))
        self.forms[scheme] = form
        return scheme

    def program(self, scheme: Scheme, steps: int, budget: ErrorBudget) -> Program:
        """The last item of `budget` is that of the steps."""
        factors = (factor for formula in scheme.formulas for factor in formula.factors)
        bases = (basis for family in self.families for basis in family.measurement_bases)
        is_counted = self.problem.options.counted_only and any(f.can_be_counted for f in factors)
        notes = [COUNTED] * (is_counted or any(basis.is_counted for basis in bases))
        if scheme.extrapolated:
            overhead = ((2**scheme.order + 1) / (2**scheme.order - 1)) ** 2
            notes.append(f"Extrapolation needs {overhead:.2g} times the shots for one precision.")
        drafts, accuracy = (
            list(self.drafts(scheme, steps, self.problem.distinct_times)),
            budget.items[-1].basis,
        )
        return Program(
            self.problem.times, "trotter", accuracy, budget, drafts, steps, scheme.order, (*notes,)
        )

    def drafts(self, scheme: Scheme, steps: int, times: Array) -> Iterator[Draft]:
        """The circuits for these times, which rise."""
        for weight, partitions in scheme.partitions(times, steps):
            parts = zip(self.families, scheme.formulas, self.preparations, strict=True)
            for family, formula, prepared in parts:
                for name, (time, partition) in product(
                    prepared, zip(times.tolist(), partitions, strict=True)
                ):
                    if not limits.STEPS.allows(steps):
                        # Such steps are too short to synthesise, and can only be counted.
                        assert isinstance(partition, Partition)
                        partition = replace(partition, step=formula.probe_step, rest=())
                    share, width = weight * family.system.states[name][0], max(1, family.qubits)
                    for start, basis in product(prepared[name][0], family.measurement_bases):
                        terms = scaled(basis.readout, share * start.weight)
                        gates = partial(_gates, start, formula, partition, basis)
                        yield Draft(name, time, terms, gates, width, partition.count)

    def _pace(self, formulas: list[Formula]) -> Pace | None:
        if self.problem.drive is None:
            return None
        busiest = max(formulas, key=lambda formula: len(formula.factors))
        return Pace(self.problem.drive, partial(strengths, [busiest.outer, *busiest.layers]))

    def _counted(self, factors: list[Factor], family: Family) -> list[Factor]:
        if not self.problem.options.counted_only:
            return factors
        return [f.counted(family.qubits) if f.can_be_counted else f for f in factors]

    def _jump_factors(self, order: int) -> list[list[Factor]]:
        most = self.problem.options.most_qubits
        return [family.jumps(order, int(min(2, most - family.qubits))) for family in self.families]

    def _finish(self, family: Family) -> Callable[[Gates], Gates]:
        if not self.problem.options.dynamic:
            return list
        return partial(measured_early, first_ancilla=family.qubits, first_bit=family.bits)


def _gates(
    start: Preparation, formula: Formula, partition: Steps, basis: MeasurementBasis
) -> tuple[Gates, Gates]:
    rest = [*formula.gates(partition), *basis.gates()]
    joint = cx_count(basis.rotation) and len(rest) < _JOINTLY_SIMPLIFIED
    return start.gates(), simplify(rest) if joint else rest
