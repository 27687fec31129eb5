"""Take multiples of the identity out of a model, before anything adds or compares its entries."""

from collections.abc import Mapping
from math import prod

from ..arrays import adjoint, cancelling_sum, largest
from ..model.model import Model, derived
from ..model.operators.symbolic import collect
from ..model.operators.symbolic import matrix as operator_of
from ..model.operators.terms import Term, Terms, bind

_DOMINANT = 1e3
"""A smaller offset costs a jump or an observable too few digits to be worth rewriting it."""


def term_sizes(operator: Terms) -> dict[Term, float]:
    """The largest entry of each term."""
    return {
        term: abs(value) * prod(largest(local.matrix) for _, local in term)
        for term, value in operator.products.items()
    }


def without_offsets(model: Model) -> tuple[Model, dict[str, float]]:
    """A model with the same dynamics, and the numbers that its observables are short of."""
    hamiltonian, jumps = model.hamiltonian.without_offset()[1], []
    for jump in model.jumps:
        offset, rest = split_dominant(jump)
        jumps += [rest] if rest.products else []
        if offset:
            # The jump c + A acts as A does, with (i/2)(c̄A − cA†) added to the Hamiltonian.
            pairs = list(hamiltonian.products.items())
            for sites, group in rest.by_support().items():
                half = 0.5j * offset.conjugate() * group.on(sites)
                if (shift := cancelling_sum([half, adjoint(half)], half.shape[0])).nnz:
                    pairs += bind(operator_of(shift, *sites), model.dims).products.items()
            hamiltonian = Terms(collect(pairs), model.dims)
    parts = {name: split_dominant(value) for name, value in model.observables.items()}
    observables = {name: rest for name, (_, rest) in parts.items()}
    offsets = {name: offset.real for name, (offset, _) in parts.items() if offset}
    centred = derived(model, hamiltonian=hamiltonian, jumps=tuple(jumps), observables=observables)
    return centred, offsets


def with_offsets(model: Model, offsets: Mapping[str, float]) -> Model:
    """Give the observables their offsets back, as terms of their own."""
    observables = dict(model.observables)
    for name, offset in offsets.items():
        pairs = [*observables[name].products.items(), ((), offset)]
        observables[name] = Terms(collect(pairs), model.dims)
    return derived(model, observables=observables)


def split_dominant(operator: Terms) -> tuple[complex, Terms]:
    """c and A − c, where c is 0 unless it dwarfs a rest that varies."""
    offset, rest = operator.without_offset()
    dominant = abs(offset) > _DOMINANT * max(term_sizes(rest).values(), default=abs(offset))
    return (offset, rest) if dominant else (0, operator)
