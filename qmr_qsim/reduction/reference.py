"""The classical solution that approximations and circuits are compared with.

It never shares the approximation that it checks. It is that of the full model, of its exact
reduction or, where neither can be solved, of a clearly finer approximation.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..dynamics.driven.looks import with_few_looks, with_looks
from ..dynamics.simulation import is_small
from ..errors import LimitError
from ..model.model import Model
from ..model.unfolding import unfolded
from .solution import Solution, solution
from .stand_ins import StandIn, finer_sorting, truncation
from .step import algebra_dimension

UNCERTAINTY_SHARE = 1 / 20
"""A truncated computation aims at an uncertainty of this share of the error."""
LARGE_SITE = 128
"""A site with more levels is usually stiff, so a truncation is sought before it is solved whole."""
_EARLIER = np.array([0.89, 0.97])
"""Shares of the last time, at which steps that are right there only by chance show it."""
_MANY_TIMES = 3
"""Each time costs the tensor network a run. With so many, it adds no earlier ones."""
_GRID = np.concatenate([0.5 ** np.arange(9, 16), np.linspace(0, 1, 252)])
"""Shares of the last time that sample the whole interval: a prime number of equal parts, so that
they do not keep step with an oscillation, and some early ones for a fast transient."""
_NETWORK_GRID = np.linspace(0, 1, 9)
_CLEARLY_FINER = 1.5
"""A stand-in checks only models that have this many times fewer entries."""


class Reference:
    """It is solved when it is first needed. `reduced` is the exact reduction, if that is known."""

    def __init__(
        self, model: Model, times: Array, error: float, reduced: Model | None = None
    ) -> None:
        self.model, self.reduced, self.error = unfolded(model), reduced, error
        self.asked, self.aim = np.unique(times), UNCERTAINTY_SHARE * error
        self._checked = np.union1d(self.asked, self.asked[-1] * _EARLIER)
        self._few = self.asked if np.count_nonzero(self.asked) >= _MANY_TIMES else self._checked
        self._throughout: Solution | None = None
        self._refusal: LimitError | None = None

    @cached_property
    def grid(self) -> Array:
        """Times that sample the whole interval, and every pulse in it."""
        return with_looks(self.model, np.union1d(self._checked, self.asked[-1] * _GRID))

    @cached_property
    def solution(self) -> Solution:
        """At the times that were asked for, and at some shortly before the last."""
        if (known := self._throughout) is None:
            return self._solved(self._checked, self._few)
        times = self._checked if len(known.times) == len(self.grid) else self._few
        centred = known.centred[:, :, np.searchsorted(known.times, times)]
        return replace(known, times=times, centred=centred)

    def throughout(self) -> Solution:
        """At times that sample the whole interval."""
        few = with_few_looks(self.model, np.union1d(self._few, self.asked[-1] * _NETWORK_GRID))
        self._throughout = self._throughout or self._solved(self.grid, few)
        return self._throughout

    @property
    def has_solved_whole(self) -> bool:
        """Whether the model itself, unreduced and untruncated, has been solved already."""
        known = self._throughout or vars(self).get("solution")
        return known is not None and known.model is self.model and not known.uncertainty

    def can_check(self, approximate: Model) -> bool:
        """Whether there is a solution that does not share the approximation in this model."""
        try:
            found = self.throughout()
        except LimitError:
            return False
        finer = algebra_dimension(found.model) >= _CLEARLY_FINER * algebra_dimension(approximate)
        return finer or not found.is_finer_approximation

    @cached_property
    def truncation(self) -> StandIn | None:
        """For a model with a large site, the few levels that it fills, if it fills few."""
        if max(self.model.dims) <= LARGE_SITE:
            return None
        return truncation(self.model, self.grid, self.aim)

    def _solved(self, times: Array, network_times: Array) -> Solution:
        """A refusal is kept, so that the work that led to it is done once."""
        smallest = self.reduced or self.model
        is_quick = is_small(smallest) and max(smallest.dims) <= LARGE_SITE
        stand_in = None if is_quick else self.truncation or self._other_truncation
        if stand_in is None and self._refusal is None:
            try:
                return solution(self.model, self.reduced, times, network_times, self.aim)
            except LimitError as refusal:
                self._refusal = refusal
        if (stand_in := stand_in or self._sorting) is None:
            raise LimitError(str(self._refusal))
        found = solution(stand_in.model, None, times, network_times, self.aim)
        uncertainty = found.uncertainty + stand_in.uncertainty
        return replace(found, uncertainty=uncertainty, is_finer_approximation=True)

    @cached_property
    def _other_truncation(self) -> StandIn | None:
        """Of a model that is too large though its sites are not, or of its reduction."""
        smallest = self.reduced or self.model
        is_tried = smallest is self.model and max(smallest.dims) > LARGE_SITE
        if is_small(smallest) or is_tried or max(smallest.dims) <= 2:
            return None
        return truncation(smallest, self.grid, self.aim)

    @cached_property
    def _sorting(self) -> StandIn | None:
        return finer_sorting(self.model, self.grid, self.aim)
