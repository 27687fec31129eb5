"""The support of the evolved states, as a subspace in any basis.

It is the smallest subspace that holds the initial states and is closed under each jump and under
iH + ½ΣL†L.
"""

import numpy as np

from ..algebra.wedderburn import Algebra, Copies, runs
from ..arrays import Array, adjoint, dense, frobenius
from ..dynamics.solver import groups
from ..model.blocks import diagonal_blocks
from ..model.model import counted
from .certificate import Side
from .restriction import algebra_step, restricted
from .step import LEAK, Step

_NEW = LEAK / 3
"""A direction is new if this much of a unit vector's image lies along it."""
_OCCUPIED = 1e-14
"""Smaller eigenvalues of a state are rounding."""


def support(side: Side) -> Step | None:
    model, generator = side.model, side.generator.by_block
    total = sum(state.sparse() for state in model.states.values()) / len(model.states)
    bases = [_range(dense(block)) for block in diagonal_blocks(total, model.blocks)]
    linked = {block for pair in generator.pieces for block in pair}
    norm = side.generator.norm or 1
    moves = {block: [(block, generator.drift[block] / norm)] for block in linked}
    for (target, source), pieces in generator.pieces.items():
        moves[source] += [(target, piece / frobenius(piece)) for piece in pieces]
    fresh = {block: bases[block] for block in linked if bases[block].size}
    while fresh:
        images: dict[int, list[Array]] = {}
        for source, vectors in fresh.items():
            for target, operator in moves[source]:
                if bases[target].shape[1] < len(bases[target]):
                    images.setdefault(target, []).append(operator @ vectors)
        fresh = {}
        for target, found in images.items():
            if (new := _new_directions(bases[target], np.hstack(found))).size:
                fresh[target], bases[target] = new, np.hstack([bases[target], new])
    for block, basis in enumerate(bases):
        if block not in linked and 0 < basis.shape[1] < len(basis):
            bases[block] = _closed_support(dense(generator.hamiltonian[block]) / norm, basis)
    levels = sum(basis.shape[1] for basis in bases)
    if levels == model.levels:
        return None
    kept = sorted(((k, b) for k, b in enumerate(bases) if b.size), key=lambda p: -p[1].shape[1])
    copies = [Copies(new, old, basis[:, None], 1.0) for new, (old, basis) in enumerate(kept)]
    algebra = Algebra(model.blocks, copies)
    if side.outside(algebra, side.mixture()) > LEAK or side.escapes(algebra):
        return None
    reduced, algebra = restricted(model, side.generator, algebra)
    if not (leak := side.leak(algebra, reduced)) <= LEAK:
        return None
    found = f"the states stay in a subspace of {counted(levels, 'level')}"
    return algebra_step("subspace", "states", found, algebra, reduced, leak * side.generator.norm)


def _range(state: Array) -> Array:
    weights, vectors = np.linalg.eigh(state)
    return vectors[:, weights > _OCCUPIED * weights[-1]]


def _new_directions(basis: Array, vectors: Array) -> Array:
    left, values, _ = np.linalg.svd(vectors - basis @ (adjoint(basis) @ vectors), False)
    new = left[:, values > _NEW][:, : len(basis) - basis.shape[1]]
    return np.linalg.qr(new - basis @ (adjoint(basis) @ new))[0]


def _closed_support(hamiltonian: Array, start: Array) -> Array:
    """With no jumps, each eigenspace keeps its own part of the states, and no errors build up."""
    energies, vectors = np.linalg.eigh(hamiltonian)
    parts = []
    for group in groups(runs(energies[:, None], _NEW / 10)):
        left, values, _ = np.linalg.svd(adjoint(vectors[:, group]) @ start, False)
        parts.append(vectors[:, group] @ left[:, values > _NEW])
    return np.hstack(parts)
