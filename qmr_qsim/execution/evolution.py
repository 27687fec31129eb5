"""Exact outcome probabilities of lowered circuits, on Aer.

Circuits that start alike share that part of the work, so the times of a Trotter program cost
little more than the last. Aer would sample a mid-circuit measurement, so each of its outcomes is
followed here, and Aer applies the operations in between.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from copy import copy
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Gate
from qiskit.circuit.library import UnitaryGate
from qiskit.quantum_info import Operator
from qiskit.transpiler import PassManager
from qiskit.transpiler.passes import Collect2qBlocks, ConsolidateBlocks
from qiskit_aer import AerSimulator
from qiskit_aer.library import SetDensityMatrix

from .. import limits
from ..arrays import Array
from ..compiler.program.estimates import Distribution
from ..compiler.program.export import Experiment
from ..errors import AccuracyError
from ..progress import announce
from ..synthesis import Loop
from ..synthesis.circuits.records import States, Walker, is_plain
from ..threads import one_thread
from .channels import narrowed
from .operations import (
    Op,
    gate_count,
    shared_parts,
    with_forgetting,
    with_shared_rounds,
    without_readout,
)

SAFE = {"enable_truncation": False, "fusion_enable": False}
"""Aer's truncation and fusion each give wrong values on some of these circuits."""
_AER_GATES = frozenset({"cx", "cz", "id", "p", "r", "rx", "ry", "rz", "rzz", "sx", "u", "x"})
_SET_DENSITY = SetDensityMatrix(np.eye(2) / 2)
_CHUNK = 20_000
_THREADED_ENTRIES = 2**20
_FUSED_ENTRIES = 2**14
_FUSION = PassManager([Collect2qBlocks(), ConsolidateBlocks(force_consolidate=True)])
"""Multiplies the gates on each pair of qubits together, which saves passes over a large state."""
_NARROWED_ENTRIES = 2**18
"""From this size, leaving the ancillas out of a density matrix saves more than it costs."""
_IMPOSSIBLE = 1e-18
_POWERED_QUBITS = {"statevector": 8, "density_matrix": 4}


