"""Unitaries and isometries: the cheapest of several circuits that passes its check."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..arrays import Array, qubits_for
from ..errors import InputError
from ..limits import SYNTHESIS_QUBITS
from .blocks import expand
from .checks import ACCURACY, cached, cheapest, check_qubits, miss, orthonormal
from .factorisations import widened
from .gates import Gates, cx_count, relabel
from .peephole import simplify
from .shannon import Shannon

COMPARED_QUBITS = 5
"""Up to this size every method is tried. Above it a second one costs too much time."""


def unitary(matrix: Array, qubits: Sequence[int]) -> Gates:
    """Gates for a unitary, up to a global phase: at most 3, 19, 95, 423 CX on 2, 3, 4, 5 qubits."""
    size = 1 << len(qubits)
    if np.shape(matrix) != (size, size):
        raise InputError(f"matrix: expected shape {(size, size)}, got {np.shape(matrix)}.")
    return isometry(matrix, qubits)


def isometry(matrix: Array, qubits: Sequence[int], measured: bool = False) -> Gates:
    """Gates that take the basis state |c⟩ to column c of `matrix`, up to a global phase.

    The matrix is 2ⁿ × k with orthonormal columns, so the first qubits start in |0⟩. If all the
    qubits are `measured` next, each row may gain a phase.
    """
    check_qubits(qubits)
    shape, size = np.shape(matrix), 1 << len(qubits)
    if len(shape) != 2 or shape[0] != size or not 0 < shape[1] <= size:
        raise InputError(f"matrix: expected {size} rows and 1 to {size} columns, got {shape}.")
    # The work goes with the number of entries, so a narrow matrix may have more qubits.
    SYNTHESIS_QUBITS.check((len(qubits) + qubits_for(shape[1]) + 1) // 2)
    return relabel(_synthesise(matrix, measured), qubits)


def isometry_cost(m: int, n: int) -> int:
    """The CX gates for a generic isometry from m to n qubits: a state if m = 0, a unitary if n."""
    if not 0 <= m <= n:
        raise InputError(f"expected 0 ≤ m ≤ n, got m = {m} and n = {n}.")
    return shannon_cost(m, n)


def shannon_cost(m: int, n: int) -> int:
    # From two inputs on, each factor but the last sheds a diagonal, and with it one CX.
    shed = int(m >= 2)
    if n == m:
        return (22 * 4**n - 72 * 2**n + 80) // 48 if shed else 0
    if n == m + 1:
        return int(3 * shannon_cost(m, m) - 2 * shed + 2 * (2**m - 1))
    return int(shannon_cost(m, m + 1) - shed + 2**m + shannon_cost(m + 1, n - 1))


@cached
def _synthesise(matrix: Array, measured: bool) -> Gates:
    matrix = orthonormal("matrix", matrix)
    return cheapest(
        _candidates(matrix, measured), lambda gates: miss(gates, matrix, measured), "an isometry"
    )


def _candidates(matrix: Array, measured: bool) -> Iterator[Gates]:
    n, m = qubits_for(len(matrix)), qubits_for(matrix.shape[1])
    qubits = list(range(n))
    forms = [matrix]
    if measured:
        leading = matrix[np.arange(len(matrix)), np.abs(matrix).argmax(axis=1)]
        forms.append(matrix * np.exp(-1j * np.angle(leading))[:, None])
    for form in forms:
        for merge in (True, False):
            steps = Shannon(merge).isometry(widened(form, 1 << m), qubits, qubits[n - m :])
            gates = expand(steps, measured)
            generic = cx_count(gates) >= shannon_cost(m, n) - measured
            yield simplify(gates)
            plain = n == m <= 2 or (generic and n + m > 2 * COMPARED_QUBITS)
            if plain and miss(gates, matrix, measured) <= ACCURACY:
                break
