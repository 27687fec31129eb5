"""A reduced model, with the maps that relate it to the full one."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .. import limits
from ..arrays import Array, dense
from ..dynamics.offsets import without_offsets
from ..errors import InputError, located, warn
from ..model.interop.foreign import kind
from ..model.model import Model, derived, placed
from ..model.operators.local import checked_matrix
from ..model.operators.symbolic import as_operator
from ..model.operators.terms import bind
from ..model.states.combinations import left_multiplied
from ..model.states.parts import Density, InitialState
from ..model.unfolding import folded
from ..text import counted, figure
from .components import Components
from .parts import separated
from .step import Step, algebra_dimension
from .tidy import pinched

_REBUILT = 1e-9
"""How closely J must give back the initial states and their motion, for a state to be rebuilt."""


@dataclass(frozen=True, eq=False, repr=False)
class Reduction:
    """A smaller model with the same expectation values, and the maps between the two models.

    R takes a full state to a reduced one, and J takes a reduced state to a full one.

    Attributes:
        full: The model that was reduced.
        steps: What each pass found, in order.
        doubts: The reasons why the result may be larger than minimal. They are no doubt about
            its values.
    """

    full: Model
    steps: tuple[Step, ...]
    doubts: tuple[str, ...] = ()

    @property
    def model(self) -> Model:
        """The reduced model, whose observables and states have the same names as in `full`."""
        return self.steps[-1].model if self.steps else self.full

    @property
    def blocks(self) -> list[int]:
        """The sizes of the reduced model's diagonal blocks, largest first."""
        return sorted(self.model.blocks, reverse=True)

    @cached_property
    def multiplicities(self) -> list[int]:
        """How many copies of each of `blocks` the full space holds."""
        counts = [1] * len(self.full.blocks)
        for step in self.steps:
            counts = [sum(counts[old] * n for old, n in held.items()) for held in step.copies]
        order = sorted(range(len(counts)), key=lambda k: -self.model.blocks[k])
        return [counts[k] for k in order]

    @property
    def algebra_dimension(self) -> int:
        """The sum of the squared block sizes, which is the number of entries of a reduced state."""
        return algebra_dimension(self.model)

    @property
    def minimal(self) -> bool:
        """Whether no pass can shrink it further, by numerical evidence far above rounding."""
        return not self.doubts

    @property
    def leak(self) -> float:
        """The measured rate at which the two models drift apart. The error is about leak × time."""
        return self.model.leak - self.full.leak

    @property
    def error_budget(self) -> list[dict[str, Any]]:
        """The "source", "error" and "basis" of each approximation. It is empty if there is none."""
        earlier, own = (m.validity.items if m.validity else () for m in (self.full, self.model))
        return [asdict(item) for item in own[len(earlier) :]]

    @property
    def error(self) -> float:
        """The most that the approximations change any value by, or 0 if the reduction is exact."""
        return float(sum(item["error"] for item in self.error_budget))

    @property
    def passes(self) -> list[str]:
        """One line of text for each step, in order, that says what its pass found."""
        return [f"{step.name}, by {step.by}: {step.found}" for step in self.steps]

    def reduce(self, matrix: Any) -> Array:
        """Apply R, which takes a state of the full model to the reduced model.

        Args:
            matrix: A density matrix of the full model. R is linear, so any matrix is accepted.

        Returns:
            The dense matrix on the levels of the reduced model.
        """
        matrix = _sized(matrix, self.full)
        part = Density(range(len(self.full.dims)), matrix)
        return self._reduced(InitialState(((1.0, (part,)),), self.full.dims)).matrix()

    def inject(self, matrix: Any) -> Array:
        """Apply J, which takes a reduced state x to a full one with R(J(x)) = x.

        Args:
            matrix: A density matrix of the reduced model. Entries outside its blocks are ignored.

        Returns:
            A dense matrix on the full levels. It need not be the state of the full model at that
            time: `full_state` gives that, where it can be known.
        """
        limits.DENSE_LEVELS.check(self.full.levels)
        labels = np.repeat(np.arange(len(self.model.blocks)), self.model.blocks)
        matrix = pinched(_sized(matrix, self.model), labels)
        for step in reversed(self.steps):
            matrix = step.inject(matrix)
        return dense(matrix)

    def full_state(self, matrix: Any) -> Array:
        """The state ρ(t) of the full model, rebuilt from that of the reduced model.

        Args:
            matrix: A reduced density matrix that has evolved from one of the initial states.

        Returns:
            The dense density matrix of the full model at the same time.

        Raises:
            InputError: The reduction dropped a part of the state that the observables cannot see.
        """
        if self.error_budget:
            raise InputError(
                "this reduction is approximate, and its error is known only for its observables. "
                "Use inject() for a full state with no stated error."
            )
        if not self._keeps_states:
            raise InputError(
                "this reduction drops what the observables cannot see, so the full state cannot "
                "be rebuilt. Reduce with by='states', or add what you need as an observable."
            )
        return self.inject(matrix)

    def with_states(self, states: Mapping[str, Any]) -> Model:
        """The reduced model with other initial states.

        Args:
            states: States of the full model, by name, in any form that `Model` accepts.

        Returns:
            A copy of `model` that starts from the reductions of these states.

        Raises:
            InputError: The reduction used its own initial states, so it holds for no others.
        """
        if any(step.by != "observables" for step in self.steps):
            raise InputError(
                "this reduction holds only for its own initial states. "
                "Reduce with by='observables' to take new ones."
            )
        if self.error_budget:
            warn("the error of this approximate reduction was found for other states than these.")
        reduced = {}
        correlations = {n: replace(c, sources={}) for n, c in self.model.correlations.items()}
        for name, state in states.items():
            with located(f"states.{name}"):
                whole = placed(state, self.full)
                reduced[name] = self._reduced(whole)
                for key, correlation in self.full.correlations.items():
                    if correlation.operators is None:
                        raise InputError(f"the B of '{key}' was lost in an earlier reduction.")
                    members = left_multiplied(correlation.operators[1], whole)
                    found = tuple((weight, self._reduced(member)) for weight, member in members)
                    correlations[key].sources[name] = reduced[name], found
        return derived(self.model, states=reduced, correlations=correlations)

    def __repr__(self) -> str:
        blocks = block_summary(self.blocks)
        if self.error_budget:
            blocks += f", approximate within {self.error:.2g}"
        elif not self.minimal:
            blocks += ", perhaps not minimal"
        return f"<Reduction: {counted(self.full.levels, 'level')} -> blocks {blocks}>"

    def _reduced(self, state: InitialState) -> InitialState:
        for step in self.steps:
            state = step.reduce(state)
        return state

    @cached_property
    def _keeps_states(self) -> bool:
        """Whether J R keeps the initial states, and L J = J L̃."""
        if all(step.by == "states" for step in self.steps):
            return True
        limits.DENSE_LEVELS.check(self.full.levels)
        components = Components(separated(without_offsets(self.full)[0]))
        large, small = components.typical, components.typical_of(self.model)
        probe = np.random.default_rng(0).normal(size=small.entries.count)
        lifted, moved = (
            large.entries.rows([self.inject(small.entries.matrix(vector))]).toarray()[0]
            for vector in (probe, small.apply(probe))
        )
        misses = [np.abs(large.apply(lifted) - moved).max() / (large.norm or 1)]
        for name, state in self.full.states.items():
            misses.append(np.abs(self.inject(self.model.states[name]) - state.matrix()).max())
        return bool(self.full.states) and max(misses) < _REBUILT


