"""Evolved observables or states, from which the numerical pass reads an algebra."""

from collections.abc import Iterator
from itertools import count

import numpy as np

from ....algebra.irreducible import FLOORS
from ....algebra.wedderburn import decompose
from ....arrays import ROUNDING, Array
from .certificate import Side

STAGE_WORK = 6e8
"""Multiplications for one stage of the evolution, once the evidence is known to be weak."""
STAGES = 6
"""Each stage of the evolution is four times as long as the last. More would build up rounding."""
_AMPLIFIED = 30
"""The most by which a small sample is scaled up, along with its rounding."""
_GRADED_ENTRIES = 2000
"""With fewer entries than this, no block is so far from the start that its weight is rounding."""
_BANDED = 40
"""With at most this many entries in a row of the generator, small entries keep their accuracy."""
_FILLED = 0.1
"""A level with this share of its block's mean population gives strong evidence."""


def evolution(side: Side) -> Iterator[Array]:
    """Combinations of seeds at growing times, and at short steps once the work limit is reached."""
    vector, left = side.mixture(), 2 * _most_steps(side)
    for stage in count():
        if stage % 2 and side.seeds.shape[0] > 1:
            vector = (vector + side.mixture()) / 2
        steps = max(1, min(4 ** min(stage, STAGES - 1), left))
        left -= steps
        for _ in range(steps):
            vector = stepped(side, vector)
        yield amplified(side, vector)


def has_faint_levels(side: Side, samples: list[Array]) -> bool:
    """Whether a large model has levels that the samples barely touch, beside their own block.

    This costs far less than a decomposition, which would only find the evidence weak.
    """
    entries = side.entries
    if entries.count <= _GRADED_ENTRIES:
        return False
    rows = np.bincount(entries.places[0], sum(sample**2 for sample in samples))
    tops = np.maximum.reduceat(rows, entries.starts[:-1])[entries.labels]
    # States reach every level in the end. Observables may vanish on some for good.
    touched = side.of_states | (rows > ROUNDING**2 * tops)
    return bool((touched & (rows < FLOORS[1] ** 2 * tops)).any())


def amplified(side: Side, vector: Array) -> Array:
    return vector / max(side.size(vector), 1 / _AMPLIFIED)


def fills_every_block(side: Side) -> bool:
    """Whether the states plainly generate all matrices on the blocks, however light those are.

    Weight that passes through a block is tiny at most times. So each block is scaled on its own at
    each step, which changes no algebra inside it.
    """
    entries, generator = side.entries, side.generator
    linked = generator.flows.nnz > np.count_nonzero(generator.flows.diagonal())
    if not linked or not _GRADED_ENTRIES < entries.count > generator.filling / _BANDED:
        return False
    diagonal = np.flatnonzero(np.equal(*entries.places))
    vector, sums = side.mixture(), np.zeros((3, entries.count))
    peaks, next_try = np.zeros(entries.levels), 16
    for step in range(min(_most_steps(side), 4 ** (STAGES - 1))):
        norms = np.sqrt(np.add.reduceat(vector**2, entries.offsets[:-1]))
        scaled = vector / np.repeat(np.where(norms > 0, norms, 1), entries.sizes**2)
        sums += np.outer(side.rng.normal(size=len(sums)), scaled)
        peaks = np.maximum(peaks, scaled[diagonal] * entries.sizes[entries.labels])
        if peaks.min() > _FILLED and step >= next_try:
            algebra, clear = decompose(list(map(entries.blocks, sums)), side.rng, distorted=True)
            if clear:
                return algebra.is_everything
            next_try = 3 * step // 2
        vector = stepped(side, vector)
    return False


def _most_steps(side: Side) -> int:
    return max(1, int(STAGE_WORK / (4 * side.cost)))


def stepped(side: Side, vector: Array) -> Array:
    """Any polynomial in L will do, so this Runge-Kutta step is as long as stability allows."""
    term, moved = vector, side.motion()
    for order in range(1, 5):
        term = moved(term) * (1.5 / order)
        vector = vector + term
    return vector
