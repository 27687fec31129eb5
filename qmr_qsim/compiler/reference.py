"""The classical solution that the error of Trotter steps is measured against."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..dynamics.offsets import without_offsets
from ..dynamics.simulation import Trajectories, simulate
from ..model.model import Model

_EARLIER = np.array([0.89, 0.97])
"""Shares of the last time, at which steps that are right there only by chance show it."""


class Reference:
    """It is solved once, when it is first needed. Any exact reduction can stand for the model."""

    def __init__(self, model: Model, times: Array) -> None:
        self.model = model
        self.times = np.union1d(times, times.max() * _EARLIER)
        self.asked = np.isin(self.times, times)
        self._centred, self._offsets = without_offsets(model)

    @cached_property
    def solution(self) -> Trajectories:
        return simulate(self._centred, self.times)

    def values(self, offsets: Mapping[str, float]) -> Array:
        """By state, observable and time, less these numbers."""
        values = [list(series.values()) for series in self.solution.expectations.values()]
        rest = [[self._offsets.get(n, 0) - offsets.get(n, 0)] for n in self.model.observables]
        return np.asarray(np.add(values, rest))