class Evolution(Walker):
    """Runs circuits of one width by one of Aer's methods, on kets or on density matrices."""

    advice = "Compile without dynamic circuits, or without validating."

    def __init__(self, width: int, method: str, *, noiseless: bool = True) -> None:
        self.width, self.method = width, method
        self.entries: int = 2**width if method == "statevector" else 4**width
        threads = int(self.entries < _THREADED_ENTRIES)  # 0 stands for all
        self.simulator = AerSimulator(method=method, max_parallel_threads=threads, **SAFE)
        self.noiseless = noiseless

    @one_thread()
    def distributions(
        self, circuits: Sequence[tuple[Op, ...]], experiments: Sequence[Experiment]
    ) -> list[Distribution]:
        """Bits that no readout uses may be left at 0."""
        split = [without_readout(ops) for ops in circuits]
        readouts = (terms for found in experiments for terms in found.readout.values())
        read = {bit for terms in readouts for _, bits in terms for bit in bits}
        paths = with_shared_rounds([with_forgetting(ops, read)[0] for ops, _ in split])
        parts = list(shared_parts(paths))
        steps = [op for _, ops, _ in parts for op in ops]
        gates = sum(gate_count(op.body if self._powered(op) else [op]) for op in steps)
        limits.SIMULATION_WORK.check(
            gates * (self.entries + 10_000), "Allow a larger error, or compile without validating."
        )
        start = np.zeros(self.entries, dtype=complex)
        start[0] = 1
        first = start if self.method == "statevector" else start.reshape(2**self.width, -1)
        found = {}
        for number, states in self._final_states({0: first}, parts):
            bits = experiments[number].circuit.num_clbits
            found[number] = self.measured(states, split[number][1], bits)
            announce(
                f"Simulating on Aer: {len(found)} of {len(paths)} circuits on {self.width} qubits"
            )
        return [found[number] for number in range(len(paths))]

    def measured(self, states: States, readout: dict[int, int], bits: int) -> Distribution:
        levels = np.arange(2**self.width)
        finals = sum((levels >> qubit & 1) << place for place, qubit in enumerate(readout.values()))
        rows, chances = [], []
        for record, state in states.items():
            weights = np.abs(state) ** 2 if state.ndim == 1 else state.diagonal().real.clip(0)
            weights = np.bincount(finals + 0 * levels, weights)
            (outcomes,) = np.nonzero(weights)
            table = np.tile([record >> bit & 1 for bit in range(bits)], (len(outcomes), 1))
            for place, bit in enumerate(readout):
                table[:, bit] = outcomes >> place & 1
            rows.append(table.astype(np.uint8))
            chances.append(weights[outcomes])
        return np.vstack(rows), np.concatenate(chances)

    def applied(self, gates: Sequence[Op], states: States) -> States:
        return self._stepped(states, gates, 1)

    def projected(self, state: Array, qubit: int) -> Iterator[tuple[int, Array]]:
        for value in (0, 1):
            kept = np.arange(len(state)) >> qubit & 1 == value
            if state.diagonal()[kept].sum().real > _IMPOSSIBLE:
                yield value, state * np.outer(kept, kept)

    def merged(self, first: Array, second: Array) -> Array:
        return np.asarray(first + second)

    def repeated(self, loop: Loop, states: States) -> States:
        if not all(map(is_plain, loop.body)):
            return super().repeated(loop, states)
        if not self._powered(loop):
            return self._stepped(states, loop.body, loop.times)
        kind = "unitary" if self.method == "statevector" else "superop"
        circuit = self._circuit(loop.body)
        circuit.save_state(label="result")
        power = np.linalg.matrix_power(
            _result(AerSimulator(method=kind, **SAFE), circuit), loop.times
        )
        return {r: (power @ s.ravel("F")).reshape(s.shape, order="F") for r, s in states.items()}

    def _final_states(
        self, start: States, parts: list[tuple[int, tuple[Op, ...], list[int]]]
    ) -> Iterator[tuple[int, States]]:
        """Each circuit's number and states. A part's states are kept only while needed."""
        after, waiting = {-1: start}, Counter(parent for parent, _, _ in parts)
        for part, (parent, ops, ended) in enumerate(parts):
            waiting[parent] -= 1
            states = self.run(ops, after[parent] if waiting[parent] else after.pop(parent))
            if waiting[part]:
                after[part] = states
            yield from ((number, states) for number in ended)

    def _powered(self, op: Op) -> bool:
        """Whether a loop is better run as a power of its body's matrix."""
        small = self.noiseless and self.width <= _POWERED_QUBITS[self.method]
        return isinstance(op, Loop) and small and op.times > 8

    def _stepped(self, states: States, ops: Sequence[Op], rounds: int) -> States:
        is_large = self.method == "density_matrix" and self.entries >= _NARROWED_ENTRIES
        if self.noiseless and is_large and (small := narrowed(ops, states.values(), self.width)):
            states = {r: small.restricted(s) for r, s in states.items()}
            states = self._rounds(states, small.circuit, rounds)
            return {r: small.widened(s, self.width) for r, s in states.items()}
        body = self._circuit(ops)
        if self.noiseless and self.entries >= _FUSED_ENTRIES:
            body = _FUSION.run(body)
        return self._rounds(states, body, rounds)

    def _rounds(self, states: States, body: QuantumCircuit, rounds: int) -> States:
        while rounds and body.data:
            now = min(rounds, max(1, _CHUNK // len(body.data)))
            states, rounds = (
                {r: self._evolved(s, body, now) for r, s in states.items()},
                rounds - now,
            )
        return states

    def _evolved(self, state: Array, body: QuantumCircuit, rounds: int) -> Array:
        circuit = QuantumCircuit(body.num_qubits)
        if state.ndim == 1:
            size = np.linalg.norm(state)
            circuit.set_statevector(state / size)
        else:
            size = np.trace(state).real
            circuit.append(_set_density(state / size), circuit.qubits)
        for _ in range(rounds):
            circuit.compose(body, inplace=True, copy=False)
        circuit.save_state(label="result")
        return np.asarray(size * _result(self.simulator, circuit))

    def _circuit(self, ops: Sequence[Op]) -> QuantumCircuit:
        circuit = QuantumCircuit(self.width)
        for op in ops:
            circuit._append(
                known_to_aer(op.operation), [circuit.qubits[qubit] for qubit in op.qubits], ()
            )
        return circuit


def known_to_aer(operation: Any) -> Any:
    """A native gate that some method of Aer lacks, such as `iswap`, is given by its matrix."""
    if isinstance(operation, Gate) and operation.name not in _AER_GATES:
        return UnitaryGate(Operator(operation), check_input=False)
    return operation


def _set_density(state: Array) -> Any:
    """Aer's own instruction diagonalises the matrix to check it, and refuses rounding."""
    instruction = copy(_SET_DENSITY)
    instruction.num_qubits, instruction._params = len(state).bit_length() - 1, [state]
    return instruction


def _result(simulator: AerSimulator, circuit: QuantumCircuit) -> Array:
    result = simulator.run(circuit, shots=1).result()
    if not result.success:
        raise AccuracyError(f"Aer failed: {result.status}")
    return np.asarray(result.data()["result"].data)
