"""The classical solution that circuits are compared with, by the quickest way that there is."""

from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..dynamics.offsets import without_offsets
from ..dynamics.simulation import Trajectories, is_small, named_values, on_matrices, on_network
from ..errors import LimitError
from ..model.model import Model
from ..reduction.driver import reduce

UNCERTAINTY_SHARE = 1 / 30
"""A truncated computation aims at an uncertainty of this share of the error."""
_EARLIER = np.array([0.89, 0.97])
"""Shares of the last time, at which steps that are right there only by chance show it."""
_MANY_TIMES = 3
"""Each time costs the tensor network a run. With so many, it adds no earlier ones."""
_QUICKLY_REDUCED = 2**14
"""Above this many levels only the passes that work on terms are tried, and those are quick."""
_WORK_SHARE = 0.5
"""Steps can be found without a reference, so it is given up sooner than `simulate` gives up."""


class Reference:
    """It is solved when it is first needed. `reduced` is the exact reduction, if that is known."""

    def __init__(
        self, model: Model, times: Array, error: float, reduced: Model | None = None
    ) -> None:
        self.model, self.reduced, self.error = model, reduced, error
        self.asked = np.unique(times)

    @property
    def times(self) -> Array:
        """Those that were asked for, and some shortly before the last."""
        return self._solved()[0].times

    @property
    def uncertainty(self) -> float:
        return self._solved()[0].uncertainty

    def values(self, offsets: Mapping[str, float]) -> Array:
        """By state, observable and each of `times`, less these numbers."""
        solution, model = self._solved()
        own = without_offsets(model)[1]
        values = [list(series.values()) for series in solution.expectations.values()]
        rest = [[own.get(name, 0) - offsets.get(name, 0)] for name in model.observables]
        return np.asarray(np.add(values, rest))

    def at(self, times: Array) -> Trajectories:
        """The solution at some of the times that were asked for. Its model may be a reduced one."""
        values = self.values({})[:, :, np.searchsorted(self.times, times)]
        model = self._solved()[1]
        return Trajectories(times, named_values(model, values), model, uncertainty=self.uncertainty)

    def _solved(self) -> tuple[Trajectories, Model]:
        if isinstance(self._outcome, LimitError):
            raise self._outcome
        return self._outcome

    @cached_property
    def _outcome(self) -> tuple[Trajectories, Model] | LimitError:
        """A refusal is kept too, so that the work that led to it is done once."""
        model, refusal = self.reduced or self.model, None
        if not is_small(model) and model.levels > _QUICKLY_REDUCED:
            model = self._reduction
        checked = np.union1d(self.asked, self.asked[-1] * _EARLIER)
        if not is_small(model):
            on_sites = model if len(model.dims) > 1 else self.model
            times = self.asked if np.count_nonzero(self.asked) >= _MANY_TIMES else checked
            try:
                aim = UNCERTAINTY_SHARE * self.error
                return on_network(without_offsets(on_sites)[0], times, aim, _WORK_SHARE), on_sites
            except LimitError as error:
                model, refusal = self._reduction, error
        try:
            return on_matrices(without_offsets(model)[0], checked), model
        except LimitError as error:
            return LimitError(f"{error} Also, {refusal}") if refusal else error

    @cached_property
    def _reduction(self) -> Model:
        with suppress(LimitError):
            return self.reduced or reduce(self.model).model
        return self.model
