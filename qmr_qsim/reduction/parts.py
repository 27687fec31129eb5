"""Carry the operators of a generator through a reduction, apart from their coefficients.

An algebra that the fixed terms leave invariant, and that contains the operators of all other
terms, is invariant whatever their coefficients are (Grigoletto et al., arXiv:2510.25546). So the
passes get a model with the fixed terms as its generator, and those operators as extra observables.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

from ..dynamics.offsets import split_dominant
from ..model.generator import Combination, Generator
from ..model.model import Model, derived
from ..model.operators.symbolic import Operator, dag
from ..model.operators.terms import Terms, bind


@dataclass(frozen=True, eq=False)
class Parts:
    """The operators of `source` whose coefficients may change. Each is called a part."""

    source: Model

    def __bool__(self) -> bool:
        return bool(self._varying)

    def as_observables(self) -> Model:
        """The source with its fixed terms only, and each part A = B + iC as observables B and C."""
        model, generator = self.source, self.source.generator
        if not self:
            return model
        observables = dict(model.observables)
        for term, whole in enumerate(self._varying):
            for part, names in zip(whole.operators, self._names(term), strict=True):
                observables.update(zip(names, _halves(part), strict=True))
        hamiltonian = model.hamiltonian if generator.hamiltonian.is_fixed else Terms({}, model.dims)
        fixed = Generator.of(hamiltonian, (jump.total for jump in generator.jumps if jump.is_fixed))
        # Observables must lie within the blocks, which a part of a jump need not do.
        return derived(model, generator=fixed, observables=observables, blocks=[model.levels])

    def restored(self, model: Model) -> Model:
        """Undo `as_observables` on a model that passes have reduced.

        The jumps with coefficients follow the fixed ones. Where fixed jumps have left a term in a
        Hamiltonian with coefficients, that term comes last, with the coefficient 1.
        """
        if not self:
            return model
        hamiltonian, jumps = model.generator.hamiltonian, self._carried(model)
        if not self.source.generator.hamiltonian.is_fixed:
            hamiltonian = jumps.pop(0)
            if model.hamiltonian.products:
                operators = (*hamiltonian.operators, model.hamiltonian)
                hamiltonian = Combination(operators, (*hamiltonian.coefficients, 1))
        acting = (jump for jump in jumps if any(part.products for part in jump.operators))
        generator = Generator(hamiltonian, (*model.generator.jumps, *acting))
        observables = {name: model.observables[name] for name in self.source.observables}
        return derived(model, generator=generator, observables=observables)

    def operators(self, model: Model) -> list[Terms]:
        """The parts as they are in `model`, which passes have reduced."""
        return [part for combination in self._carried(model) for part in combination.operators]

    def moves(self, model: Model) -> list[Terms]:
        """What must keep a subspace of states: each part, and A†B for parts A and B of one jump."""
        moves: list[Operator] = []
        for source, whole in zip(self._varying, self._carried(model), strict=True):
            moves += whole.operators
            if source is not self.source.generator.hamiltonian:
                moves += [dag(a) * b for a in whole.operators for b in whole.operators]
                # Passes see a part without its large offset c, but the products hold c·A† too.
                halves = (half for part in source.operators for half in _halves(part))
                if any(split_dominant(half)[0] for half in halves):
                    moves += map(dag, whole.operators)
        return [bind(move, model.dims) for move in moves]

    @cached_property
    def _varying(self) -> list[Combination]:
        generator = self.source.generator
        return [whole for whole in (generator.hamiltonian, *generator.jumps) if not whole.is_fixed]

    def _names(self, term: int) -> Iterator[tuple[str, str]]:
        """Names for B and C of each part, longer than those of the user's observables."""
        longest = max(map(len, self.source.observables), default=0)
        for k in range(len(self._varying[term].operators)):
            name = f"part {k} of term {term}".ljust(longest, ".")
            yield f"Re({name})", f"Im({name})"

    def _carried(self, model: Model) -> list[Combination]:
        def part(names: tuple[str, str]) -> Terms:
            total = Combination(tuple(model.observables[name] for name in names), (1, 1j)).total
            return Terms.of_matrix(total.sparse()) if len(model.dims) == 1 else total

        return [
            Combination(tuple(map(part, self._names(term))), whole.coefficients)
            for term, whole in enumerate(self._varying)
        ]


def _halves(part: Terms) -> Iterator[Terms]:
    """Hermitian B and C with A = B + iC. One that is only rounding is set to zero."""
    for half in (part, -1j * part):
        vanishes = bind(1j * half, part.dims).is_hermitian()
        yield bind(0 if vanishes else (half + dag(half)) / 2, part.dims)
