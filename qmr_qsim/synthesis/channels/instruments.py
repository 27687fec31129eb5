"""Any set of Kraus operators with one ancilla, by measurement and feed-forward.

Each round halves the set (Shen et al., arXiv:1611.03463). The two halves are A cos θ R and
B sin θ R, so a round is the unitary R and one multiplexed Ry, and leaves A or B to the next.
"""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from ...arrays import Array, adjoint, qubits_for
from ...errors import AccuracyError, InputError
from ...limits import SYNTHESIS_QUBITS
from ..checks import ACCURACY, NEGLIGIBLE, cached, check_qubits, distance, stacked_kraus
from ..circuits.gates import (
    Branch,
    Gates,
    Measure,
    Reset,
    Single,
    X,
    apply,
    cx_count,
    matrix_of,
    relabel,
)
from ..circuits.peephole import simplify
from ..isometries.factorisations import cosine_sine, reordered
from ..isometries.general import isometry, isometry_cost, loose_cost
from ..rotations.multiplexers import fresh_ry

Patterns: TypeAlias = list[tuple[int, ...]]

_FEW = 4
"""In a larger tree, a gate saved at one node rarely shortens the longest path."""


def instrument(
    kraus: Sequence[Array],
    qubits: Sequence[int],
    ancilla: int,
    first_bit: int,
    measured: bool = False,
) -> tuple[Gates, Patterns]:
    """Gates that apply one of the Kraus operators, and for each the bits that announce it.

    Round r writes bit `first_bit + r`. A pattern is shorter if its path ends early, and the later
    bits are then not written. The ancilla starts and ends in |0⟩. If the qubits are `measured`
    next, each row of each operator may gain a phase.
    """
    check_qubits([*qubits, ancilla])
    SYNTHESIS_QUBITS.check(len(qubits))
    gates = _synthesise(stacked_kraus(kraus, qubits), first_bit, measured)
    return relabel(gates, [*qubits, ancilla]), patterns(len(kraus))


def patterns(rank: int) -> Patterns:
    """The bits that announce each of so many Kraus operators."""
    if rank == 1:
        return [()]
    halves = (rank + 1) // 2, rank // 2
    return [(bit, *tail) for bit, half in enumerate(halves) for tail in patterns(half)]


def instrument_cost(m: int, rank: int) -> int:
    """The CX gates on the longest path, for `rank` generic Kraus operators on m qubits."""
    if m < 0 or rank < 1:
        raise InputError(f"expected m ≥ 0 and rank ≥ 1, got {m} and {rank}.")
    return qubits_for(rank) * (loose_cost(m) + (1 << m) - 1) + isometry_cost(m, m)


@cached
def _synthesise(kraus: Array, first_bit: int, measured: bool) -> Gates:
    size = kraus.shape[1]
    n = qubits_for(size)
    qubits, ancilla = range(n), n
    thorough = len(kraus) <= _FEW

    def grow(rest: Array, past: Array, wanted: Array, bit: int) -> Gates:
        """The subtree for the isometry `rest`, after gates whose matrix on this path is `past`."""
        live = np.linalg.norm(past, axis=1) > NEGLIGIBLE
        if len(wanted) == 1:
            gates = _last_unitary(rest, live, measured, thorough)
            if not distance(apply(gates, qubits, past), wanted[0], measured) <= ACCURACY:
                raise AccuracyError("the circuit for an instrument missed a Kraus operator.")
            return gates
        half = (len(wanted) + 1) // 2
        zero, one, angles, right = cosine_sine(rest[: half * size], rest[half * size :])
        # The diagonal that this leaves out commutes with the rotation, and joins the next round.
        gates = isometry(right, qubits, measured=True, thorough=thorough)
        done = matrix_of(gates, qubits)
        phases, past = (right @ adjoint(done)).diagonal(), done @ past
        rotation = fresh_ry(2 * angles, qubits, ancilla, np.linalg.norm(past, axis=1) > NEGLIGIBLE)
        split = apply(rotation, [ancilla, *qubits], np.vstack([past, np.zeros_like(past)]))
        if_zero = grow(zero * phases, split[:size], wanted[:half], bit + 1)
        if_one = grow(one * phases, split[size:], wanted[half:], bit + 1)
        gates += [*rotation, Measure(ancilla, bit), Reset(ancilla), Branch(bit, if_zero, if_one)]
        return gates

    return simplify(grow(kraus.reshape(-1, size), np.eye(size), kraus, first_bit))


def _last_unitary(matrix: Array, live: Array, measured: bool, thorough: bool) -> Gates:
    """Gates with the `live` columns of a unitary. Qubits that these agree on count as fresh."""
    n, levels = qubits_for(len(matrix)), np.flatnonzero(live)
    if not len(levels):
        return []
    whole = isometry(matrix, range(n), measured, thorough)
    varying = int(np.bitwise_or.reduce(levels ^ levels[0]))
    fixed = [qubit for qubit in range(n) if not varying >> (n - 1 - qubit) & 1]
    if not fixed:
        return whole
    order = fixed + [qubit for qubit in range(n) if qubit not in fixed]
    columns = matrix[:, (np.arange(len(matrix)) ^ levels[0]) & ~varying == 0]
    flips: Gates = [Single(qubit, X) for qubit in fixed if levels[0] >> (n - 1 - qubit) & 1]
    narrow = flips + isometry(reordered(columns, range(n), order), order, measured, thorough)
    return min(whole, narrow, key=cx_count)
