"""Real coordinates for the operators of a site, and for the maps that act on them.

A site of d levels has d² Hermitian basis matrices Bₖ, with B₀ = 1 and tr(BⱼBₖ) = d δⱼₖ. On a qubit
they are the Pauli matrices. An observable has the coordinates tr(O Bₖ)/d and a state has tr(ρ Bₖ),
so an expectation value is a dot product.
"""

from collections.abc import Sequence
from functools import cache, reduce
from itertools import combinations
from math import prod, sqrt

import numpy as np
from scipy.linalg import helmert

from ...arrays import Array, adjoint


@cache
def hermitian_basis(size: int) -> Array:
    """The generalised Gell-Mann matrices, after the identity."""
    matrices = [np.diag(row).astype(complex) for row in helmert(size, full=True)]
    for i, j in combinations(range(size), 2):
        for entry in (1, -1j):
            half = np.zeros((size, size), dtype=complex)
            half[i, j] = entry / np.sqrt(2)
            matrices.append(half + adjoint(half))
    return np.asarray(np.array(matrices) * sqrt(size))


def traces(matrix: Array, dims: Sequence[int]) -> Array:
    """tr(matrix · Bⱼ ⊗ Bₖ ⊗ …), with an axis for each site."""
    tensor = matrix.reshape(*dims, *dims)
    for left in range(len(dims), 0, -1):
        tensor = np.tensordot(tensor, hermitian_basis(dims[-left]), ([0, left], [2, 1]))
    return tensor


def transfer_matrix(superoperator: Array, dims: tuple[int, ...]) -> Array:
    """A map on density matrices with their rows stacked, as it acts on a state's coordinates."""
    rows = _product_basis(dims)
    return np.ascontiguousarray((rows.conj() @ superoperator @ rows.T).real / prod(dims))


def superoperator(transfer: Array, dims: tuple[int, ...]) -> Array:
    """The inverse of `transfer_matrix`."""
    rows = _product_basis(dims)
    return np.asarray(rows.T @ transfer @ rows.conj() / prod(dims))


@cache
def _product_basis(dims: tuple[int, ...]) -> Array:
    products: Array = reduce(np.kron, map(hermitian_basis, dims))
    return products.reshape(prod(dims) ** 2, -1)
