"""Run exported circuits from their manifest, with nothing of qmr_qsim."""

import itertools
import json
from collections import defaultdict
from pathlib import Path

import numpy as np
from qiskit import QuantumCircuit, qasm2, qasm3, qpy
from qiskit.quantum_info import DensityMatrix
from qiskit_aer import AerSimulator

BASIS = {"cx", "rz", "sx", "x", "reset", "measure"}


def loaded(path):
    if path.suffix == ".qpy":
        with path.open("rb") as file:
            return qpy.load(file)[0]
    text = path.read_text()
    return qasm2.loads(text) if text.startswith("OPENQASM 2") else qasm3.loads(text)


def exported(folder):
    manifest = json.loads(Path(folder, "manifest.json").read_text())
    return manifest, [loaded(Path(folder, entry["file"])) for entry in manifest["circuits"]]


def cx_gates(circuit):
    """With loops unrolled, on the longest path. Any gate outside the basis fails."""
    total = 0
    for step in circuit.data:
        if step.name == "for_loop":
            total += len(step.params[0]) * cx_gates(step.params[2])
        elif step.name == "if_else":
            total += max(map(cx_gates, step.operation.blocks))
        else:
            assert step.name in BASIS
            total += step.name == "cx"
    return total


def sampled(circuit, shots, seed=0):
    """The frequency of each record of bits, by Aer."""
    simulator = AerSimulator(seed_simulator=seed, enable_truncation=False, fusion_enable=False)
    counts = simulator.run(circuit, shots=shots).result().get_counts()
    return {int(key.replace(" ", ""), 2): count / shots for key, count in counts.items()}


def exact(circuit):
    """The probability of each record of bits, by following every branch."""
    start = {0: DensityMatrix.from_int(0, 2**circuit.num_qubits)}
    ends = evolved(start, circuit, range(circuit.num_qubits), range(circuit.num_clbits))
    return {record: state.trace().real for record, state in ends.items()}


def evolved(states, circuit: QuantumCircuit, qubits, bits):
    qubit, bit = (
        dict(zip(circuit.qubits, qubits, strict=True)),
        dict(zip(circuit.clbits, bits, strict=True)),
    )
    for step in circuit.data:
        on, into = [qubit[q] for q in step.qubits], [bit[c] for c in step.clbits]
        if step.name == "barrier":
            continue
        if step.name == "for_loop":
            for _ in step.params[0]:
                states = evolved(states, step.params[2], on, into)
            continue
        after = []
        for record, state in states.items():
            if step.name == "measure":
                for value in (0, 1):
                    part = state.evolve(np.diag([1 - value, value]), on)
                    after.append((record & ~(1 << into[0]) | value << into[0], part))
            elif step.name == "if_else":
                tested, value = step.operation.condition
                arms = step.operation.blocks[int(record >> bit[tested] & 1 != value) :][:1]
                one = {record: state}
                after += (evolved(one, arms[0], on, into) if arms else one).items()
            elif step.name == "reset":
                after.append((record, state.reset(on)))
            else:
                after.append((record, state.evolve(step.operation, on)))
        states = {}
        for record, state in after:
            if state.trace().real > 1e-16:
                states[record] = states[record] + state if record in states else state
    return states


def values(entries, distributions):
    """Expectation values by (state, observable, time)."""
    totals = defaultdict(float)
    for entry, chances in zip(entries, distributions, strict=True):
        for name, terms in entry["readout"].items():
            for weight, bits in terms:
                signs = (p * (-1) ** sum(r >> b & 1 for b in bits) for r, p in chances.items())
                totals[entry["state"], name, entry["time"]] += weight * sum(signs)
    return dict(totals)


def mitigated_values(entries, distributions):
    """The same by the rule of format 2, in which calibration changes the sign of each bit."""
    runs, means, totals = list(zip(entries, distributions, strict=True)), {}, defaultdict(float)
    for entry, chances in runs:
        for bit, qubit in enumerate(entry["role"]["qubits"]):
            mean = sum(p * (-1) ** (record >> bit & 1) for record, p in chances.items())
            means[qubit, entry["role"]["prepared"]] = mean
    for entry, chances in runs:
        qubits = entry["role"]["qubits"]
        for name, terms in entry["readout"].items():
            for (weight, bits), (record, product) in itertools.product(terms, chances.items()):
                for bit in bits:
                    m0, m1 = means.get((qubits[bit], 0), 1), means.get((qubits[bit], 1), -1)
                    product *= (2 * (-1) ** (record >> bit & 1) - m0 - m1) / (m0 - m1)
                totals[entry["state"], name, entry["time"]] += weight * product
    return dict(totals)


def replayed(folder):
    manifest, circuits = exported(folder)
    return values(manifest["circuits"], map(exact, circuits))
