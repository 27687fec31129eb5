"""A device's circuit as noisy channels, with each instruction as late as it can be.

Qiskit's scheduler refuses branches, and needs a clock and a duration for every instruction.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any

from qiskit import QuantumCircuit
from qiskit.utils import apply_prefix

from .. import limits
from ..compiler.program.circuits import used_qubits
from ..dynamics.network.maps import Map, fused
from ..synthesis import Branch, Measure
from .device_noise import DeviceNoise, Qubits
from .operations import Op

_INSTANT = 1e-15
"""In seconds. A shorter wait is rounding."""


def with_noise(circuit: QuantumCircuit, noise: DeviceNoise) -> tuple[Op, ...]:
    """Each is a `Map`, a `Measure`, or a `Branch` of these, on the device's own qubits."""
    steps = _unrolled(circuit, range(circuit.num_qubits), range(circuit.num_clbits))
    used = set(used_qubits(circuit))
    steps = [(step, on, into) for step, on, into in steps if used.intersection(on)]
    ops, _ = _scheduled(steps, noise, used, set())
    return _joined(ops)


def _unrolled(
    circuit: QuantumCircuit, qubits: Sequence[int], bits: Sequence[int]
) -> list[tuple[Any, Qubits, Qubits]]:
    """Each instruction with its qubits and its bits."""
    place = dict(zip([*circuit.qubits, *circuit.clbits], [*qubits, *bits], strict=True))
    steps: list[tuple[Any, Qubits, Qubits]] = []
    for step in circuit.data:
        on, into = (tuple(place[wire] for wire in wires) for wires in (step.qubits, step.clbits))
        if step.name == "for_loop":
            rounds, body = len(step.params[0]), _unrolled(step.operation.blocks[0], on, into)
            limits.UNROLLED_GATES.check(len(steps) + rounds * len(body), "Allow a larger error.")
            steps += rounds * body
        else:
            steps.append((step, on, into))
    return steps


def _scheduled(
    steps: Sequence[tuple[Any, Qubits, Qubits]],
    noise: DeviceNoise,
    qubits: set[int],
    needed: set[int],
) -> tuple[list[Op], float]:
    """The operations and their seconds. The `needed` qubits also decay after their last one."""
    # Times count backwards from the end, to when a qubit or a bit is next used or overwritten.
    used = dict.fromkeys(qubits, 0.0)
    read, written = defaultdict[int, float](float), defaultdict[int, float](float)
    needed, backwards = set(needed), list[Op]()
    for step, on, into in reversed(steps):
        if step.name == "barrier":
            on = tuple(qubit for qubit in on if qubit in qubits)
        ops, seconds = _operations(step, on, into, noise)
        changed = _changed_bits(step, into)
        end = max(
            [*(used[q] for q in on), *(written[b] for b in into), *map(read.__getitem__, changed)]
        )
        for qubit in on:
            backwards += _wait(qubit, end - used[qubit], noise) if qubit in needed else ()
            used[qubit] = end + seconds
        backwards += reversed(ops)
        needed.update(on if step.name not in ("barrier", "delay") else ())
        read |= {bit: max(read[bit], end + seconds) for bit in into}
        written |= dict.fromkeys(changed, end + seconds)
    total = max(used.values(), default=0.0)
    for qubit in sorted(needed):
        backwards += _wait(qubit, total - used[qubit], noise)
    return backwards[::-1], total


def _operations(step: Any, on: Qubits, into: Qubits, noise: DeviceNoise) -> tuple[list[Op], float]:
    if step.name == "barrier":
        return [], 0.0
    if step.name == "measure":
        noise.reading(on[0])
        ops = [Map(on, noise.error("measure", on)), Measure(on[0], into[0])]
        return ops, noise.seconds("measure", on)
    if step.name == "delay":
        length, unit = step.params[0], step.operation.unit
        seconds = length * (noise.tick or 0) if unit == "dt" else apply_prefix(length, unit)
        return [*_wait(on[0], seconds, noise), Map(on, noise.error("delay", on))], seconds
    if step.name != "if_else":
        return [noise.applied(step, on)], noise.seconds(step.name, on)
    noise.lacks("latency")
    bodies = [*(_unrolled(block, on, into) for block in step.operation.blocks), []][:2]
    arms = [_scheduled(body, noise, set(on), set(on)) for body in bodies]
    longest = max(seconds for _, seconds in arms)
    met, unmet = (
        _joined([*(wait for q in on for wait in _wait(q, longest - seconds, noise)), *ops])
        for ops, seconds in arms
    )
    bit, value = step.operation.condition
    branch = Branch(into[step.clbits.index(bit)], *((unmet, met) if value else (met, unmet)))
    return [branch], longest


def _changed_bits(step: Any, into: Qubits) -> Qubits:
    """Branches that only read a bit need not wait for each other."""
    return into if step.name == "measure" or (into and _measures(step)) else ()


def _measures(step: Any) -> bool:
    blocks = step.operation.blocks if step.is_control_flow() else ()
    return step.name == "measure" or any(_measures(s) for block in blocks for s in block.data)


def _wait(qubit: int, seconds: float, noise: DeviceNoise) -> Iterator[Map]:
    if seconds > _INSTANT:
        yield Map((qubit,), noise.idle(qubit, round(seconds, 15)))


def _joined(ops: Sequence[Op]) -> tuple[Op, ...]:
    runs = groupby(ops, lambda op: isinstance(op, Map))
    return tuple(op for are_maps, run in runs for op in (fused(run) if are_maps else run))
