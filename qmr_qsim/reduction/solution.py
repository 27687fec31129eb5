"""Solve a model by the quickest route that does not approximate the model itself."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from .. import limits
from ..arrays import Array
from ..dynamics.network.solver import is_chain
from ..dynamics.offsets import without_offsets
from ..dynamics.simulation import Trajectories, is_small, named_values, on_matrices, on_network
from ..errors import LimitError
from ..model.model import Model
from .driver import reduce_exactly

_WORK_SHARE = 0.5
"""Steps can be found without a solution, so it is given up sooner than `simulate` gives up."""
_CHAIN_LEVELS = 256
"""An open chain with more levels is quicker on the tensor network than on matrices."""


@dataclass(frozen=True, eq=False)
class Solution:
    model: Model
    """The one that was solved, which may stand for a larger one."""
    times: Array
    centred: Array
    """By state, observable and time, less the `offsets`."""
    offsets: Mapping[str, float]
    uncertainty: float
    is_finer_approximation: bool = False

    def values(self, offsets: Mapping[str, float]) -> Array:
        """The values less these numbers, with no digits lost where they are the model's own."""
        rest = [[self.offsets.get(n, 0) - offsets.get(n, 0)] for n in self.model.observables]
        return np.asarray(self.centred + rest)

    def at(self, times: Array) -> Trajectories:
        """At some of its times, in any order."""
        values = named_values(self.model, self.values({})[:, :, np.searchsorted(self.times, times)])
        return Trajectories(times, values, self.model, uncertainty=self.uncertainty)


def solution(
    model: Model, reduced: Model | None, times: Array, network_times: Array, aim: float
) -> Solution:
    """`reduced` is the exact reduction, if it is known.

    The tensor network pays for each time, so it has its own. It aims at an uncertainty of `aim`.
    """
    smallest, refusal = reduced or model, ""
    if not is_small(smallest) and model.levels > limits.REDUCTION_LEVELS.most:
        smallest = reduced = reduced or _reduced(model)
    on_sites = smallest if len(smallest.dims) > 1 else model
    is_open_chain = (
        smallest.generator.jumps and max(smallest.blocks) > _CHAIN_LEVELS and is_chain(on_sites)
    )
    if is_open_chain or not is_small(smallest):
        try:
            return _solved(on_sites, network_times, aim)
        except LimitError as error:
            smallest, refusal = reduced or _reduced(model), f" Also, {error}"
    try:
        return _solved(smallest, times, None)
    except LimitError as error:
        raise LimitError(f"{error}{refusal}") from None


def _solved(model: Model, times: Array, aim: float | None) -> Solution:
    centred, offsets = without_offsets(model)
    found = on_network(centred, times, aim, _WORK_SHARE) if aim else on_matrices(centred, times)
    values = np.array([list(series.values()) for series in found.expectations.values()])
    return Solution(model, times, values, offsets, found.uncertainty)


def _reduced(model: Model) -> Model:
    with suppress(LimitError):
        return reduce_exactly(model).model
    return model
