"""Unitaries and isometries: the cheapest of several circuits that passes its check."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from ...arrays import Array, qubits_for
from ...errors import AccuracyError, InputError
from ...limits import SYNTHESIS_QUBITS
from ..checks import cached, cheapest, check_qubits, miss, orthonormal
from ..circuits.gates import Gates, relabel
from ..circuits.peephole import simplify
from .blocks import cheaper_circuits, expand, has_structure
from .factorisations import widened
from .fitting import LENGTHS
from .shannon import Shannon, Steps

_SHED = LENGTHS[3, False] - LENGTHS[3, True]

COMPARED_QUBITS = 5
"""Structured input up to the size of this unitary is worth the time of a third method."""


def unitary(matrix: Array, qubits: Sequence[int]) -> Gates:
    """Gates for a unitary, up to a global phase: usually 3, 15, 76, 344 CX on 2, 3, 4, 5 qubits."""
    size = 1 << len(qubits)
    if np.shape(matrix) != (size, size):
        raise InputError(f"matrix: expected shape {(size, size)}, got {np.shape(matrix)}.")
    return isometry(matrix, qubits)


def isometry(
    matrix: Array, qubits: Sequence[int], measured: bool = False, thorough: bool = True
) -> Gates:
    """Gates that take the basis state |c⟩ to column c of `matrix`, up to a global phase.

    The matrix is 2ⁿ × k with orthonormal columns, so the first qubits start in |0⟩. If all the
    qubits are `measured` next, each row may gain a phase. A `thorough` search takes several
    times as long on structured input, to save a few gates.
    """
    check_qubits(qubits)
    shape, size = np.shape(matrix), 1 << len(qubits)
    if len(shape) != 2 or shape[0] != size or not 0 < shape[1] <= size:
        raise InputError(f"matrix: expected {size} rows and 1 to {size} columns, got {shape}.")
    # The work goes with the number of entries, so a narrow matrix may have more qubits.
    SYNTHESIS_QUBITS.check((len(qubits) + qubits_for(shape[1]) + 1) // 2)
    return relabel(_synthesise(matrix, measured, thorough), qubits)


def isometry_cost(m: int, n: int) -> int:
    """The CX gates for a generic isometry from m to n qubits: a state if m = 0, a unitary if n.

    A three-qubit block whose fit is slow to converge, as near the identity, adds a few.
    """
    if not 0 <= m <= n:
        raise InputError(f"expected 0 ≤ m ≤ n, got m = {m} and n = {n}.")
    if n == m:
        if n <= 3:
            return (0, 0, 3, LENGTHS[3, False])[n]
        return int(3 * loose_cost(n - 1) + isometry_cost(n - 1, n - 1) + 3 * 2 ** (n - 1) - 2)
    if n == 3 and m:
        return LENGTHS[m, False]
    if n == m + 1:
        return int(2 * loose_cost(m) + isometry_cost(m, m) + 2 * (2**m - 1))
    first = isometry_cost(m, m + 1) if m < 3 else isometry_cost(m, m + 1) - _SHED
    return int(first + 2**m + isometry_cost(m + 1, n - 1))


def loose_cost(n: int) -> int:
    """The CX gates for a generic unitary up to a diagonal."""
    return isometry_cost(n, n) - (_SHED if n >= 3 else n == 2)


@cached
def _synthesise(matrix: Array, measured: bool, thorough: bool) -> Gates:
    matrix = orthonormal("matrix", matrix)
    error = partial(miss, matrix=matrix, free_rows=measured)
    try:
        return cheapest(_candidates(matrix, measured, thorough), error, "an isometry")
    except AccuracyError:
        _, steps = _plan(Shannon(merge=False), matrix)
        return cheapest([simplify(expand(steps, measured))], error, "an isometry")


def methods(matrix: Array, fitted: bool = True) -> list[Shannon]:
    """The methods worth trying, with the best for generic input first."""
    if not has_structure(_unpadded(matrix) if len(matrix) > 8 else matrix):
        return [Shannon(fitted=fitted)]
    if matrix.size > 4**COMPARED_QUBITS or not fitted:
        return [Shannon(fitted=fitted), Shannon(merge=False)]
    return [Shannon(fitted=True), Shannon(), Shannon(merge=False)]


def _unpadded(matrix: Array) -> Array:
    """Empty rows at the end save no gates, unless they leave a qubit idle."""
    used = int(np.flatnonzero(matrix.any(axis=1))[-1]) + 1
    return matrix[:used] if 2 * used > len(matrix) else matrix


def _plan(method: Shannon, matrix: Array) -> tuple[Shannon, Steps]:
    n, m = qubits_for(len(matrix)), qubits_for(matrix.shape[1])
    return method, method.isometry(widened(matrix, 1 << m), [*range(n)], [*range(n - m, n)])


def _candidates(matrix: Array, measured: bool, thorough: bool) -> Iterator[Gates]:
    n, m = qubits_for(len(matrix)), qubits_for(matrix.shape[1])
    structured = has_structure(_unpadded(matrix) if measured and n > 2 else matrix)

    def finish(steps: Steps) -> Gates:
        return simplify(expand(steps, measured, thorough and structured))

    tried = methods(matrix, fitted=n > 2)[: None if thorough or n < 3 else 1]
    plans = [_plan(method, matrix) for method in tried]
    if measured and ((structured and (thorough or n < 3)) or not m):
        leading = matrix[np.arange(len(matrix)), np.abs(matrix).argmax(axis=1)]
        rephased = _plan(Shannon(merge=False), matrix * np.exp(-1j * np.angle(leading))[:, None])
        plans.insert(n > 2 and m > 0, rephased)
    yield from cheaper_circuits(plans, finish)
