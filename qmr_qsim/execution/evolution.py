"""Exact outcome probabilities of lowered circuits, on Aer.

Circuits that start alike share that part of the work, so the times of a Trotter program cost
little more than the last. Mid-circuit measurements are followed branch by branch.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from copy import copy
from itertools import groupby
from typing import Any, TypeAlias

import numpy as np
from qiskit import QuantumCircuit
from qiskit_aer import AerSimulator
from qiskit_aer.library import SetDensityMatrix

from .. import limits
from ..arrays import Array
from ..compiler.program.estimates import Distribution
from ..compiler.program.program import Experiment
from ..errors import AccuracyError
from ..progress import announce
from ..threads import one_thread
from .operations import (
    Op,
    gate_count,
    parting,
    with_forgetting,
    with_shared_rounds,
    without_readout,
)

States: TypeAlias = dict[int, Array]
"""For each value of the classical bits, a state whose trace or squared norm is its probability."""

SAFE = {"enable_truncation": False, "fusion_enable": False}
"""Aer's truncation and fusion each give wrong values on some of these circuits."""
_SET_DENSITY = SetDensityMatrix(np.eye(2) / 2)
_CHUNK = 20_000
_THREADED_ENTRIES = 2**20
_IMPOSSIBLE = 1e-18
_POWERED_QUBITS = {"statevector": 8, "density_matrix": 4}


class Evolution:
    """Runs circuits of one width by one of Aer's methods."""

    def __init__(self, width: int, method: str, noise: Any = None) -> None:
        self.width, self.method = width, method
        self.entries: int = 2**width if method == "statevector" else 4**width
        threads = int(self.entries < _THREADED_ENTRIES)  # 0 stands for all
        self.simulator = AerSimulator(
            method=method, noise_model=noise, max_parallel_threads=threads, **SAFE
        )
        self.noiseless = noise is None

    @one_thread()
    def distributions(
        self, circuits: Sequence[tuple[Op, ...]], experiments: Sequence[Experiment]
    ) -> list[Distribution]:
        """Bits that no readout uses may be left at 0."""
        split = [without_readout(ops) for ops in circuits]
        readouts = (terms for found in experiments for terms in found.readout.values())
        read = {bit for terms in readouts for _, bits in terms for bit in bits}
        paths = with_shared_rounds([with_forgetting(ops, read)[0] for ops, _ in split])
        limits.SIMULATION_WORK.check(
            self._work(paths, range(len(paths)), 0),
            "Allow a larger error, or compile without validating.",
        )
        start = np.zeros(self.entries, dtype=complex)
        start[0] = 1
        first = start if self.method == "statevector" else start.reshape(2**self.width, -1)
        found = {}
        for number, states in self._walk({0: first}, paths, range(len(paths)), 0):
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

    def outcomes(self, states: States, qubit: int, bit: int) -> Iterator[tuple[int, Array]]:
        for record, state in states.items():
            for value in (0, 1):
                kept = np.arange(len(state)) >> qubit & 1 == value
                yield record & ~(1 << bit) | value << bit, state * np.outer(kept, kept)

    def _walk(
        self, states: States, paths: list[tuple[Op, ...]], members: Sequence[int], start: int
    ) -> Iterator[tuple[int, States]]:
        pending = [(states, members, start)]
        while pending:
            states, members, start = pending.pop()
            end, ended, forks = parting(paths, members, start)
            states = self._run(states, paths[members[0]][start:end])
            yield from ((number, states) for number in ended)
            pending += [(states, fork, end) for fork in forks]

    def _work(self, paths: list[tuple[Op, ...]], members: Sequence[int], start: int) -> float:
        total, pending = 0.0, [(members, start)]
        while pending:
            members, start = pending.pop()
            end, _, forks = parting(paths, members, start)
            shared = paths[members[0]][start:end]
            total += sum(gate_count(op.bodies[0] if self._powered(op) else [op]) for op in shared)
            pending += [(fork, end) for fork in forks]
        return total * (self.entries + 10_000)

    def _powered(self, op: Op) -> bool:
        """Whether a loop is better run as a power of its body's matrix."""
        small = self.noiseless and self.width <= _POWERED_QUBITS[self.method]
        return op.name == "for_loop" and small and op.settings > 8

    def _run(self, states: States, ops: Sequence[Op]) -> States:
        for plain, run in groupby(ops, lambda op: op.operation is not None):
            if plain:
                states = self._repeated(states, list(run), 1)
                continue
            for op in run:
                states = self._controlled(states, op)
        return states

    def _controlled(self, states: States, op: Op) -> States:
        settings = op.settings
        if op.name == "measure":
            return _merged(self.outcomes(states, op.qubits[0], settings))
        if op.name == "forget":
            return _merged((record & ~(1 << settings), state) for record, state in states.items())
        if op.name == "if_else":
            arms = (
                self._run({record: state}, op.bodies[record >> settings[0] & 1 != settings[1]])
                for record, state in states.items()
            )
            return _merged(pair for arm in arms for pair in arm.items())
        if any(inner.operation is None for inner in op.bodies[0]):
            for _ in range(settings):
                states = self._run(states, op.bodies[0])
            return states
        if not self._powered(op):
            return self._repeated(states, op.bodies[0], settings)
        kind = "unitary" if self.method == "statevector" else "superop"
        circuit = self._circuit(op.bodies[0])
        circuit.save_state(label="result")
        power = np.linalg.matrix_power(
            _result(AerSimulator(method=kind, **SAFE), circuit), settings
        )
        return {r: (power @ s.ravel("F")).reshape(s.shape, order="F") for r, s in states.items()}

    def _repeated(self, states: States, ops: Sequence[Op], rounds: int) -> States:
        body = self._circuit(ops)
        while rounds and ops:
            now = min(rounds, max(1, _CHUNK // len(ops)))
            states, rounds = (
                {r: self._evolved(s, body, now) for r, s in states.items()},
                rounds - now,
            )
        return states

    def _evolved(self, state: Array, body: QuantumCircuit, rounds: int) -> Array:
        circuit = QuantumCircuit(self.width)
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
            circuit._append(op.operation, [circuit.qubits[qubit] for qubit in op.qubits], ())
        return circuit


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


def _merged(pairs: Iterator[tuple[int, Array]]) -> States:
    states: States = {}
    for record, state in pairs:
        if np.trace(state).real > _IMPOSSIBLE:
            states[record] = states.get(record, 0) + state
    limits.BRANCHES.check(len(states), "Validate with shots.")
    return states
