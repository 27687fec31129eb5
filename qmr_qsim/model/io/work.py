"""Count the work of reading a model file, so that a short file cannot run for hours."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ... import limits
from ..drives.operators import DrivenOperator
from ..operators.symbolic import Operator
from ..states import symbolic as states


class WorkMeter:
    """The work that reading one file has cost."""

    def __init__(self) -> None:
        self.spent = 0

    def spend(self, work: int) -> None:
        self.spent += work
        if self.spent > limits.EVALUATION.most:
            limits.EVALUATION.check(self.spent)

    def paced(self, items: Sequence[Any]) -> Iterator[Any]:
        """The items of a loop, which is refused early if its pace so far would pass the limit."""
        start, cheapest = self.spent, math.inf
        for done, item in enumerate(items, 1):
            before = self.spent
            yield item
            cheapest = min(cheapest, self.spent - before)
            if done >= 8 and self.spent - start > limits.EVALUATION.most // 100:
                # Only a third is counted, since the rounds of a loop over pairs i < j get cheaper.
                limits.EVALUATION.check(cheapest * (len(items) - done) / 3)

    def weigh(self, value: Any, depth: int = 0) -> None:
        """Count every entry of a value. A list of repeated lists is quick to make, but huge."""
        limits.NESTING.check(depth)
        match value:
            case list() | tuple():
                self.spend(len(value))
                for item in value:
                    if not isinstance(item, int | float | complex):
                        self.weigh(item, depth + 1)
            case range() | np.ndarray():
                self.spend(len(value))
            case DrivenOperator():
                self.weigh(list(value.parts.values()), depth + 1)
            case Operator():
                self.spend(len(value.terms))
            case states.Tensor() | states.Superposition() | states.Mixture() | states.Ket():
                self.weigh(next(iter(vars(value).values())), depth + 1)
            case states.Applied():
                self.weigh([value.operator, value.state], depth + 1)
            case states.Mixed() | states.DickeKet() | states.Thermal() | states.Ground():
                self.spend(value.count)
