"""Keep the levels of each site that lie a few moves from where the states start.

The levels grow outwards from the initial states, so the work does not depend on the stated cutoff.
"""

from dataclasses import dataclass
from math import prod

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from ....arrays import Array, Sparse, csr
from ....model.model import Model
from ....model.operators.sizes import matrix_norm
from ....model.operators.terms import Terms
from ....model.states.parts import Dicke, Gibbs
from ...factors import listed
from ...step import Context, Needs, Pass, StandAside, Step
from .projection import projection, selecting

_GROWTH = 1.2
"""Beyond the first few, each step reaches this many times farther than the one before."""
_LIGHTEST = 1e-14


@dataclass(frozen=True, eq=False)
class Ladder:
    """The levels of one site."""

    weights: Array
    """The most that any initial state has on each."""
    moves: Sparse
    """An edge from each level to those that one term or jump takes it to."""

    def kept(self, fineness: int) -> Array:
        """A mask. A finer step starts from lighter levels too, and goes more moves from them."""
        starts = self.weights >= max(_LIGHTEST, 0.1 ** (2 + fineness / 2)) * self.weights.max()
        sources = np.flatnonzero(starts)
        reach = max(fineness, int(_GROWTH ** (fineness + 2)) - 1)
        distances = dijkstra(self.moves, indices=sources, unweighted=True, min_only=True)
        return np.asarray(distances <= reach)


def ladders(model: Model) -> dict[int, Ladder]:
    """For each site with more than two levels."""
    sites = [site for site, size in enumerate(model.dims) if size > 2]
    weights = {site: np.zeros(model.dims[site]) for site in sites}
    for state in model.states.values():
        for part in (part for _, parts in state.branches for part in parts):
            if isinstance(part, Dicke) or weights.keys().isdisjoint(part.sites):
                continue
            if isinstance(part, Gibbs) and len(part.sites) < len(model.dims):
                raise StandAside("a thermal state of coupled sites has no list of levels")
            table = listed(part, model.dims)
            is_pure = table.values.ndim == 1
            chances = np.abs(table.values) ** 2 if is_pure else table.values.diagonal().real
            for site, levels in zip(table.sites, table.levels.T, strict=True):
                if site in weights:
                    own = np.bincount(levels, chances, model.dims[site])
                    weights[site] = np.maximum(weights[site], own)
    edges = {site: [np.zeros((2, 0), dtype=np.int32)] for site in sites}
    for operator in model.generator.operators:
        for on, local in (factor for term in operator.products for factor in term):
            shape = [model.dims[site] for site in on]
            ends = (np.unravel_index(index, shape) for index in local.entries.coords[::-1])
            for site, *moves in zip(on, *ends, strict=True):
                if site in edges:
                    edges[site].append(np.array(moves, dtype=np.int32))
    found = {}
    for site in sites:
        ends_ = np.hstack(edges[site])
        shape_ = (model.dims[site],) * 2
        moves_ = sparse.csr_array((np.ones(ends_.shape[1]), tuple(ends_)), shape=shape_)
        found[site] = Ladder(weights[site], moves_)
    return found


def levels(model: Model, context: Context) -> Step | None:
    sites = context.once(ladders, model)
    masks = {site: ladder.kept(context.fineness) for site, ladder in sites.items()}
    if context.fineness and all(
        _is_closed(sites[site], mask, context) for site, mask in masks.items()
    ):
        return None
    return keeping(model, masks)


def _is_closed(ladder: Ladder, mask: Array, context: Context) -> bool:
    """Whether the step before had these levels already, and no finer one can add any."""
    is_complete = mask[ladder.weights >= _LIGHTEST].all()
    return bool(is_complete and np.array_equal(mask, ladder.kept(context.fineness - 1)))


def keeping(model: Model, masks: dict[int, Array]) -> Step | None:
    cut = {site: np.flatnonzero(mask).tolist() for site, mask in masks.items() if not mask.all()}
    if not cut:
        return None
    words = [
        f"{len(kept)} of {model.dims[site]:,} levels" + f" on site {site}" * (len(model.dims) > 1)
        for site, kept in cut.items()
    ]
    if len(words) > 3:
        words = [f"at most {max(map(len, cut.values()))} levels on each of {len(cut)} sites"]
    isometries = {site: selecting(model.dims[site], kept) for site, kept in cut.items()}
    return projection(model, isometries, LEVELS, f"kept {' and '.join(words)}")


def leaving_rate(operator: Terms, masks: dict[int, Array], site: int) -> float:
    """A bound on the norm of the part of an operator that takes a site out of its kept levels."""

    def norm(on: tuple[int, ...], matrix: Sparse) -> float:
        def joint(outside: bool) -> Array:
            own = [masks.get(k, np.ones(operator.dims[k], bool)) for k in on]
            if outside:
                own = [~mask if k == site else mask | True for k, mask in zip(on, own, strict=True)]
            return np.flatnonzero(prod(np.ix_(*(mask.astype(int) for mask in own))))

        block = csr(matrix)[:, joint(False)]
        block = block[joint(True)] if site in on else block
        return matrix_norm(block) if block.nnz else 0.0

    return sum(
        abs(value) * prod(norm(on, local.matrix) for on, local in term)
        for term, value in operator.products.items()
        if any(site in on for on, _ in term)
    )


def _has_ladders(model: Model) -> bool:
    return max(model.dims) > 2


LEVELS = Pass("levels", levels, Needs.TERMS, ("states",), _has_ladders, keeps_terms=True)
