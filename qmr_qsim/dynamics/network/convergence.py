"""Repeat a truncated computation ever more finely, until its values stop moving.

The weight that a truncation discards bounds no expectation value, so it is not trusted. The
uncertainty rests on how far the values moved in the last two refinements. It is an estimate, with
a margin that `benchmarks/network_uncertainty.py` checks against QuTiP on random models.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import count
from math import sqrt

import numpy as np

from ... import limits
from ...arrays import Array
from ...errors import LimitError
from ...threads import one_thread
from .matrix_product import RESOLVED, MatrixProduct, Truncation
from .stages import Stage

_REFINEMENT = 10
"""Each run cuts away this many times less weight than the one before."""
_EARLIER = 5
"""Two runs can agree by chance, so the refinement before the last counts too, divided by this."""
_MARGIN = 1.5
_STALLED = 0.4
"""If a finer cutoff still discards this share of the weight, the two runs test nothing."""
_ACCEPTED = 3
"""If the work runs out, this many times the uncertainty that was aimed at will do."""


class Run:
    """One computation at one cutoff. It moves states forwards and observables backwards."""

    def __init__(self, number: int, aim: float, work: limits.Meter) -> None:
        self.number = number
        self.truncation = Truncation(min(1e-3, aim) / _REFINEMENT**number, work)

    def forwards(self, states: list[MatrixProduct], stage: Stage) -> list[MatrixProduct]:
        return [found.evolved(stage, self.truncation, backwards=False) for found in states]

    def backwards(self, observables: list[MatrixProduct], stage: Stage) -> list[MatrixProduct]:
        return [found.evolved(stage, self.truncation, backwards=True) for found in observables]

    def check_work(self, cost: float) -> None:
        """Refuse at once if even this much, with no bond growing further, is too much."""
        self.truncation.work.check(cost, "Ask for shorter times, or fewer observables.")


@dataclass(frozen=True, eq=False)
class Converged:
    values: Array
    uncertainty: float


@one_thread()
def converged(
    compute: Callable[[Run], Array],
    scales: Array,
    aim: Array,
    work: limits.Meter,
    is_enough: Callable[[Converged], bool] = lambda _: False,
) -> Converged:
    """Values whose uncertainty is within `aim`, or that are already good enough for the caller.

    `scales` is the size of the observable behind each value.
    """
    runs: list[tuple[Run, Array]] = []
    best, reached = None, np.inf
    for number in count():
        run = Run(number, float(np.min(aim / scales)), work)
        try:
            if run.truncation.cutoff < RESOLVED / _REFINEMENT**2:
                raise LimitError("rounding is larger than the uncertainty that is needed.")
            runs.append((run, compute(run)))
        except LimitError as refusal:
            if best and reached <= _ACCEPTED:
                return best
            moved = f" Its values still moved by {best.uncertainty:.1g}." if best else ""
            raise LimitError(f"the tensor network did not converge: {refusal}{moved}") from None
        if len(runs) >= 3:
            uncertainties = _uncertainties(runs, scales)
            best = Converged(runs[-1][1], float(uncertainties.max()))
            if (reached := np.max(uncertainties / aim)) <= 1 or is_enough(best):
                return best
    raise AssertionError


def _uncertainties(runs: list[tuple[Run, Array]], scales: Array) -> Array:
    """How far each value moved, and what may lie below the cutoffs of all the runs."""
    (_, first), (coarse, second), (fine, third) = runs[-3:]
    moved = np.maximum(np.abs(third - second), np.abs(second - first) / _EARLIER)
    unseen = sqrt(max(fine.truncation.cutoff, RESOLVED)) / 2
    if fine.truncation.discarded > _STALLED * coarse.truncation.discarded:
        unseen += fine.truncation.discarded_amplitude
    return np.asarray(_MARGIN * moved + unseen * scales)
