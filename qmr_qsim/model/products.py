"""States given as one array: whether it is a state, and where it is a product."""

from collections.abc import Iterator
from math import prod

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .. import limits
from ..arrays import Array, Matrix, adjoint, compact, csr, dense, frobenius, largest
from ..errors import InputError
from .states import NORMALISED

_PRODUCT = 1e-13
"""A state this close to a product, beside its own norm, is one up to rounding."""


def factorised(
    array: Matrix, sites: range, dims: tuple[int, ...]
) -> Iterator[tuple[range, Matrix]]:
    """The shortest runs of sites, each with its factor up to a scale. A vector is one column."""
    if len(sites) == 1:
        yield sites, array
        return
    rest = sparse.coo_array(array if array.ndim == 2 else array[:, None])
    start = sites.start
    for cut in sites[1:]:
        size = prod(dims[cut : sites.stop])
        pair = _halves(rest, (size, size if array.ndim == 2 else 1))
        if pair is not None:
            yield range(start, cut), pair[0]
            start, rest = cut, pair[1]
    yield range(start, sites.stop), rest


def _halves(whole: Matrix, shape: tuple[int, int]) -> tuple[Matrix, Matrix] | None:
    """A and B of that shape with whole = A ⊗ B, read off the largest entry's row and column."""
    outer = (whole.shape[0] // shape[0], whole.shape[1] // shape[1])
    rows, columns = np.divmod(whole.row, shape[0]), np.divmod(whole.col, shape[1])
    pivot = np.argmax(np.abs(whole.data))

    def factor(side: int, size: tuple[int, int], values: Array) -> Matrix:
        row, column = rows[1 - side], columns[1 - side]
        kept = (row == row[pivot]) & (column == column[pivot])
        return sparse.coo_array((values[kept], (rows[side][kept], columns[side][kept])), size)

    left = factor(0, outer, whole.data)
    right = factor(1, shape, whole.data / whole.data[pivot])
    if left.nnz * right.nnz > 4 * whole.nnz:
        return None
    error = frobenius(sparse.kron(left, right, "csr") - whole.tocsr())
    return (left, right) if error <= _PRODUCT * frobenius(whole) else None


def check_density(matrix: Matrix) -> None:
    if largest(matrix - adjoint(matrix)) > NORMALISED:
        raise InputError("a density matrix must be Hermitian, and this one is not.")
    trace = matrix.diagonal().sum().real
    if abs(trace - 1) > NORMALISED:
        raise InputError(f"a density matrix must have trace 1, but has {trace:.10g}.")


def positive(factor: Matrix) -> Matrix:
    """A factor of a density matrix, scaled to trace 1 and seen to have no negative eigenvalue."""
    matrix = compact(factor / factor.diagonal().sum())
    matrix = compact((matrix + adjoint(matrix)) / 2)
    lowest = matrix.diagonal().real.min()
    _, labels = connected_components(csr(matrix) != 0, directed=False)
    counts = np.bincount(labels)
    order, ends = np.argsort(labels, kind="stable"), np.cumsum(counts)
    limits.DENSE_LEVELS.check(counts.max(), "Give a pure state as a vector.")
    for label in np.flatnonzero(counts > 1):
        levels = order[ends[label] - counts[label] : ends[label]]
        lowest = min(lowest, np.linalg.eigvalsh(dense(matrix[levels][:, levels]))[0])
    if lowest < -NORMALISED:
        raise InputError(f"a density matrix must be positive, but has eigenvalue {lowest:.3g}.")
    return matrix
