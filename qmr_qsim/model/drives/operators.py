"""Operators that depend on time, as the user writes them: Σ fₖ(t) Aₖ."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from ..operators.symbolic import Operator, as_operator, dag
from .coefficient import Coefficient, Scalar, TimeDependent, factored


class DrivenOperator(TimeDependent):
    def __init__(self, pairs: Iterable[tuple[Scalar, Operator]]) -> None:
        self.parts: dict[Scalar, Operator] = {}
        """Each operator under its coefficient. The constant one is under 1."""
        for coefficient, operator in pairs:
            factor, rest = factored(coefficient)
            scaled = operator if factor == 1 else operator * factor
            self.parts[rest] = self.parts[rest] + scaled if rest in self.parts else scaled

    def adjoint(self) -> DrivenOperator:
        return DrivenOperator((f.conjugate(), dag(part)) for f, part in self.parts.items())


def parts_of(value: Any) -> dict[Scalar, Operator]:
    """Any operator or number as operators under their coefficients."""
    if isinstance(value, Coefficient):
        value = DrivenOperator([(value, as_operator(1))])
    return value.parts if isinstance(value, DrivenOperator) else {1: as_operator(value)}
