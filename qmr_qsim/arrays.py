"""Array types, and the few matrix helpers that every layer needs."""

from collections.abc import Iterable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

Array: TypeAlias = NDArray[Any]
Sparse: TypeAlias = Any
"""A `scipy.sparse.csr_array`; SciPy ships no types."""
Matrix: TypeAlias = Any
"""An `Array` or a `Sparse`."""

ROUNDING = 1e-14
"""A sum below this share of the sizes of its parts is a cancellation, and counts as zero."""

_DOMINANT = 16
"""A multiple of the identity this many times larger than the rest would distort its size."""

PAULIS = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


def dense(matrix: Matrix) -> Array:
    return np.asarray(matrix.toarray() if sparse.issparse(matrix) else matrix, dtype=complex)


def csr(matrix: Matrix) -> Sparse:
    return sparse.csr_array(matrix, dtype=complex)


def identity(size: int) -> Sparse:
    return sparse.eye_array(size, dtype=complex, format="csr")


def adjoint(matrix: Matrix) -> Matrix:
    return matrix.conj().T


def frobenius(matrix: Matrix) -> float:
    return float(np.linalg.norm(matrix.data if sparse.issparse(matrix) else matrix))


def largest(matrix: Matrix) -> float:
    """The largest modulus of an entry."""
    return float(np.abs(matrix.data if sparse.issparse(matrix) else matrix).max(initial=0))


def split_offset(matrix: Matrix) -> tuple[complex, Matrix]:
    """c and A − c·1 if a multiple of the identity dominates A, and otherwise 0 and A.

    c is a diagonal entry. The others are close to it, so that the subtraction is exact.
    """
    diagonal = matrix.diagonal()
    offset = complex(diagonal[0])
    if _DOMINANT * largest(diagonal - offset) >= abs(offset):
        return 0, matrix
    size = len(diagonal)
    rest = matrix - offset * (identity(size) if sparse.issparse(matrix) else np.eye(size))
    return (offset, rest) if _DOMINANT * largest(rest) < abs(offset) else (0, matrix)


def compact(matrix: Matrix) -> Matrix:
    """The matrix in the form that multiplies faster: sparse if large and mostly zeros."""
    filled = matrix.nnz if sparse.issparse(matrix) else np.count_nonzero(matrix)
    entries = matrix.shape[0] * matrix.shape[1]
    return csr(matrix) if entries > 32**2 and filled < entries / 16 else dense(matrix)


def cancelling_sum(parts: Iterable[Matrix], size: int) -> Sparse:
    """Add sparse matrices, leaving exact zeros where entries cancel up to rounding."""
    pieces = [sparse.coo_array(part) for part in parts]
    if not pieces:
        return sparse.csr_array((size, size), dtype=complex)
    places = tuple(np.concatenate([p.coords[axis] for p in pieces]) for axis in (0, 1))
    values = np.concatenate([p.data for p in pieces])
    total = sparse.csr_array((values, places), shape=(size, size), dtype=complex)
    scale = sparse.csr_array((np.abs(values), places), shape=(size, size))
    total.data[np.abs(total.data) <= ROUNDING * scale.data] = 0
    total.eliminate_zeros()
    return total


def groups(labels: Array) -> list[Array]:
    """The positions that hold each label."""
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1) if len(labels) else []


def qubits_for(levels: int) -> int:
    """⌈log₂ levels⌉."""
    return (int(levels) - 1).bit_length()
