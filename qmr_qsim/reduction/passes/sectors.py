"""Passes that read structure off the zeros of the matrices, in the basis that they come in."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ...arrays import Array
from ...dynamics.liouvillian import Liouvillian
from ...dynamics.solver import groups, reachable
from ...model.model import Model
from ...text import counted
from ..step import Step
from ..tidy import selection, shared_jumps


def reachable_levels(model: Model, generator: Liouvillian) -> Step | None:
    """Keep the levels that the jumps and the drift lead to from the initial states."""
    occupied = np.zeros(model.levels, dtype=bool)
    for state in model.states.values():
        occupied[state.sparse().nonzero()[0]] = True
    moves = sum((abs(jump) for jump in generator.jumps), abs(generator.drift))
    (levels,) = np.nonzero(reachable((moves != 0).T, occupied))
    if len(levels) == model.levels:
        return None
    blocks = [levels[group] for group in groups(generator.entries.labels[levels])]
    found = f"the states reach {counted(len(levels), 'level')}"
    return selection(model, blocks, "support", "states", found)


def sectors(model: Model, generator: Liouvillian, by: str) -> Step | None:
    """The finest sets of levels between which coherences are never seen, or never made."""
    seeds = model.observables if by == "observables" else model.states
    if generator.drift.count_nonzero() == generator.entries.count:
        return None
    edges = [generator.drift.nonzero(), *(seed.sparse().nonzero() for seed in seeds.values())]
    count, labels = _connected(edges, model.levels)
    if count == len(model.blocks):
        return None
    # X and Y at equal rates make coherences one by one, and none as σ₊ and σ₋.
    jumps = shared_jumps(generator.jumps, generator.entries.labels, unmix=True)
    moves = [jump.nonzero()[:: 1 if by == "observables" else -1] for jump in jumps]
    while True:
        # A jump must enter a sector from just one other, or leave it for just one other.
        ties = []
        for near, far in moves:
            first = np.zeros(count, dtype=int)
            first[labels[near]] = labels[far]
            ties.append((first[labels[near]], labels[far]))
        fewer, merged = _connected(ties, count)
        if fewer == count:
            break
        count, labels = fewer, merged[labels]
    if count == len(model.blocks):
        return None
    verb = "seen" if by == "observables" else "made"
    found = f"no coherence is {verb} between {counted(count, 'set')} of levels"
    return selection(model, groups(labels), "sectors", by, found)


def _connected(edges: list[tuple[Array, Array]], size: int) -> tuple[int, Array]:
    rows, columns = np.hstack([np.zeros((2, 0), dtype=int), *edges])
    graph = sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=(size, size))
    count, labels = connected_components(graph, directed=False)
    return count, labels
