"""What a method of compilation is given."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..dynamics.driven.drive import Drive
from ..model.model import Model
from ..model.norms import span
from ..reduction.reference import Reference
from .budget import ErrorBudget
from .options import Options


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
    def drive(self) -> Drive | None:
        is_driven = self.model.generator.is_driven
        return Drive.of(self.model, self.times.max()) if is_driven else None

    @property
    def approximation_error(self) -> float:
        """The error of those approximations in the model that the reference does not share."""
        own, shared = (
            m.validity.error if m.validity else 0 for m in (self.model, self.reference.model)
        )
        return own - shared

    @cached_property
    def span(self) -> float:
        """Two states a trace distance d apart differ by at most d times this in any observable."""
        return span(self.model)
