"""Take multiples of the identity out of a model, before anything adds or compares its entries.

Such a multiple is called an offset. A large one would round away the terms that it is added to.
This works on an operator's terms, so it needs no matrix of the whole system.
"""

from collections.abc import Mapping, Sequence
from itertools import product

from ..arrays import adjoint, cancelling_sum
from ..model.generator import Combination, Generator
from ..model.model import Model, derived
from ..model.operators.symbolic import collect
from ..model.operators.symbolic import matrix as operator_of
from ..model.operators.terms import Term, Terms, bind

_DOMINANT = 1e3
"""A smaller offset costs a jump or an observable too few digits to be worth rewriting it."""


def without_offsets(model: Model) -> tuple[Model, dict[str, float]]:
    """A model with the same dynamics, and the offset that was taken from each observable.

    The generator keeps its operators and coefficients apart.
    """
    hamiltonian = model.generator.hamiltonian.mapped(lambda part: part.without_offset()[1])
    jumps = []
    for jump in model.generator.jumps:
        if any(split_dominant(operator)[0] for operator in {jump.typical, *jump.operators}):
            constants, rests = zip(*(part.without_offset() for part in jump.operators), strict=True)
            jump = Combination(rests, jump.coefficients)
            hamiltonian = _shifted(hamiltonian, jump, constants)
        if any(part.products for part in jump.operators):
            jumps.append(jump)
    parts = {name: split_dominant(value) for name, value in model.observables.items()}
    observables = {name: rest for name, (_, rest) in parts.items()}
    offsets = {name: offset.real for name, (offset, _) in parts.items() if offset}
    generator = Generator(hamiltonian, tuple(jumps))
    return derived(model, generator=generator, observables=observables), offsets


def with_offsets(model: Model, offsets: Mapping[str, float]) -> Model:
    """Give the observables their offsets back, as terms of their own."""
    observables = dict(model.observables)
    for name, offset in offsets.items():
        pairs = [*observables[name].products.items(), ((), offset)]
        observables[name] = Terms(collect(pairs), model.dims)
    return derived(model, observables=observables)


def split_dominant(operator: Terms) -> tuple[complex, Terms]:
    """The offset c and A − c·1 if c is far larger than the other terms, and otherwise 0 and A."""
    offset, rest = operator.without_offset()
    dominant = abs(offset) > _DOMINANT * max(rest.sizes.values(), default=abs(offset))
    return (offset, rest) if dominant else (0, operator)


def _shifted(
    hamiltonian: Combination, jump: Combination, offsets: Sequence[complex]
) -> Combination:
    """The Hamiltonian with which the jump Σ fₖAₖ acts as Σ fₖ(cₖ + Aₖ) did.

    The jump c + A acts as A does, with (i/2)(c̄A − cA†) added to the Hamiltonian. Each pair of
    an offset cⱼ and an operator Aₖ therefore adds a part, with the coefficient f̄ⱼfₖ.
    """
    if hamiltonian.coefficients == jump.coefficients == (1,):
        # Kept as one operator, since the shift may cancel terms of the Hamiltonian.
        whole, shift = hamiltonian.total, _shift(offsets[0], jump.total)
        pairs = [*whole.products.items(), *shift.products.items()]
        return Combination((Terms(collect(pairs), whole.dims),))
    parts = list(zip(hamiltonian.operators, hamiltonian.coefficients, strict=True))
    for (j, offset), (k, rest) in product(enumerate(offsets), enumerate(jump.operators)):
        weight = jump.coefficients[j].conjugate() * jump.coefficients[k]
        parts.append((_shift(offset, rest), weight.real))
        if j != k:  # a Hamiltonian's coefficients are real, so a complex one takes two parts
            parts.append((_shift(-1j * offset, rest), weight.imag))
    kept = [parts[0], *(part for part in parts[1:] if part[0].products)]
    return Combination(*zip(*kept, strict=True))


def _shift(offset: complex, operator: Terms) -> Terms:
    """(i/2)(c̄A − cA†), for the offset c and the operator A."""
    pairs: list[tuple[Term, complex]] = []
    for sites, group in operator.by_support().items():
        half = 0.5j * offset.conjugate() * group.on(sites)
        if (shift := cancelling_sum([half, adjoint(half)], half.shape[0])).nnz:
            pairs += bind(operator_of(shift, *sites), operator.dims).products.items()
    return Terms(collect(pairs), operator.dims)
