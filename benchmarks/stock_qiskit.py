"""A reduced model compiled as dense matrices by Qiskit's own synthesis, for comparison.

The circuit is the cheaper of two for the last time: the Stinespring isometry at the lowest rank
within the error, and first-order steps of a dense Hamiltonian and dense jumps. It prepares the
heaviest eigenvector of the first state, and reads the dearest observable.
"""

from functools import reduce

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import Isometry, StatePreparation, UnitaryGate
from qiskit.quantum_info import Statevector
from scipy.linalg import expm, null_space, polar

import qmr_qsim as qq
from qmr_qsim.synthesis import count
from tests.oracles import exact_values

WIDEST_ISOMETRY = 8


def lowered(gate):
    circuit = QuantumCircuit(gate.num_qubits)
    circuit.append(gate, circuit.qubits)
    basis = ["cx", "rz", "sx", "x"]
    return transpile(circuit, basis_gates=basis, optimization_level=1, qubits_initially_zero=False)


def isometry(matrix):
    """The cheaper of `Isometry`, where that is right, and a completion to a unitary."""
    found = [lowered(UnitaryGate(np.hstack([matrix, null_space(matrix.conj().T)])))]
    probe = np.exp(1j * np.arange(matrix.shape[1]) ** 2) / np.sqrt(matrix.shape[1])
    try:
        circuit = lowered(Isometry(matrix, 0, 0))
    except Exception:  # it raises errors of many kinds on degenerate input
        return found[0]
    image = Statevector(np.pad(probe, (0, len(matrix) - len(probe)))).evolve(circuit)
    found += [circuit] * image.equiv(matrix @ probe)
    return min(found, key=lambda circuit: count(circuit).two_qubit_gates)


class Stock:
    def __init__(self, model, error):
        self.model, self.error, self.time = model, error, model.times.max()
        self.n = max(1, (model.levels - 1).bit_length())
        self.states = np.array([self.padded(state.matrix()) for state in model.states.values()])
        self.observables = [self.padded(value.matrix()) for value in model.observables.values()]
        self.wanted = exact_values(model, [self.time])[..., 0]

    def cheapest(self):
        """The circuit, and the number of circuits for all states, times and observables."""
        middles = [middle for middle in (self.exact(), self.stepped()) if middle]
        circuit = min(map(self.whole, middles), key=lambda circuit: count(circuit).two_qubit_gates)
        starts = sum(np.linalg.matrix_rank(state, 1e-4, hermitian=True) for state in self.states)
        settings = sum(map(self.needs_a_turn, self.observables))
        settings += settings < len(self.observables)
        return circuit, int(starts * settings * len(self.model.times))

    def exact(self):
        kraus = np.array([self.padded(k) for k in qq.kraus_operators(self.model, self.time)])
        kraus[0] += np.diag(np.arange(2**self.n) >= self.model.levels)
        _, weights, rows = np.linalg.svd(kraus.reshape(len(kraus), -1), full_matrices=False)
        kraus = (weights[:, None] * rows).reshape(-1, *kraus.shape[1:])
        for extra in range(WIDEST_ISOMETRY - self.n + 1):
            stacked = np.vstack(kraus[: 2**extra])
            stacked = np.pad(polar(stacked)[0], [(0, 2 ** (self.n + extra) - len(stacked)), (0, 0)])
            if self.meets([stacked], 1):
                return isometry(stacked)
        return None

    def stepped(self):
        def factors(steps):
            dt, raising = self.time / steps, np.array([[0, 0], [1, 0]])
            halves = (np.kron(raising, self.padded(jump.matrix())) for jump in self.model.jumps)
            pulses = [expm(-1j * np.sqrt(dt) * (half + half.conj().T)) for half in halves]
            turn = expm(-1j * dt * self.padded(self.model.hamiltonian.matrix()))
            return [turn, *(pulse[:, : len(turn)] for pulse in pulses)]

        steps = 1
        while not self.meets(factors(steps), steps):
            steps += 1 + steps // 20
        circuit = QuantumCircuit(self.n + bool(self.model.jumps))
        with circuit.for_loop(range(steps)):
            for factor in map(isometry, factors(steps)):
                circuit.compose(factor, range(factor.num_qubits), inplace=True)
                if factor.num_qubits > self.n:
                    circuit.reset(self.n)
        return circuit

    def meets(self, isometries, rounds):
        def applied(states, stacked):
            return sum(k @ states @ k.conj().T for k in np.split(stacked, len(stacked) >> self.n))

        finals = reduce(applied, isometries * rounds, self.states)
        found = np.einsum("oij,sji->so", self.observables, finals).real
        return np.abs(found - self.wanted).max() <= self.error

    def whole(self, middle):
        circuit, system = QuantumCircuit(middle.num_qubits, self.n), range(self.n)
        vector = np.linalg.eigh(self.states[0])[1][:, -1]
        if np.count_nonzero(np.abs(vector) > 1e-12) > 1:
            circuit.compose(lowered(StatePreparation(vector)), system, inplace=True)
        circuit.compose(middle, inplace=True)
        turns = (np.linalg.eigh(o)[1].conj().T for o in self.observables if self.needs_a_turn(o))
        if found := [lowered(UnitaryGate(turn)) for turn in turns]:
            circuit.compose(max(found, key=len), system, inplace=True)
        circuit.measure(system, system)
        return circuit

    def needs_a_turn(self, observable):
        return np.abs(observable - np.diag(observable.diagonal())).max() > 1e-12

    def padded(self, matrix):
        return np.pad(matrix, (0, 2**self.n - len(matrix)))
