"""Jumps that move every level in the same way: L = M diag(a), where M permutes the levels.

The move M flips fixed bits or adds a fixed number, as the annihilation operator subtracts 1. An
ancilla is rotated so that it is 1 with probability 1 − exp(−|aᵢ|² dt) on level i, and then controls
M. The gates for M may give levels signs, which the angles absorb along with the signs of a.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse

from ....arrays import Array, Sparse, largest
from ....synthesis import CX, Gates, Reset, Single, diagonal, inverse, shift
from ....synthesis.circuits.gates import X, apply
from ....synthesis.rotations.multiplexers import fresh_ry
from .bands import REAL, Space
from .factor import Factor, Frame


@dataclass(frozen=True)
class Move:
    """Flip some qubits, and add +1 or −1 to some registers."""

    flips: tuple[int, ...]
    shifts: Frame

    def gates(self, control: int) -> Gates:
        gates: Gates = [CX(control, qubit) for qubit in self.flips]
        for qubits, step in self.shifts:
            # With the control as its lowest bit, a register carries exactly when that is 1.
            up = [*shift([*qubits, control])[0], Single(control, X)]
            gates += up if step > 0 else inverse(up)
        return gates


def common_move(jump: Sparse, space: Space) -> Move | None:
    """The move, if on each register every entry flips the same bits or adds the same number."""
    rows, columns = (space.digits(index.astype(int)) for index in jump.nonzero())
    flips: list[int] = []
    shifts = []
    for qubits, after, before in zip(space.registers, rows, columns, strict=True):
        if not np.ptp(after ^ before):
            mask = int(after[0] ^ before[0])
            flips += [q for place, q in enumerate(reversed(qubits)) if mask >> place & 1]
            continue
        offsets = (after - before) % (1 << len(qubits))
        if np.ptp(offsets):
            return None
        offset = int(offsets[0])
        for width in range(len(qubits), 0, -1):
            # The signed binary form of the offset has the fewest steps.
            if step := (2 - offset % 4) * (offset % 2):
                shifts.append((qubits[:width], step))
            offset = (offset - step) // 2
    return Move(tuple(flips), tuple(shifts))


def shift_factor(jump: Sparse, space: Space, move: Move, ancilla: int, order: int) -> Factor:
    entries = sparse.coo_array(jump)
    amplitudes = np.zeros(len(space.used), dtype=complex)
    amplitudes[entries.col] = entries.data
    rate = largest(amplitudes) ** 2
    repeats = bool(amplitudes[entries.row].any())

    def once(duration: float, frame: Frame = ()) -> Gates:
        gates = move.gates(ancilla)
        if frame:
            # In this frame the jump is done already, and not jumping undoes it.
            back = Move((), tuple((qubits, -step) for qubits, step in frame)).gates(ancilla)
            gates = [Single(ancilla, X), *back, Single(ancilla, X)]
        levels, signs = space.shifted(frame)
        order = np.argsort(levels)
        values = (np.sqrt(duration) * amplitudes)[order]
        return _attempt(values, signs[order], space.used[order], space.qubits, ancilla, gates)

    def gates(duration: float, _: int) -> Gates:
        if order == 1 or not repeats:
            return [*once(duration), Reset(ancilla)]
        # Given one jump within the step, a second has half the step left on average.
        values = np.outer(np.sqrt(duration / 2) * amplitudes, [0, 1]).ravel()
        controls, used = (*space.qubits, ancilla), np.repeat(space.used, 2)
        again = _attempt(
            values, np.ones(len(used)), used, controls, ancilla + 1, move.gates(ancilla + 1)
        )
        return [*once(duration), *again, Reset(ancilla), Reset(ancilla + 1)]

    def undoing(frame: Frame, duration: float) -> Gates:
        return [*once(duration, frame), Reset(ancilla)]

    single = len(move.shifts) == 1 and not move.flips and (order == 1 or not repeats)
    exact = not repeats and not np.ptp(np.abs(entries.data))
    return Factor(
        space.qubits,
        gates,
        2 * rate,
        {} if move.flips or move.shifts else dict.fromkeys(space.qubits, 3),
        defect=(0.0, 3) if exact else dilation_defect(rate, order),
        from_frame={move.shifts: partial(undoing, move.shifts)} if single else {},
    )


def dilation_defect(rate: float, order: int) -> tuple[float, int]:
    """The defect of Kraus operators for at most `order` jumps in a step, for ‖L‖² = rate.

    Sort the exact channel by its number of jumps, let x = rate dt, and use ‖K · K† − M · M†‖ ≤
    (‖K‖ + ‖M‖) ‖K − M‖. The part with no jump is kept whole. More than `order` jumps weigh at most
    x²/2 or x³/6. Leaving out when the jumps happen costs at most:

    - 3x²/2 or 5x³/8 for shift jumps and jumps between blocks, whose operators preserve the trace;
    - x²/4 or 13x³/24 for jumps in the middle of the step. These operators are then completed,
      which at most triples the whole miss, to 9x²/4 or 17x³/8.
    """
    return 9 / 4 * rate ** (order + 1), order + 1


def _attempt(
    values: Array, signs: Array, used: Array, controls: Sequence[int], ancilla: int, move: Gates
) -> Gates:
    """Each level jumps with probability 1 − exp(−|value|²), and then gains the value's phase."""
    wires = [*controls, ancilla]
    marked = apply(move, wires, np.arange(1, 2 * len(values) + 1.0)[:, None])[:, 0]
    marked = (marked / marked[0] * abs(marked[0])).real
    own = np.sign(marked[np.argsort(np.abs(marked))]).reshape(-1, 2)
    rephased = values * np.exp(-1j * np.angle(values[np.argmax(np.abs(values))]))
    plain = largest(rephased.imag) <= REAL * largest(values)
    stay = np.exp(-(np.abs(values) ** 2) / 2)
    leave = np.sqrt(-np.expm1(-(np.abs(values) ** 2))) * (np.sign(rephased.real) if plain else 1)
    angles = 2 * np.arctan2(leave * signs * own[:, 1], stay * signs * own[:, 0])
    gates = fresh_ry(angles, controls, ancilla, used)
    if not plain:
        phases = np.outer(np.angle(rephased), [0, 1]).ravel()
        gates += diagonal(phases, wires, np.column_stack([used, used & (values != 0)]).ravel())
    return gates + move
