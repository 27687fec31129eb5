"""Raise the noise of a routed circuit by an odd factor, and leave its meaning as it is.

A gate G becomes G G† G …, in the device's own gates. Resets, delays and measurements in mid-circuit
are repeated, so that every wait grows by the same factor as the errors of the gates. Barriers keep
a later transpilation from cancelling any of it.
"""

from collections.abc import Iterator, Sequence
from math import pi
from typing import Any, TypeAlias

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Barrier, CircuitInstruction, Gate
from qiskit.circuit.library import PhaseGate, RXGate, RZGate, U1Gate, UGate, XGate
from qiskit.quantum_info import Operator
from qiskit.transpiler import Target

from ...errors import LimitError

_Word: TypeAlias = list[tuple[Any, tuple[int, ...]]]
"""Gates in order, each with its places among the qubits of the gate that is folded."""

_FLIPS = (RZGate(pi), PhaseGate(pi), U1Gate(pi), XGate(), RXGate(pi), UGate(0, 0, pi))
"""Z and X, in the spellings of devices. Between two of them, most native gates run backwards."""
_VIRTUAL = frozenset({"rz", "p", "u1", "barrier", "global_phase"})
"""These take no time and have no error."""
_EQUAL = 1e-12


def final_measurements(circuit: QuantumCircuit) -> dict[int, tuple[int, int]]:
    """By their places, the bit and qubit of each measurement whose bit nothing touches later."""
    found, touched = {}, set()
    for place in reversed(range(len(circuit.data))):
        step = circuit.data[place]
        if step.name == "measure" and step.clbits[0] not in touched:
            bit, qubit = (circuit.find_bit(wire).index for wire in (*step.clbits, *step.qubits))
            found[place] = bit, qubit
        touched.update(step.clbits)
    return found


class Folding:
    """Folds circuits for one device."""

    def __init__(self, target: Target) -> None:
        self.target = target
        self._inverses: dict[tuple[Any, ...], _Word] = {}

    def folded(self, circuit: QuantumCircuit, scale: int) -> QuantumCircuit:
        """The final measurements are left, since calibration deals with their errors."""
        if scale == 1:
            return circuit
        last = {qubit: place for place, step in enumerate(circuit.data) for qubit in _busy(step)}
        finals = final_measurements(circuit)
        kept = {place for place in finals if last[circuit.data[place].qubits[0]] == place}
        return self._block(circuit, range(circuit.num_qubits), scale, kept)

    def _block(
        self, circuit: QuantumCircuit, qubits: Sequence[int], scale: int, kept: set[int]
    ) -> QuantumCircuit:
        wires, found = dict(zip(circuit.qubits, qubits, strict=True)), circuit.copy_empty_like()
        for place, step in enumerate(circuit.data):
            on = tuple(wires[qubit] for qubit in step.qubits)
            if step.is_control_flow():
                blocks = [self._block(block, on, scale, set()) for block in step.operation.blocks]
                found._append(step.replace(operation=step.operation.replace_blocks(blocks)))
                continue
            found._append(step)
            if step.name in _VIRTUAL or place in kept:
                continue
            fence = CircuitInstruction(Barrier(len(on)), step.qubits)
            for part in [fence, *self._undoing(step, on), fence, step] * (scale // 2):
                found._append(part)
        return found

    def _undoing(self, step: Any, on: tuple[int, ...]) -> list[Any]:
        if not isinstance(step.operation, Gate):
            return [step]
        key = step.name, on, *step.params
        if key not in self._inverses:
            self._inverses[key] = self._inverse(step.operation, on)
        return [
            CircuitInstruction(gate, [step.qubits[k] for k in places])
            for gate, places in self._inverses[key]
        ]

    def _inverse(self, gate: Any, on: tuple[int, ...]) -> _Word:
        for word in _spellings(gate):
            is_native = all(
                part is gate
                or self.target.instruction_supported(part.name, tuple(on[k] for k in places))
                for part, places in word
            )
            if is_native and _undoes(word, gate):
                return word
        raise LimitError(f"mitigate: the device's gates cannot undo its '{gate.name}', to fold it.")


def _busy(step: Any) -> Sequence[Any]:
    return () if step.name in ("barrier", "delay") else step.qubits


def _spellings(gate: Any) -> Iterator[_Word]:
    """Those that play the same pulse come first, since they have the same error."""
    same = gate, tuple(range(gate.num_qubits))
    yield [same]
    for flip in _FLIPS:
        yield [(flip, (0,)), same, (flip, (0,))]
    yield [(gate.inverse(), same[1])]
    yield [same] * 3


def _undoes(word: _Word, gate: Any) -> bool:
    product = Operator(gate)
    for part, places in word:
        product = product.compose(Operator(part), list(places))
    matrix = product.data
    return bool(np.abs(matrix - matrix[0, 0] * np.eye(len(matrix))).max() < _EQUAL)
