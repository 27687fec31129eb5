"""T gates, by Qiskit's Ross-Selinger synthesis of each distinct rotation."""

from collections.abc import Callable, Sequence
from functools import cache
from math import pi, remainder, sin
from typing import Any

from qiskit.synthesis import gridsynth_rz

from ..synthesis.checks import NEGLIGIBLE

_FROM_CLIFFORD = 2 * sin(pi / 16)
"""Every rotation is this near to a Clifford gate. Qiskit's synthesis fails on coarse precisions."""


def t_count(circuits: Sequence[Any], precision: float) -> int:
    """T and T† gates in the dearest lowered circuit, if each is synthesised within `precision`.

    The precision is in operator norm, for a whole circuit, so its rotations share it equally. A
    fixed precision for each would round the small angles of a long product formula to nothing.
    """
    rotations = max(_total(c, lambda angle: _exact_cost(angle) is None) for c in circuits)

    @cache
    def cost(angle: float) -> int:
        if (known := _exact_cost(angle)) is not None:
            return known
        if precision / rotations >= _FROM_CLIFFORD:
            return 0
        gates = gridsynth_rz(angle, precision / rotations).count_ops()
        return int(gates.get("t", 0) + gates.get("tdg", 0))

    return max(_total(circuit, cost) for circuit in circuits)


def _exact_cost(angle: float) -> int | None:
    """A multiple of π/4 is a Clifford gate, or that and one T."""
    return round(angle / (pi / 4)) % 2 if abs(remainder(angle, pi / 4)) <= NEGLIGIBLE else None


def _total(circuit: Any, cost: Callable[[float], int]) -> int:
    """Over the rotations, with loops multiplied, on the dearest path through branches."""
    total = 0
    for step in circuit.data:
        if step.name == "rz":
            total += cost(float(step.params[0]))
        elif step.is_control_flow():
            rounds = len(step.params[0]) if step.name == "for_loop" else 1
            total += rounds * max(_total(block, cost) for block in step.operation.blocks)
    return total
