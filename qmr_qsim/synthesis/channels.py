"""Channels as circuits that use ancillas and reset them."""

from collections.abc import Iterator, Sequence
from functools import reduce

import numpy as np

from ..arrays import PAULIS, ROUNDING, Array, adjoint, largest, qubits_for
from ..errors import InputError, LimitError
from ..limits import SYNTHESIS_QUBITS
from .blocks import expand, without_tail
from .checks import NEGLIGIBLE, cached, cheapest, check_qubits, orthonormal, stacked_kraus
from .gates import Gates, Reset, Single, apply, controlled_pauli, cx_count, relabel, wires_of
from .isometries import COMPARED_QUBITS, isometry, shannon_cost
from .peephole import simplify
from .qubit_channels import bloch_map, one_ancilla_circuits, principal_axes, spin
from .shannon import Shannon
from .states import prepare

PAULI_QUBITS = 4
"""Wider channels are not searched for Pauli form, since that takes 16ⁿ numbers."""


def channel(kraus: Sequence[Array], qubits: Sequence[int], ancillas: Sequence[int]) -> Gates:
    """Gates for ρ → Σ K ρ K† on `qubits`. The ancillas start in |0⟩, and those used are reset.

    ⌈log₂ rank⌉ ancillas always do, and no more are used. One does for a qubit that relaxes and
    dephases about one axis.
    """
    check_qubits([*qubits, *ancillas])
    return relabel(_synthesise(stacked_kraus(kraus, qubits), len(ancillas)), [*qubits, *ancillas])


def channel_cost(qubit_count: int, rank: int) -> int:
    """The CX gates that are enough for any channel of this Kraus rank."""
    if qubit_count < 0 or rank < 1:
        raise InputError(f"expected qubits ≥ 0 and rank ≥ 1, got {qubit_count} and {rank}.")
    m, total = qubit_count, 0
    n = m + qubits_for(min(rank, 4**m))
    for _ in range(qubit_count):
        if n <= m + 1:
            return total + shannon_cost(m, n)
        total += shannon_cost(m, m + 1) + 2**m
        m, n = m + 1, n - 1
    return total


@cached
def _synthesise(kraus: Array, available: int) -> Gates:
    minimal = _minimal(kraus)
    n, needed = qubits_for(kraus.shape[1]), qubits_for(len(minimal))
    if not needed:
        return isometry(minimal[0], range(n))
    candidates = list(one_ancilla_circuits(minimal)) if n == 1 and available else []
    if not candidates:
        if needed > available:
            raise LimitError(
                f"a channel of Kraus rank {len(minimal)} needs {needed} ancillas, "
                f"but has {available}."
            )
        SYNTHESIS_QUBITS.check(n + (needed + 1) // 2)
        candidates += _pauli_circuits(minimal, needed)
    if needed <= available and min(map(cx_count, candidates), default=np.inf) > 2 * n * needed:
        # Operators as the user wrote them are often sparser than the orthogonal ones.
        for operators in [minimal, kraus] if qubits_for(len(kraus)) == needed else [minimal]:
            candidates += _dilations(operators, n, needed)
            if 2 * n + needed > 2 * COMPARED_QUBITS:
                break
    return cheapest(map(simplify, candidates), lambda gates: _miss(gates, kraus), "a channel")


def _minimal(kraus: Array) -> Array:
    """Orthogonal Kraus operators, without those whose probability is rounding."""
    size = kraus.shape[1]
    flat = kraus.reshape(len(kraus), -1)
    mixing, weights, _ = np.linalg.svd(flat, full_matrices=False)
    kept = adjoint(mixing[:, weights**2 > ROUNDING]) @ flat
    return orthonormal("kraus", kept.reshape(-1, size)).reshape(-1, size, size)


def _with_resets(gates: Gates, n: int) -> Gates:
    return [*gates, *(Reset(qubit) for qubit in sorted(wires_of(gates)[0]) if qubit >= n)]


def _dilations(kraus: Array, n: int, extra: int) -> Iterator[Gates]:
    """Stinespring isometries that finish the system first, since the rest is then discarded."""
    size = 1 << n
    padded = np.zeros((1 << extra, size, size), dtype=complex)
    padded[: len(kraus)] = kraus
    matrix = padded.transpose(1, 0, 2).reshape(-1, size)
    wires, ancillas = list(range(n + extra)), frozenset(range(n, n + extra))
    for merge in (True, False):
        steps = Shannon(merge, ancillas).isometry(matrix, wires, wires[:n])
        yield _with_resets(expand(without_tail(steps, ancillas)), n)


def _pauli_circuits(kraus: Array, available: int) -> Iterator[Gates]:
    """If the channel applies random Pauli strings: ancillas that pick among their generators."""
    n = qubits_for(kraus.shape[1])
    if n > PAULI_QUBITS:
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
    if largest(process - np.diag(process.diagonal())) > NEGLIGIBLE:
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
    yield _with_resets([*start, *gates, *end], n)


def _miss(gates: Gates, kraus: Array) -> float:
    """The error on a few random pure states, for gates that reset all their ancillas together."""
    size = kraus.shape[1]
    n = qubits_for(size)
    wires = range(max([n - 1, *wires_of(gates)[0]]) + 1)
    probes = np.random.default_rng(0).normal(size=(size, 4, 2)) @ [1, 1j] / size**0.5
    # Indices: level of the system, record of the past resets, probe.
    state = probes[:, None, :]
    stage: Gates = []
    for gate in [*gates, Reset(n)]:
        if not isinstance(gate, Reset):
            stage.append(gate)
        elif stage:
            start = np.zeros((size, 1 << (len(wires) - n), state[0].size), dtype=complex)
            start[:, 0] = state.reshape(size, -1)
            state = apply(stage, wires, start.reshape(1 << len(wires), -1)).reshape(size, -1, 4)
            stage = []
    wanted = (kraus @ probes).transpose(1, 0, 2)
    got, wanted = (np.einsum("ikp,jkp->ijp", each, each.conj()) for each in (state, wanted))
    return largest(got - wanted)
