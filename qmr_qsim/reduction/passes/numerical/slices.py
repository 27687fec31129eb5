"""The jumps of R L J on an algebra: the slices ⟨a|L|b⟩ √τ_b over its copies, compressed."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np
from scipy import sparse

from ....algebra.wedderburn import Algebra
from ....arrays import Array, Matrix, adjoint, frobenius
from ....model.blocks import Pieces, cut
from ....model.operators.terms import Terms
from ...tidy import FAINT, fewest_rows

Stacks: TypeAlias = dict[tuple[int, int], Array]
"""By (target, source), an array of jumps by jump, part, row and column."""


def constant_jumps(pieces: Pieces, algebra: Algebra, hamiltonian: list[Array]) -> Stacks:
    """The traces of the slices move into `hamiltonian`."""
    stacks, shifts = _sliced({pair: [[p] for p in own] for pair, own in pieces.items()}, algebra)
    for block, shift in shifts.items():
        half = 0.5j * shift[0, 0]
        hamiltonian[block] += half + adjoint(half)
    return stacks


def driven_jumps(jumps: Sequence[Sequence[Terms]], algebra: Algebra) -> Stacks:
    """For jumps that share their coefficients.

    Moving a trace into the Hamiltonian would need new coefficients. So the compressed jumps get
    traces with the same effect.
    """
    sizes = algebra.ambient
    pieces: dict[tuple[int, int], list[list[Matrix]]] = defaultdict(list)
    for jump in jumps:
        parts = [cut(part.sparse(), sizes) for part in jump]
        for target, source in sorted(set().union(*parts)):
            zero = sparse.csr_array((sizes[target], sizes[source]))
            pieces[target, source].append([part.get((target, source), zero) for part in parts])
    stacks, shifts = _sliced(pieces, algebra)
    for block, shift in shifts.items():
        if (own := stacks.get((block, block))) is not None:
            rows, wanted = own.reshape(len(own), -1), shift.reshape(len(shift), -1)
            means = np.linalg.lstsq(rows.T, wanted.T, rcond=None)[0].conj()
            stacks[block, block] = own + means[..., None, None] * np.eye(algebra.sizes[block])
    return stacks


def _sliced(
    pieces: Mapping[tuple[int, int], Sequence[Sequence[Matrix]]], algebra: Algebra
) -> tuple[Stacks, dict[int, Array]]:
    """Traceless jumps, and for each block Σ c̄ⱼAₖ over the slices cₖ + Aₖ, by parts j and k."""
    rows: dict[tuple[int, int], list[Array]] = defaultdict(list)
    shifts: dict[int, Array] = {}
    for (target, source), found in pieces.items():
        if target not in algebra.frames or source not in algebra.frames:
            continue
        (left, targets), (right, sources) = algebra.frames[target], algebra.frames[source]
        for parts in found:
            floor = FAINT * max(map(frobenius, parts)) / np.sqrt(max(parts[0].shape))
            whole = np.array([adjoint(left) @ (part @ right) for part in parts])
            squares = (np.abs(whole) ** 2).sum(axis=0)
            squares = np.add.reduceat(squares, [s.start for _, s in targets], 0)
            squares = np.add.reduceat(squares, [s.start for _, s in sources], 1)
            for i, j in zip(*np.nonzero(squares > floor**2), strict=True):
                (to, out), (start, into) = targets[i], sources[j]
                size, width = to.basis.shape[2], start.basis.shape[2]
                slices = whole[:, out, into].reshape(
                    -1, *to.basis.shape[1:], *start.basis.shape[1:]
                )
                slices = slices.transpose(1, 3, 0, 2, 4).reshape(-1, len(parts), size, width)
                if to.block == start.block:
                    means = np.trace(slices, axis1=2, axis2=3) / size
                    slices = slices - means[..., None, None] * np.eye(size)
                    shift = start.weight * np.tensordot(means.conj(), slices, (0, 0))
                    shifts[to.block] = shifts.get(to.block, 0) + shift
                kept = fewest_rows(slices.reshape(len(slices), -1), floor) * np.sqrt(start.weight)
                rows[to.block, start.block].extend(kept)
    stacks: Stacks = {}
    for (target, source), own in rows.items():
        if own:
            norms = np.linalg.norm(own, axis=1)
            kept = fewest_rows(np.array(own), max(FAINT * norms.min(), 1e-12 * norms.max()))
            shape = algebra.sizes[target], algebra.sizes[source]
            stacks[target, source] = kept.reshape(len(kept), -1, *shape)
    return stacks, shifts
