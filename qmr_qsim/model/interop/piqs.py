"""Liouvillians in the Dicke basis of QuTiP's PIQS, which are defined only inside its blocks.

PIQS leaves coherences between different total spins undamped, which no jumps can do.
"""

from math import isqrt, prod

import numpy as np
from scipy import sparse

from ...arrays import ROUNDING, Array, Sparse, csr, identity, largest
from ...errors import InputError


def dicke_blocks(generator: Sparse, dims: tuple[int, ...]) -> Array | None:
    """The block of each level, if a site has Dicke blocks whose coherences evolve apart."""
    rows, columns = generator.nonzero()
    for site, levels in enumerate(dims):
        sizes = np.arange(isqrt(4 * levels + 1) - 1, 0, -2)  # N + 1, N − 1, … for N spins
        if len(sizes) > 1 and sizes.sum() == levels:
            level = np.unravel_index(np.arange(prod(dims)), dims)[site]
            blocks = np.repeat(np.arange(len(sizes)), sizes)[level]
            inside = np.equal.outer(blocks, blocks).ravel()
            if np.array_equal(inside[rows], inside[columns]):
                return blocks
    return None


def check_inside(state: Sparse, blocks: Array) -> None:
    entries = state.tocoo()
    if largest(entries.data[blocks[entries.row] != blocks[entries.col]]) > ROUNDING:
        raise InputError(
            "it has coherences between total spins, which a Liouvillian in the Dicke basis of "
            "PIQS leaves undamped. That is no Lindblad evolution: give a block-diagonal state."
        )


def completed(generator: Sparse, blocks: Array) -> Sparse:
    """The generator Kρ + ρK† + Σ LρL† inside the blocks, extended by Kρ + ρK† between them."""
    size, counts = len(blocks), np.bincount(blocks)[blocks]
    inside = sparse.diags_array(np.equal.outer(blocks, blocks).ravel().astype(float))
    within = sparse.coo_array(inside @ generator)
    (b, a), (d, c) = np.divmod(within.row, size), np.divmod(within.col, size)
    # With traceless jumps on a block of n levels, Σ_b ⟨a|L(|c⟩⟨b|)|b⟩ = n K[a, c] + tr K δ[a, c].
    kept = b == d
    traced = sparse.csr_array(((within.data / counts[a])[kept], (a[kept], c[kept])), (size, size))
    traces = np.bincount(blocks, traced.diagonal().real)[blocks]
    drift = traced - sparse.diags_array(traces / (2 * counts))
    free = sparse.kron(identity(size), drift) + sparse.kron(drift.conj(), identity(size))
    return csr(within + (identity(size**2) - inside) @ free)
