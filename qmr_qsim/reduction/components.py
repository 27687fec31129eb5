"""Constant generators of which a driven one is a sum, whatever its coefficients are.

A subspace or an algebra that each of them respects serves at all times. A check along one
trajectory would prove less, since it can miss a pulse.
"""

from collections.abc import Iterator
from functools import cached_property
from itertools import combinations

import numpy as np

from ..dynamics.liouvillian import Liouvillian
from ..model.drives.coefficient import Coefficient, Scalar
from ..model.generator import Combination, Generator
from ..model.model import Model, derived
from ..model.operators.terms import Terms
from .parts import FIXED, families, parts_of


class Components:
    """A constant model is its own single component."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self._hamiltonian = {1: Terms({}, model.dims)} | parts_of(model.generator.hamiltonian)
        self.families = families(map(parts_of, model.generator.jumps))

    @cached_property
    def models(self) -> list[Model]:
        """First all that is constant, then each other part of the Hamiltonian, then the jumps."""
        if not self.model.generator.is_driven:
            return [self.model]
        return [derived(self.model, generator=generator) for generator in self._generators()]

    @cached_property
    def generators(self) -> list[Liouvillian]:
        return list(map(Liouvillian.of, self.models))

    @property
    def hamiltonians(self) -> dict[Scalar, Liouvillian]:
        """For each coefficient of the Hamiltonian, the component that holds its part."""
        return dict(zip(self._hamiltonian, self.generators, strict=False))

    @cached_property
    def typical(self) -> Liouvillian:
        """The whole generator, with unremarkable numbers for its coefficients."""
        return self.typical_of(self.model) if len(self.models) > 1 else self.generators[0]

    def typical_of(self, reduced: Model) -> Liouvillian:
        """The generator of a reduced model, with the same numbers."""
        return Liouvillian.of(self.frozen(reduced))

    def frozen(self, model: Model) -> Model:
        """This model, or a reduction of it, with those numbers."""
        generator = model.generator
        if not generator.is_driven:
            return model

        def values(term: Combination) -> list[complex]:
            return [
                self._numbers[f] if isinstance(f, Coefficient) else f for f in term.coefficients
            ]

        hamiltonian = generator.hamiltonian.at(
            [value.real for value in values(generator.hamiltonian)]
        )
        jumps = (jump.at(values(jump)) for jump in generator.jumps)
        return derived(model, generator=Generator.of(hamiltonian, jumps))

    @cached_property
    def _numbers(self) -> dict[Scalar, complex]:
        known = dict.fromkeys([*self._hamiltonian, *(f for own in self.families for f in own)])
        draws = np.random.default_rng(0).uniform(0.4, 1, (len(known), 2)) @ [1, 1j]
        return dict(zip(known, draws.tolist(), strict=True))

    def _generators(self) -> Iterator[Generator]:
        constant, *driven = self._hamiltonian.values()
        yield Generator.of(constant, (jump for (jump,) in self.families.get(FIXED, ())))
        yield from (Generator.of(part, ()) for part in driven)
        zero = Terms({}, self.model.dims)
        for coefficients, jumps in self.families.items():
            # A dissipator is quadratic in its jump, so the parts and their pairs determine it.
            units = list(np.eye(len(coefficients))) if coefficients != FIXED else []
            pairs = [a + phase * b for a, b in combinations(units, 2) for phase in (1, 1j)]
            for weights in (tuple(row.tolist()) for row in (*units, *pairs)):
                yield Generator.of(zero, (Combination(tuple(j), weights).total for j in jumps))
