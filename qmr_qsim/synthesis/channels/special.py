"""Forms of channel that are far cheaper than a generic dilation.

Circuits have the system on the first qubits and the ancillas, not yet reset, on the next.
"""

from collections.abc import Iterator
from functools import reduce

import numpy as np

from ...arrays import PAULIS, ROUNDING, Array, adjoint, largest, qubits_for
from ..checks import NEGLIGIBLE
from ..circuits.gates import CX, Gates, Single, X, controlled_pauli
from ..isometries.factorisations import is_diagonal
from ..rotations.multiplexers import multiplexed_state
from ..states.general import prepare
from .one_qubit import bloch_map, principal_axes, spin

SEARCHED_QUBITS = 4
"""Wider channels are not searched for Pauli or product form, since that takes 16ⁿ numbers."""


def pauli_circuits(kraus: Array, available: int) -> Iterator[Gates]:
    """If the channel applies random Pauli strings: ancillas that pick among their generators."""
    n = qubits_for(kraus.shape[1])
    if n > SEARCHED_QUBITS:
        return
    start: Gates = []
    end: Gates = []
    if n == 1:
        after, before = map(spin, principal_axes(bloch_map(kraus)[0]))
        kraus = adjoint(after) @ kraus @ adjoint(before)
        start, end = [Single(0, before)], [Single(0, after)]
    strings = reduce(np.kron, [PAULIS] * n)
    weights = np.einsum("pij,kji->kp", strings, kraus) / (1 << n)
    process = adjoint(weights) @ weights
    if not is_diagonal(process):
        return
    # With I, X, Y, Z as 0, 1, 2, 3, the product of two strings is the XOR of their indices.
    odds = process.diagonal().real
    present = np.flatnonzero(odds > ROUNDING).tolist()
    generators: list[int] = []
    group = {0: 0}
    for string in sorted(present, key=lambda index: ((index | index >> 1) & 4**n // 3).bit_count()):
        if string not in group:
            group |= {old ^ string: code | 1 << len(generators) for old, code in group.items()}
            generators.append(string)
    if len(generators) > available:
        return
    ancillas = range(n, n + len(generators))
    gates = prepare({group[index]: odds[index] ** 0.5 for index in present}, ancillas[::-1])
    for ancilla, string in zip(ancillas, generators, strict=True):
        for qubit in range(n):
            if pauli := string >> 2 * (n - 1 - qubit) & 3:
                gates += controlled_pauli(ancilla, qubit, pauli)
    yield [*start, *gates, *end]


def flip_circuits(kraus: Array) -> Iterator[Gates]:
    """If each Kraus operator is a diagonal followed by bit flips, as in dephasing or a hop.

    The ancillas get a state for each level of the system, and then control the flips.
    """
    n, extra = qubits_for(kraus.shape[1]), qubits_for(len(kraus))
    levels = np.arange(1 << n)
    rows, columns = np.divmod(np.abs(kraus).reshape(len(kraus), -1).argmax(axis=1), 1 << n)
    masks = (rows ^ columns).tolist()
    flips = [masks[1 << bit] ^ masks[0] for bit in range(extra)]
    reached = masks[:1]
    for flip in flips:
        reached += [mask ^ flip for mask in reached]
    unflipped = np.array([each[levels ^ mask] for each, mask in zip(kraus, reached, strict=False)])
    if not is_diagonal(unflipped):
        return
    states = np.einsum("kii->ki", unflipped)
    if not any(flips):
        # A unitary on the ancillas is free. This one leaves the states triangular.
        states = np.linalg.qr(states)[1]
    leading = states[np.arange(len(states)), np.abs(states).argmax(axis=1)]
    states = (
        np.where(np.abs(states) > ROUNDING, states, 0) * np.exp(-1j * np.angle(leading))[:, None]
    )
    table = np.zeros((1 << n, 1 << extra), dtype=complex)
    table[:, : len(states)] = states.T
    gates = multiplexed_state(table, range(n + extra), n)
    for qubit in range(n):
        bit = 1 << (n - 1 - qubit)
        gates += [
            CX(n + extra - 1 - place, qubit) for place, flip in enumerate(flips) if flip & bit
        ]
        if masks[0] & bit:
            gates.append(Single(qubit, X))
    yield gates


def lone_qubit(kraus: Array) -> tuple[int, Array, Array] | None:
    """A qubit that evolves by itself, with its Kraus operators and those of the other qubits."""
    n = qubits_for(kraus.shape[1])
    for qubit in range(n if 1 < n <= SEARCHED_QUBITS else 0):
        left, right = 1 << qubit, 1 << (n - 1 - qubit)
        tensor = kraus.reshape(-1, left, 2, right, left, 2, right).transpose(0, 2, 5, 1, 3, 4, 6)
        table = tensor.reshape(len(kraus), 4, -1)
        # Each side's channel when the other starts fully mixed and is then traced out.
        own = table.transpose(0, 2, 1).reshape(-1, 4) / (left * right) ** 0.5
        rest = table.reshape(4 * len(kraus), -1) / 2**0.5
        whole = table.reshape(len(kraus), -1)
        product = np.kron(adjoint(own) @ own, adjoint(rest) @ rest)
        if largest(adjoint(whole) @ whole - product) <= NEGLIGIBLE:
            return qubit, own.reshape(-1, 2, 2), rest.reshape(-1, left * right, left * right)
    return None
