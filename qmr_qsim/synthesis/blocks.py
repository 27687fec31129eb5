"""Two-qubit blocks that wait to be turned into gates, so that they can pass diagonals along."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import TypeAlias

from ..arrays import Array
from .gates import CX, Gate, Gates, Single, wires_of
from .two_qubit import cartan, shed_diagonal


@dataclass(frozen=True, eq=False)
class Block:
    qubits: tuple[int, int]
    matrix: Array


Steps: TypeAlias = list[Gate | Block]


def without_tail(steps: Steps, discarded: Collection[int]) -> Steps:
    """Drop the last steps that act only on discarded qubits."""
    idle, kept = set(discarded), []
    for step in reversed(steps):
        qubits = set(step.qubits) if isinstance(step, Block) else wires_of([step])[0]
        if not qubits <= idle:
            idle -= qubits
            kept.append(step)
    return kept[::-1]


def expand(steps: Steps, measured: bool = False) -> Gates:
    """Gates for the steps. A block needs only two CX gates if the next can take a diagonal."""
    gates: Gates = []
    carried: dict[int, Array] = {}
    for place, step in enumerate(steps):
        if not isinstance(step, Block):
            gates.append(step)
            continue
        matrix = step.matrix * carried.pop(place, 1)
        form = cartan(matrix)
        if form.cost == 3:
            heir = _first_obstacle(steps, place, step.qubits)
            if heir is None:
                form = shed_diagonal(matrix, form)[0] if measured else form
            elif _takes_diagonal(steps[heir], step.qubits):
                form, carried[heir] = shed_diagonal(matrix, form)
        gates += form.gates(*step.qubits)
    return gates


def _takes_diagonal(step: Gate | Block, qubits: tuple[int, int]) -> bool:
    return isinstance(step, Block) and step.qubits == qubits and cartan(step.matrix).cost >= 2


def _first_obstacle(steps: Steps, start: int, qubits: tuple[int, int]) -> int | None:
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
