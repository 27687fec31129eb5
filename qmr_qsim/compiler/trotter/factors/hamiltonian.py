"""Where the Hamiltonian becomes gates: each term h gives factors for exp(−i h dt).

A term on one or two qubits, or a dense one, is synthesised whole from its matrix. A Pauli string is
one rotation. A sparse matrix is split into classes of pairs of levels (see `bands`).
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence

import numpy as np

from .... import limits
from ....arrays import Array, Sparse, adjoint, dense
from ....errors import LimitError
from ....model.operators.strings import String
from ....model.operators.terms import Terms
from ....synthesis import Gates, isometry_cost, pauli_rotation, unitary
from ..system import System
from .bands import MANY_CLASSES, Space, cheapest_classes
from .factor import Factor, frame_cost

TermFactors = Callable[[Terms, tuple[int, ...]], list[Factor]]
"""From a term and its sites to its factors."""

_STRING_QUBITS = 8
"""Terms on more qubit sites than this are compiled as Pauli strings."""


def hamiltonian_factors(system: System, *, merged: bool) -> list[Factor]:
    """With `merged` there are fewer factors, and so a smaller error in each step.

    Small terms then join the bonds around them, and a matrix stays whole at up to twice the cost.
    """
    factors = term_factors(system, merged=merged)
    terms = hamiltonian_terms(system, factors, merged=merged)
    return [f for sites, group in terms.items() for f in factors(group, sites) if f.norm]


def hamiltonian_terms(
    system: System, factors: TermFactors, *, merged: bool
) -> dict[tuple[int, ...], Terms]:
    """The Hamiltonian as a term for each set of sites."""
    terms = {s: g for s, g in system.hamiltonian.by_support().items() if system.registers.qubits(s)}
    if not merged:
        return terms
    return _merged(terms, system, lambda term, sites: frame_cost(factors(term, sites)))


def term_factors(system: System, *, merged: bool) -> TermFactors:
    bonds: dict[Hashable, Factor] = {}

    def factors(term: Terms, sites: tuple[int, ...]) -> list[Factor]:
        if len(sites) > 2 or system.labels is not None or any(term.dims[s] != 2 for s in sites):
            return _term_factors(term, sites, system, merged)
        # Large models repeat a few bonds many times.
        shape = tuple(
            (value, *((tuple(map(sites.index, on)), local) for on, local in product))
            for product, value in term.products.items()
        )
        if shape not in bonds:
            (bonds[shape],) = _term_factors(term, sites, system, merged)
        return [bonds[shape].moved(system.registers.qubits(sites))]

    return factors


def _term_factors(term: Terms, sites: tuple[int, ...], system: System, whole: bool) -> list[Factor]:
    qubits = system.registers.qubits(sites)
    strings = system.strings(term) if len(qubits) > 2 else None
    if strings and (len(strings) == 1 or len(qubits) > _STRING_QUBITS >= np.log2(len(strings))):
        return [string_factor(string, value.real) for string, value in strings.items() if string]
    check_width(qubits)
    matrix, space = system.registers.matrix(term, sites), system.space(sites)
    return matrix_factors(matrix, space, whole, system.axes(term))


def check_width(qubits: Sequence[int]) -> None:
    if len(qubits) > limits.MATRIX_QUBITS.most:
        raise LimitError(
            f"a term acts on {len(qubits)} qubits and is no short sum of Pauli strings, "
            f"and the limit for that is {limits.MATRIX_QUBITS.most}."
        )


def string_factor(string: String, value: float) -> Factor:
    axes = dict(string)
    return Factor(tuple(axes), lambda dt, _: pauli_rotation(axes, value * dt), 2 * abs(value), axes)


def matrix_factors(
    matrix: Sparse, space: Space, whole: bool = False, axes: dict[int, int] | None = None
) -> list[Factor]:
    n = len(space.qubits)
    if n <= 2 and space.used.all():
        return [whole_factor(dense(matrix), space, axes)]
    classes, estimate = cheapest_classes(matrix, space)
    allowed = isometry_cost(n, n) / (1 + whole) if limits.SYNTHESIS_QUBITS.allows(n) else np.inf
    if estimate > (1 if len(classes) > MANY_CLASSES else 3) * allowed:
        return [whole_factor(dense(matrix), space, axes)]
    limits.UNROLLED_GATES.check(estimate, "One Trotter step is too dense. Use the method exact.")
    factors = [pairs.factor() for pairs in classes]
    if len(factors) > 1 and frame_cost(factors) >= allowed:
        return [whole_factor(dense(matrix), space, axes)]
    return factors


def whole_factor(matrix: Array, space: Space, axes: dict[int, int] | None) -> Factor:
    energies, vectors = np.linalg.eigh(matrix)

    def kraus(duration: float) -> list[Array]:
        return [(vectors * np.exp(-1j * duration * energies)) @ adjoint(vectors)]

    def gates(duration: float, _: int) -> Gates:
        return unitary(kraus(duration)[0], space.qubits)

    n = len(space.qubits)
    return Factor(
        space.qubits,
        gates,
        float(np.ptp(energies)),
        axes or {},
        generic=(isometry_cost(n, n), 0) if n > 4 else None,
        operators=(matrix,) if n <= 2 else (),
        kraus=kraus,
    )


def _merged(
    terms: dict[tuple[int, ...], Terms],
    system: System,
    cost: Callable[[Terms, tuple[int, ...]], int],
) -> dict[tuple[int, ...], Terms]:
    """Share each term evenly among the wider ones that can take it at no extra cost."""
    terms, around = dict(terms), defaultdict(list)
    for sites in terms:
        for site in sites if len(system.registers.qubits(sites)) <= 3 else ():
            around[site].append(sites)

    def hosts(small: tuple[int, ...]) -> Iterator[tuple[int, ...]]:
        for sites in around[small[0]]:
            if sites in terms and set(small) < set(sites):
                before = cost(terms[sites], sites)
                if cost(_plus(terms[sites], terms[small], 0.37), sites) <= before:
                    yield sites

    for small in sorted(terms, key=len):
        if found := list(hosts(small)):
            for sites in found:
                terms[sites] = _plus(terms[sites], terms[small], 1 / len(found))
            del terms[small]
    return terms


def _plus(host: Terms, term: Terms, share: float) -> Terms:
    products = dict(host.products)
    for product, value in term.products.items():
        products[product] = products.get(product, 0) + share * value
    return Terms(products, host.dims)
