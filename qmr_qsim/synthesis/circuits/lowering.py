"""Gate lists as Qiskit circuits of cx, rz, sx, x, reset, measure, for_loop and if_test."""

import cmath
import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

from ...arrays import Array
from ...errors import InputError
from ..checks import NEGLIGIBLE
from .gates import CX, Branch, Gate, Loop, Measure, Reset, Single, wires_of

if TYPE_CHECKING:
    from qiskit import QuantumCircuit


def to_qiskit(gates: Sequence[Gate], qubits: int, bits: int) -> "QuantumCircuit":
    """A circuit on the registers q and c in which qubit i is q[i], up to a global phase."""
    from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister

    for name, wires, size in zip(("qubit", "bit"), wires_of(gates), (qubits, bits), strict=True):
        if outside := [wire for wire in wires if not 0 <= wire < size]:
            raise InputError(f"gates: {name} {min(outside)} is outside a register of {size}.")
    circuit = QuantumCircuit(QuantumRegister(qubits, "q"))
    if bits:
        circuit.add_register(ClassicalRegister(bits, "c"))
    _write(gates, circuit, list(circuit.qubits), list(circuit.clbits))
    return circuit


def euler_gates(matrix: Array) -> list[str | float]:
    """The shortest sequence of "sx", "x" and angles of rz for a one-qubit unitary."""
    a, b, c, d = matrix.ravel().tolist()
    tilt = 2 * math.atan2(abs(c), abs(a))
    options: list[list[str | float]]
    if tilt <= NEGLIGIBLE:
        options = [[cmath.phase(d / a)]]
    elif math.pi - tilt <= NEGLIGIBLE:
        options = [["x", cmath.phase(c / b)]]
    else:
        # Dividing by √det, rather than one entry by another, keeps tiny entries' noise harmless.
        root = cmath.sqrt(a * d - b * c)
        mean, half = cmath.phase(d / root), cmath.phase(c / root)
        first, last, pi = mean - half, mean + half, math.pi
        if abs(tilt - pi / 2) <= NEGLIGIBLE:
            options = [[first - pi / 2, "sx", last + pi / 2]]
        else:
            options = [
                [first, "sx", tilt + pi, "sx", last + pi],
                [first + pi, "sx", pi - tilt, "sx", last],
            ]
    wrapped = (
        [step if isinstance(step, str) else math.remainder(step, math.tau) for step in option]
        for option in options
    )
    kept = ([s for s in option if isinstance(s, str) or abs(s) > NEGLIGIBLE] for option in wrapped)
    return min(kept, key=len)


def _inlined(gates: Sequence[Gate]) -> Iterator[Gate]:
    for gate in gates:
        if not isinstance(gate, Loop) or gate.times > 1:
            yield gate
        elif gate.times == 1:
            yield from _inlined(gate.body)


def _write(gates: Sequence[Gate], circuit: Any, qubits: list[Any], bits: list[Any]) -> None:
    from qiskit import circuit as qiskit
    from qiskit.circuit import library

    fixed = {"sx": library.SXGate(), "x": library.XGate(), "cx": library.CXGate()}
    waiting: dict[int, Array] = {}

    def add(operation: Any, on: Sequence[int], into: Sequence[int] = ()) -> None:
        # `_append` is Qiskit's documented path for instructions that need no checks.
        wires = [qubits[qubit] for qubit in on], [bits[bit] for bit in into]
        circuit._append(qiskit.CircuitInstruction(operation, *wires))

    def flush(on: Sequence[int]) -> None:
        for qubit in on:
            for step in euler_gates(waiting.pop(qubit)) if qubit in waiting else ():
                add(fixed[step] if isinstance(step, str) else library.RZGate(step), (qubit,))

    def block(body: Sequence[Gate], on: list[int], into: list[int]) -> Any:
        inner = qiskit.QuantumCircuit([qubits[qubit] for qubit in on], [bits[bit] for bit in into])
        _write(body, inner, qubits, bits)
        return inner

    for gate in _inlined(gates):
        if isinstance(gate, Single):
            before = waiting.get(gate.qubit)
            waiting[gate.qubit] = gate.matrix if before is None else gate.matrix @ before
            continue
        if isinstance(gate, CX):
            flush((gate.control, gate.target))
            add(fixed["cx"], (gate.control, gate.target))
            continue
        on, into = (sorted(wires) for wires in wires_of([gate]))
        flush(on)
        if isinstance(gate, Reset):
            add(qiskit.Reset(), on)
        elif isinstance(gate, Measure):
            add(qiskit.Measure(), on, into)
        elif isinstance(gate, Loop) and on:
            add(qiskit.ForLoopOp(range(gate.times), None, block(gate.body, on, into)), on, into)
        elif isinstance(gate, Branch) and on:
            arms = [block(arm, on, into) for arm in (gate.if_one, gate.if_zero) if arm]
            add(qiskit.IfElseOp((bits[gate.bit], bool(gate.if_one)), *arms), on, into)
    flush(sorted(waiting))
