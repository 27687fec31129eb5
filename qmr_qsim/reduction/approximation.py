"""Spend an error on a smaller model: the list of approximate passes, and how they are chained.

Each pass offers ever finer steps. A step is followed by the exact passes, and the result is solved
and compared with the reference. So the error of a chain is measured as a whole.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from math import inf, log

import numpy as np

from ..arrays import largest
from ..dynamics.offsets import with_offsets, without_offsets
from ..dynamics.simulation import is_small
from ..errors import LimitError
from ..model.model import Model, derived
from ..model.operators.sizes import norm_bound
from ..model.unfolding import seen
from ..model.validity import Spent, Validity
from ..progress import announce
from .driver import reduce_exactly, sides_of
from .passes.approximate import fitted, levels, light_cone, rounding, sorting
from .reference import Reference
from .result import Reduction
from .solution import solution
from .step import Context, Needs, Pass, StandAside, Step, algebra_dimension

APPROXIMATE_PASSES = [
    light_cone.LIGHT_CONE,
    sorting.SORTING,
    rounding.ROUNDED_TERMS,
    levels.LEVELS,
    replace(levels.LEVELS, needs=Needs.ZEROS, applies=lambda model: not is_small(model)),
    fitted.FILLED_LEVELS,
    fitted.FITTED_BASIS,
]
"""In the order in which they chain. Those that need more than terms follow the exact passes."""

_BETWEEN_SAMPLES = 1.1
"""The error between the sampled times is taken to be at most this many times the largest seen."""
_DENSE = 48
"""A numerical basis for a larger block takes long to find, and makes its circuits dearer."""
_FITTED = 4
"""A fitted basis is seldom symmetric, so it is searched further only if that takes no time."""
_BEST_GAIN = 5
_MOST_WORK = 2e9
"""A pass offers no more steps once solving its earlier ones has taken this, a few seconds."""
_FURTHER = 4
"""After the first step that is good enough, no more than so many finer ones are tried."""


@dataclass(frozen=True, eq=False)
class _Chain:
    """Approximate steps, with the exact ones that follow the last of them."""

    reduction: Reduction
    exact_from: int = 0
    """The number of steps before those last exact ones."""
    items: tuple[Spent, ...] = ()

    @property
    def error(self) -> float:
        return sum(item.error or 0 for item in self.items)


def approximations(
    exact: Reduction, reference: Reference, shares: Sequence[float], by: str, seed: int
) -> list[Reduction]:
    """For each pass and each of these shares of the error, the coarsest model within that share."""
    known = exact.full.validity
    allowances = [share * (reference.error - (known.error if known else 0)) for share in shares]
    if min(allowances) <= 0 or not reference.asked[-1]:
        return []
    search = _Search(reference, sorted(allowances, reverse=True), by, seed)
    bases, found = [_Chain(exact)], []
    for candidate in APPROXIMATE_PASSES:
        if any(side in search.context.sides for side in candidate.sides):
            for base in _worth_extending(bases, candidate):
                chains = list(search.extended(base, candidate))
                found += chains
                bases += chains[-1:] if candidate.needs is not Needs.VALUES else []
    return [_finished(chain, float(reference.asked[-1])) for chain in found]


def _start(chain: _Chain, candidate: Pass) -> tuple[tuple[Step, ...], Model]:
    """The steps that a pass goes on from, and the model that it is given."""
    steps = chain.reduction.steps
    steps = steps[: chain.exact_from] if candidate.needs is Needs.TERMS else steps
    return steps, steps[-1].model if steps else chain.reduction.full


def _worth_extending(bases: list[_Chain], candidate: Pass) -> list[_Chain]:
    """A fit is best made to the most accurate model, or to one that has gained blocks."""
    fitting = [base for base in bases if candidate.applies(_start(base, candidate)[1])]
    if candidate.needs is Needs.TERMS or not fitting:
        return fitting
    best = min(fitting, key=lambda base: base.error)
    blocks = len(best.reduction.blocks)
    return [base for base in fitting if base is best or len(base.reduction.blocks) > blocks]


class _Search:
    def __init__(self, reference: Reference, allowances: list[float], by: str, seed: int) -> None:
        self.reference, self.allowances, self.by, self.seed = reference, allowances, by, seed
        model, rng = reference.model, np.random.default_rng(seed)
        self.context = Context(sides_of(model, by), rng, reference.grid, allowances[0])
        self._centred = {model: without_offsets(model)}

    def extended(self, base: _Chain, candidate: Pass) -> Iterator[_Chain]:
        """The first step within each allowance, the largest allowance first."""
        steps, model = _start(base, candidate)
        centred, offsets = self._centred.setdefault(model, without_offsets(model))
        allowances, last = [a for a in self.allowances if a > base.error], inf
        fineness, errors, work = 0, list[float](), 0.0
        while allowances and fineness <= last and work <= _MOST_WORK:
            try:
                step = candidate.attempt(centred, replace(self.context, fineness=fineness))
            except (StandAside, LimitError):
                step = None
            if step is None:
                return
            announce(f"Approximating: {step.found}")
            step = replace(step, model=with_offsets(step.model, offsets))
            try:
                chain = self._measured(base, steps, step)
            except LimitError:
                return
            if chain.error <= allowances[0]:
                allowances = [a for a in allowances if a < chain.error]
                last = min(last, fineness + (_FURTHER if is_small(step.model) else 1))
                most = _FITTED if candidate.needs is Needs.VALUES else _DENSE
                if 1 < max(chain.reduction.blocks) <= most:
                    chain = replace(chain, reduction=self._reduced(base, steps, step, most))
                yield chain
            errors.append(chain.error)
            work += _work(chain.reduction.model, self.reference.asked[-1])
            is_far = candidate.needs is Needs.VALUES and last == inf and len(errors) > 1
            fineness += _stride(errors, allowances[0]) if is_far else 1

    def _measured(self, base: _Chain, before: tuple[Step, ...], step: Step) -> _Chain:
        """The chain with this step, whose error is the smaller of its bound and a measurement."""
        reduction = self._reduced(base, before, step, 0)
        item = Spent(step.found, step.bound, "bounded")
        if self.reference.can_check(reduction.model):
            right = self.reference.throughout()
            found = solution(
                step.model, reduction.model, right.times, right.times, self.reference.aim
            )
            miss = largest(seen(found.values(right.offsets) - right.centred, step.model))
            doubt = right.uncertainty + found.uncertainty
            error, bound = _BETWEEN_SAMPLES * miss + doubt, base.error + step.bound
            if error < bound or miss - doubt > bound:
                item = Spent(step.found, max(0.0, error - base.error), "measured")
        if item.error == inf:
            raise LimitError("there is nothing to compare this approximation with.")
        return _Chain(reduction, len(before) + 1, (*base.items, item))

    def _reduced(self, base: _Chain, before: tuple[Step, ...], step: Step, most: int) -> Reduction:
        """The exact passes follow the step. The numerical ones take blocks of `most` levels."""
        try:
            after = reduce_exactly(step.model, self.by, self.seed, numerical_levels=most).steps
        except LimitError:
            after = ()
        return Reduction(base.reduction.full, (*before, step, *after))


def _stride(errors: list[float], allowance: float) -> int:
    """A further state seldom divides the error by more than a few, so some need not be tried."""
    return max(1, int(log(min(errors) / allowance) / log(_BEST_GAIN)))


def _work(model: Model, end: float) -> float:
    """About the multiplications that solving it on matrices took."""
    if not is_small(model):
        return 0.0
    entries, generator = algebra_dimension(model), model.generator
    rates = (norm_bound(jump.typical) ** 2 for jump in generator.jumps)
    turn = (norm_bound(generator.hamiltonian.typical) + sum(rates)) * end
    filling = min(entries, 2 * max(model.blocks)) if len(model.dims) == 1 else 10
    return min(turn * (filling * entries + 10_000), 10.0 * entries**3)


def _finished(chain: _Chain, end: float) -> Reduction:
    """The reduction whose models, from its last approximate step on, know their limits."""
    full, steps = chain.reduction.full, list(chain.reduction.steps)
    earlier = full.validity or Validity((), tuple(full.states), end)
    validity = Validity((*earlier.items, *chain.items), earlier.states, min(end, earlier.last_time))
    for number in range(chain.exact_from - 1, len(steps)):
        steps[number] = replace(
            steps[number], model=derived(steps[number].model, validity=validity)
        )
    return Reduction(full, tuple(steps), ("approximate: another choice may be smaller",))
