"""Classical control in place of two-qubit gates."""

from collections.abc import Mapping, Sequence

from ...arrays import PAULIS, ROUNDING, adjoint, largest
from .gates import CX, Branch, Gate, Gates, H, Measure, Reset, Single, X, wires_of

_Z = PAULIS[3]


def measured_early(gates: Sequence[Gate], first_ancilla: int, first_bit: int) -> Gates:
    """The same channel, with each ancilla measured before the last CX gates ahead of its reset.

    A discarded qubit can be measured in any basis. In the one that those gates leave alone, they
    are Pauli gates on the other qubit that depend on the outcome.
    """
    slots: list[Gates] = []
    for gate in gates:
        if isinstance(gate, Branch):
            arms = (gate.if_zero, gate.if_one)
            zero, one = (measured_early(arm, first_ancilla, first_bit) for arm in arms)
            gate = Branch(gate.bit, zero, one)
        elif isinstance(gate, Reset) and gate.qubit >= first_ancilla:
            _measure(slots, gate.qubit, first_bit + gate.qubit - first_ancilla)
        slots.append([gate])
    return [gate for slot in slots for gate in slot]


def _measure(slots: list[Gates], ancilla: int, bit: int) -> None:
    """Rewrite the end of `slots`, going back for as long as one measurement serves."""
    axis, passed = None, []
    signs: dict[int, float] = {}
    for place in reversed(range(len(slots))):
        if ancilla not in wires_of(slots[place])[0]:
            continue
        gate, *others = slots[place]
        if others or not isinstance(gate, Single | CX):
            break
        if isinstance(gate, Single):
            axis = None if axis is None else adjoint(gate.matrix) @ axis @ gate.matrix
        else:
            own = _Z if gate.control == ancilla else X
            axis = own if axis is None else axis
            sign = 1 if (axis @ own).trace().real > 0 else -1
            if largest(axis - sign * own) > ROUNDING:
                break
            signs[place] = sign
        passed.append(place)
    first = min(signs, default=len(slots))
    for place in (place for place in passed if place >= first):
        (gate,), slots[place] = slots[place], []
        if isinstance(gate, CX):
            controls = gate.control == ancilla
            pauli = [Single(gate.target, X) if controls else Single(gate.control, _Z)]
            arms = ([], pauli) if signs[place] == signs[first] else (pauli, [])
            rotation = [] if controls else [Single(ancilla, H)]
            measurement: Gates = [*rotation, Measure(ancilla, bit)] if place == first else []
            slots[place] = [*measurement, Branch(bit, *arms)]


def selected(bits: Sequence[int], cases: Mapping[int, Gates]) -> Gates:
    """The case whose number the bits hold, the first most significant. No other number occurs."""
    if len(cases) <= 1:
        return next(iter(cases.values()), [])
    half = 1 << len(bits) - 1
    zero = {number: gates for number, gates in cases.items() if number < half}
    one = {number - half: gates for number, gates in cases.items() if number >= half}
    if not zero or not one:
        return selected(bits[1:], zero or one)
    return [Branch(bits[0], selected(bits[1:], zero), selected(bits[1:], one))]


def written(bits: Sequence[int], number: int, ancilla: int, before: int | None = None) -> Gates:
    """Put a number into bits that may hold `before`, by measuring a fresh ancilla."""
    gates: Gates = []
    for value in (0, 1):
        changed = [
            Measure(ancilla, bit)
            for place, bit in enumerate(reversed(bits))
            if number >> place & 1 == value and (before is None or before >> place & 1 != value)
        ]
        gates += [Single(ancilla, X), *changed, Reset(ancilla)] if value and changed else changed
    return gates
