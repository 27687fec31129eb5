"""Lowered circuits as plain tuples, which can be compared to find the parts that they share."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, TypeAlias

from qiskit import QuantumCircuit

from ..compiler.program.circuits import used_qubits
from ..synthesis import Branch, Loop, Measure
from ..synthesis.circuits.records import Forget

Op: TypeAlias = Any
"""An `Instruction`, a `Measure`, a `Forget`, or a `Loop` or `Branch` that holds tuples of these."""


@dataclass(frozen=True)
class Instruction:
    """One of the circuit's own Qiskit operations, which Aer applies as it is."""

    name: str
    qubits: tuple[int, ...]
    parameters: tuple[Any, ...]
    operation: Any = field(compare=False)


def operations(
    circuit: QuantumCircuit, qubits: Sequence[int] | None = None, bits: Sequence[int] | None = None
) -> tuple[Op, ...]:
    """The circuit's operations, with its used qubits numbered from 0 unless `qubits` is given."""
    wires = dict(zip(circuit.qubits, qubits or (), strict=False))
    if qubits is None:
        wires = {circuit.qubits[index]: k for k, index in enumerate(used_qubits(circuit))}
    clbits = dict(zip(circuit.clbits, bits or range(circuit.num_clbits), strict=True))
    found: list[Op] = []
    for step in circuit.data:
        if step.name == "barrier" or (step.name == "delay" and step.qubits[0] not in wires):
            continue
        on, into = tuple(wires.get(q, -1) for q in step.qubits), [clbits[c] for c in step.clbits]
        if step.name == "measure":
            found.append(Measure(on[0], into[0]))
        elif step.name == "for_loop":
            found.append(Loop(len(step.params[0]), operations(step.operation.blocks[0], on, into)))
        elif step.is_control_flow():
            bit, value = step.operation.condition
            arms = [operations(body, on, into) for body in step.operation.blocks]
            met, unmet = (*arms, ())[:2]
            found.append(Branch(clbits[bit], *((unmet, met) if value else (met, unmet))))
        else:
            found.append(Instruction(step.name, on, tuple(step.params), step.operation))
    return tuple(found)


def gate_count(ops: Sequence[Op]) -> float:
    """The operations to simulate, with loops multiplied out and both arms of each branch."""
    total = 0.0
    for op in ops:
        if isinstance(op, Loop):
            total += op.times * gate_count(op.body)
        else:
            total += gate_count([*op.if_zero, *op.if_one]) if isinstance(op, Branch) else 1
    return total


def is_unitary(ops: Sequence[Op]) -> bool:
    return all(
        is_unitary(op.body)
        if isinstance(op, Loop)
        else isinstance(op, Instruction) and op.name != "reset"
        for op in ops
    )


def without_readout(ops: Sequence[Op]) -> tuple[tuple[Op, ...], dict[int, int]]:
    """The operations before the final measurements, and the qubit that each final bit reads."""
    busy: set[int] = set()
    kept: list[Op] = []
    readout: dict[int, int] = {}
    for place, op in reversed(list(enumerate(ops))):
        if isinstance(op, Loop | Branch):
            return (*ops[: place + 1], *reversed(kept)), readout
        if isinstance(op, Measure):
            if op.qubit in busy or op.bit in readout:
                kept.append(op)
            else:
                readout[op.bit] = op.qubit
            busy.add(op.qubit)
        elif op.name != "delay" or op.qubits[0] in busy:
            kept.append(op)
            busy.update(op.qubits)
    return tuple(reversed(kept)), readout


def with_forgetting(ops: Sequence[Op], read: set[int]) -> tuple[tuple[Op, ...], set[int]]:
    """Put a `Forget` after the last use of each bit, so that fewer records are followed.

    `read` are the bits needed after these operations. Those needed before come with the result.
    """
    marked: list[Op] = []
    read = set(read)
    for op in reversed(ops):
        if isinstance(op, Measure):
            read.discard(op.bit)
        elif isinstance(op, Loop):
            read |= with_forgetting(op.body, read)[1]
            op = Loop(op.times, with_forgetting(op.body, read)[0])
        elif isinstance(op, Branch):
            if op.bit not in read:
                marked.append(Forget(op.bit))
            zero, one = with_forgetting(op.if_zero, read), with_forgetting(op.if_one, read)
            op, read = Branch(op.bit, zero[0], one[0]), {op.bit, *zero[1], *one[1]}
        marked.append(op)
    return tuple(reversed(marked)), read


def shared_parts(circuits: list[tuple[Op, ...]]) -> Iterator[tuple[int, tuple[Op, ...], list[int]]]:
    """The tree of the circuits' common beginnings, depth first.

    Each part comes as the number of the part before it, or −1 for the first, then its operations,
    and then the circuits that end with it.
    """
    pending, part = [(-1, 0, list(range(len(circuits))))], 0
    while pending:
        parent, start, members = pending.pop()
        first = circuits[members[0]]
        end = min(len(circuits[number]) for number in members)
        for number in members[1:]:
            end = next((k for k in range(start, end) if circuits[number][k] != first[k]), end)
        yield parent, first[start:end], [k for k in members if len(circuits[k]) == end]
        forks: dict[Op, list[int]] = defaultdict(list)
        for number in members:
            if len(circuits[number]) > end:
                forks[circuits[number][end]].append(number)
        pending += [(part, end, fork) for fork in forks.values()]
        part += 1


def with_shared_rounds(circuits: list[tuple[Op, ...]]) -> list[tuple[Op, ...]]:
    """Cut each loop where a shorter loop of the same body ends."""
    rounds: dict[Hashable, set[int]] = defaultdict(lambda: {0})
    for op in (op for ops in circuits for op in ops if isinstance(op, Loop)):
        rounds[tuple(op.body)].add(op.times)

    def cut(op: Op) -> list[Op]:
        if not isinstance(op, Loop):
            return [op]
        ends = sorted(count for count in rounds[tuple(op.body)] if count <= op.times)
        return [Loop(b - a, op.body) for a, b in pairwise(ends)]

    return [tuple(part for op in ops for part in cut(op)) for ops in circuits]
