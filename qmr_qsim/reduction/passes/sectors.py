"""Passes that read structure off the zeros of the matrices, in the basis that they come in."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ...arrays import Array, Matrix, Sparse, csr, groups
from ...dynamics.solver import reachable
from ...model.model import Model
from ...model.operators.terms import Terms
from ...model.states.parts import InitialState
from ...text import counted
from ..components import Components
from ..step import SIDES, Context, Needs, Pass, Step, Symmetry
from ..tidy import matrices_of, pinched, shared_jumps, tidy_model


def reachable_levels(model: Model, context: Context) -> Step | None:
    """Keep the levels that the jumps and the drift lead to from the initial states."""
    generator, *others = context.once(Components, model).generators
    occupied = np.zeros(model.levels, dtype=bool)
    for state in model.states.values():
        occupied[state.sparse().nonzero()[0]] = True
    moves = sum((other.moves for other in others), generator.moves)
    (levels,) = np.nonzero(reachable(moves, occupied))
    if len(levels) == model.levels:
        return None
    blocks = [levels[group] for group in groups(generator.entries.labels[levels])]
    found = f"the states reach {counted(len(levels), 'level')}"
    return _selection(model, blocks, REACHABLE_LEVELS, "states", found)


def sectors(model: Model, context: Context) -> Step | None:
    """The finest sets of levels between which coherences are never seen, or never made."""
    generators, (by,) = context.once(Components, model).generators, context.sides
    if any(g.drift.count_nonzero() == g.entries.count for g in generators):
        return None
    edges = [generator.drift.nonzero() for generator in generators]
    edges += [seed.sparse().nonzero() for seed in getattr(model, by).values()]
    count, labels = connected(edges, model.levels)
    if count == len(model.blocks):
        return None
    # X and Y at equal rates make coherences one by one, and none as σ₊ and σ₋.
    jumps = (j for g in generators for j in shared_jumps(g.jumps, g.entries.labels, unmix=True))
    moves = [jump.nonzero()[:: 1 if by == "observables" else -1] for jump in jumps]
    while True:
        # A jump must enter a sector from just one other, or leave it for just one other.
        ties = []
        for near, far in moves:
            first = np.zeros(count, dtype=int)
            first[labels[near]] = labels[far]
            ties.append((first[labels[near]], labels[far]))
        fewer, merged = connected(ties, count)
        if fewer == count:
            break
        count, labels = fewer, merged[labels]
    if count == len(model.blocks):
        return None
    verb = "seen" if by == "observables" else "made"
    found = f"no coherence is {verb} between {counted(count, 'set')} of levels"
    return _selection(model, groups(labels), SECTORS, by, found)


REACHABLE_LEVELS = Pass(
    "support",
    reachable_levels,
    Needs.ZEROS,
    ("states",),
    symmetry=Symmetry.SUBSPACE,
)
SECTORS = Pass("sectors", sectors, Needs.ZEROS, symmetry=Symmetry.SECTORS, cuts_blocks=True)


def _selection(model: Model, blocks: list[Array], origin: Pass, by: str, found: str) -> Step:
    """The step that keeps some levels, in new blocks, each from within an old one."""
    blocks = sorted(blocks, key=len, reverse=True)
    levels, sizes = np.concatenate(blocks), [len(block) for block in blocks]

    def picked(value: InitialState | Terms) -> Sparse:
        return value.sparse()[levels][:, levels]

    named = ({n: picked(v) for n, v in getattr(model, side).items()} for side in SIDES)
    hamiltonian, *jumps = matrices_of(model, picked)
    reduced = tidy_model(model, sizes, hamiltonian, jumps, *named)
    old = np.repeat(np.arange(len(model.blocks)), model.blocks)
    copies = [{int(old[block[0]]): 1} for block in blocks]
    reduce = partial(_picked_state, levels, np.repeat(np.arange(len(sizes)), sizes))
    inject = partial(_spread, sparse.eye_array(model.levels, format="csr")[levels])
    return Step(origin, by, found, reduced, copies, reduce, inject)


def _picked_state(levels: Array, labels: Array, state: InitialState) -> InitialState:
    return InitialState.of_matrix(pinched(state.sparse()[levels][:, levels], labels))


def _spread(picker: Sparse, matrix: Matrix) -> Sparse:
    return picker.T @ csr(matrix) @ picker


def connected(edges: Sequence[Array | tuple[Array, Array]], size: int) -> tuple[int, Array]:
    """The number of connected sets, and a label for each node. Edges are rows and columns."""
    rows, columns = np.hstack([np.zeros((2, 0), dtype=int), *edges])
    graph = sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=(size, size))
    count, labels = connected_components(graph, directed=False)
    return count, labels
