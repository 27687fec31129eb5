"""Chain the passes, cheapest first, until nothing shrinks."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, partial

import numpy as np

from .. import limits
from ..dynamics.liouvillian import Liouvillian
from ..dynamics.simulation import require_model
from ..errors import InputError, LimitError
from ..model.model import Model, counted, derived
from ..progress import announce
from .certificate import Side
from .chains import lumping
from .excitations import excitations
from .expansion import Expansion
from .numerical import smallest_algebra
from .pauli import Reach, pauli_frame
from .permutation import permutation
from .result import Reduction
from .sectors import reachable_levels, sectors
from .step import StandAside, Step, algebra_dimension
from .subspace import support

_MATRIX_LEVELS = 2**14
"""Models on several sites become sparse matrices up to this size."""
_BOTH_ORDERS = 256
"""Above this size, the cheap passes of both kinds go before either order is tried."""
_NUMERICAL_BLOCKS = 3000

_Pass = tuple[str, Callable[[], Step | None]]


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
    search = _Search(model, np.random.default_rng(seed))
    while search.advance(_structural(search.model, sides)):
        pass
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
    doubts = tuple(f"{name}: {why}" for name, why in search.doubts.items())
    return Reduction(model, tuple(search.steps), doubts)


def _sides(model: Model, by: str) -> tuple[str, ...]:
    if by not in ("observables", "states", "both"):
        raise InputError(f"by: expected 'observables', 'states' or 'both', not {by!r}.")
    wanted = ("observables", "states") if by == "both" else (by,)
    if not (sides := tuple(side for side in wanted if getattr(model, side))):
        raise InputError(f"the model has no {' and no '.join(wanted)} to reduce by.")
    return sides


@dataclass
class _Search:
    model: Model
    rng: np.random.Generator
    steps: list[Step] = field(default_factory=list)
    reasons: dict[str, str] = field(default_factory=dict)
    """Why each structural pass stood aside."""
    doubts: dict[str, str] = field(default_factory=dict)
    """Why the result may be larger than minimal."""
    known: dict[tuple[Model, str, bool], tuple[Step | None, str]] = field(default_factory=dict)

    def branch(self) -> "_Search":
        return replace(self, steps=list(self.steps), doubts=dict(self.doubts))

    def advance(self, passes: Iterator[_Pass]) -> bool:
        for name, attempt in passes:
            announce(f"Reducing {counted(self.model.levels, 'level')}: {name}")
            try:
                self.reasons[name] = "it leaves the model as large as it is"
                if step := attempt():
                    self.take(step)
                    return True
            except (StandAside, LimitError) as reason:
                self.reasons[name] = str(reason)
        return False

    def take(self, step: Step) -> None:
        if step.model.leak != (leak := self.model.leak + step.leak):
            vars(step)["model"] = derived(step.model, leak=leak)
        self.model = step.model
        self.steps.append(step)

    def alternate(self, sides: Sequence[str], *, numerical: bool = True) -> "_Search":
        idle = 0
        while idle < len(sides):
            by, *others = sides
            sides, idle = [*others, by], idle + 1
            while True:
                key = self.model, by, numerical
                if key not in self.known:
                    self.known[key] = _on_matrices(self.model, by, numerical, self.rng)
                step, doubt = self.known[key]
                if numerical:
                    self.doubts.pop(f"by {by}", None)
                    self.doubts |= {f"by {by}": doubt} if doubt else {}
                if step:
                    self.take(step)
                    idle = 1
                if not step or (step.name in ("algebra", "lumping") and not doubt):
                    break
        return self


def _structural(model: Model, sides: Sequence[str]) -> Iterator[_Pass]:
    """The passes that need no matrix of the whole model."""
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
    if pauli:
        # Terms that the observables cannot see must not block a symmetry.
        yield "permutation of the terms seen", lambda: _permutation_of_seen(reach(), sides)
        yield "Pauli group", lambda: pauli_frame(reach(), cautious=False)
    if "states" in sides and model.levels > _BOTH_ORDERS:
        yield "support", lambda: excitations(model)


def _permutation_of_seen(reach: Reach, sides: Sequence[str]) -> Step | None:
    if not reach.unseen_terms:
        return None
    step = permutation(reach.model, reach.seen, sides)
    return replace(step, by="both" if step.by == "states" else step.by)


def _on_matrices(
    model: Model, by: str, numerical: bool, rng: np.random.Generator
) -> tuple[Step | None, str]:
    """The first pass of one kind that shrinks the model, and any doubt that it is minimal."""
    announce(f"Reducing {counted(model.levels, 'level')} by {by}")
    try:
        generator = Liouvillian.of(model)
        step = reachable_levels(model, generator) if by == "states" else None
        if (step := step or sectors(model, generator, by)) or not numerical or model.levels == 1:
            return step, ""
        if max(model.blocks) == 1:
            return lumping(model, generator, by, rng), ""
        limits.NUMERICAL_LEVELS.check(max(model.blocks))
        limits.SOLVER_ENTRIES.check(generator.entries.count)
        if len(model.blocks) > _NUMERICAL_BLOCKS:
            raise StandAside(f"{len(model.blocks):,} blocks are too many to compare")
        side = Side(model, generator, by, rng)
        if by == "states" and (step := support(side)):
            return step, ""
        step, sure = smallest_algebra(side)
    except (StandAside, LimitError) as reason:
        return None, str(reason)
    return step, "" if sure else "some couplings are too weak or slow to tell from rounding"
