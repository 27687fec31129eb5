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
_GAP = 1e4
"""What is kept must exceed what is dropped by this factor. Otherwise it would be a truncation."""


class _Cut:
    """Tells new directions from rounding, and remembers how close the two came."""

    def __init__(self) -> None:
        self.least_kept, self.most_dropped = 1.0, 0.0

    def keeps(self, values: Array) -> Array:
        kept = values > _NEW
        self.least_kept = values[kept].min(initial=self.least_kept)
        self.most_dropped = values[~kept].max(initial=self.most_dropped)
        return kept

    @property
    def is_sharp(self) -> bool:
        return self.least_kept > _GAP * self.most_dropped


def support(side: Side) -> Step | None:
    model, generator = side.model, side.generator.by_block
    total = sum(state.sparse() for state in model.states.values()) / len(model.states)
    bases = [_range(dense(block)) for block in diagonal_blocks(total, model.blocks)]
    linked = {block for pair in generator.pieces for block in pair}
    norm = side.generator.norm or 1
    moves = {block: [(block, generator.drift[block] / norm)] for block in linked}
    for (target, source), pieces in generator.pieces.items():
        moves[source] += [(target, piece / frobenius(piece)) for piece in pieces]
    cut = _Cut()
    fresh = {block: bases[block] for block in linked if bases[block].size}
    while fresh:
        images: dict[int, list[Array]] = {}
        for source, vectors in fresh.items():
            for target, operator in moves[source]:
                if bases[target].shape[1] < len(bases[target]):
                    images.setdefault(target, []).append(operator @ vectors)
        fresh = {}
        for target, parts in images.items():
            if (new := _new_directions(bases[target], np.hstack(parts), cut)).size:
                fresh[target], bases[target] = new, np.hstack([bases[target], new])
    for block, basis in enumerate(bases):
        if block not in linked and 0 < basis.shape[1] < len(basis):
            bases[block] = _closed_support(dense(generator.hamiltonian[block]) / norm, basis, cut)
    levels = sum(basis.shape[1] for basis in bases)
    if levels == model.levels or not cut.is_sharp:
        return None
    kept = sorted(((k, b) for k, b in enumerate(bases) if b.size), key=lambda p: -p[1].shape[1])
    copies = [Copies(new, old, basis[:, None], 1.0) for new, (old, basis) in enumerate(kept)]
    algebra = Algebra(model.blocks, copies)
    probe = side.probe(algebra)
    if not side.holds_seeds(algebra) or side.escapes(algebra, probe):
        return None
    reduced, algebra = restricted(model, side.generator, algebra)
    if not (leak := side.leak(algebra, reduced, probe)) <= LEAK:
        return None
    found = f"the states stay in a subspace of {counted(levels, 'level')}"
    return algebra_step("subspace", "states", found, algebra, reduced, leak * side.generator.norm)


def _range(state: Array) -> Array:
    weights, vectors = np.linalg.eigh(state)
    return vectors[:, weights > _OCCUPIED * weights[-1]]


def _new_directions(basis: Array, vectors: Array, cut: _Cut) -> Array:
    left, values, _ = np.linalg.svd(vectors - basis @ (adjoint(basis) @ vectors), False)
    new = left[:, cut.keeps(values)][:, : len(basis) - basis.shape[1]]
    return np.linalg.qr(new - basis @ (adjoint(basis) @ new))[0]


def _closed_support(hamiltonian: Array, start: Array, cut: _Cut) -> Array:
    """With no jumps, each eigenspace keeps its own part of the states, and no errors build up."""
    energies, vectors = np.linalg.eigh(hamiltonian)
    parts = []
    for group in groups(runs(energies[:, None], _NEW / 10)):
        left, values, _ = np.linalg.svd(adjoint(vectors[:, group]) @ start, False)
        parts.append(vectors[:, group] @ left[:, cut.keeps(values)])
    return np.hstack(parts)
