"""The small blocks at the end of the recursion, as gates.

A block is cheaper if it need only be right up to a diagonal. The rotations between blocks commute
with that diagonal, so the next block can take it on.
"""

import math
from collections.abc import Callable, Collection, Iterable, Iterator
from functools import cache

import numpy as np

from ...arrays import Array, largest, qubits_for
from ..checks import NEGLIGIBLE, cached
from ..circuits.gates import CX, Gate, Gates, Single, cx_count, matrix_of, relabel, wires_of
from .fitting import LENGTHS, fit
from .shannon import Block, Shannon, Steps
from .two_qubit import cartan, least_cost, shed_diagonal

PLAIN_LENGTHS = {1: 7, 2: 13, 3: 19}
"""The CX gates of a generic block on three qubits without a fit, by its input qubits."""

_SIMPLIFIED = 0.85
"""The share of the CX gates that is left if `simplify` does well."""

_DISTINCT = 1e-6
"""Cosines this far apart are not equal by any symmetry."""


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


def cheaper_circuits(
    plans: Iterable[tuple[Shannon, Steps]], finish: Callable[[Steps], Gates]
) -> Iterator[Gates]:
    """The gates for each method's steps, unless these are plainly dearer than an earlier one's."""
    fewest = math.inf
    for method, steps in plans:
        if method.fitted or _SIMPLIFIED * least_gates(steps) < fewest:
            yield (gates := finish(steps))
            fewest = min(fewest, cx_count(gates))


def has_structure(matrix: Array) -> bool:
    """Whether it is real or has zeros, so that slower searches for a short circuit may pay."""
    return bool(np.abs(matrix).min() <= NEGLIGIBLE or largest(matrix.imag) <= NEGLIGIBLE)


def least_gates(steps: Steps) -> int:
    """The CX gates that `expand` gives for steps with no block on three qubits, or a few less."""
    blocks = [step.matrix for step in steps if isinstance(step, Block)]
    between = sum(isinstance(step, CX) for step in steps)
    return between + sum(min(2, least_cost(matrix)) for matrix in blocks)


@cached
def _three_qubits(matrix: Array, loose: bool, thorough: bool) -> Gates:
    qubits = [0, 1, 2]
    inputs = qubits[3 - qubits_for(matrix.shape[1]) :]
    steps = cache(lambda: Shannon().isometry(matrix, qubits, inputs))
    plain = cache(lambda: expand(steps(), loose))
    structured, usual = has_structure(matrix), LENGTHS[len(inputs), loose]
    # The decomposition is made only as far as it can change the result.
    if not structured and not _is_degenerate(matrix):
        to_beat = PLAIN_LENGTHS[len(inputs)] - (loose and len(inputs) > 1)
    elif (to_beat := least_gates(steps())) <= usual:
        to_beat = cx_count(plain())
    return (to_beat > 2 and fit(matrix, to_beat, loose, thorough and structured)) or plain()


def _is_degenerate(matrix: Array) -> bool:
    """Whether its cosine-sine form has equal or trivial angles, which may save rotations."""
    cosines = np.linalg.svd(matrix[:4, :4], compute_uv=False)
    return bool(np.diff([0, *cosines[::-1], 1]).min() < _DISTINCT)


def _takes_diagonal(step: Gate | Block, qubits: tuple[int, ...]) -> bool:
    if not isinstance(step, Block) or step.qubits != qubits:
        return False
    if len(qubits) == 2:
        return least_cost(step.matrix) >= 2 or cartan(step.matrix).cost >= 2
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
