"""The dissipator as factors, each jump in the cheapest of its forms."""

from collections import defaultdict
from collections.abc import Iterator
from math import expm1, sqrt

import numpy as np
from scipy import sparse
from scipy.linalg import expm

from .... import limits
from ....arrays import Array, Sparse, adjoint, dense, largest
from ....errors import LimitError
from ....model.operators.strings import String
from ....model.operators.terms import Terms
from ....synthesis import Gates, Reset, Single, channel, channel_cost
from ....synthesis.circuits.gates import controlled_pauli, ry, wires_of
from ....synthesis.rotations.multiplexers import fresh_ry
from ...kraus import completed, dissipation
from ...registers import MATRIX_QUBITS
from ...weights import matrix_norm
from ..system import System
from .bands import Space, cheapest_classes
from .collisions import kick_factor, sweep_factor
from .factor import Factor
from .hamiltonian import check_width, matrix_factors, string_factor
from .shift_jumps import common_move, dilation_defect, ladder_factor

_RAISE = np.array([[0, 0], [1, 0]])
_EQUAL_RATES = 1e-13
_SMALL = 3
"""Jumps on up to this many qubits are always tried as dense channels."""


def jump_factors(system: System, order: int, ancillas: int) -> list[Factor]:
    """Factors right to this order, that need at most so many ancillas."""
    together: dict[tuple[int, ...], list[Terms]] = defaultdict(list)
    for jump in system.jumps:
        if system.registers.qubits(jump.sites):
            together[jump.sites].append(jump)
    found = []
    for sites, jumps in together.items():
        if len(system.registers.qubits(sites)) == 1:
            matrices = [dense(jump.on(sites)) for jump in jumps]
            axes = system.axes(*jumps)
            whole = _exact(matrices, system.registers.qubits(sites), system.ancilla, ancillas, axes)
            if _fits(whole, system, ancillas):
                found.append(whole)
                continue
        elif len(jumps) > 2 and len(system.registers.qubits(sites)) <= MATRIX_QUBITS:
            jumps, dephasing = _without_dephasing(jumps, sites, system, ancillas)
            found += dephasing
        for jump in jumps:
            forms = [form for form in _forms(jump, system, order) if _fits(form, system, ancillas)]
            if not forms:
                raise LimitError(f"order {order} needs another ancilla, beyond max_qubits.")
            found.append(min(forms, key=lambda form: (form.cost, form.defect[0] > 0)))
    return found


def _fits(factor: Factor, system: System, ancillas: int) -> bool:
    if factor.generic:
        return factor.generic[1] <= ancillas
    try:
        return max(wires_of(factor.probe)[0], default=0) < system.ancilla + ancillas
    except LimitError:
        return False


def _forms(jump: Terms, system: System, order: int) -> Iterator[Factor]:
    qubits, ancilla = system.registers.qubits(jump.sites), system.ancilla
    strings = system.strings(jump)
    if strings and len(strings) == 1:
        ((string, value),) = strings.items()
        yield _string_noise(string, abs(value) ** 2, ancilla)
        return
    if kicks := _kicks(jump, system, order):
        yield kicks
    if (len(qubits) > 6 and len(jump.by_support()) > 1) or len(qubits) > MATRIX_QUBITS:
        yield sweep_factor(list(_pieces(jump, system)), ancilla, order)
        return
    matrix, space = system.registers.matrix(jump, jump.sites), system.space(jump.sites)
    if (
        len(qubits) <= _SMALL
        and len(dissipation([dense(matrix)], 1 / largest(matrix) ** 2)) <= 2 * order
    ):
        yield _exact([dense(matrix)], qubits, ancilla, 2, system.axes(jump))
    if move := common_move(matrix, space):
        yield ladder_factor(matrix, space, move, ancilla, order)
    if len(jump.by_support()) > 1:
        yield sweep_factor(list(_pieces(jump, system)), ancilla, order)
        return
    _, estimate = cheapest_classes(*_coupling(matrix, space, ancilla))
    swept = estimate * (1 if order == 1 else 7)
    whole = channel_cost(len(qubits), order + 1)
    if limits.SYNTHESIS_QUBITS.allows(len(qubits) + 1) and (len(qubits) <= _SMALL or whole < swept):
        yield _truncated(dense(matrix), qubits, ancilla, order)
    if not move and swept < 2 * whole:
        yield sweep_factor(list(_pieces(jump, system)), ancilla, order)


