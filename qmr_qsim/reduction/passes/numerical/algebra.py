"""The smallest algebra that holds the evolved observables, or the evolved states, in any basis.

The seeds are the observables or the initial states. The algebra is read from samples of their
evolution, which carry only rounding. Elements of an algebra found in an earlier round are used as
a last resort, since they carry its errors too, and each round would multiply those.
"""

from contextlib import suppress
from dataclasses import replace
from itertools import islice

import numpy as np

from .... import limits
from ....algebra.irreducible import EIGH_CUBES, OutOfWork, WorkLimit
from ....algebra.wedderburn import Algebra, decompose
from ....model.blocks import diagonal_blocks
from ....model.model import Model
from ...components import Components
from ...step import LEAK, Context, Needs, Pass, StandAside, Step
from .certificate import Probe, Side, check_change_of_basis, has_coherences
from .evidence import STAGE_WORK, STAGES, amplified, evolution, fills_every_block, has_faint_levels
from .restriction import algebra_step, restricted

_WEAK_EVIDENCE = "some couplings or weights are too small to tell from rounding"
_ROUNDS = 40
_BLURRED_ROUNDS = 2
_CHEAP = 3e7
"""Multiplications that are worth spending on better evidence before it is known to be needed."""
_DEAR_ENTRIES = 30_000
"""Above this, decomposing weak evidence costs more than all the stages of the evolution."""
_OUTSIDE = 1e-5
"""A sample this far outside the algebra enlarges it without spoiling the basis."""
_OPERATOR_ENTRIES = 4e7
"""The most entries of the model's own operators to hold as dense samples."""
_WORK, _PER_BLOCK = 1.5e10, 2e7
"""Multiplications for decompositions if the operators are sparse: a few seconds.

Such operators spread the seeds slowly, so a large model seldom gives strong evidence.
"""


def smallest_algebra(model: Model, context: Context) -> Step | None:
    components, (by,) = context.once(Components, model), context.sides
    generator = components.typical
    check_change_of_basis(components)
    limits.NUMERICAL_LEVELS.check(max(model.blocks))
    limits.SOLVER_ENTRIES.check(generator.entries.count)
    side = Side(components, by, context.rng)
    if 2 * EIGH_CUBES * sum(size**3 for size in generator.sizes) > _work_limit(side).left:
        raise StandAside("the blocks are too large to search for a hidden algebra")
    if side.of_states and fills_every_block(side):
        return None
    with suppress(OutOfWork):
        if found := _evolved_algebra(side, invariant=model.generator.is_driven):
            step, minimal = found
            if minimal:
                return step
            if not step:
                raise StandAside(_WEAK_EVIDENCE)
            return replace(step, doubt=_WEAK_EVIDENCE, hides_structure=True)
    with suppress(OutOfWork):
        if step := _strong_symmetry(side):
            return step
    raise StandAside(_WEAK_EVIDENCE)


ALGEBRA = Pass(
    "algebra",
    smallest_algebra,
    Needs.VALUES,
    applies=has_coherences,
    cuts_blocks=True,
    changes_basis=True,
    exhaustive=True,
)


def _work_limit(side: Side) -> WorkLimit:
    generator = side.generator
    return WorkLimit(np.inf if generator.is_filled else _WORK + _PER_BLOCK * len(generator.sizes))


