"""Channels as circuits that use ancillas and reset them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ...arrays import ROUNDING, Array, adjoint, largest, qubits_for
from ...errors import InputError, LimitError
from ...limits import SYNTHESIS_QUBITS
from ..checks import (
    ACCURACY,
    NEGLIGIBLE,
    cached,
    cheapest,
    check_qubits,
    orthonormal,
    stacked_kraus,
    without_noise,
)
from ..circuits.gates import Gates, Reset, cx_count, relabel, wires_of
from ..circuits.kraus import kraus_by_record
from ..circuits.peephole import simplify
from ..isometries.blocks import cheaper_circuits, expand, has_structure, without_tail
from ..isometries.factorisations import is_diagonal
from ..isometries.general import isometry, isometry_cost, methods
from .one_qubit import one_ancilla_circuits
from .special import flip_circuits, lone_qubit, pauli_circuits

NEARLY_ALIGNED = 1e-11
"""A channel this near to a form that needs only one ancilla is given that form."""


def channel(kraus: Sequence[Array], qubits: Sequence[int], ancillas: Sequence[int]) -> Gates:
    """Gates for ρ → Σ K ρ K† on `qubits`. The ancillas start in |0⟩, and those used are reset.

    ⌈log₂ rank⌉ ancillas always do, and no more are used. One does for a qubit that relaxes and
    dephases about one axis.
    """
    check_qubits([*qubits, *ancillas])
    return relabel(_synthesise(stacked_kraus(kraus, qubits), len(ancillas)), [*qubits, *ancillas])


def channel_cost(qubit_count: int, rank: int) -> int:
    """The CX gates for a generic channel of this Kraus rank, to within a few."""
    if qubit_count < 0 or rank < 1:
        raise InputError(f"expected qubits ≥ 0 and rank ≥ 1, got {qubit_count} and {rank}.")
    m, total = qubit_count, 0
    n = m + qubits_for(min(rank, 4**m))
    for _ in range(qubit_count):
        if n <= m + 1:
            return total + isometry_cost(m, n)
        total += isometry_cost(m, m + 1) + 2**m
        m, n = m + 1, n - 1
    return total


@cached
def _synthesise(kraus: Array, available: int) -> Gates:
    minimal = _minimal(kraus)
    n, needed = qubits_for(kraus.shape[1]), qubits_for(len(minimal))
    if not needed:
        return isometry(minimal[0], range(n))
    if split := lone_qubit(minimal):
        qubit, own, rest = split
        others, ancillas = [q for q in range(n) if q != qubit], range(n, n + available)
        gates = [
            *relabel(_synthesise(_minimal(own), available), [qubit, *ancillas]),
            *relabel(_synthesise(_minimal(rest), available), [*others, *ancillas]),
        ]
        if _miss(gates, kraus) <= ACCURACY:
            return gates
    candidates: list[Gates] = []
    if n == 1 and available:
        candidates += one_ancilla_circuits(minimal, NEGLIGIBLE)
        if not candidates and needed > 1:
            candidates += one_ancilla_circuits(minimal, NEARLY_ALIGNED)
    if not candidates:
        if needed > available:
            raise LimitError(
                f"a channel of Kraus rank {len(minimal)} needs {needed} ancillas, "
                f"but has {available}."
            )
        SYNTHESIS_QUBITS.check(n + (needed + 1) // 2)
        special = [*pauli_circuits(minimal, needed), *flip_circuits(minimal)]
        candidates += [_with_resets(gates, n) for gates in special]
    # No dilation beats one CX for each ancilla, nor a qubit's own form.
    if not candidates or (n > 1 and min(map(cx_count, candidates)) > needed):
        # Operators as the user wrote them are often sparser than the orthogonal ones.
        as_given = qubits_for(len(kraus)) == needed
        candidates += _dilations(kraus if as_given else minimal, n, needed)
        if as_given and has_structure(minimal) and not _orthogonal(kraus):
            candidates += _dilations(minimal, n, needed)
    return cheapest(map(simplify, candidates), lambda gates: _miss(gates, kraus), "a channel")


def _minimal(kraus: Array) -> Array:
    """Orthogonal Kraus operators, without those whose probability is rounding."""
    size = kraus.shape[1]
    flat = kraus.reshape(len(kraus), -1)
    mixing, weights, _ = np.linalg.svd(flat, full_matrices=False)
    kept = adjoint(mixing[:, weights**2 > ROUNDING]) @ flat
    return without_noise(orthonormal("kraus", kept.reshape(-1, size)).reshape(-1, size, size))


def _orthogonal(kraus: Array) -> bool:
    return is_diagonal(np.einsum("aij,bij->ab", kraus.conj(), kraus))


def _with_resets(gates: Gates, n: int) -> Gates:
    return [*gates, *(Reset(qubit) for qubit in sorted(wires_of(gates)[0]) if qubit >= n)]


def _dilations(kraus: Array, n: int, extra: int) -> Iterator[Gates]:
    """Stinespring isometries that finish the system first, since the rest is then discarded."""
    size = 1 << n
    padded = np.zeros((1 << extra, size, size), dtype=complex)
    padded[: len(kraus)] = kraus
    matrix = padded.transpose(1, 0, 2).reshape(-1, size)
    wires, ancillas = list(range(n + extra)), frozenset(range(n, n + extra))
    tried = (replace(method, discarded=ancillas) for method in methods(matrix, fitted=n > 1))
    plans = ((m, without_tail(m.isometry(matrix, wires, wires[:n]), ancillas)) for m in tried)
    return cheaper_circuits(plans, lambda steps: _with_resets(expand(steps), n))


def _miss(gates: Gates, kraus: Array) -> float:
    """The largest error of the density matrices that the gates make of a few random kets."""
    size = kraus.shape[1]
    probes = np.random.default_rng(0).normal(size=(size, 4, 2)) @ [1, 1j] / size**0.5
    images = kraus_by_record(gates, range(qubits_for(size)), probes)[0], kraus @ probes
    got, wanted = (np.einsum("kip,kjp->ijp", each, each.conj()) for each in images)
    return largest(got - wanted)
