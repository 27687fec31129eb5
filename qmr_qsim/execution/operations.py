"""Lowered circuits as plain tuples, which can be compared to find the parts that they share."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

from qiskit import QuantumCircuit

from ..compiler.program.circuits import used_qubits


@dataclass(frozen=True)
class Op:
    name: str
    qubits: tuple[int, ...]
    settings: Any = ()
    """Angles, a bit, a number of rounds, or the bit and value of a condition."""
    bodies: tuple[tuple[Op, ...], ...] = ()
    operation: Any = field(default=None, compare=False)


def operations(
    circuit: QuantumCircuit, qubits: Sequence[int] | None = None, bits: Sequence[int] | None = None
) -> tuple[Op, ...]:
    """The circuit's operations, with its used qubits numbered from 0 unless `qubits` is given."""
    wires = dict(zip(circuit.qubits, qubits or (), strict=False))
    if qubits is None:
        wires = {circuit.qubits[index]: k for k, index in enumerate(used_qubits(circuit))}
    clbits = dict(zip(circuit.clbits, bits or range(circuit.num_clbits), strict=True))
    found = []
    for step in circuit.data:
        if step.name == "barrier" or (step.name == "delay" and step.qubits[0] not in wires):
            continue
        on, into = tuple(wires.get(q, -1) for q in step.qubits), [clbits[c] for c in step.clbits]
        if step.name == "measure":
            found.append(Op("measure", on, into[0]))
        elif step.is_control_flow():
            bodies = tuple(operations(body, on, into) for body in step.operation.blocks)
            if step.name == "for_loop":
                found.append(Op("for_loop", (), len(step.params[0]), bodies))
            else:
                bit, value = step.operation.condition
                found.append(Op("if_else", on, (clbits[bit], int(value)), (*bodies, ())[:2]))
        else:
            found.append(Op(step.name, on, tuple(step.params), (), step.operation))
    return tuple(found)


def gate_count(ops: Sequence[Op]) -> float:
    return sum(
        (op.settings if op.name == "for_loop" else 1) * sum(map(gate_count, op.bodies))
        if op.bodies
        else 1
        for op in ops
    )


def is_unitary(ops: Sequence[Op]) -> bool:
    return all(
        op.name not in ("reset", "measure", "if_else") and all(map(is_unitary, op.bodies))
        for op in ops
    )


def without_readout(ops: Sequence[Op]) -> tuple[tuple[Op, ...], dict[int, int]]:
    """The operations before the final measurements, and the qubit that each final bit reads."""
    busy: set[int] = set()
    kept: list[Op] = []
    readout: dict[int, int] = {}
    for place, op in reversed(list(enumerate(ops))):
        if op.bodies:
            return (*ops[: place + 1], *reversed(kept)), readout
        if op.name == "measure" and op.qubits[0] not in busy and op.settings not in readout:
            readout[op.settings] = op.qubits[0]
        elif op.name != "delay" or op.qubits[0] in busy:
            kept.append(op)
        else:
            continue
        busy.update(op.qubits)
    return tuple(reversed(kept)), readout


def with_forgetting(ops: Sequence[Op], read: set[int]) -> tuple[tuple[Op, ...], set[int]]:
    """Mark where a bit has been used for the last time, so that its branches can merge.

    `read` are the bits needed after these operations. Those needed before come with the result.
    """
    marked, read = [], set(read)
    for op in reversed(ops):
        if op.name == "measure":
            read.discard(op.settings)
        elif op.name == "for_loop":
            read |= with_forgetting(op.bodies[0], read)[1]
            op = replace(op, bodies=(with_forgetting(op.bodies[0], read)[0],))
        elif op.name == "if_else":
            bit, arms = op.settings[0], [with_forgetting(body, read) for body in op.bodies]
            marked += [Op("forget", (), bit)] * (bit not in read)
            op, read = replace(op, bodies=(arms[0][0], arms[1][0])), {bit, *arms[0][1], *arms[1][1]}
        marked.append(op)
    return tuple(reversed(marked)), read


def parting(
    paths: list[tuple[Op, ...]], members: Sequence[int], start: int
) -> tuple[int, list[int], list[list[int]]]:
    """Where these circuits part, those that end there, and the sets that go on together."""
    first = paths[members[0]]
    end = min(len(paths[number]) for number in members)
    for number in members[1:]:
        end = next((k for k in range(start, end) if paths[number][k] != first[k]), end)
    forks: dict[Op, list[int]] = defaultdict(list)
    for number in members:
        if len(paths[number]) > end:
            forks[paths[number][end]].append(number)
    return end, [number for number in members if len(paths[number]) == end], list(forks.values())


def with_shared_rounds(circuits: list[tuple[Op, ...]]) -> list[tuple[Op, ...]]:
    """Cut each loop where a shorter loop of the same body ends."""
    rounds: dict[Hashable, set[Any]] = defaultdict(lambda: {0})
    for op in (op for ops in circuits for op in ops if op.name == "for_loop"):
        rounds[op.bodies].add(op.settings)

    def cut(op: Op) -> list[Op]:
        if op.name != "for_loop":
            return [op]
        ends = sorted(count for count in rounds[op.bodies] if count <= op.settings)
        return [Op("for_loop", (), b - a, op.bodies) for a, b in pairwise(ends)]

    return [tuple(part for op in ops for part in cut(op)) for ops in circuits]
