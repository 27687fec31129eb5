"""States on sites of known dimension: mixtures of products of parts."""

from __future__ import annotations

from dataclasses import dataclass
from functools import reduce
from itertools import combinations
from math import comb, prod, sqrt
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from ... import limits
from ...arrays import Array, Matrix, Sparse, csr, dense, identity
from ...text import counted
from ..operators.terms import Terms
from .symbolic import State


@dataclass(frozen=True, eq=False)
class Amplitudes:
    """A pure state, as the amplitude of each tuple of the sites' levels."""

    sites: range
    amplitudes: dict[tuple[int, ...], complex]


@dataclass(frozen=True, eq=False)
class Dicke:
    """A symmetric pure state of qubits, as the amplitude for each number of them in level 1."""

    sites: range
    weights: dict[int, complex]

    @property
    def amplitudes(self) -> dict[tuple[int, ...], complex]:
        n = len(self.sites)
        limits.AMPLITUDES.check(sum(comb(n, k) for k in self.weights) * max(1, n // 64))
        return {
            tuple(int(site in excited) for site in range(n)): weight / sqrt(comb(n, k))
            for k, weight in self.weights.items()
            for excited in map(set, combinations(range(n), k))
        }


@dataclass(frozen=True, eq=False)
class Gibbs:
    """exp(−βH)/Z on several sites that H couples."""

    sites: range
    hamiltonian: Terms
    beta: float


@dataclass(frozen=True, eq=False)
class Density:
    sites: range
    matrix: Matrix


Part: TypeAlias = Amplitudes | Dicke | Gibbs | Density
Branch: TypeAlias = tuple[float, tuple[Part, ...]]


@dataclass(frozen=True, eq=False, repr=False)
class InitialState(State):
    """An initial state of a model: a mixture of products of states on runs of sites."""

    branches: tuple[Branch, ...]
    dims: tuple[int, ...]

    @classmethod
    def of_matrix(cls, matrix: Matrix) -> InitialState:
        """A density matrix as the state of a single site."""
        return cls(((1.0, (Density(range(1), matrix),)),), (matrix.shape[0],))

    @property
    def takes_operators(self) -> bool:
        """A mixed one stands for its density matrix in a product."""
        (_, parts), *others = self.branches
        return not others and all(isinstance(part, Amplitudes | Dicke) for part in parts)

    def sparse(self) -> Sparse:
        """Its density matrix as a SciPy CSR array, with site 0 leftmost."""
        limits.SPARSE_LEVELS.check(prod(self.dims))
        total = 0
        for weight, parts in self.branches:
            factors = [csr(part_matrix(part, self.dims)) for part in parts]
            limits.SPARSE_ENTRIES.check(prod(factor.nnz for factor in factors))
            total += weight * reduce(lambda a, b: sparse.kron(a, b, "csr"), factors, identity(1))
        return csr(total)

    def matrix(self) -> Array:
        """Its density matrix as a NumPy array, with site 0 leftmost."""
        limits.DENSE_LEVELS.check(prod(self.dims))
        return dense(self.sparse())

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        return np.asarray(self.matrix(), dtype=dtype)

    def __repr__(self) -> str:
        return f"<State of {counted(len(self.dims), 'site')}>"


def part_matrix(part: Part, dims: tuple[int, ...]) -> Matrix:
    """The density matrix of a part on its own sites."""
    shape = [dims[site] for site in part.sites]
    if isinstance(part, Density):
        return part.matrix
    if isinstance(part, Gibbs):
        limits.DENSE_LEVELS.check(prod(shape), "A thermal state this large needs a symmetry.")
        return gibbs_matrix(dense(part.hamiltonian.on(part.sites)), part.beta)
    limits.SPARSE_LEVELS.check(prod(shape))
    amplitudes = part.amplitudes
    limits.SPARSE_ENTRIES.check(len(amplitudes) ** 2)
    rows = np.ravel_multi_index(tuple(np.transpose(list(amplitudes))), shape)
    vector = sparse.csr_array((list(amplitudes.values()), (rows, 0 * rows)), (prod(shape), 1))
    return vector @ vector.conj().T


def gibbs_matrix(hamiltonian: Array, beta: float) -> Array:
    energies, vectors = np.linalg.eigh(hamiltonian)
    weights = np.exp((beta * energies).min() - beta * energies)
    return np.asarray((vectors * (weights / weights.sum())) @ vectors.conj().T)
