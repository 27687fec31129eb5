"""A jump from one block to another, when classical bits hold the label of the block.

Write the jump as L = U diag(a) V†. After V†, an ancilla is rotated and measured, and reads 1 with
probability 1 − exp(−aᵢ² dt) on level i. If it does, U follows and the label is rewritten. If it
does not, V undoes V†.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy import sparse

from .... import limits
from ....arrays import Array, Sparse, adjoint, dense, largest
from ....synthesis import Branch, Gates, Measure, Reset, Single, diagonal, isometry, unitary
from ....synthesis.circuits.gates import X, inverse, matrix_of
from ....synthesis.rotations.multiplexers import fresh_ry
from .bands import REAL, Space
from .factor import Factor, entering
from .shift_jumps import common_move


def block_jump_factor(jump: Sparse, space: Space, bit: int, afterwards: Gates) -> Factor:
    """`bit` takes the outcome, and `afterwards` follows a jump. The ancilla is the next qubit."""
    ancilla = len(space.qubits)
    amplitudes, used, parts = _as_move(jump, space) or _as_rotations(jump, space)

    def gates(duration: float, _: int) -> Gates:
        before, stayed, jumped = parts()
        angles = 2 * np.sign(amplitudes) * np.arcsin(np.sqrt(-np.expm1(-duration * amplitudes**2)))
        measurement = [*fresh_ry(angles, space.qubits, ancilla, used), Measure(ancilla, bit)]
        return [*before, *measurement, Reset(ancilla), Branch(bit, stayed, jumped + afterwards)]

    return Factor(space.qubits, gates, 2 * largest(amplitudes) ** 2)


_Form = tuple[Array, Array, Callable[[], tuple[Gates, Gates, Gates]]]
"""The amplitudes, the levels in use, and the gates for V†, V and U."""


def _as_move(jump: Sparse, space: Space) -> _Form | None:
    if (move := common_move(jump, space)) is None:
        return None
    entries, values = sparse.coo_array(jump), np.zeros(len(space.used), dtype=complex)
    values[entries.col] = entries.data
    values *= space.shifted(move.shifts)[1] * np.exp(-1j * np.angle(entries.data[0]))
    gates: Gates = [*(Single(qubit, X) for qubit in move.flips), *entering(move.shifts)]
    if largest(values.imag) <= REAL * largest(values):
        return values.real, space.used, lambda: ([], [], gates)
    phases = diagonal(np.angle(values), space.qubits, values != 0)
    return np.abs(values), space.used, lambda: ([], [], phases + gates)


def _as_rotations(jump: Sparse, space: Space) -> _Form:
    limits.SYNTHESIS_QUBITS.check(len(space.qubits))
    left, values, right = np.linalg.svd(dense(jump))

    @cache
    def parts() -> tuple[Gates, Gates, Gates]:
        # A diagonal after V† commutes with the measurement, so U and V can absorb it.
        before = isometry(right, space.qubits, measured=True, thorough=False)
        phases = right @ adjoint(matrix_of(before, space.qubits))
        return before, inverse(before), unitary(left @ phases, space.qubits)

    return values, np.ones(len(values), dtype=bool), parts
