"""A jump L as collisions with an ancilla, through the coupling V = L ⊗ σ₊ + L† ⊗ σ₋.

With the ancilla in |0⟩ before and reset after, the pulse exp(−i√dt V) gives exp(dt D[L]) to first
order. If L is a sum of local pieces, the pulse is a sweep: the ancilla meets the pieces one after
another, so that no gate acts on all the sites of L.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from math import asin, factorial, sqrt

import numpy as np
from scipy import sparse

from .... import limits
from ....arrays import Sparse, adjoint, largest
from ....model.operators.terms import Terms
from ....synthesis import Gates, Reset, Single, unitary
from ....synthesis.circuits.gates import ry
from ..system import System
from .bands import Space
from .collision_error import mixer, remainder, term_bound
from .factor import Exponential, Factor, Unitary, gates_of
from .hamiltonian import check_width, matrix_factors, string_factor

_RAISE = np.array([[0, 0], [1, 0]])
_HERMITIAN = 1e-13
"""An anti-Hermitian part this small beside the largest entry is rounding."""
_PULSES = (-0.9062238253843913, 1.283097420196457, 0.7915036754390306, 0.5929571023130014)
_MIXES = (0.05568070177631235, 1.914240074480233, 1.0849315069310543)
"""Second order takes four sweeps of these strengths, and mixes two ancillas between them.

