"""How the values of an unfolded model add up to those that the user asked for."""

from collections.abc import Container, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from ..arrays import ROUNDING, Array

Summand: TypeAlias = tuple[float, str, str]
"""A weight, a state and an observable of the unfolded model."""


@dataclass(frozen=True, eq=False)
class Recipe:
    """One correlation in an unfolded model."""

    halves: tuple[str, str]
    """The names of the observables `scale`·C and `scale`·D, where A = C + iD."""
    acting: tuple[bool, bool]
    """Whether each of these is other than zero."""
    weights: dict[str, dict[str, complex]]
    """For each of the user's states ρ, the weight of each helper state in Bρ."""

    @cached_property
    def scale(self) -> float:
        """The most by which a recombined value magnifies an error of ⟨C⟩ and ⟨D⟩."""
        sums = (
            sum(abs(weight) for weight, _, _ in self.summands(state, phase))
            for state in self.weights
            for phase in (1, 1j)
        )
        return max(sums, default=0.0) or 1.0

    def summands(self, state: str, phase: complex) -> Iterator[Summand]:
        """The real part for the phase 1, and the imaginary part for i, in terms of ⟨C⟩ and ⟨D⟩."""
        for helper, weight in self.weights[state].items():
            for half, acts, unit in zip(self.halves, self.acting, (1, 1j), strict=True):
                share = (weight * unit / phase).real
                if acts and abs(share) > ROUNDING * abs(weight):
                    yield share, helper, half


@dataclass(frozen=True, eq=False)
class Recombination:
    states: tuple[str, ...]
    observables: tuple[str, ...]
    """The user's plain ones."""
    recipes: dict[str, Recipe]

    @cached_property
    def sums(self) -> dict[str, dict[str, list[Summand]]]:
        """What adds up to each result, by state and by name."""
        found = {s: {name: [(1.0, s, name)] for name in self.observables} for s in self.states}
        for state, sums in found.items():
            for name, recipe in self.recipes.items():
                for ending, phase in ((".re", 1), (".im", 1j)):
                    summands = recipe.summands(state, phase)
                    sums[name + ending] = [(w / recipe.scale, s, o) for w, s, o in summands]
        return found

    def fits(self, states: Container[str], observables: Container[str]) -> bool:
        """False for a model that was derived from the unfolded one, to watch other things."""
        summands = (s for sums in self.sums.values() for some in sums.values() for s in some)
        has_helpers = all(s in states and o in observables for _, s, o in summands)
        halves = (half for recipe in self.recipes.values() for half in recipe.halves)
        return has_helpers and self.states[0] in states and all(h in observables for h in halves)

    def values(self, plain: Mapping[str, Mapping[str, Any]]) -> dict[str, dict[str, Any]]:
        """From numbers or arrays, by state and observable of the unfolded model."""
        zero = 0 * abs(next(iter(plain[self.states[0]].values())))
        return {
            state: {
                name: sum((w * plain[s][o] for w, s, o in summands), start=zero)
                for name, summands in sums.items()
            }
            for state, sums in self.sums.items()
        }

    def array(self, plain: Array, states: Sequence[str], observables: Sequence[str]) -> Array:
        """The same for an array whose first two axes have these names."""
        rows = (dict(zip(observables, row, strict=True)) for row in plain)
        found = self.values(dict(zip(states, rows, strict=True)))
        return np.array([list(values.values()) for values in found.values()])