def presented(reduction: Reduction, model: Model) -> Reduction:
    """The reduction of `unfolded(model)` as one of `model`, with no helpers in its own model."""
    if not model.correlations:
        return reduction
    last = [replace(step, model=folded(step.model)) for step in reduction.steps[-1:]]
    return Reduction(model, (*reduction.steps[:-1], *last), reduction.doubts)


def simpler_stages(reduction: Reduction) -> list[Model]:
    """The earlier stages whose terms may be simpler than the final model's, latest first.

    They are the last model on several sites, the one before the levels were first cut into
    blocks, and the one before the basis was first changed.
    """
    steps = reduction.steps
    on_sites = [k for k, step in enumerate(steps) if len(step.model.dims) > 1]
    before_cut = [k - 1 for k, step in enumerate(steps) if step.origin.cuts_blocks]
    before_change = [k - 1 for k, step in enumerate(steps) if step.origin.changes_basis]
    chosen = sorted({*on_sites[-1:], *before_cut[:1], *before_change[:1]}, reverse=True)
    stages = (steps[k].model for k in chosen if 0 <= k < len(steps) - 1)
    return [model for model in stages if model.validity == reduction.model.validity]


def block_summary(blocks: list[int]) -> str:
    """Block sizes as short text, such as "5 + 4 + 1" or "8 x 1"."""
    sizes, counts = np.unique(np.array(blocks, dtype=object), return_counts=True)
    parts = []
    for size, count in zip(sizes[::-1], counts[::-1], strict=True):
        name = f"{size}"
        if size >= 10**9:
            name = f"2^{size.bit_length() - 1}" if size.bit_count() == 1 else figure(size)
        parts += [name] * count if count < 4 else [f"{count} x {name}"]
    return " + ".join(parts if len(parts) <= 10 else [*parts[:6], "...", *parts[-2:]])


def _sized(value: Any, model: Model) -> Any:
    # Qiskit puts site 0 rightmost. `Model` reorders such a state, and the maps must read it alike.
    if kind(value).startswith("qiskit.") and (given := as_operator(value)).carried == model.dims:
        value = bind(given, model.dims, split=False).sparse()
    matrix = checked_matrix(value)
    if matrix.shape[0] != model.levels:
        raise InputError(f"expected a matrix of {model.levels} rows, not {matrix.shape[0]}.")
    return matrix
