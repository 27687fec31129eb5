"""A Lindblad generator as fixed operators with coefficients.

The Hamiltonian is Σ fₖ Hₖ, and each jump is such a sum too. A reduction looks at the operators
alone, so its result serves for any coefficients. Solvers and circuits take the sums.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property

from .operators.symbolic import collect
from .operators.terms import Terms


@dataclass(frozen=True, eq=False)
class Combination:
    """Σ fₖ Aₖ, with at least one operator."""

    operators: tuple[Terms, ...]
    coefficients: tuple[complex, ...] = (1,)

    @cached_property
    def total(self) -> Terms:
        if self.coefficients == (1,):
            return self.operators[0]
        pairs = zip(self.coefficients, self.operators, strict=True)
        terms = ((term, f * value) for f, part in pairs for term, value in part.products.items())
        return Terms(collect(terms), self.operators[0].dims)

    def mapped(self, linear: Callable[[Terms], Terms]) -> Combination:
        return Combination(tuple(map(linear, self.operators)), self.coefficients)


@dataclass(frozen=True, eq=False)
class Generator:
    hamiltonian: Combination
    """Its operators are Hermitian, and its coefficients real."""
    jumps: tuple[Combination, ...]

    @classmethod
    def of(cls, hamiltonian: Terms, jumps: Iterable[Terms]) -> Generator:
        """With each of these as one operator."""
        return cls(Combination((hamiltonian,)), tuple(Combination((jump,)) for jump in jumps))

    @cached_property
    def jump_totals(self) -> tuple[Terms, ...]:
        return tuple(jump.total for jump in self.jumps)

    @property
    def operators(self) -> list[Terms]:
        return [part for whole in (self.hamiltonian, *self.jumps) for part in whole.operators]

    def mapped(self, linear: Callable[[Terms], Terms]) -> Generator:
        """The same coefficients, on the images of the operators. Jumps that vanish are left out."""
        jumps = (jump.mapped(linear) for jump in self.jumps)
        kept = tuple(jump for jump in jumps if any(part.products for part in jump.operators))
        return Generator(self.hamiltonian.mapped(linear), kept)
