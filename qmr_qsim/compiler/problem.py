"""What a method of compilation is given."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..model.model import Model
from ..model.norms import span
from .budget import ErrorBudget
from .options import Options
from .reference import Reference


@dataclass(frozen=True, eq=False)
class Problem:
    model: Model
    """Its observables are short of their `offsets`, which are added to the readout at the end."""
    offsets: dict[str, float]
    times: Array
    """In the user's order."""
    options: Options
    budget: ErrorBudget
    reference: Reference

    @cached_property
    def distinct_times(self) -> Array:
        return np.unique(self.times)

    @cached_property
    def span(self) -> float:
        """Two states a trace distance d apart differ by at most d times this in any observable."""
        return span(self.model)
