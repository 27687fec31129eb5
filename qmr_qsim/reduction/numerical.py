"""The smallest algebra that holds the evolved observables, or the evolved states, in any basis.

Evidence comes from the seeds' own evolution where it can, since that carries only rounding.
Elements of an algebra found earlier carry its errors too, and each round would multiply them.
"""

from collections.abc import Iterator
from itertools import count, islice

import numpy as np

from ..algebra.wedderburn import Algebra, decompose
from ..arrays import Array, dense
from ..model.blocks import diagonal_blocks
from .certificate import Side
from .restriction import algebra_step, restricted
from .step import LEAK, Step

_ROUNDS = 40
_CHEAP = 3e7
"""Multiplications that are worth spending on better evidence before it is known to be needed."""
_AMPLIFIED = 30
"""The most by which a small sample is scaled up, along with its rounding."""


def smallest_algebra(side: Side) -> tuple[Step | None, bool]:
    """The step if the algebra is smaller than the model's, and whether it is surely minimal."""
    samples = [side.mixture() for _ in range(min(2, max(1, side.seeds.shape[0])))]
    samples.append(_amplified(side, side.moved(side.mixture())))
    path = _evolution(side)
    samples += islice(path, sum(8 * 4**k * side.generator.cost < _CHEAP for k in range(4)))
    own_evidence, shapes = True, []
    for _ in range(_ROUNDS):
        blocks = [side.entries.blocks(sample) for sample in samples]
        algebra, clear = decompose(blocks, side.rng, distorted=side.of_states)
        if algebra.is_everything:
            if clear:
                return None, own_evidence
            break
        shapes.append(sorted((c.basis.shape, c.block) for c in algebra.copies))
        if shapes[-3:] == [shapes[-1]] * 3:
            break
        if side.outside(algebra, seed := side.mixture()) > LEAK:
            samples += [seed, side.mixture()]
            continue
        if not (escapes := side.escapes(algebra)):
            if step := _checked(side, algebra, invariant=True):
                return step, clear and own_evidence
            break
        later = [next(path), _amplified(side, side.moved(side.mixture()))]
        if news := [sample for sample in later if side.outside(algebra, sample) > 1e-5]:
            samples += news
        elif clear and (step := _checked(side, algebra, invariant=False)):
            return step, own_evidence
        else:
            samples += [_amplified(side, vector) for vector in escapes]
            own_evidence = False
    return _strong_symmetry(side), False


def _checked(side: Side, algebra: Algebra, *, invariant: bool) -> Step | None:
    reduced, algebra = restricted(side.model, side.generator, algebra)
    leak = (side.leak if invariant else side.leak_along_paths)(algebra, reduced)
    if not leak <= LEAK:
        return None
    kind = "a distorted algebra" if side.of_states else "an algebra"
    found = f"the evolved {side.by} stay in {kind}" + (
        "" if invariant else " that is not invariant"
    )
    return algebra_step("algebra", side.by, found, algebra, reduced, leak * side.generator.norm)


def _strong_symmetry(side: Side) -> Step | None:
    """The algebra of the model's own operators: larger than need be, but from exact evidence."""
    generator = side.generator
    if sum(t != s for s, t in zip(*generator.flows.nonzero(), strict=True)):
        return None
    parts = [part for jump in generator.jumps for part in (jump, 1j * jump)]
    operators = [generator.hamiltonian, *(part + part.conj().T for part in parts)]
    if len(operators) * side.entries.count > 4e7:
        return None
    vectors = [side.entries.vector(diagonal_blocks(m, generator.sizes)) for m in operators]
    sizes = [side.size(vector) for vector in vectors]
    scales = [sizes[0], *np.repeat(np.reshape(sizes[1:], (-1, 2)).max(axis=1, initial=0), 2)]
    samples = [vector / (scale or 1) for vector, scale in zip(vectors, scales, strict=True)]
    samples += [side.mixture() for _ in range(min(8, side.seeds.shape[0]))]
    algebra, _ = decompose([list(map(dense, side.entries.blocks(s))) for s in samples], side.rng)
    if algebra.is_everything or side.outside(algebra, side.mixture()) > LEAK:
        return None
    return None if side.escapes(algebra) else _checked(side, algebra, invariant=True)


def _evolution(side: Side) -> Iterator[Array]:
    """Combinations of seeds at growing times. Any polynomial in L will do, so steps are coarse."""
    vector = side.mixture()
    most = max(1, int(30 * _CHEAP / side.generator.cost))
    for stage in count():
        if stage % 2 and side.seeds.shape[0] > 1:
            vector = (vector + side.mixture()) / 2
        for _ in range(min(4**stage, most, 1024)):
            term = vector
            for order in range(1, 5):
                term = side.moved(term) * (1.5 / order)
                vector = vector + term
        yield vector / max(side.size(vector), 1 / _AMPLIFIED)


def _amplified(side: Side, vector: Array) -> Array:
    return vector / max(side.size(vector), 1 / _AMPLIFIED)
