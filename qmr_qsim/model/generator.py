"""A Lindblad generator as fixed operators with coefficients.

The Hamiltonian is Σ fₖ Hₖ, and each jump is such a sum too. A coefficient is a number, or a
function of time. A reduction never adds up the operators of a sum, so its result serves for any
coefficients.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

from ..errors import InputError
from .drives.coefficient import Coefficient, Scalar
from .operators.symbolic import collect
from .operators.terms import Terms, support

_GOLDEN = 0.6180339887498949
"""Its multiples obey no simple relation, so no parts cancel by accident."""


@dataclass(frozen=True, eq=False)
class Combination:
    """Σ fₖ Aₖ, with at least one operator."""

    operators: tuple[Terms, ...]
    coefficients: tuple[Scalar, ...] = (1,)

    @property
    def is_fixed(self) -> bool:
        """Whether it is one operator as it stands. A reduction may merge such terms."""
        return self.coefficients == (1,)

    @cached_property
    def sites(self) -> tuple[int, ...]:
        """The sites that any of its operators acts on."""
        return tuple(sorted({site for operator in self.operators for site in operator.sites}))

    @cached_property
    def is_driven(self) -> bool:
        return any(isinstance(coefficient, Coefficient) for coefficient in self.coefficients)

    @cached_property
    def total(self) -> Terms:
        """The sum, as one operator."""
        if self.is_driven:
            raise InputError(
                "the model depends on time, and this needs a constant Hamiltonian and jumps."
            )
        return self.typical

    @cached_property
    def typical(self) -> Terms:
        """The sum with unremarkable numbers for its functions of time. It shows where it acts."""
        return self.at(self.typical_values)

    @property
    def typical_values(self) -> list[complex]:
        pairs = enumerate(self.coefficients, 1)
        return [0.5 + k * _GOLDEN % 1 if isinstance(f, Coefficient) else f for k, f in pairs]

    def at(self, values: Sequence[complex]) -> Terms:
        """The sum with these numbers as its coefficients."""
        if len(values) == 1 and values[0] == 1:
            return self.operators[0]
        pairs = zip(values, self.operators, strict=True)
        terms = ((term, f * value) for f, part in pairs for term, value in part.products.items())
        return Terms(collect(terms), self.operators[0].dims)

    def mapped(self, linear: Callable[[Terms], Terms]) -> Combination:
        """The same coefficients, on the images of the operators under a linear map."""
        return Combination(tuple(map(linear, self.operators)), self.coefficients)


@dataclass(frozen=True, eq=False)
class Generator:
    """The Hamiltonian and the jumps, each as a sum of operators with coefficients."""

    hamiltonian: Combination
    """Its operators are Hermitian, and its coefficients real."""
    jumps: tuple[Combination, ...]

    @classmethod
    def of(cls, hamiltonian: Terms, jumps: Iterable[Terms]) -> Generator:
        """The generator in which the Hamiltonian and each jump are one fixed operator."""
        return cls(Combination((hamiltonian,)), tuple(Combination((jump,)) for jump in jumps))

    def mapped(self, linear: Callable[[Terms], Terms]) -> Generator:
        """The image under a linear map, without the jumps that it takes to zero."""
        jumps = (jump.mapped(linear) for jump in self.jumps)
        acting = (jump for jump in jumps if any(part.products for part in jump.operators))
        return Generator(self.hamiltonian.mapped(linear), tuple(acting))

    @cached_property
    def is_driven(self) -> bool:
        """Whether it depends on time."""
        return any(term.is_driven for term in (self.hamiltonian, *self.jumps))

    @cached_property
    def operators(self) -> tuple[Terms, ...]:
        """Every operator of the Hamiltonian and of the jumps."""
        return tuple(part for term in (self.hamiltonian, *self.jumps) for part in term.operators)

    @cached_property
    def supports(self) -> list[tuple[int, ...]]:
        """The sites of each term of the Hamiltonian, and of each jump."""
        terms = (term for operator in self.hamiltonian.operators for term in operator.products)
        return [*dict.fromkeys(map(support, terms)), *(jump.sites for jump in self.jumps)]

    @cached_property
    def jump_totals(self) -> tuple[Terms, ...]:
        """Each jump as one operator."""
        return tuple(jump.total for jump in self.jumps)
