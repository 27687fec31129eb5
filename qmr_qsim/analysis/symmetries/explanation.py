"""A reduction in words: its blocks, the symmetry behind it, and where weight flows."""

from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass
from itertools import takewhile

import numpy as np

from ...dynamics.offsets import without_offsets
from ...errors import InputError, LimitError
from ...model.blocks import block_pairs
from ...model.model import Model
from ...model.operators.strings import String, Strings
from ...model.operators.terms import Terms
from ...model.unfolding import unfolded
from ...reduction.components import Components
from ...reduction.parts import separated
from ...reduction.result import Reduction, block_summary
from ...text import counted, figure
from .checks import NONE, OBSERVED, STRONG, WEAK
from .kinds import MATRIX_LEVELS, SUBSPACE, algebra_kind, step_kind

_MEANINGS = {
    STRONG: "rests on a strong symmetry, which commutes with the Hamiltonian and every jump.",
    WEAK: "rests on a weak symmetry, which commutes with the dynamics but not with each jump.",
    OBSERVED: "rests on an observable-dependent symmetry, which commutes with the evolved "
    "observables.",
    SUBSPACE: "rests on an invariant subspace, which the initial states never leave.",
    NONE: "rests on no symmetry: the model is as it was given.",
}
"""From the strongest to the weakest."""
_LISTED = 8


@dataclass(frozen=True, repr=False)
class Explanation:
    """Why a model reduces. Printing it gives a few lines of plain text.

    Attributes:
        blocks: The sizes of the reduced model's blocks, largest first.
        multiplicities: How many copies of each block the full space holds.
        kind: "strong", "weak", "observable-dependent", "invariant subspace" or "none". It is the
            weakest kind among the passes, up to the first later pass that rests on a subspace.
        flows: A pair (source, target) of places in `blocks` wherever a jump carries weight.
    """

    blocks: list[int]
    multiplicities: list[int]
    kind: str
    flows: list[tuple[int, int]]
    _passes: list[str]
    _covered: int

    def __str__(self) -> str:
        copies = _few([figure(count) for count in self.multiplicities])
        flows = _few([f"{source} -> {target}" for source, target in self.flows])
        subject = "It" if self._covered >= len(self._passes) else f"Up to pass {self._covered}, it"
        return "\n".join(
            [
                f"{counted(len(self.blocks), 'block')}: {block_summary(self.blocks)}, "
                f"with multiplicit{'y' if len(self.blocks) == 1 else 'ies'} {copies}.",
                f"{subject} {_MEANINGS[self.kind]}",
                *(f"  {number}. {line}" for number, line in enumerate(self._passes, 1)),
                f"Weight flows between blocks, counted from 0: {flows}."
                if self.flows
                else "No weight flows between blocks.",
            ]
        )

    def __repr__(self) -> str:
        return (
            f"<Explanation: blocks {block_summary(self.blocks)}; {self.kind}; "
            f"{counted(len(self.flows), 'flow')}>"
        )


def explain(reduction: Reduction) -> Explanation:
    """The kind of symmetry that a reduction rests on, and how weight flows between its blocks.

    Args:
        reduction: The result of `reduce` or `reduce_by_symmetries`.

    Returns:
        An explanation with `blocks`, `multiplicities`, `kind` and `flows`, which prints as text.

    >>> import qmr_qsim as qq
    >>> qq.explain(qq.reduce(qq.load("examples/central_spin_local.toml"), by="observables"))
    <Explanation: blocks 10 + 6 + 2; weak; 4 flows>
    """
    if not isinstance(reduction, Reduction):
        raise InputError(
            f"reduction: expected the result of reduce(...), not {type(reduction).__name__}."
        )
    if reduction.error_budget:
        raise InputError(
            "reduction: it is approximate, so it rests on no symmetry of the full model. "
            "Explain the exact reduction, which is the one with no error given."
        )
    steps = reduction.steps
    models = [_constant(model) for model in (unfolded(reduction.full), *(s.model for s in steps))]
    full = models[0]
    kinds = [step_kind(model, step) for model, step in zip(models, steps, strict=False)]
    covered = 1 + len(list(takewhile(SUBSPACE.__ne__, kinds[1:]))) * (kinds[:1] != [SUBSPACE])
    leading = kinds[:covered]
    seen = list(takewhile(lambda step: step.by == "observables", steps[:covered]))
    if len(seen) > 1 and full.levels <= MATRIX_LEVELS:
        # Each pass sees only the model that the last one left, so together they may differ.
        with suppress(LimitError):
            leading[: len(seen)] = [algebra_kind(full, seen)]
    kind = max(leading, key=list(_MEANINGS).index, default=NONE)
    passes = [
        f"{step.found[:1].upper()}{step.found[1:]} ({found}"
        f"{', in what was left' if index and found != SUBSPACE else ''})."
        for index, (step, found) in enumerate(zip(steps, kinds, strict=True))
    ]
    blocks = reduction.model.blocks
    places = np.argsort(sorted(range(len(blocks)), key=lambda k: -blocks[k])).tolist()
    flows = sorted((places[s], places[t]) for t, s in _linked(models[-1]) if t != s)
    return Explanation(reduction.blocks, reduction.multiplicities, kind, flows, passes, covered)


def _constant(model: Model) -> Model:
    """With unremarkable numbers for its coefficients, it has just the symmetries of all values."""
    model = separated(without_offsets(model)[0])
    return Components(model).frozen(model)


def _linked(model: Model) -> set[tuple[int, int]]:
    """The (target, source) pairs of blocks that the jumps join."""
    if len(model.blocks) == 1:
        return set()
    if len(model.dims) == 1:
        return {pair for jump in model.jumps for pair in block_pairs(jump.sparse(), model.blocks)}
    # The Pauli pass leaves a model on qubits, whose first ones hold the label of the block.
    bits, pairs = len(model.blocks).bit_length() - 1, set[tuple[int, int]]()
    for jump in model.jumps:
        parts: dict[String, Strings] = defaultdict(dict)
        for string, value in jump.strings.items():
            cut = sum(site < bits for site, _ in string)
            parts[string[cut:]][string[:cut]] = value
        for part in parts.values():
            matrix = Terms.of_strings(part, (2,) * bits).sparse()
            pairs.update(block_pairs(matrix, [1] * 2**bits))
    return pairs


def _few(items: list[str]) -> str:
    return ", ".join(
        items if len(items) <= _LISTED else [*items[:_LISTED], f"... ({len(items):,} in all)"]
    )
