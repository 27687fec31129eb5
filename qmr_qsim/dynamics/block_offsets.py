"""Take multiples of each block's identity out of a generator's matrices.

They have no effect on the dynamics, and add only rounding. They differ from block to block, so
`offsets.py`, which sees an operator's terms and not its blocks, cannot find them.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from ..arrays import ROUNDING, Array, Sparse, adjoint, cancelling_sum, csr
from .entries import Entries

_MOST = 0.9
"""A jump's offset is removed only if it is this share of the jump, since that can add entries."""
_LAST_DIGITS = 1e-15
"""Energies of a block that differ by this share of their size are equal."""


def centred(
    entries: Entries, hamiltonian: Sparse, jumps: Sequence[Sparse]
) -> tuple[Sparse, list[Sparse]]:
    """A Hamiltonian and jumps with the same generator."""
    kept, shifts = [], []
    for jump in map(csr, jumps):
        if (offsets := _offsets(entries, jump)).any():
            offset = sparse.diags_array(offsets[entries.labels])
            jump = cancelling_sum([jump, -offset], entries.levels)
            shifts += [0.5j * offset.conj() @ jump, -0.5j * adjoint(jump) @ offset]
        if jump.count_nonzero():
            kept.append(jump)
    if shifts:
        # Shifts that cancel each other must not take a small Hamiltonian with them.
        shift = cancelling_sum(shifts, entries.levels)
        hamiltonian = cancelling_sum([hamiltonian, shift], entries.levels)
    diagonal = hamiltonian.diagonal()
    # Differences of near numbers are exact, and a mean of large ones is not.
    rest = diagonal - diagonal[entries.starts[:-1]][entries.labels]
    rest -= _block_means(entries, rest)[entries.labels]
    spread = np.maximum.reduceat(np.abs(rest), entries.starts[:-1])[entries.labels]
    rest[spread <= _LAST_DIGITS * np.abs(diagonal)] = 0
    return csr(hamiltonian - sparse.diags_array(diagonal) + sparse.diags_array(rest)), kept


def _offsets(entries: Entries, jump: Sparse) -> Array:
    """For each block, the value that nearly all the diagonal has, or else a large mean, or 0.

    Z on one site of a chain with few excitations is then left with few entries.
    """
    diagonal = jump.diagonal()
    if not diagonal.any():
        return np.zeros(len(entries.sizes))
    ranked = diagonal[np.lexsort((diagonal.imag, diagonal.real, entries.labels))]
    medians = ranked[entries.starts[:-1] + entries.sizes // 2]
    common = np.abs(diagonal - medians[entries.labels]) <= ROUNDING * np.abs(diagonal)
    means = _block_means(entries, diagonal)
    squares = np.bincount(jump.indices, np.abs(jump.data) ** 2, entries.levels)
    means[np.abs(means) ** 2 < _MOST * _block_means(entries, squares)] = 0
    return np.where(_block_means(entries, 1.0 * common) > _MOST, medians, means)


def _block_means(entries: Entries, values: Array) -> Array:
    return np.asarray(np.add.reduceat(values, entries.starts[:-1]) / entries.sizes)
