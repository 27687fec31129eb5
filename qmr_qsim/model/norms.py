"""Bounds on the ranges of observables, from their terms."""

import numpy as np

from .. import limits
from ..arrays import dense
from .model import Model
from .operators.sizes import norm_bound
from .operators.terms import Terms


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
