"""Exact local rewriting of gate lists, in time linear in their length."""

from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from ...arrays import ROUNDING, Array
from ..checks import NEGLIGIBLE, distance
from ..isometries.two_qubit import cartan, least_cost
from .gates import CX, Branch, Gate, Gates, Loop, Single, cx_count, matrix_of, relabel, wires_of

LOOKBACK = 24
"""How many commuting gates a CX is moved past to find an equal one. This keeps time linear."""

ROUNDS = 4
"""Each rewrite can open the way for another, but after a few rounds hardly any are left."""

RUN_ACCURACY = 10 * NEGLIGIBLE
"""A rewritten run may differ by the three Cartan angles that count as zero, and no more."""


def simplify(gates: Sequence[Gate]) -> Gates:
    """Merge one-qubit gates, cancel CX pairs, and shorten runs of gates on the same two qubits."""
    return _simplify(gates, {})


def _simplify(gates: Sequence[Gate], done: dict[int, Gates]) -> Gates:
    def inner(body: Sequence[Gate]) -> Gates:
        if id(body) not in done:
            done[id(body)] = _simplify(body, done)
        return done[id(body)]

    flat: Gates = []
    for gate in gates:
        if isinstance(gate, Loop):
            if gate.times and (body := inner(gate.body)):
                flat += body if gate.times == 1 else [Loop(gate.times, body)]
        elif isinstance(gate, Branch):
            if any(arms := (inner(gate.if_zero), inner(gate.if_one))):
                flat.append(Branch(gate.bit, *arms))
        else:
            flat.append(gate)
    flat = _cancel(flat)
    for _ in range(ROUNDS):
        if (shorter := _shorten_runs(flat)) is None:
            break
        flat = _cancel(shorter)
    return flat


def _is_diagonal(matrix: Array) -> bool:
    return bool(abs(matrix.item(1)) <= ROUNDING)


def _is_x_rotation(matrix: Array) -> bool:
    a, b, c, d = matrix.ravel().tolist()
    return bool(abs(a - d) + abs(b - c) <= ROUNDING)


def _cancel(gates: Gates, rounds: int = ROUNDS) -> Gates:
    kept: list[Gate | None] = []
    wires: dict[int, list[int]] = defaultdict(list)

    def partner(gate: CX, qubit: int) -> int | None:
        """The place of an equal CX that only commuting gates follow on this qubit."""
        is_control = qubit == gate.control
        for place in reversed(wires[qubit][-LOOKBACK:]):
            other = kept[place]
            if isinstance(other, CX):
                if other.control == gate.control and other.target == gate.target:
                    return place
                commutes = (other.control == qubit) == is_control
            else:
                test = _is_diagonal if is_control else _is_x_rotation
                commutes = isinstance(other, Single) and test(other.matrix)
            if not commutes:
                break
        return None

    def add_single(gate: Single) -> None:
        wire = wires[gate.qubit]
        while wire and isinstance(last := kept[wire[-1]], Single):
            gate = Single(gate.qubit, gate.matrix @ last.matrix)
            kept[wire.pop()] = None
        if not (_is_diagonal(gate.matrix) and _is_x_rotation(gate.matrix)):
            wire.append(len(kept))
            kept.append(gate)

    cancelled = False
    for gate in gates:
        if isinstance(gate, Single):
            add_single(gate)
            continue
        if isinstance(gate, CX):
            qubits = {gate.control, gate.target}
            place = partner(gate, gate.target)
            if place is not None and place == partner(gate, gate.control):
                kept[place], cancelled = None, True
                for qubit in qubits:
                    wires[qubit][-LOOKBACK:] = [p for p in wires[qubit][-LOOKBACK:] if p != place]
                continue
        else:
            qubits = wires_of([gate])[0]
        for qubit in qubits:
            wires[qubit].append(len(kept))
        kept.append(gate)
    result = [gate for gate in kept if gate is not None]
    # Another round joins the one-qubit gates that a cancelled CX stood between.
    return _cancel(result, rounds - 1) if cancelled and rounds else result


def _runs(gates: Gates) -> list[list[int]]:
    """The places of the gates in each longest run on two qubits, from its first CX to its last."""
    runs: list[list[int]] = []
    current: dict[int, list[int]] = {}
    waiting: dict[int, list[int]] = defaultdict(list)
    for place, gate in enumerate(gates):
        if isinstance(gate, Single):
            waiting[gate.qubit].append(place)
        elif isinstance(gate, CX):
            singles = waiting.pop(gate.control, []) + waiting.pop(gate.target, [])
            run = current.get(gate.control)
            if run is not None and run is current.get(gate.target):
                run += [*singles, place]
            else:
                runs.append([place])
                current[gate.control] = current[gate.target] = runs[-1]
        else:
            for qubit in wires_of([gate])[0]:
                current.pop(qubit, None)
    return [run for run in runs if len(run) > 1]


def _shorten_runs(gates: Gates) -> Gates | None:
    """The gates with cheaper runs in place of dearer ones, or None if there are none."""
    replaced: dict[int, Gates] = {}
    for run in _runs(gates):
        first = gates[run[0]]
        assert isinstance(first, CX)
        content: list[tuple[bool, bytes]] = []
        for place in run:
            gate = gates[place]
            if isinstance(gate, Single):
                matrix = np.asarray(gate.matrix, dtype=complex)
                content.append((gate.qubit == first.target, matrix.tobytes()))
            else:
                content.append((gate != first, b""))
        if (shorter := _shorter(tuple(content))) is not None:
            replaced.update({place: [] for place in run})
            replaced[run[0]] = relabel(shorter, (first.control, first.target))
    if not replaced:
        return None
    return [new for place, gate in enumerate(gates) for new in replaced.get(place, (gate,))]


@lru_cache(1 << 14)
def _shorter(content: tuple[tuple[bool, bytes], ...]) -> Gates | None:
    """A cheaper form of a run, given as (qubit, matrix) for one-qubit gates and (control, "")."""
    run: Gates = [
        Single(int(qubit), np.frombuffer(matrix, dtype=complex).reshape(2, 2))
        if matrix
        else CX(int(qubit), 1 - qubit)
        for qubit, matrix in content
    ]
    matrix = matrix_of(run, (0, 1))
    cost = cx_count(run)
    if least_cost(matrix) >= cost or (form := cartan(matrix)).cost >= cost:
        return None
    gates = form.gates(0, 1)
    return gates if distance(matrix_of(gates, (0, 1)), matrix) <= RUN_ACCURACY else None
