"""The list of passes, and the loop that applies them until the model stops shrinking."""

from dataclasses import replace
from math import inf

import numpy as np

from .. import limits
from ..dynamics.offsets import with_offsets, without_offsets
from ..errors import InputError, LimitError
from ..model.model import Model
from ..model.operators.symbolic import whole_number
from ..text import counted
from ..threads import THREADED_LEVELS, one_thread
from .parts import separated
from .passes import sectors, spectators
from .passes.numerical import algebra, chains, subspace
from .passes.pauli import frame
from .passes.permutation import total_spins
from .passes.support import excitations
from .result import Reduction
from .sequence import StepSequence
from .step import SIDES, SMALL_LEVELS, Context, Needs, algebra_dimension

PASSES = [
    spectators.SPECTATORS,
    frame.LOCAL_PAULI_GROUP,
    total_spins.PERMUTATION,
    total_spins.PERMUTATION_OF_SEEN_TERMS,
    frame.PAULI_GROUP,
    excitations.EXCITATIONS,
    sectors.REACHABLE_LEVELS,
    sectors.SECTORS,
    chains.LUMPING,
    subspace.SUBSPACE,
    algebra.ALGEBRA,
]
"""In the order in which they are tried. After each step, the list is tried again from its start."""


def reduce_exactly(
    model: Model, by: str = "both", seed: int = 0, *, numerical_levels: float = inf
) -> Reduction:
    """The slow passes, which need the values of matrices, skip blocks above `numerical_levels`."""
    sides = sides_of(model, by)
    centred, offsets = without_offsets(model)
    context = Context(sides, np.random.default_rng(whole_number(seed, "seed")))
    found = StepSequence(separated(centred), PASSES, context)
    with one_thread():
        while found.step_on_terms():
            pass
    with one_thread(max(found.model.blocks) < THREADED_LEVELS):
        found = _on_matrices(model, found, numerical_levels)
    steps = (replace(s, model=with_offsets(s.model, offsets)) for s in found.steps)
    return Reduction(model, tuple(steps), tuple(f"{n}: {why}" for n, why in found.doubts.items()))


def _on_matrices(model: Model, found: StepSequence, numerical_levels: float) -> StepSequence:
    """Go on with the passes that need matrices, and keep the better order of the sides."""
    sides = found.context.sides
    if len(found.model.dims) > 1 and found.model.levels > limits.REDUCTION_LEVELS.most:
        found.doubts["numerical"] = f"{counted(found.model.levels, 'level')} are too many"
    else:
        if found.model.levels > min(SMALL_LEVELS, numerical_levels):
            found.alternate(sides, Needs.ZEROS)
        if max(found.model.blocks) > numerical_levels:
            found.doubts["numerical"] = "they were left for a smaller, approximate model"
        else:
            orders = dict.fromkeys([sides, sides[::-1]])
            results = [found.copy().alternate(order, Needs.VALUES) for order in orders]
            found = min(results, key=lambda r: (algebra_dimension(r.model), len(r.doubts)))
    if not found.steps and not limits.NUMERICAL_LEVELS.allows(max(model.blocks)):
        tried = "".join(f"\n  {n}: {why}" for n, why in (found.reasons | found.doubts).items())
        raise LimitError(
            f"no structure was found in this model of {counted(model.levels, 'level')}.{tried}\n"
            "It can still be compiled unreduced (--no-reduce)."
        )
    return found


def sides_of(model: Model, by: str) -> tuple[str, ...]:
    if by not in ("observables", "states", "both"):
        raise InputError(f"by: expected 'observables', 'states' or 'both', not {by!r}.")
    wanted = SIDES if by == "both" else (by,)
    if not (sides := tuple(side for side in wanted if getattr(model, side))):
        raise InputError(f"the model has no {' and no '.join(wanted)} to reduce by.")
    return sides
