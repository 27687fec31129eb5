"""Take steps one after another, and keep track of their rounding and their doubts."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field, replace

from ..arrays import ROUNDING
from ..dynamics.steady.conservation import FAINT
from ..errors import LimitError
from ..model.model import Model, derived
from ..progress import announce
from ..text import counted
from .step import Context, Needs, Pass, StandAside, Step


@dataclass
class StepSequence:
    """The steps taken so far, and the model that they lead to."""

    model: Model
    passes: Sequence[Pass]
    context: Context
    steps: list[Step] = field(default_factory=list)
    reasons: dict[str, str] = field(default_factory=dict)
    """Why each pass on terms took no step."""
    doubts: dict[str, str] = field(default_factory=dict)
    """Why the result may be larger than minimal."""
    _outcomes: dict[Model, dict[tuple[str, Needs], Step | str]] = field(default_factory=dict)
    """Copies share this, since the two orders of the sides often reach the same model."""

    def copy(self) -> "StepSequence":
        return replace(self, steps=list(self.steps), doubts=dict(self.doubts))

    def step_on_terms(self) -> bool:
        """Take the first step that needs no matrix of the whole model, if there is one."""
        for candidate in self._applicable(self.context.sides, {Needs.TERMS}):
            announce(f"Reducing {counted(self.model.levels, 'level')}: {candidate.name}")
            try:
                self.reasons[candidate.name] = "it leaves the model as large as it is"
                if step := candidate.attempt(self.model, self.context):
                    self._take(step)
                    return True
            except (StandAside, LimitError) as reason:
                self.reasons[candidate.name] = str(reason)
        return False

    def alternate(self, sides: Sequence[str], needs: Needs) -> "StepSequence":
        """Reduce matrices by one side after another, until no side makes the model smaller."""
        idle = 0
        while idle < len(sides):
            by, *others = sides
            sides, idle = [*others, by], idle + 1
            while True:
                outcome = self._outcome(by, needs)
                self.doubts.pop(f"by {by}", None)
                if isinstance(outcome, str):
                    if outcome and needs is Needs.VALUES:
                        self.doubts[f"by {by}"] = outcome
                    break
                self._take(outcome)
                idle = 1
                if outcome.doubt:
                    place = outcome.name if outcome.hides_structure else f"by {by}"
                    self.doubts[place] = outcome.doubt
                elif outcome.origin.exhaustive:
                    break
        return self

    def _applicable(self, sides: Sequence[str], needs: set[Needs]) -> Iterator[Pass]:
        for candidate in self.passes:
            fits = candidate.needs in needs and any(side in candidate.sides for side in sides)
            if fits and candidate.applies(self.model):
                yield candidate

    def _outcome(self, by: str, needs: Needs) -> Step | str:
        model = next((known for known in self._outcomes if _equal(self.model, known)), self.model)
        outcomes = self._outcomes.setdefault(model, {})
        if (by, needs) not in outcomes:
            outcomes[by, needs] = self._step_on_matrices(model, by, needs)
        return outcomes[by, needs]

    def _step_on_matrices(self, model: Model, by: str, needs: Needs) -> Step | str:
        """The first step by one side, or else any doubt that there is none.

        Later passes cost more than earlier ones, so none is tried once one has stood aside.
        """
        announce(f"Reducing {counted(model.levels, 'level')} by {by}")
        try:
            for candidate in self._applicable([by], {Needs.ZEROS, needs}):
                if step := candidate.attempt(model, replace(self.context, sides=(by,))):
                    return step
        except (StandAside, LimitError) as reason:
            return str(reason)
        return ""

    def _take(self, step: Step) -> None:
        leak = self.model.leak + step.leak + _rounding_loss(self.model, step.origin)
        if step.model.leak != leak:
            step = replace(step, model=derived(step.model, leak=leak))
        self.model = step.model
        self.steps.append(step)


def _equal(first: Model, second: Model) -> bool:
    if first is second:
        return True
    models = first, second
    if len({(m.dims, m.blocks, _coefficients(m), m.leak) for m in models}) > 1:
        return False
    parts = ([*m.generator.operators, *m.observables.values(), *m.states.values()] for m in models)
    return not any((a.sparse() != b.sparse()).nnz for a, b in zip(*parts, strict=True))


def _coefficients(model: Model) -> Hashable:
    generator = model.generator
    return tuple(term.coefficients for term in (generator.hamiltonian, *generator.jumps))


def _rounding_loss(model: Model, origin: Pass) -> float:
    """What a pass may have lost of weak terms, by adding them to large ones in one matrix.

    The large ones may be gone from the reduced model, whose own size then gives no warning.
    """
    if origin.keeps_terms:
        return 0.0
    loss = 0.0
    for sizes in (part.sizes for part in model.generator.hamiltonian.operators):
        top = max(sizes.values(), default=0)
        faint = [
            size
            for term, size in sizes.items()
            if size < FAINT * top
            and (origin.changes_basis or all(m.matrix.diagonal().any() for _, m in term))
        ]
        loss += min(sum(faint), ROUNDING * top)
    return loss
