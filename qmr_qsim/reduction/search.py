"""The state of a search for a smaller model, and the passes that work on matrices."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, partial

import numpy as np

from .. import limits
from ..arrays import ROUNDING
from ..dynamics.conservation import FAINT
from ..dynamics.liouvillian import Liouvillian
from ..dynamics.offsets import term_sizes
from ..errors import LimitError
from ..model.model import Model, derived
from ..progress import announce
from ..text import counted
from .passes.numerical.algebra import OWN_OPERATORS, smallest_algebra
from .passes.numerical.certificate import Side, has_hidden_coupling
from .passes.numerical.chains import lumping
from .passes.numerical.subspace import subspace
from .passes.sectors import reachable_levels, sectors
from .step import StandAside, Step

_NUMERICAL_BLOCKS = 3000

Pass = tuple[str, Callable[[], Step | None]]


class _Seen:
    """The two orders often reach the same model, which is then worked on once."""

    def __init__(self) -> None:
        self._generators: dict[Model, Callable[[], Liouvillian]] = {}

    def twin(self, model: Model) -> tuple[Model, Callable[[], Liouvillian]]:
        model = next((other for other in self._generators if _equal(model, other)), model)
        return model, self._generators.setdefault(model, cache(partial(Liouvillian.of, model)))


def _equal(first: Model, second: Model) -> bool:
    if first is second:
        return True
    models = first, second
    if len({(m.dims, m.blocks, len(m.jumps), m.leak) for m in models}) > 1:
        return False
    parts = ([m.hamiltonian, *m.jumps, *m.observables.values(), *m.states.values()] for m in models)
    return not any((a.sparse() != b.sparse()).nnz for a, b in zip(*parts, strict=True))


@dataclass
class Search:
    model: Model
    rng: np.random.Generator
    steps: list[Step] = field(default_factory=list)
    reasons: dict[str, str] = field(default_factory=dict)
    """Why each structural pass stood aside."""
    doubts: dict[str, str] = field(default_factory=dict)
    """Why the result may be larger than minimal."""
    known: dict[tuple[Model, str, bool], tuple[Step | None, str]] = field(default_factory=dict)
    seen: _Seen = field(default_factory=_Seen)

    def branch(self) -> "Search":
        return replace(self, steps=list(self.steps), doubts=dict(self.doubts))

    def advance(self, passes: Iterator[Pass]) -> bool:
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
        if step.model.leak != (leak := self.model.leak + step.leak + _rounded(self.model, step)):
            vars(step)["model"] = derived(step.model, leak=leak)
        self.model = step.model
        self.steps.append(step)

    def alternate(self, sides: Sequence[str], *, numerical: bool = True) -> "Search":
        idle = 0
        while idle < len(sides):
            by, *others = sides
            sides, idle = [*others, by], idle + 1
            while True:
                model, generator = self.seen.twin(self.model)
                key = model, by, numerical
                if key not in self.known:
                    self.known[key] = _on_matrices(model, generator, by, numerical, self.rng)
                step, doubt = self.known[key]
                if numerical:
                    self.doubts.pop(f"by {by}", None)
                    # A basis found from weak evidence can hide structure from all later passes.
                    blurred = step and step.name == "algebra" and step.found != OWN_OPERATORS
                    place = "algebra" if blurred else f"by {by}"
                    self.doubts |= {place: doubt} if doubt else {}
                if step:
                    self.take(step)
                    idle = 1
                if not step or (step.name in ("algebra", "lumping") and not doubt):
                    break
        return self


def _rounded(model: Model, step: Step) -> float:
    """What a pass may have lost of faint terms, by adding them to large ones in one matrix.

    The large ones may be gone from the reduced model, whose own size then gives no warning.
    """
    if step.name in ("spectators", "Pauli group"):
        return 0.0
    sizes = term_sizes(model.hamiltonian)
    top = max(sizes.values(), default=0)
    faint = [
        size
        for term, size in sizes.items()
        if size < FAINT * top
        and (
            step.name in ("algebra", "subspace") or all(m.matrix.diagonal().any() for _, m in term)
        )
    ]
    return min(sum(faint), ROUNDING * top)


def _on_matrices(
    model: Model,
    built: Callable[[], Liouvillian],
    by: str,
    numerical: bool,
    rng: np.random.Generator,
) -> tuple[Step | None, str]:
    """The first pass of one kind that shrinks the model, and any doubt that it is minimal."""
    announce(f"Reducing {counted(model.levels, 'level')} by {by}")
    try:
        generator = built()
        step = reachable_levels(model, generator) if by == "states" else None
        if (step := step or sectors(model, generator, by)) or not numerical or model.levels == 1:
            return step, ""
        if max(model.blocks) == 1:
            return lumping(model, generator, by, rng), ""
        if len(model.blocks) > _NUMERICAL_BLOCKS:
            raise StandAside(f"{len(model.blocks):,} blocks are too many to compare")
        if has_hidden_coupling(model, generator):
            raise StandAside("a term is so weak that a change of basis would round it away")
        if by == "states" and (step := subspace(model, generator, rng)):
            return step, ""
        limits.NUMERICAL_LEVELS.check(max(model.blocks))
        limits.SOLVER_ENTRIES.check(generator.entries.count)
        step, sure = smallest_algebra(Side(model, generator, by, rng))
    except (StandAside, LimitError) as reason:
        return None, str(reason)
    return step, "" if sure else "some couplings or weights are too small to tell from rounding"
