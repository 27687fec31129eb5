"""What an approximate model is good for."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Spent:
    """One part of an error."""

    source: str
    error: float | None
    """None for Trotter steps that the user fixed."""
    basis: str
    """What the figure rests on: "exact", "bounded", "measured", "estimated" or "fixed"."""


@dataclass(frozen=True)
class Validity:
    """From these states and up to this time, every value is within `error` of the original's.

    Attributes:
        items: What was approximated, in plain words, and what each part costs.
        states: The names of the initial states for which that holds.
        last_time: The time up to which it holds.
    """

    items: tuple[Spent, ...]
    states: tuple[str, ...]
    last_time: float

    @property
    def error(self) -> float:
        """The sum of the errors of the items."""
        return sum(item.error or 0.0 for item in self.items)
