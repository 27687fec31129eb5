"""States given as one array: whether it is a state, and where it is a product."""

from collections.abc import Iterator
from math import prod

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ... import limits
from ...arrays import (
    ROUNDING,
    Array,
    Matrix,
    adjoint,
    compact,
    csr,
    dense,
    frobenius,
    groups,
    identity,
    largest,
)
from ..rounding import check_defect, check_total, precision

_PRODUCT = 1e-13
"""A state that differs from a product by this share of its norm is a product up to rounding."""


def factorised(
    array: Matrix, sites: range, dims: tuple[int, ...]
) -> Iterator[tuple[range, Matrix]]:
    """The shortest runs of sites, each with its factor up to a scale. A vector is one column."""
    if len(sites) == 1:
        yield sites, array
        return
    rest = sparse.coo_array(array if array.ndim == 2 else array[:, None])
    start, close = sites.start, max(_PRODUCT, 2 * precision(rest))
    for cut in sites[1:]:
        size = prod(dims[cut : sites.stop])
        pair = _halves(rest, (size, size if array.ndim == 2 else 1), close)
        if pair is not None:
            yield range(start, cut), pair[0]
            start, rest = cut, pair[1]
    yield range(start, sites.stop), rest


def _halves(whole: Matrix, shape: tuple[int, int], close: float) -> tuple[Matrix, Matrix] | None:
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
    return (left, right) if error <= close * frobenius(whole) else None


def check_density(matrix: Matrix) -> None:
    defect = largest(matrix - adjoint(matrix))
    check_defect(defect, f"a density matrix must be Hermitian, but ρ − ρ† reaches {defect:.3g}.")
    check_total(matrix.diagonal().sum().real, "a density matrix must have trace 1, but has")


def positive(factor: Matrix) -> Matrix:
    """A factor of a density matrix with trace 1, and with no negative eigenvalue from rounding."""
    matrix = compact(factor / factor.diagonal().sum())
    matrix = compact((matrix + adjoint(matrix)) / 2)
    _, labels = connected_components(csr(matrix) != 0, directed=False)
    counts = np.bincount(labels)
    limits.DENSE_LEVELS.check(counts.max(), "Give a pure state as a vector.")
    lowest = matrix.diagonal().real.min()
    negative = csr(sparse.diags_array(np.minimum(matrix.diagonal().real, 0) * (counts[labels] < 2)))
    (coupled,) = np.nonzero(counts[labels] > 1)
    for levels in (coupled[group] for group in groups(labels[coupled])):
        block = dense(matrix[levels][:, levels])
        if np.linalg.eigvalsh(block)[0] < -ROUNDING:
            values, vectors = np.linalg.eigh(block)
            lowest = min(lowest, values[0])
            part = (vectors * np.minimum(values, 0)) @ adjoint(vectors)
            embedding = identity(len(labels))[levels]
            negative += embedding.T @ csr((part + adjoint(part)) / 2) @ embedding
    check_defect(-lowest, f"a density matrix must be positive, but has eigenvalue {lowest:.3g}.")
    if not largest(negative):
        return matrix
    matrix = csr(matrix) - negative
    return compact(matrix / matrix.diagonal().sum().real)
