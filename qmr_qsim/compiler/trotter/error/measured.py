"""Measure the error of Trotter steps: their very gates, against the classical solution."""

from collections.abc import Sequence
from functools import cache, cached_property

import numpy as np

from ....arrays import Array, largest
from ....dynamics.simulation import simulate
from ....model.model import Model
from ....progress import announce
from ....text import counted
from ..families import Family
from ..formula import Scheme
from .dense import WorkLimit

_COARSE = 2.0
"""A step in which some factor turns by more than this is outside the range of its series."""
_NEARBY = 4.0
"""How many times the allowed error is tolerated shortly before the last time."""


class StepError:
    """`reference` is a model with the same expectation values as the families together."""

    def __init__(self, families: Sequence[Family], reference: Model, times: Array) -> None:
        self.families, self.reference, self.times = families, reference, times
        self.work = WorkLimit()
        self.simulators = [family.simulator(self.work) for family in families]
        self._misses = cache(self._measured)

    def at_times(self, scheme: Scheme, steps: int) -> float:
        """The largest error of any expectation value that was asked for."""
        return largest(self._misses(scheme, steps)[np.isin(self._checked_times, self.times)])

    def without_luck(self, scheme: Scheme, steps: int, target: float) -> float:
        """The same, or more if the steps meet the target only by chance.

        An oscillation with the wrong frequency crosses the right one now and then. So the values
        must also be nearly right a little earlier, and coarse steps must stay right when halved.
        """
        error = max(self.at_times(scheme, steps), largest(self._misses(scheme, steps)) / _NEARBY)
        if error > target or scheme.fastest * self.times[-1] / steps < _COARSE:
            return error
        return max(error, self.at_times(scheme, 2 * steps))

    @cached_property
    def _checked_times(self) -> Array:
        return np.union1d(self.times, self.times[-1] * np.array([0.89, 0.97]))

    @cached_property
    def _solution(self) -> Array:
        values = simulate(self.reference, self._checked_times).expectations
        return np.array([list(series.values()) for series in values.values()])

    def _measured(self, scheme: Scheme, steps: int) -> Array:
        """The largest error at each of the checked times."""
        announce(f"Measuring the error of {counted(steps, 'step')} at order {scheme.order}")
        states = list(self.reference.states)
        totals = np.zeros((len(states), len(self.reference.observables), len(self._checked_times)))
        for weight, partitions in scheme.partitions(self._checked_times, steps):
            parts = zip(self.families, self.simulators, scheme.formulas, strict=True)
            for family, simulator, formula in parts:
                rows = [states.index(name) for name in family.system.states]
                totals[rows] += weight * simulator.values(formula, partitions)
        return np.asarray(np.abs(totals - self._solution).max(axis=(0, 1)))
