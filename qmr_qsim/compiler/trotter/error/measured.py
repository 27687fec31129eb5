"""Measure the error of Trotter steps: their very gates, against the classical solution."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from ....arrays import Array, largest
from ....progress import announce
from ....text import counted
from ...problem import Problem
from ..families import Family
from ..formula import Scheme
from .dense import WorkLimit

_COARSE = 2.0
"""A step in which some factor turns by more than this is outside the range of its series."""
_EARLIER = 4.0
"""How many times the allowed error is tolerated shortly before the last time."""


class MeasuredError:
    def __init__(self, problem: Problem, families: Sequence[Family]) -> None:
        self.problem, self.families = problem, families
        self.work = WorkLimit()
        self.simulators = [family.simulator(self.work) for family in families]
        self._misses = cache(self._measured)

    def at_times(self, scheme: Scheme, steps: int) -> float:
        """The largest error of any expectation value that was asked for."""
        return largest(self._misses(scheme, steps)[self.problem.reference.asked])

    def without_luck(self, scheme: Scheme, steps: int, target: float) -> float:
        """The same, or more if the steps meet the target only by chance.

        An oscillation with the wrong frequency crosses the right one now and then. So the values
        must also be nearly right a little earlier, and coarse steps must stay right when halved.
        """
        error = max(self.at_times(scheme, steps), largest(self._misses(scheme, steps)) / _EARLIER)
        if error > target or scheme.fastest * self.problem.times.max() / steps < _COARSE:
            return error
        return max(error, self.at_times(scheme, 2 * steps))

    def _measured(self, scheme: Scheme, steps: int) -> Array:
        """The largest error at each time of the reference."""
        announce(f"Measuring the error of {counted(steps, 'step')} at order {scheme.order}")
        model, reference = self.problem.model, self.problem.reference
        states = list(model.states)
        totals = np.zeros((len(states), len(model.observables), len(reference.times)))
        for weight, partitions in scheme.partitions(reference.times, steps):
            parts = zip(self.families, self.simulators, scheme.formulas, strict=True)
            for family, simulator, formula in parts:
                rows = [states.index(name) for name in family.system.states]
                totals[rows] += weight * simulator.values(formula, partitions)
        misses = np.abs(totals - reference.values(self.problem.offsets))
        return np.asarray(misses.max(axis=(0, 1)) + reference.solution.uncertainty)
