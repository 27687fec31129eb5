"""Where the Trotter steps are chosen: a candidate for each formula, with the steps that it needs.

The user may fix the steps. Otherwise they are the fewest whose measured error fits the budget.
Where that cannot be measured they are estimated, and the last resort is a proved bound.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, partial
from math import inf

from ... import limits
from ...errors import LimitError
from ..problem import Problem
from ..program.program import Program
from ..registers import Registers
from ..search import Candidate, Floor
from .circuits import TrotterCircuits
from .encoding import separate_sites
from .error.bounds import error_bound
from .error.bracket import Bracket, fewest_bounded, resolution
from .error.estimated import StepEstimator
from .error.measured import MeasuredError
from .formula import Scheme

_FORMS = [(True, 2), (True, 1), (False, 1)]
"""Second order; symmetric steps around first-order jumps, which are often cheapest; first order."""
_USUAL_STEPS = {1: 20, 2: 8}
"""By order. This guess decides only which formula is measured first."""
_NO_TURN = 1e-6
"""A coupling that turns by less may be too weak to need a gate."""


def trotter_candidate(problem: Problem, labelled: bool, probe: int | None) -> Candidate:
    """With `probe`, only a formula whose fewest steps are about that many gives a program."""

    def laid_out() -> Iterator[Candidate]:
        circuits = TrotterCircuits(problem, labelled)
        gates = sum(factor.cost for factor in circuits.unitaries(False)[0])
        yield Candidate(StepSearch(circuits, probe).candidates, Floor(gates / 2, circuits.qubits))

    return Candidate(laid_out, _floor(problem))


def _floor(problem: Problem) -> Floor:
    """From the sets of qubits that the Hamiltonian couples, which takes no synthesis."""
    model, end = problem.model, problem.times.max()
    if len(model.dims) == 1:
        return Floor()
    has_strings = set(model.dims) == {2} and not model.generator.hamiltonian.is_driven
    strings = model.hamiltonian.strings if has_strings else {}
    turning = (string for string, value in strings.items() if abs(value) * end > _NO_TURN)
    coupled = {tuple(site for site, _ in string) for string in turning if len(string) > 1}
    circuits = max(1, len(separate_sites(model)))
    return Floor(len(coupled) // 2 // circuits, Registers(model.dims).count // circuits)


class StepSearch:
    def __init__(self, circuits: TrotterCircuits, probe: int | None) -> None:
        self.circuits, self.problem = circuits, circuits.problem
        self.options = self.problem.options
        self.target = circuits.budget.left
        self._error = MeasuredError(circuits)
        self._estimate = cache(StepEstimator(circuits, self._error.on_network).estimate)
        self._has_measured = False
        self.known = probe or self.options.steps
        self.unit = 2 if self.options.extrapolate else 1
        """The steps are a multiple of this."""

    def candidates(self) -> Iterator[Candidate]:
        order = self.options.order
        if self._error.is_wide or self.options.steps:
            if self.options.steps or not self.known:
                for schemes in self._plain():
                    yield self._costed(schemes, self._fixed if self.known else self._measured)
            return
        for scheme in self.circuits.schemes({None: _FORMS, 1: _FORMS[1:], 2: _FORMS[:1]}[order]):
            if scheme.order <= (order or 2):
                yield self._costed([scheme], self._probed if self.known else self._measured)

    def _plain(self) -> Iterator[list[Scheme]]:
        """One formula for each order, so that fixed steps find it again with no measurement.

        Measuring a wide model is slow. On the tensor network, only one order is tried.
        """
        order, is_star = self.options.order, self._error.is_wide and not self._error.on_network
        if order != 1:
            schemes = list(self.circuits.schemes(_FORMS[:1]))
            highest = max(scheme.order for scheme in schemes)
            if order or self.options.steps or not is_star or highest == 2:
                yield [scheme for scheme in schemes if scheme.order == highest]
            if order or self.options.steps or not is_star:
                return
        # Around collective jumps of first order, symmetric steps are much the cheapest.
        forms = self.circuits.schemes(_FORMS[1:2]) if is_star else ()
        yield [s for s in forms if s.order == 1] or list(self.circuits.schemes(_FORMS[2:]))

    def _costed(
        self, schemes: list[Scheme], proceed: Callable[[Scheme], Iterator[Candidate | Program]]
    ) -> Candidate:
        """Go on with the scheme whose step is cheapest. Until then, no large block is built."""
        rough = min(scheme.rough_cost for scheme in schemes)
        least, likely = self.known or 1, self.known or _USUAL_STEPS[schemes[0].order]

        def refine() -> Iterator[Candidate]:
            scheme = min(schemes, key=lambda scheme: scheme.step_cost)
            floor = self._floor(scheme, least)
            yield Candidate(partial(proceed, scheme), floor, likely * scheme.step_cost)

        floor = Floor(least * (rough - 4) / 2, self.circuits.qubits)
        return Candidate(refine, floor, likely * rough)

    def _floor(self, scheme: Scheme, steps: float) -> Floor:
        """The first and last steps may be a little cheaper than the rest."""
        one = (scheme.step_cost - 2) / 1.1
        return Floor(max(one, (steps - 1) * scheme.step_cost), self.circuits.qubits)

    def _program(self, scheme: Scheme, steps: int, error: float | None, basis: str) -> Program:
        budget = self.circuits.budget.spend("Trotter steps", error, basis)
        return self.circuits.program(scheme, steps, budget)

    def _unbuilt(
        self, scheme: Scheme, steps: int, error: float, basis: str, *notes: str
    ) -> Candidate:
        """Its gates are synthesised only if they may still win."""

        def build() -> Iterator[Program]:
            program = self._program(scheme, steps, error, basis)
            yield replace(program, notes=(*program.notes, *notes))

        return Candidate(build, self._floor(scheme, steps), steps * scheme.step_cost / 2)

    def _fixed(self, scheme: Scheme) -> Iterator[Program]:
        assert self.known
        yield self._program(scheme, self.known + self.known % self.unit, None, "fixed")

    def _trial(self, scheme: Scheme, steps: int) -> float | None:
        """The error of so many steps, or None if measuring it is too much work."""
        try:
            limits.STEPS.check(steps)
            return self._error.without_luck(scheme, steps)
        except LimitError:
            return None

    def _measured(
        self, scheme: Scheme, bracket: Bracket | None = None
    ) -> Iterator[Candidate | Program]:
        """Measure one number of steps, and offer the rest of the search as a candidate."""
        bracket = bracket or Bracket(scheme.order, self.target)
        error = self._trial(scheme, self.unit * bracket.trial)
        if error is not None:
            bracket = bracket.after(error)
        if error is not None and not bracket.is_closed:
            floor = self._floor(scheme, self.unit * bracket.least)
            # Far too few steps say little of a wide model, so the cheapest next trial goes first.
            ahead = bracket.trial if self._error.is_wide else bracket.likely
            likely = self.unit * ahead * scheme.step_cost
            yield Candidate(partial(self._measured, scheme, bracket), floor, likely)
        elif steps := self.unit * bracket.enough:
            self._error.work.ration()
            self._has_measured = True
            yield self._unbuilt(scheme, steps, self._error.at_times(scheme, steps), "measured")
        elif self.options.extrapolate:
            yield self._bounded(scheme)
        else:
            estimate = partial(self._estimated, scheme, bracket.too_few)
            floor = self._floor(scheme, bracket.least)
            # With the largest promise, it waits until the other formulas have been measured.
            yield Candidate(estimate, floor, inf)

    def _estimated(self, scheme: Scheme, too_few: int) -> Iterator[Candidate]:
        """It offers the bound in its place if that is no larger, or if there is no estimate."""
        # An estimate is not to displace the measured steps of another formula.
        estimate = None if self._has_measured else self._estimate(scheme)
        if not estimate or not too_few < estimate.steps < self._bounded_steps(scheme):
            yield self._bounded(scheme)
            return
        yield self._unbuilt(scheme, estimate.steps, self.target, "estimated", estimate.note)

    def _probed(self, scheme: Scheme) -> Iterator[Program]:
        steps = self.known or 1
        fewer = steps - self.unit * (2 * resolution(steps // self.unit) - 1)
        if (error := self._trial(scheme, steps)) is None:
            are_fewest = self._bounded_steps(scheme) == steps or (
                (estimate := self._estimate(scheme)) is not None and estimate.steps == steps
            )
        else:
            are_fewest = error <= self.target and (
                fewer < 1 or (self._trial(scheme, fewer) or 0) > self.target
            )
        if are_fewest:
            yield from self._fixed(scheme)

    def _bounded(self, scheme: Scheme) -> Candidate:
        if self.options.extrapolate:
            raise LimitError(
                "extrapolation needs its error measured classically, and this model is too "
                "large for that. Fix the number of steps."
            )
        if scheme.pace:
            raise LimitError(
                "the steps of this driven model can be neither measured nor estimated, and there "
                "is no bound for a drive. Fix the number of steps."
            )
        scheme = scheme.one_way()
        return self._unbuilt(scheme, *self._bound(scheme), "bounded")

    def _bounded_steps(self, scheme: Scheme) -> float:
        return inf if scheme.pace else self._bound(scheme.one_way())[0]

    def _bound(self, scheme: Scheme) -> tuple[int, float]:
        """The fewest steps whose bound fits the budget, and that bound."""
        error = error_bound(self.circuits, scheme)
        steps = fewest_bounded(error, self.target)
        return steps, error(steps)