def _kicks(jump: Terms, system: System, order: int) -> Factor | None:
    """The factor of a jump whose pieces are Hermitian, but for one phase, and commute."""
    groups = {sites: piece for sites, piece in jump.by_support().items() if sites}
    if any(len(system.registers.qubits(sites)) > MATRIX_QUBITS for sites in groups):
        return None
    matrices = [piece.on(sites) for sites, piece in groups.items()]
    square = sum(complex((matrix * matrix.T).sum()) for matrix in matrices)
    turn = np.exp(-0.5j * np.angle(square))
    offset = turn * jump.products.get((), 0)
    if abs(offset.imag) > _EQUAL_RATES * abs(offset) or any(
        largest(turn * m - adjoint(turn * m)) > _EQUAL_RATES * largest(m) for m in matrices
    ):
        return None
    apart = sum(map(len, groups)) == len(jump.sites)
    if not apart and not all(np.equal(*matrix.nonzero()).all() for matrix in matrices):
        return None
    pieces = []
    for sites, matrix in zip(groups, matrices, strict=True):
        padded, space = system.registers.padded(turn * matrix, sites), system.space(sites)
        found = matrix_factors(*_coupling(padded, space, system.ancilla))
        if len(found) > 1:
            return None
        pieces += found
    return kick_factor(pieces, system.ancilla, order, system.axes(jump))


def _coupling(matrix: Sparse, space: Space, ancilla: int) -> tuple[Sparse, Space]:
    half = sparse.kron(matrix, _RAISE, "csr")
    wider = Space([*space.registers, (ancilla,)], np.repeat(space.used, 2), space.directions)
    return half + adjoint(half), wider


def _pieces(jump: Terms, system: System) -> Iterator[Factor]:
    for sites, piece in jump.by_support().items():
        qubits = system.registers.qubits(sites)
        if len(qubits) > 6 and (strings := system.strings(piece)) and len(strings) <= 256:
            for string, value in strings.items():
                parts = ((1, value.real), (2, value.imag))
                yield from (string_factor((*string, (system.ancilla, a)), v) for a, v in parts if v)
        else:
            check_width(qubits)
            matrix, space = system.registers.matrix(piece, sites), system.space(sites)
            yield from matrix_factors(*_coupling(matrix, space, system.ancilla))


def _exact(
    jumps: list[Array], qubits: tuple[int, ...], first: int, ancillas: int, axes: dict[int, int]
) -> Factor:
    def gates(duration: float, _: int) -> Gates:
        kraus = dissipation(jumps, duration)
        try:
            return channel(kraus, qubits, [first])
        except LimitError:
            return channel(kraus, qubits, range(first, first + ancillas))

    return Factor(qubits, gates, 2 * sum(matrix_norm(jump) ** 2 for jump in jumps), axes)


def _truncated(jump: Array, qubits: tuple[int, ...], ancilla: int, order: int) -> Factor:
    """At most `order` jumps in a step."""
    rate, decay = matrix_norm(jump) ** 2, adjoint(jump) @ jump

    def gates(duration: float, _: int) -> Gates:
        half = expm(-duration * decay / 4)
        kraus = [half @ half, sqrt(duration) * half @ jump @ half, duration / sqrt(2) * jump @ jump]
        return channel(completed(kraus[: order + 1]), qubits, range(ancilla, ancilla + order))

    generic = (
        (channel_cost(len(qubits), order + 1), order) if len(qubits) + order > _SMALL + 1 else None
    )
    return Factor(qubits, gates, 2 * rate, defect=dilation_defect(rate, order), generic=generic)


def _string_noise(string: String, rate: float, ancilla: int) -> Factor:
    def gates(duration: float, _: int) -> Gates:
        chance = -expm1(-2 * rate * duration) / 2
        flips = [gate for qubit, axis in string for gate in controlled_pauli(ancilla, qubit, axis)]
        return [Single(ancilla, ry(2 * np.arcsin(sqrt(chance)))), *flips, Reset(ancilla)]

    return Factor(tuple(dict(string)), gates, 2 * rate, dict(string))


def _without_dephasing(
    jumps: list[Terms], sites: tuple[int, ...], system: System, ancillas: int
) -> tuple[list[Terms], list[Factor]]:
    """Diagonal jumps that damp every coherence alike are a chance of measuring the register."""
    diagonals = {}
    for jump in jumps:
        matrix = system.registers.matrix(jump, sites)
        if np.equal(*matrix.nonzero()).all():
            diagonals[jump] = matrix.diagonal()
    space, first = system.space(sites), system.ancilla
    if len(diagonals) < 3 or ancillas < 2 or not limits.DENSE_LEVELS.allows(len(space.used)):
        return jumps, []
    vectors = np.array(list(diagonals.values()))[:, space.used]
    overlaps = vectors.T @ vectors.conj()
    rates = np.add.outer(overlaps.diagonal(), overlaps.diagonal()) / 2 - overlaps
    rates = rates[system.coherent(sites)]
    if not rates.size or largest(rates - rates[0].real) > _EQUAL_RATES * largest(rates):
        return jumps, []
    rate = float(rates[0].real)

    def gates(duration: float, _: int) -> Gates:
        found: Gates = [Single(first, ry(2 * np.arcsin(sqrt(-expm1(-rate * duration)))))]
        for qubit in space.qubits:
            found += [
                *fresh_ry(np.array([0, 0, 0, np.pi]), [first, qubit], first + 1),
                Reset(first + 1),
            ]
        return [*found, Reset(first)]

    factor = Factor(space.qubits, gates, 2 * rate, dict.fromkeys(space.qubits, 3))
    return [jump for jump in jumps if jump not in diagonals], [factor]
