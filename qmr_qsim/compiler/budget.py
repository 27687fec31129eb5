"""Where the error is divided.

The user allows one absolute error in each expectation value. Every stage that approximates is
handed the budget, takes its part, and hands on the budget with that part listed. The order is:
approximate reductions, rounding in the reduction, light parts of the initial states, and last the
Kraus rank or the Trotter steps, which may take all that is left.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

from ..model.validity import Spent

APPROXIMATION_SHARES = (0.9, 0.4, 0.1)
"""The divisions that the search tries: the shares of the error that a smaller model may take."""
_SPENDABLE = 0.995
"""The rest of the error covers rounding in the gates."""
_DROPPED = 0.2
"""The share of what is left that may go to leaving out light parts of the initial states."""
_RESERVED = 0.02
"""If rounding alone takes the whole error, circuits still get this share, and a note says so."""
_UNLISTED = 1e-6
"""Rounding below this share of the error is not worth a line."""


@dataclass(frozen=True)
class ErrorBudget:
    total: float
    items: tuple[Spent, ...] = ()

    @property
    def spent(self) -> float | None:
        errors = [item.error for item in self.items]
        return None if None in errors else sum(error or 0.0 for error in errors)

    @property
    def left(self) -> float:
        return max(_SPENDABLE * self.total - (self.spent or 0), _RESERVED * self.total)

    @property
    def for_dropping(self) -> float:
        return _DROPPED * self.left

    def spend(self, source: str, error: float | None, basis: str) -> ErrorBudget:
        item = Spent(source, None if error is None else float(error), basis)
        return replace(self, items=(*self.items, item))

    def after_dropping(self, error: float) -> ErrorBudget:
        return self.spend("light parts of the states", error, "bounded") if error else self

    def after_rounding(self, source: str, error: float) -> ErrorBudget:
        return self.spend(source, error, "estimated") if error > _UNLISTED * self.total else self