def _evolved_algebra(side: Side, *, invariant: bool) -> tuple[Step | None, bool] | None:
    """The step, if any, and whether it is surely minimal. None if the evidence stays too weak.

    Without `invariant`, the algebra need only hold the evolved seeds, not all its own derivatives.
    """
    samples = [side.mixture() for _ in range(min(2, max(1, side.seeds.shape[0])))]
    samples.append(amplified(side, side.moved(side.mixture())))
    path, step_cost = evolution(side), 4 * side.cost
    stage = sum(2 * 4**k * step_cost < _CHEAP for k in range(4))
    samples += islice(path, stage)
    affordable = sum(4**k * step_cost < STAGE_WORK for k in range(STAGES))
    while has_faint_levels(side, samples):
        if stage >= affordable:
            return None
        samples.append(next(path))
        stage += 1
    own_evidence, shapes, blurred, limit = True, [], 0, _work_limit(side)
    for _ in range(_ROUNDS):
        blocks = [side.entries.blocks(sample) for sample in samples]
        algebra, clear = decompose(blocks, side.rng, distorted=side.of_states, limit=limit)
        if not clear and stage < affordable:
            more = affordable - stage if side.entries.count > _DEAR_ENTRIES else 1
            samples += islice(path, more)
            stage += more
            continue
        if algebra.is_everything:
            if clear:
                return None, own_evidence
            break
        shapes.append(sorted((c.basis.shape, c.block) for c in algebra.copies))
        # States that fade out gradually could only be truncated, never reduced exactly.
        blurred += side.of_states and not clear
        if shapes[-3:] == [shapes[-1]] * 3 or blurred > _BLURRED_ROUNDS:
            break
        if not side.holds_seeds(algebra):
            samples += [side.mixture(), side.mixture()]
            continue
        probe = side.probe(algebra)
        if not (escapes := side.escapes(algebra, probe)):
            if step := _checked(side, algebra, probe):
                return step, clear and own_evidence
            break
        later = [next(path), amplified(side, side.moved(side.mixture()))]
        stage += 1
        if outside := [sample for sample in later if side.outside(algebra, sample) > _OUTSIDE]:
            samples += outside
        elif clear and not invariant and (step := _checked(side, algebra, None)):
            return step, own_evidence
        else:
            samples += [amplified(side, vector) for vector in escapes]
            own_evidence = False
    return None


def _checked(side: Side, algebra: Algebra, probe: Probe | None) -> Step | None:
    """The step, if it passes its check. An algebra that is not invariant has no `probe`."""
    reduced, algebra = restricted(side.components, algebra)
    leak = side.leak(algebra, reduced, probe) if probe else side.leak_along_paths(algebra, reduced)
    if not leak <= LEAK:
        return None
    kind = "a distorted algebra" if side.of_states else "an algebra"
    found = f"the evolved {side.by} stay in {kind}" + ("" if probe else " that is not invariant")
    return algebra_step(ALGEBRA, side.by, found, algebra, reduced, leak * side.generator.norm)


def _strong_symmetry(side: Side) -> Step | None:
    """The algebra of the model's own operators: larger than need be, but from exact evidence."""
    generator = side.generator
    if sum(t != s for s, t in zip(*generator.flows.nonzero(), strict=True)):
        return None
    jumps = (jump for component in side.components.generators for jump in component.jumps)
    halves = [half for jump in jumps for half in (jump, 1j * jump)]
    hamiltonians = [component.hamiltonian for component in side.components.hamiltonians.values()]
    operators = [*hamiltonians, *(half + half.conj().T for half in halves)]
    if len(operators) * side.entries.count > _OPERATOR_ENTRIES:
        return None
    vectors = [side.entries.vector(diagonal_blocks(m, generator.sizes)) for m in operators]
    sizes = [side.size(vector) for vector in vectors]
    pairs = np.reshape(sizes[len(hamiltonians) :], (-1, 2))
    scales = [*sizes[: len(hamiltonians)], *np.repeat(pairs.max(axis=1, initial=0), 2)]
    samples = [vector / (scale or 1) for vector, scale in zip(vectors, scales, strict=True)]
    samples += [side.mixture() for _ in range(min(8, side.seeds.shape[0]))]
    # A few combinations mostly show that there is no symmetry, at a fraction of the cost.
    few = side.rng.normal(size=(3, len(samples))) @ samples / np.sqrt(len(samples))
    for chosen in (few, samples):
        algebra, _ = decompose(
            [*map(side.entries.blocks, chosen)], side.rng, limit=_work_limit(side)
        )
        if algebra.is_everything:
            return None
    if not side.holds_seeds(algebra):
        return None
    probe = side.probe(algebra)
    step = None if side.escapes(algebra, probe) else _checked(side, algebra, probe)
    found = "the model's own operators generate a smaller algebra"
    return replace(step, found=found, doubt=_WEAK_EVIDENCE) if step else None
