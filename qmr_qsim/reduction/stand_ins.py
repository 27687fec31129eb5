"""Where a model is too large to solve, a very fine approximation of it stands in.

Each comes with an uncertainty that rests on more than two approximations agreeing, since both
might miss the same thing.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from ..arrays import Array, csr
from ..dynamics.offsets import with_offsets, without_offsets
from ..dynamics.simulation import is_small
from ..errors import LimitError
from ..model.drives.coefficient import values_of
from ..model.generator import Combination
from ..model.model import Model, derived
from ..model.norms import span
from ..model.operators.symbolic import matrix
from ..model.operators.terms import bind
from .driver import reduce_exactly
from .passes.approximate.levels import Ladder, keeping, ladders, leaving_rate
from .passes.approximate.sorting import SORTING
from .solution import solution
from .step import SIDES, Context, StandAside

_COARSEST, _STRIDE = 4, 2
"""The fineness of the first truncation, and by how much each next one is finer."""
_SHRUNK = 0.7
"""A truncation that keeps more of a site's levels saves too little."""
_CLOSER = 1 / 5
"""Levels are cheap, so a truncation aims this much lower than the tensor network does."""
_CLOSE_ENOUGH, _ROUGHEST = 3, 8
"""In units of the aim, the bounds at which a sorting is fine enough, and still of use."""


@dataclass(frozen=True, eq=False)
class StandIn:
    model: Model
    uncertainty: float


def truncation(model: Model, times: Array, aim: float) -> StandIn | None:
    """Enough levels of each site that the values have converged and the edge stays empty.

    `times` must sample the whole interval, since weight may pass the edge at any moment.
    """
    centred, offsets = without_offsets(model)
    size, earlier = span(centred), None
    try:
        sites = ladders(centred)
        for fineness in count(_COARSEST, _STRIDE):
            masks = {site: ladder.kept(fineness) for site, ladder in sites.items()}
            if all(mask.mean() > _SHRUNK for mask in masks.values()):
                return None
            step = keeping(centred, masks)
            assert step
            watched = _with_edges(step.model, sites, masks)
            if not is_small(watched) and (len(model.dims) == 1 or 2 not in model.dims):
                return None
            solved = solution(watched, None, times, times[-1:], aim)
            if solved.uncertainty:
                return None
            values, edges = np.split(solved.values({}), [len(model.observables)], axis=1)
            if earlier is not None:
                escaped = _escaped(centred, sites, masks, edges.clip(0), times)
                uncertainty = float(np.abs(values - earlier).max()) + size * escaped
                if uncertainty <= _CLOSER * aim:
                    return StandIn(with_offsets(step.model, offsets), uncertainty)
                if np.array_equal(values, earlier) and fineness > 30:
                    return None
            earlier = values
    except (LimitError, StandAside):
        return None
    raise AssertionError


def _with_edges(model: Model, sites: dict[int, Ladder], masks: dict[int, Array]) -> Model:
    """The model with an observable for each site: the kept levels that are a move from the rest."""
    observables = dict(model.observables)
    for site, mask in masks.items():
        is_edge = (sites[site].moves @ ~mask)[mask] > 0
        projector = matrix(csr(np.diag(1.0 * is_edge)), site)
        observables[f"\0edge {site}"] = bind(projector, model.dims, split=False)
    return derived(model, observables=observables)


def _escaped(
    model: Model, sites: dict[int, Ladder], masks: dict[int, Array], edges: Array, times: Array
) -> float:
    """About the most weight that the whole model can have had outside the kept levels.

    A Hamiltonian moves amplitude over the edge, and a jump moves probability. A coefficient counts
    with its peak, so `times` must hold the looks at the drive.
    """
    total = 0.0

    def peak_rate(term: Combination, site: int) -> float:
        pairs = zip(term.coefficients, term.operators, strict=True)
        return float(
            sum(np.abs(values_of(f, times)).max() * leaving_rate(a, masks, site) for f, a in pairs)
        )

    for (site, mask), weights in zip(masks.items(), edges.transpose(1, 0, 2), strict=True):
        coherent = peak_rate(model.generator.hamiltonian, site)
        rate = sum(peak_rate(jump, site) ** 2 for jump in model.generator.jumps)
        amplitude = (coherent + rate) * np.trapezoid(np.sqrt(weights), times).max()
        total += amplitude**2 + rate * np.trapezoid(weights, times).max()
        total += sites[site].weights[~mask].sum()
    return float(total)


def finer_sorting(model: Model, times: Array, aim: float) -> StandIn | None:
    """The sites in a few sets of identical ones, with its proved bound as the uncertainty.

    It is never the coarsest sorting, which it is meant to check. Of the others it is the first
    whose bound meets the aim, or else the finest that can be solved.
    """
    centred, offsets = without_offsets(model)
    context, found = Context(SIDES, np.random.default_rng(0), times), None
    with suppress(LimitError, StandAside):
        for fineness in count(1):
            step = SORTING.attempt(centred, replace(context, fineness=fineness))
            if step is None:
                break
            if step.bound > _ROUGHEST * aim:
                continue
            reduced = reduce_exactly(step.model, numerical_levels=0).model
            if not is_small(reduced):
                break
            found = StandIn(with_offsets(reduced, offsets), step.bound)
            if step.bound <= _CLOSE_ENOUGH * aim:
                break
    return found
