"""Close in on the fewest steps that meet an error."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import ceil


@dataclass(frozen=True)
class Bracket:
    """What the errors measured so far say about the fewest steps that meet `target`.

    Measure the error of `trial` steps and pass it to `after`, until the bracket `is_closed`.
    """

    order: int
    target: float
    trial: int = 1
    too_few: int = 0
    enough: int = 0
    """0 until some number of steps has met the target."""
    likely: float = 1
    """The answer, if the error falls as 1/steps to the power of the order."""
    least: float = 1
    """Fewer steps cannot do, even if the error falls an order faster than it should."""

    @property
    def is_closed(self) -> bool:
        return bool(self.enough) and self.enough - self.too_few <= resolution(self.enough)

    def after(self, error: float) -> Bracket:
        excess = error / self.target
        likely = self.trial * excess ** (1 / self.order)
        if excess <= 1:
            return replace(self, enough=self.trial, likely=likely)._narrowed()
        least = max(self.trial + 1, self.trial * (excess / 4) ** (1 / (self.order + 1)))
        if self.enough:
            return replace(self, too_few=self.trial, least=self.trial + 1)._narrowed()
        # A large error of a few steps is far from its power law, so it is trusted less.
        reach = self.trial * (8 if excess > 20 and self.trial < 64 else 64)
        trial = ceil(1.02 * min(likely, reach) + 0.5)
        return replace(self, trial=trial, too_few=self.trial, likely=likely, least=least)

    def _narrowed(self) -> Bracket:
        low, high = self.too_few, self.enough
        trial = max(round(self.likely), low + max(1, (high - low) // 8))
        return replace(self, trial=min(trial, high - resolution(high)), least=low + 1)


def resolution(steps: int) -> int:
    """The search ends when it has the steps to within this many."""
    return max(1, steps // 100)


def fewest_bounded(bound: Callable[[int], float], target: float) -> int:
    """The fewest steps at which a falling bound is within the target."""
    low, high = 0, 1
    while bound(high) > target:
        low, high = high, 2 * high
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if bound(middle) > target else (low, middle)
    return high
