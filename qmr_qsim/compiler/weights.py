"""What can be left out within an error: light blocks, light states, light Kraus operators."""

from collections.abc import Sequence

import numpy as np

from .. import limits
from ..arrays import Array, dense
from ..model.model import Model
from ..model.operators.terms import Terms

DROPPED_SHARE = 0.2
"""The part of the error that goes to leaving out light parts of the initial state."""


def span(model: Model) -> float:
    """A bound on how far apart two expectation values of any one observable can be."""
    return max(map(observable_span, model.observables.values())) or 1.0


def observable_span(observable: Terms) -> float:
    total = 0.0
    for sites, group in observable.without_offset()[1].by_support().items():
        if not sites:
            continue
        if limits.SPARSE_LEVELS.allows(16 * np.prod([float(group.dims[s]) for s in sites])):
            matrix = group.on(sites)
            if matrix.shape[0] <= 512:
                total += np.ptp(np.linalg.eigvalsh(dense(matrix)))
                continue
            centres = matrix.diagonal().real
            radii = abs(matrix).sum(axis=1) - np.abs(centres)
            total += (centres + radii).max() - (centres - radii).min()
        else:
            total += 2 * norm_bound(group)
    return float(total)


def norm_bound(operator: Terms) -> float:
    """A bound on the spectral norm, from the norms of each term's factors."""
    return sum(
        abs(value) * float(np.prod([matrix_norm(local.matrix) for _, local in term]))
        for term, value in operator.products.items()
    )


def matrix_norm(matrix: Array) -> float:
    if matrix.shape[0] <= 128:
        return float(np.linalg.norm(dense(matrix), 2))
    return float(np.sqrt(abs(matrix).sum(axis=0).max() * abs(matrix).sum(axis=1).max()))


def heavy(weights: Array, costs: Sequence[int], allowance: float) -> tuple[Array, float]:
    """New weights that add to 1, and the weight that was dropped, at most `allowance`.

    The dearest parts go first, if all of that cost can, since that makes the program cheaper.
    Parts far lighter than the allowance go too, since that makes it shorter.
    """
    allowance = min(allowance, 0.1)
    kept, cost = np.array(weights, dtype=float), np.array(costs)
    for level in np.unique(cost)[:0:-1]:
        if weights[cost >= level].sum() > allowance:
            break
        kept[cost >= level] = 0
    order = np.argsort(kept, kind="stable")
    kept[order[np.cumsum(kept[order]) <= (allowance - (weights - kept).sum()) / 10]] = 0
    return kept / kept.sum(), float((weights - kept).sum())
