"""The search for the fewest Trotter steps that meet an error."""

from collections.abc import Callable
from contextlib import suppress
from math import ceil

from ..errors import LimitError


def fewest_measured(
    error: Callable[[int], float], target: float, order: int, most: int, doubtful: bool
) -> int | None:
    """About the fewest steps, up to `most`, whose error was measured within the target.

    If it is `doubtful` that so few will do, the search starts high, to give up early.
    """
    if most < 1:
        return None
    low, high = 0, min(most, 64) if doubtful and most > 12 else 1
    while (found := error(high)) > target:
        # An error this far off cannot be mended by the steps that are left.
        if high == most or found > 4 * target * (most / high) ** (order + 1):
            return None
        trusted = 8 if found > 20 * target and high < 64 else 64
        growth = min(trusted, (found / target) ** (1 / order))
        low, high = high, min(most, ceil(1.02 * high * growth + 0.5))
    # If the work runs out, these steps are already known to be enough.
    with suppress(LimitError):
        while high - low > max(1, high // 100):
            guess = round(high * (error(high) / target) ** (1 / order))
            guess = min(max(guess, low + max(1, (high - low) // 8)), high - max(1, high // 100))
            low, high = (guess, high) if error(guess) > target else (low, guess)
    return high


def fewest_bounded(bound: Callable[[int], float], target: float) -> int:
    """The fewest steps at which a falling bound is within the target."""
    low, high = 0, 1
    while bound(high) > target:
        low, high = high, 2 * high
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if bound(middle) > target else (low, middle)
    return high