They solve the order conditions to dt², numerically, for pieces that obey no relations. A single
pulse exp(−i√dt (L ⊗ σ₊ + h.c.)) is only first order, however exactly it is done.
"""


def collision_factor(jump: Terms, system: System, order: int) -> Factor:
    pieces, ancilla = list(_pieces(jump, system)), system.ancilla
    size = sum(piece.norm for piece in pieces) / 2

    def pulse(angle: float, direction: int) -> Gates:
        return gates_of(_sweep(pieces, angle, direction))

    def first_order(duration: float, direction: int) -> Gates:
        return [*pulse(sqrt(duration), direction), Reset(ancilla)]

    def second_order(duration: float, _: int) -> Gates:
        gates = pulse(_PULSES[0] * sqrt(duration), 0)
        for mix, strength in zip(_MIXES, _PULSES[1:], strict=True):
            gates += unitary(mixer(mix), [ancilla, ancilla + 1])
            gates += pulse(strength * sqrt(duration), 0)
        return [*gates, Reset(ancilla), Reset(ancilla + 1)]

    def unitaries(duration: float, direction: int) -> list[Unitary]:
        if order == 1:
            return _unitaries(_sweep(pieces, sqrt(duration), direction))
        found = _unitaries(_sweep(pieces, _PULSES[0] * sqrt(duration), 0))
        for mix, strength in zip(_MIXES, _PULSES[1:], strict=True):
            found.append(((ancilla, ancilla + 1), mixer(mix)))
            found += _unitaries(_sweep(pieces, strength * sqrt(duration), 0))
        return found

    power, pulses, mixes = (2, (1.0,), ()) if order == 1 else (3, _PULSES, _MIXES)

    def closer_defect(duration: float) -> float:
        x = size**2 * duration
        terms = sum(term_bound(pulses, mixes, p) * x**p for p in (power, power + 1))
        return terms + remainder(pulses, power + 2) * x ** (power + 2)

    return Factor(
        tuple(sorted({q for piece in pieces for q in piece.qubits if q < ancilla})),
        first_order if order == 1 else second_order,
        2 * size**2,
        defect=(remainder(pulses, power) * size ** (2 * power), power),
        sweeps=order == 1 and len(pieces) > 1,
        shares=_shares(pieces, ancilla),
        closer_defect=closer_defect,
        pulses=unitaries if all(piece.kraus for piece in pieces) else None,
    )


def random_rotation_factor(jump: Terms, system: System, order: int) -> Factor | None:
    """For a Hermitian L, exp(dt D[L]) is the mean of exp(−iξL) over a Gaussian ξ of variance dt.

    The coupling is then L ⊗ X, so the ancilla's X is a coin that gives ξ its sign. One fair coin
    has the Gaussian's cumulants up to the third, and two of opposite bias 1/√3 up to the fifth.
    The result is None unless the pieces of L commute, and are Hermitian but for a common phase.
    """
    if (pieces := _hermitian_pieces(jump, system)) is None:
        return None
    ancilla = system.ancilla
    size = sum(piece.norm for piece in pieces) / 2
    biases, strength = ([0.0], 1.0) if order == 1 else ([3**-0.5, -(3**-0.5)], sqrt(0.75))

    def gates(duration: float, _: int) -> Gates:
        rotation = gates_of(_sweep(pieces, strength * sqrt(duration), 1))
        coins = (Single(ancilla, ry(asin(bias))) for bias in biases)
        return [gate for coin in coins for gate in (coin, *rotation, Reset(ancilla))]

    # The coins are the Gauss-Hermite rule with n = 2 or 3 points, which misses the mean of f by
    # n!/(2n)! times its derivative of order 2n somewhere. Each derivative gives 2 size √dt.
    power = order + 1
    defect = factorial(power) * (2 * size) ** (2 * power) / factorial(2 * power)
    qubits = tuple(sorted({q for piece in pieces for q in piece.qubits if q < ancilla}))
    axes, shares = system.axes(jump), _shares(pieces, ancilla)
    return Factor(qubits, gates, 2 * size**2, axes, defect=(defect, power), shares=shares)


def _unitaries(sweep: Iterable[Exponential]) -> list[Unitary]:
    return [(piece.qubits, piece.kraus(angle)[0]) for piece, angle, _ in sweep if piece.kraus]


def _shares(pieces: Sequence[Factor], ancilla: int) -> dict[int, float]:
    total = sum(piece.norm for piece in pieces) or 1
    shares: dict[int, float] = defaultdict(float)
    for piece in pieces:
        for qubit in set(piece.qubits) - {ancilla}:
            shares[qubit] += piece.norm / total
    return dict(shares)


def coupling(matrix: Sparse, space: Space, ancilla: int) -> tuple[Sparse, Space]:
    """L ⊗ σ₊ + L† ⊗ σ₋ for the matrix L, and the space with the ancilla that it acts on."""
    half = sparse.kron(matrix, _RAISE, "csr")
    wider = Space([*space.registers, (ancilla,)], np.repeat(space.used, 2), space.directions)
    return half + adjoint(half), wider


def _pieces(jump: Terms, system: System) -> Iterator[Factor]:
    """The coupling as factors of a Hamiltonian."""
    for sites, piece in jump.by_support().items():
        qubits = system.registers.qubits(sites)
        if len(qubits) > 6 and (strings := system.strings(piece)) and len(strings) <= 256:
            for string, value in strings.items():
                parts = ((1, value.real), (2, value.imag))
                yield from (string_factor((*string, (system.ancilla, a)), v) for a, v in parts if v)
        else:
            check_width(qubits)
            matrix, space = system.registers.matrix(piece, sites), system.space(sites)
            yield from matrix_factors(*coupling(matrix, space, system.ancilla))


def _hermitian_pieces(jump: Terms, system: System) -> list[Factor] | None:
    groups = {sites: piece for sites, piece in jump.by_support().items() if sites}
    if any(len(system.registers.qubits(sites)) > limits.MATRIX_QUBITS.most for sites in groups):
        return None
    matrices = [piece.on(sites) for sites, piece in groups.items()]
    square = sum(complex((matrix * matrix.T).sum()) for matrix in matrices)
    phase = np.exp(-0.5j * np.angle(square))
    offset = phase * jump.products.get((), 0)
    if abs(offset.imag) > _HERMITIAN * abs(offset) or any(
        largest(phase * m - adjoint(phase * m)) > _HERMITIAN * largest(m) for m in matrices
    ):
        return None
    apart = sum(map(len, groups)) == len(jump.sites)
    if not apart and not all(np.equal(*matrix.nonzero()).all() for matrix in matrices):
        return None
    pieces = []
    for sites, matrix in zip(groups, matrices, strict=True):
        padded, space = system.registers.padded(phase * matrix, sites), system.space(sites)
        found = matrix_factors(*coupling(padded, space, system.ancilla))
        if len(found) > 1:
            return None
        pieces += found
    return pieces


def _sweep(pieces: Sequence[Factor], angle: float, direction: int) -> Iterator[Exponential]:
    """The pieces in order for the direction +1, in reverse for −1, and there and back for 0.

    A sweep in one direction adds a spurious Hamiltonian as large as the rate. The other cancels it.
    """
    if direction:
        yield from ((piece, angle, 1) for piece in pieces[::direction])
    else:
        there = [(piece, angle / 2, 1) for piece in pieces[:-1]]
        yield from (*there, (pieces[-1], angle, 1), *there[::-1])
