"""A Lindblad generator as a real linear map on the entries inside its blocks."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from .. import limits
from ..arrays import (
    ROUNDING,
    Array,
    Matrix,
    Sparse,
    adjoint,
    cancelling_sum,
    compact,
    csr,
    dense,
    identity,
)
from ..model.blocks import Pieces, cut, diagonal_blocks
from ..model.model import Model, derived
from .block_offsets import centred
from .entries import Entries
from .offsets import without_offsets
from .propagation import propagate


class Liouvillian:
    def __init__(self, sizes: Sequence[int], hamiltonian: Sparse, jumps: Sequence[Sparse]) -> None:
        self.sizes = list(sizes)
        self.entries = Entries(sizes)
        self.hamiltonian, self.jumps = centred(self.entries, csr(hamiltonian), jumps)

    @classmethod
    def of(cls, model: Model) -> Liouvillian:
        model, _ = without_offsets(derived(model, observables={}))
        hamiltonian = model.hamiltonian.sparse()
        return cls(model.blocks, hamiltonian, [jump.sparse() for jump in model.jumps])

    def within(self, blocks: Array) -> tuple[Liouvillian, Array]:
        """The generator on the blocks of a mask, which no jump may leave, and their levels."""
        (levels,) = np.nonzero(blocks[self.entries.labels])
        if blocks.all():
            return self, levels
        hamiltonian, *jumps = (m[levels][:, levels] for m in (self.hamiltonian, *self.jumps))
        return Liouvillian(self.entries.sizes[blocks].tolist(), hamiltonian, jumps), levels

    @cached_property
    def decay(self) -> Sparse:
        """ΣL†L."""
        products = (adjoint(jump) @ jump for jump in map(compact, self.jumps))
        size = self.entries.levels
        if sum(jump.nnz for jump in self.jumps) < size**2:
            return cancelling_sum(products, size)
        total, scale = np.zeros((size, size), dtype=complex), np.zeros((size, size))
        for product in map(dense, products):
            total += product
            scale += np.abs(product)
        return csr(np.where(np.abs(total) > ROUNDING * scale, total, 0))

    @cached_property
    def drift(self) -> Sparse:
        """K = −iH − ½ΣL†L, so that L(ρ) = Kρ + ρK† + Σ LρL†."""
        return csr(-1j * self.hamiltonian - self.decay / 2)

    @cached_property
    def norm(self) -> float:
        """About the fastest rate or frequency."""
        return 2 * spectral_norm(self.hamiltonian) + 2 * spectral_norm(self.decay)

    @cached_property
    def flows(self) -> Sparse:
        """The graph of blocks, with an edge from the source of each jump to its target."""
        rows, columns = np.hstack([np.zeros((2, 0), int), *(j.nonzero() for j in self.jumps)])
        edges = self.entries.labels[columns], self.entries.labels[rows]
        return sparse.csr_array((np.ones(len(rows)), edges), shape=(len(self.sizes),) * 2)

    @cached_property
    def moves(self) -> Sparse:
        """The graph of levels, with an edge wherever a jump or the drift leads."""
        return sparse.csr_array(sum(map(abs, self.jumps), abs(self.drift)).T != 0)

    @cached_property
    def filling(self) -> float:
        """A bound on the number of entries in `matrix`."""
        counts = [self.entries.filled(jump).astype(float) for jump in self.jumps]
        drift = 2.0 * self.entries.filled(self.drift) @ self.entries.sizes
        return min(float(drift + sum(c @ c for c in counts)), float(self.entries.count) ** 2)

    @property
    def is_filled(self) -> bool:
        """Whether the operators themselves are dense, as they are in a random basis."""
        return bool(self.drift.nnz > min(self.entries.count / 4, 100 * self.entries.levels))

    @cached_property
    def is_sparse(self) -> bool:
        """Whether `matrix` multiplies faster than the blocks of the operators do."""
        overhead = 3e4 * (self.flows.nnz + len(self.sizes) + len(self.jumps))
        affordable = limits.SPARSE_ENTRIES.allows(2 * self.filling)
        return affordable and self.filling <= overhead + 100 * self.entries.count

    @cached_property
    def matrix(self) -> Sparse:
        limits.SPARSE_ENTRIES.check(self.filling)
        one = identity(self.entries.levels)
        pairs = [(self.drift, one), (one, self.drift), *((jump, jump) for jump in self.jumps)]
        total, batch, held = sparse.csr_array((self.entries.count,) * 2), [], 0
        for number, pair in enumerate(pairs, 1):
            batch.append(self.entries.sandwich(*pair))
            held += len(batch[-1][0])
            # Each sum passes over all entries, so small parts are gathered first.
            if held > self.entries.count + total.nnz / 4 or number == len(pairs):
                total += self.entries.real_form(*map(np.concatenate, zip(*batch, strict=True)))
                batch, held = [], 0
        return total

    @cached_property
    def block_hamiltonians(self) -> list[Matrix]:
        return diagonal_blocks(self.hamiltonian, self.sizes)

    @cached_property
    def block_drifts(self) -> list[Matrix]:
        return diagonal_blocks(self.drift, self.sizes)

    @cached_property
    def pieces(self) -> Pieces:
        pieces: Pieces = {}
        for jump in self.jumps:
            for pair, piece in cut(jump, self.sizes).items():
                pieces.setdefault(pair, []).append(piece)
        return pieces

    @cached_property
    def cost(self) -> float:
        """About the multiplications in one `apply`, with dense products counted as cheaper."""
        if self.is_sparse:
            return float(self.matrix.nnz + 5000)
        cubes = float((self.entries.sizes.astype(float) ** 3).sum()) / 4
        operators = (self.drift, *self.jumps, *self.jumps)
        return sum(min(4.0 * m.nnz * max(self.sizes), cubes) + 3e4 for m in operators)

    def propagate(self, starts: Array, times: Array) -> Iterator[Array]:
        """The coordinates in each column of `starts`, at each of these rising times."""
        return propagate(self.matrix, starts, times)

    def apply(self, vector: Array, *, heisenberg: bool = False) -> Array:
        """L, or L† with `heisenberg`, on the coordinates of a Hermitian matrix."""
        if self.is_sparse:
            return np.asarray((self.matrix.T if heisenberg else self.matrix) @ vector)
        blocks = self.entries.blocks(vector)
        drifts = map(adjoint, self.block_drifts) if heisenberg else self.block_drifts
        halves = [drift @ block for drift, block in zip(drifts, blocks, strict=True)]
        for (target, source), pieces in self.pieces.items():
            if heisenberg:
                target, source = source, target
            for piece in map(adjoint, pieces) if heisenberg else pieces:
                halves[target] += piece @ adjoint(piece @ blocks[source]) / 2
        return self.entries.vector([half + adjoint(half) for half in halves])


def spectral_norm(matrix: Matrix) -> float:
    """The largest singular value of a Hermitian matrix, from below, within a small factor."""
    vector = np.random.default_rng(0).normal(size=matrix.shape[0])
    size = 0.0
    for _ in range(12):
        vector = matrix @ (vector / np.linalg.norm(vector))
        size = float(np.linalg.norm(vector))
        if not size:
            break
    return size
