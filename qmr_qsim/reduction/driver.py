"""Chain the passes, cheapest first, until nothing shrinks."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np

from .. import limits
from ..dynamics.offsets import without_offsets
from ..dynamics.simulation import require_model
from ..errors import InputError, LimitError
from ..model.model import Model
from ..model.operators.symbolic import whole_number
from ..text import counted
from ..threads import THREADED_LEVELS, one_thread
from .expansion import Expansion
from .passes.pauli.frame import Reach, pauli_frame
from .passes.permutation.total_spins import permutation
from .passes.spectators import spectators
from .passes.support.excitations import excitations
from .result import Reduction
from .search import Pass, Search
from .step import Step, algebra_dimension

_MATRIX_LEVELS = 2**14
"""Models on several sites become sparse matrices up to this size."""
_BOTH_ORDERS = 256
"""Above this size, the cheap passes of both kinds go before either order is tried."""


def reduce(model: Model, by: str = "both", *, seed: int = 0) -> Reduction:
    """The smallest Lindblad model with the same expectation values: R L J on an operator algebra.

    `by="observables"` holds for any initial state, `by="states"` for any observable, and
    `by="both"` alternates them, in both orders, until nothing shrinks.

    >>> import qmr_qsim as qq
    >>> qq.reduce(qq.load("examples/central_spin.toml", N=46)).blocks
    [2, 1]
    """
    require_model(model)
    sides = _sides(model, by)
    centred, offsets = without_offsets(model)
    search = Search(centred, np.random.default_rng(whole_number(seed, "seed")))
    with one_thread():
        while search.advance(_structural(search.model, sides)):
            pass
    with one_thread(max(search.model.blocks) < THREADED_LEVELS):
        search = _finished(model, search, sides)
    doubts = tuple(f"{name}: {why}" for name, why in search.doubts.items())
    return Reduction(model, tuple(step.with_offsets(offsets) for step in search.steps), doubts)


def _finished(model: Model, search: Search, sides: tuple[str, ...]) -> Search:
    """Go on with the passes that need matrices."""
    if len(search.model.dims) > 1 and search.model.levels > _MATRIX_LEVELS:
        search.doubts["numerical"] = f"{counted(search.model.levels, 'level')} are too many"
    else:
        if search.model.levels > _BOTH_ORDERS:
            search.alternate(sides, numerical=False)
        orders = [search.branch().alternate(order) for order in dict.fromkeys([sides, sides[::-1]])]
        search = min(orders, key=lambda found: (algebra_dimension(found.model), len(found.doubts)))
    if not search.steps and not limits.NUMERICAL_LEVELS.allows(max(model.blocks)):
        tried = "".join(f"\n  {n}: {why}" for n, why in (search.reasons | search.doubts).items())
        raise LimitError(
            f"no structure was found in this model of {counted(model.levels, 'level')}.{tried}\n"
            "It can still be compiled unreduced (--no-reduce)."
        )
    return search


def _sides(model: Model, by: str) -> tuple[str, ...]:
    if by not in ("observables", "states", "both"):
        raise InputError(f"by: expected 'observables', 'states' or 'both', not {by!r}.")
    wanted = ("observables", "states") if by == "both" else (by,)
    if not (sides := tuple(side for side in wanted if getattr(model, side))):
        raise InputError(f"the model has no {' and no '.join(wanted)} to reduce by.")
    return sides


def _structural(model: Model, sides: Sequence[str]) -> Iterator[Pass]:
    """The passes that need no matrix of the whole model."""
    if len(model.dims) > 1 and "observables" in sides:
        yield "spectators", lambda: spectators(model)
    operators = (model.hamiltonian, *model.jumps, *model.observables.values())
    widest = max((m.size for o in operators for t in o.products for s, m in t if s[1:]), default=0)
    if len(model.dims) == 1 or (widest > 64 and model.levels <= _MATRIX_LEVELS):
        return
    whole = cache(partial(Expansion.of, model))
    reach = cache(lambda: Reach.of(model, whole()))
    pauli = "observables" in sides and set(model.dims) == {2}
    if pauli:
        yield "Pauli group", lambda: pauli_frame(reach(), cautious=True)
    yield "permutation", lambda: permutation(model, whole(), sides)
    if "observables" in sides and 2 in model.dims:
        # Terms that the observables cannot see must not block a symmetry.
        yield "permutation of the terms seen", lambda: _permutation_of_seen(reach(), sides)
    if pauli:
        yield "Pauli group", lambda: pauli_frame(reach(), cautious=False)
    if "states" in sides and model.levels > _BOTH_ORDERS:
        # Where sparse matrices can take over, they are faster for a large share of the levels.
        most = model.levels // 8 if model.levels <= _MATRIX_LEVELS else limits.SUPPORT_LEVELS.most
        yield "support", lambda: excitations(model, most)


def _permutation_of_seen(reach: Reach, sides: Sequence[str]) -> Step | None:
    if not reach.unseen_terms:
        return None
    step = permutation(reach.model, reach.seen, sides)
    return replace(step, by="both" if step.by == "states" else step.by)
