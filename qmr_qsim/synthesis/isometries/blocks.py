"""The small blocks at the end of the recursion, as gates.

A block is cheaper if it need only be right up to a diagonal. The rotations between blocks commute
with that diagonal, so the next block can take it on.
"""

from collections.abc import Collection

import numpy as np

from ...arrays import Array, largest, qubits_for
from ..checks import NEGLIGIBLE
from ..circuits.gates import CX, Gate, Gates, Single, cx_count, matrix_of, relabel, wires_of
from .fitting import fit
from .shannon import Block, Shannon, Steps
from .two_qubit import cartan, shed_diagonal


def without_tail(steps: Steps, discarded: Collection[int]) -> Steps:
    """Drop the last steps that act only on discarded qubits."""
    idle, kept = set(discarded), []
    for step in reversed(steps):
        qubits = set(step.qubits) if isinstance(step, Block) else wires_of([step])[0]
        if not qubits <= idle:
            idle -= qubits
            kept.append(step)
    return kept[::-1]


def expand(steps: Steps, measured: bool = False, thorough: bool = True) -> Gates:
    """Gates for the steps, up to a last diagonal if the qubits are `measured` next."""
    gates: Gates = []
    carried: dict[int, Array] = {}
    for place, step in enumerate(steps):
        if not isinstance(step, Block):
            gates.append(step)
            continue
        matrix = step.matrix * carried.pop(place, 1)
        heir = _first_obstacle(steps, place, step.qubits)
        loose = measured if heir is None else _takes_diagonal(steps[heir], step.qubits)
        if len(step.qubits) == 2:
            form, phases = cartan(matrix), np.ones(4)
            if loose:
                form, phases = shed_diagonal(matrix, form)
            gates += form.gates(*step.qubits)
        else:
            found = _three_qubits(matrix, loose, thorough and len(steps) == 1)
            got = matrix_of(found, range(3))[:, : matrix.shape[1]]
            phases = np.exp(1j * np.angle((matrix * got.conj()).sum(axis=1)))
            gates += relabel(found, step.qubits)
        if loose and heir is not None:
            carried[heir] = phases
    return gates


def has_structure(matrix: Array) -> bool:
    """Whether it is real or has zeros, so that slower searches for a short circuit may pay."""
    return bool(np.abs(matrix).min() <= NEGLIGIBLE or largest(matrix.imag) <= NEGLIGIBLE)


def _three_qubits(matrix: Array, loose: bool, thorough: bool) -> Gates:
    qubits = [0, 1, 2]
    inputs = qubits[3 - qubits_for(matrix.shape[1]) :]
    plain = expand(Shannon().isometry(matrix, qubits, inputs), loose)
    if cx_count(plain) <= 2:
        return plain
    return fit(matrix, cx_count(plain), loose, thorough and has_structure(matrix)) or plain


def _takes_diagonal(step: Gate | Block, qubits: tuple[int, ...]) -> bool:
    if not isinstance(step, Block) or step.qubits != qubits:
        return False
    if len(qubits) == 2:
        return cartan(step.matrix).cost >= 2
    return step.matrix.shape == (8, 8)


def _first_obstacle(steps: Steps, start: int, qubits: tuple[int, ...]) -> int | None:
    """The place of the next step that a diagonal on `qubits` may not commute with."""
    for place in range(start + 1, len(steps)):
        step = steps[place]
        if isinstance(step, CX):
            blocked = step.target in qubits
        elif isinstance(step, Single):
            blocked = step.qubit in qubits and bool(step.matrix[0, 1])
        else:
            blocked = not isinstance(step, Block) or not set(qubits).isdisjoint(step.qubits)
        if blocked:
            return place
    return None
