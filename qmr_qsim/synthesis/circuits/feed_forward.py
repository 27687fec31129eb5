"""Classical control in place of two-qubit gates."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import count, takewhile

from ...arrays import PAULIS, ROUNDING, adjoint, largest
from ...errors import LimitError
from .gates import CX, Branch, Gate, Gates, H, Loop, Measure, Reset, Single, X, wires_of

_Z = PAULIS[3]
_Condition = tuple[int, int]
"""A bit, and the value that it must have."""
_NOT_FLAT = "the circuits have branches inside branches that cannot be made flat."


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


def is_flat(gates: Sequence[Gate]) -> bool:
    """Whether every branch holds only unitary gates."""
    return all(
        is_flat(gate.body)
        if isinstance(gate, Loop)
        else not isinstance(gate, Branch) or all(map(_is_unitary, [*gate.if_zero, *gate.if_one]))
        for gate in gates
    )


def flattened(gates: Sequence[Gate], first_bit: int) -> Gates:
    """The same channel and the same bits, with only unitary gates in the branches.

    It takes the trees of `instrument`, in which each round measures and resets one ancilla. A round
    is measured once for all its paths. Each path gets a flag: a new bit, from `first_bit` on, that
    is 1 if the outcomes so far lead there.
    """
    flat: Gates = []
    flags = count(first_bit)
    for gate in gates:
        if is_flat([gate]):
            flat.append(gate)
        elif isinstance(gate, Branch) and flat and isinstance(reset := flat[-1], Reset):
            flat += _rounds(gate, reset.qubit, flags, wires_of(flat)[1])
        else:
            raise LimitError(_NOT_FLAT)
    return flat


def _rounds(root: Branch, ancilla: int, flags: Iterator[int], used: set[int]) -> Gates:
    """`used` are the bits that were written before, which no path that has ended may lose."""
    gates: Gates = []
    paths: list[tuple[list[_Condition], Sequence[Gate]]] = [
        ([(root.bit, value)], arm) for value, arm in enumerate((root.if_zero, root.if_one))
    ]
    while paths:
        rotations: Gates = []
        later: list[tuple[list[_Condition], Sequence[Gate]]] = []
        measured = set()
        for conditions, arm in (path for path in paths if path[1]):
            condition = conditions[0]
            if len(conditions) > 1:
                condition = next(flags), 1
                gates += [
                    *_both(conditions[0], conditions[1], ancilla),
                    Measure(ancilla, condition[0]),
                    Reset(ancilla),
                ]
            unitary = list(takewhile(_is_unitary, arm))
            match arm[len(unitary) :]:
                case [] if ancilla not in wires_of(unitary)[0]:
                    gates += _when(condition, unitary)
                case [Measure(qubit, bit), Reset(again), *rest] if qubit == again == ancilla:
                    # The ancilla must stay free until every flag of this round is set.
                    rotations += _when(condition, unitary)
                    measured.add(bit)
                    later += _forks(condition, bit, rest)
                case _:
                    raise LimitError(_NOT_FLAT)
        if len(measured) > 1 or measured & used:
            raise LimitError(_NOT_FLAT)
        for bit in measured:
            gates += [*rotations, Measure(ancilla, bit), Reset(ancilla)]
        paths, used = later, used | measured
    return gates


def _forks(
    condition: _Condition, bit: int, rest: Sequence[Gate]
) -> list[tuple[list[_Condition], Sequence[Gate]]]:
    match rest:
        case []:
            return []
        case [Branch(read, if_zero, if_one)] if read == bit:
            return [([condition, (bit, 0)], if_zero), ([condition, (bit, 1)], if_one)]
    raise LimitError(_NOT_FLAT)


def _both(first: _Condition, second: _Condition, ancilla: int) -> Gates:
    """Flips a fresh ancilla only if both hold, since HZH = X, HH = 1 and Z|0⟩ = |0⟩."""
    turn = _when(first, [Single(ancilla, H)])
    return [*turn, *_when(second, [Single(ancilla, _Z)]), *turn]


def _when(condition: _Condition, gates: Gates) -> Gates:
    bit, value = condition
    return [Branch(bit, *(([], gates) if value else (gates, [])))] if gates else []


def _is_unitary(gate: Gate) -> bool:
    return isinstance(gate, Single | CX)
