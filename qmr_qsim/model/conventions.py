"""Objects that are each valid, but that count sites or levels differently from one another."""

from collections.abc import Iterable, Iterator
from math import prod
from typing import Any

from ..arrays import Matrix
from ..errors import InputError, warn
from .arguments import Given
from .dims import Dims, Restricted, Reversed, check_dims, order_matters
from .operators.local import Local
from .operators.symbolic import Operator, PlacedSymbol
from .outputs import Output
from .states import symbolic as states


def check_conventions(given: Given, dims: Dims, *, dims_given: bool, generator: Any = None) -> None:
    """Refuse or warn of arguments that could be read in two ways.

    `generator` is a superoperator whose entries were not reordered from Qiskit's order of sites.
    """
    if prod(dims) > 1:
        for place in given.numbers:
            warn(
                f"{place}: this is a number, and is read as that multiple of the identity. "
                "If a projector was meant, write |ψ⟩⟨ψ|, not ⟨ψ|ψ⟩."
            )
    leaves = list(_leaves(given.states.values()))
    operators = given.operators() + [s for s in leaves if isinstance(s, Operator)]
    factors = list(dict.fromkeys(f for a in operators for product in a.terms for f in product))
    arrays = [(s.array, s.dims) for s in leaves if isinstance(s, states.Explicit)]
    arrays += [(s.matrix, s.dims) for sites, s in factors if not sites and isinstance(s, Local)]
    carried = [operator.carried for operator in operators] + [own for _, own in arrays]
    unmoved = [array for array, own in arrays if not isinstance(own, Reversed)]
    _check_order(carried, unmoved + [generator] * (generator is not None))

    placed = [(on[0], s.dims) for on, s in factors if len(on) == 1 and isinstance(s, Local)]
    placed += [(0, own) for own in carried if len(dims) == 1]
    spaces: dict[int, Restricted] = {}
    for site, own in placed:
        if isinstance(own, Restricted):
            check_dims(own, spaces.setdefault(site, own))
    outputs = [value for value in given.observables.values() if isinstance(value, Output)]
    observed = {site for output in outputs for site in output.sites}
    kets = [s for s in leaves if isinstance(s, states.Ket) and len(dims) == 1]
    for site, space in spaces.items():
        for own in carried if len(dims) == 1 else ():
            check_dims(own, space)
        beyond = {k for on, _ in factors for k in on} | observed if len(dims) == 1 else set()
        by_mode = beyond - {0} or any(len(ket.levels) > 1 for ket in kets)
        if by_mode or _named(factors, site, str) or (site in observed and not dims_given):
            raise InputError(space.advice())
        if kets or site in observed or _named(factors, site, tuple):
            warn(f"a level of site {site} is read as a row of the matrices. {space.advice()}")


def _named(factors: list[PlacedSymbol], site: int, kind: type) -> bool:
    return any(sites == (site,) and isinstance(symbol, kind) for sites, symbol in factors)


def _check_order(carried: list[Dims | None], arrays: list[Matrix]) -> None:
    for dims in {own for own in carried if isinstance(own, Reversed)}:
        if any(order_matters(array, dims) for array in arrays):
            warn(
                "Qiskit objects stand beside arrays or QuTiP objects, and the order of sites "
                "matters: site 0 is the rightmost Kronecker factor in Qiskit, and the leftmost in "
                "the others. If all share one basis, pass each Qiskit object's array (.data or "
                ".to_matrix()). If the order is meant, place the operators with matrix(A, *sites)."
            )
            return


def _leaves(members: Iterable[states.State]) -> Iterator[states.State | Operator]:
    """The states and operators that these states are built from."""
    for state in members:
        match state:
            case states.Tensor(parts):
                yield from _leaves(parts)
            case states.Superposition(pairs) | states.Mixture(pairs):
                yield from _leaves(member for _, member in pairs)
            case (
                states.Thermal(operator) | states.Ground(operator) | states.OperatorState(operator)
            ):
                yield operator
            case states.Applied(operator, inner):
                yield operator
                yield from _leaves([inner])
            case _:
                yield state
