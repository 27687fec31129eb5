"""The joint eigenbasis of Hermitian matrices."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Array, adjoint, largest
from .wedderburn import runs

_DEGENERATE = 1e-9
"""Eigenvalues this close, beside the largest entry of their matrix, differ only by rounding."""
_DIAGONAL = 1e-13
"""Entries off the diagonal that are this small beside their matrix are rounding."""


def joint_eigenbasis(matrices: Sequence[Array], *, sort: bool = True) -> Array:
    """A unitary in which each matrix is diagonal within the eigenspaces of the earlier ones.

    If the matrices commute, all become diagonal. Without `sort`, a matrix that is already
    diagonal does not reorder the basis.
    """
    basis = np.eye(len(matrices[0]), dtype=complex)
    labels = np.zeros(len(basis), dtype=int)
    for matrix in matrices:
        values, scale = np.zeros(len(basis)), largest(matrix)
        for label in np.flatnonzero(np.bincount(labels) > 1):
            space = labels == label
            inner = adjoint(basis[:, space]) @ matrix @ basis[:, space]
            values[space] = inner.diagonal().real
            if sort or largest(inner - np.diag(inner.diagonal())) > _DIAGONAL * scale:
                values[space], vectors = np.linalg.eigh(inner)
                basis[:, space] = basis[:, space] @ vectors
        labels = runs(np.column_stack([labels, values / (scale or 1)]), _DEGENERATE)
    return basis
