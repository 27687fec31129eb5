"""Initial states as products of the smallest factors that show without a decomposition."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from math import prod
from typing import TypeAlias

import numpy as np
from scipy import sparse

from .. import limits
from ..arrays import Array, Matrix, Sparse, csr, dense, identity
from ..model.states.parts import Amplitudes, Dicke, Gibbs, Part, part_matrix


@dataclass(frozen=True, eq=False)
class Listed:
    """A state on some sites, over a list of their basis states."""

    sites: tuple[int, ...]
    levels: Array
    """A row for each basis state, with the level of each site."""
    values: Matrix
    """Amplitudes, or a density matrix."""

    @cached_property
    def matrix(self) -> Matrix:
        if self.values.ndim == 2:
            return self.values
        limits.SPARSE_ENTRIES.check(len(self.values) ** 2)
        return np.outer(self.values, self.values.conj())

    def on_sites(self, dims: tuple[int, ...]) -> Matrix:
        """The density matrix over all basis states of its sites."""
        shape = [dims[site] for site in self.sites]
        limits.SPARSE_LEVELS.check(np.prod(shape, dtype=float))
        index, entries = (
            np.asarray(np.ravel_multi_index(self.levels.T, shape)),
            sparse.coo_array(self.matrix),
        )
        places = index[entries.row], index[entries.col]
        return sparse.csr_array((entries.data, places), shape=(np.prod(shape),) * 2)

    @cached_property
    def qubit_matrix(self) -> Array:
        matrix = np.zeros((2, 2), dtype=complex)
        matrix[self.levels, self.levels.T] = dense(self.matrix)
        return matrix


LocalState: TypeAlias = Listed | Dicke | Gibbs
"""One tensor factor of an initial state."""


def factors(parts: Iterable[Part], dims: tuple[int, ...]) -> Iterator[LocalState]:
    for part in parts:
        if isinstance(part, Dicke) and set(part.weights) in ({0}, {len(part.sites)}):
            part = Amplitudes(part.sites, {(min(1, *part.weights),) * len(part.sites): 1})
        if isinstance(part, Gibbs) or (isinstance(part, Dicke) and len(part.sites) > 1):
            yield part
            continue
        whole = listed(part, dims)
        fixed = (whole.levels == whole.levels[:1]).all(axis=0) & (whole.values.ndim == 1)
        for k in np.flatnonzero(fixed):
            yield Listed((whole.sites[k],), whole.levels[:1, k : k + 1], np.ones(1))
        if not fixed.all():
            sites = tuple(np.array(whole.sites)[~fixed].tolist())
            yield Listed(sites, whole.levels[:, ~fixed], whole.values)


def listed(factor: LocalState | Part, dims: tuple[int, ...]) -> Listed:
    if isinstance(factor, Listed):
        return factor
    sites = tuple(factor.sites)
    if isinstance(factor, Amplitudes | Dicke):
        amplitudes = factor.amplitudes
        return Listed(sites, np.array(list(amplitudes)), np.array(list(amplitudes.values())))
    matrix = csr(part_matrix(factor, dims))
    used = np.unique(np.concatenate([*matrix.nonzero(), np.zeros(int(not matrix.nnz), int)]))
    levels = np.transpose(np.unravel_index(used, [dims[site] for site in sites]))
    return Listed(sites, levels, matrix[used][:, used])


def kron(matrices: Sequence[Sparse]) -> Sparse:
    """The Kronecker product, refused before it is built if it would be too large."""
    limits.SPARSE_LEVELS.check(prod(matrix.shape[0] for matrix in matrices))
    limits.SPARSE_ENTRIES.check(prod(matrix.nnz for matrix in matrices))
    return csr(reduce(lambda a, b: sparse.kron(a, b, "csr"), matrices, identity(1)))
