"""A pass, what it is given, and the step that it returns."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from math import inf
from typing import Any, TypeVar, cast

import numpy as np

from ..arrays import Array, Matrix
from ..model.model import Model
from ..model.states.parts import InitialState

T = TypeVar("T")

SIDES = ("observables", "states")
LEAK = 1e-11
"""A step is accepted if what leaves its algebra is below this share of the generator.

Rounding at a thousand levels is a hundred times smaller.
"""
SMALL_LEVELS = 256
"""Up to this size the numerical passes are quick, so cheaper ones need not prepare for them."""


class Needs(Enum):
    """What a pass reads: local terms, the zeros of the model's matrices, or their values."""

    TERMS = auto()
    ZEROS = auto()
    VALUES = auto()


class Symmetry(Enum):
    """The structure that a pass rests on, from which `explain` tells the kind of symmetry."""

    ALGEBRA = auto()
    SUBSPACE = auto()
    SECTORS = auto()
    SPECTATORS = auto()
    PAULI = auto()
    PERMUTATION = auto()


@dataclass(frozen=True, eq=False)
class Context:
    """All that a pass is given besides the model."""

    sides: tuple[str, ...]
    """What it may reduce by. A pass that reads matrices gets one side at a time."""
    rng: np.random.Generator
    times: Array = field(default_factory=lambda: np.zeros(1))
    """For an approximate pass, rising times that sample the whole interval that it must serve."""
    error: float = 0.0
    """The most that an approximate pass may change a value by."""
    fineness: int = 0
    """Which of an approximate pass's steps is wanted: 0 is the coarsest, and each next is finer."""
    _results: dict[Any, Any] = field(default_factory=dict)

    def once(self, function: Callable[..., T], model: Model, *others: Hashable) -> T:
        """`function(model, *others)`, computed once for all the passes of a reduction."""
        if (key := (function, model, *others)) not in self._results:
            self._results[key] = function(model, *others)
        return cast(T, self._results[key])


class StandAside(Exception):
    """A pass cannot work on a model, for a reason that the user is told."""


def _always(model: Model) -> bool:
    return True


@dataclass(frozen=True, eq=False)
class Pass:
    """One way to make a model smaller, with the traits that the rest of the package asks about."""

    name: str
    """What the user sees. No code depends on it."""
    apply: Callable[[Model, Context], Step | None]
    """Gives a step to a smaller model, gives None if there is none, or raises `StandAside`.

    On a driven model, the step must hold whatever the coefficients are.
    """
    needs: Needs
    sides: tuple[str, ...] = SIDES
    applies: Callable[[Model], bool] = _always
    """Whether the pass is meant for such a model. If not, it is skipped without a reason."""
    symmetry: Symmetry = Symmetry.ALGEBRA
    keeps_terms: bool = False
    """Whether it never adds terms into one matrix, where rounding can swallow the weak ones."""
    cuts_blocks: bool = False
    """Whether it cuts matrices into blocks, which hides the terms that they were made of."""
    changes_basis: bool = False
    """Whether it finds a basis numerically, which may fill sparse matrices and adds rounding."""
    exhaustive: bool = False
    """Whether a step without a doubt leaves nothing more to find by the same side."""

    def attempt(self, model: Model, context: Context) -> Step | None:
        """Apply the pass by those of the context's sides that it works by."""
        sides = tuple(side for side in context.sides if side in self.sides)
        return self.apply(model, replace(context, sides=sides))


@dataclass(frozen=True, eq=False)
class Step:
    """What one pass found: the maps R and J, and the model R L J.

    The maps are partials of module-level functions, so that a result can be pickled.
    """

    origin: Pass
    by: str
    """"observables", "states" or, where each justifies a part, "both"."""
    found: str
    """What was found, in words for the user."""
    model: Model
    copies: list[dict[int, int]]
    """For each new block, how many copies of it each old block holds."""
    reduce: Callable[[InitialState], InitialState]
    inject: Callable[[Matrix], Matrix]
    leak: float = 0.0
    """The rate at which the reduced and the full dynamics drift apart, as measured."""
    sets: Sequence[Sequence[int]] = ()
    """The interchangeable qubits, if it rests on any."""
    doubt: str = ""
    """Why the pass may have missed a smaller model."""
    hides_structure: bool = False
    """Whether its basis is so inexact that later passes cannot settle the doubt."""
    bound: float = inf
    """For an approximate step, a proved bound on the change of any value up to the last time."""

    @property
    def name(self) -> str:
        return self.origin.name


def algebra_dimension(model: Model) -> int:
    return sum(size**2 for size in model.blocks)
