"""Bounds on the spectral norms of operators."""

import numpy as np

from ...arrays import Array, dense
from .terms import Terms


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
