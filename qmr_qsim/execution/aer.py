"""Run a program's lowered circuits on Aer, without noise."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit_aer import AerSimulator

from .. import limits
from ..compiler.program.circuits import unrolled, used_qubits
from ..compiler.program.estimates import Distribution, Estimates, decoded
from ..compiler.program.program import Program
from ..compiler.program.results import from_counts
from ..compiler.program.shots import shared_shots
from ..errors import AccuracyError
from ..progress import announce
from .evolution import SAFE, Evolution, known_to_aer
from .operations import Op, gate_count, is_unitary, operations, without_readout

TRAJECTORY_SHOTS = 2000
"""For each state and time, where circuits are too wide to run exactly and no shots were asked."""
_VECTORS = {"method": "statevector"}
_MATRIX_PRODUCTS = {
    "method": "matrix_product_state",
    "matrix_product_state_truncation_threshold": 1e-8,
}


def is_exact_on_aer(program: Program) -> bool:
    """Whether the circuits fit a density matrix or, with no resets, a state vector."""
    is_pure = not program.cost.resets and limits.SIMULATED_QUBITS.allows(program.qubits)
    return is_pure or limits.DENSITY_QUBITS.allows(program.qubits)


def sample_wide(program: Program, shots: int, seed: int) -> Estimates:
    """Shot by shot, on matrix product states. `shots` are for each state and time."""
    experiments, rng = program.experiments, np.random.default_rng(seed)
    pairs = list(zip(program.circuits, shared_shots(experiments, shots), strict=True))
    work = sum(count * gate_count(operations(circuit)) for circuit, count in pairs)
    limits.WIDE_SHOT_GATES.check(work, "Use fewer shots, or none.")
    outcomes = [_sampled(circuit, count, rng, _MATRIX_PRODUCTS) for circuit, count in pairs]
    return decoded(program.times, experiments, outcomes, sampled=True)


def execute(program: Program, shots: int | None, seed: int) -> Estimates:
    """Exactly where that can be done. `shots` are for each state and time."""
    limits.SIMULATED_QUBITS.check(
        program.qubits, "Reduce the model, or compile without validating."
    )
    experiments, rng = program.experiments, np.random.default_rng(seed)
    paths = [operations(experiment.circuit) for experiment in experiments]
    kinds: dict[tuple[int, str], list[int]] = defaultdict(list)
    for number, (experiment, ops) in enumerate(zip(experiments, paths, strict=True)):
        width = len(used_qubits(experiment.circuit))
        kinds[width, _method(ops, width)].append(number)
    if shots is None and any(method == "trajectories" for _, method in kinds):
        shots = max(TRAJECTORY_SHOTS, 2 * len(experiments))
    counts = [] if shots is None else shared_shots(experiments, shots)
    outcomes: dict[int, Distribution] = {}
    for (width, method), numbers in kinds.items():
        chosen = [experiments[number] for number in numbers]
        if method == "trajectories":
            work = sum(counts[k] * gate_count(paths[k]) for k in numbers) * 2.0**width
            limits.SIMULATION_WORK.check(work, "Use fewer shots, or compile without validating.")
            found = [_sampled(experiments[k].circuit, counts[k], rng, _VECTORS) for k in numbers]
        else:
            found = Evolution(width, method).distributions([paths[k] for k in numbers], chosen)
            if counts:
                found = [drawn(d, counts[k], rng) for d, k in zip(found, numbers, strict=True)]
        outcomes.update(zip(numbers, found, strict=True))
    ordered = [outcomes[number] for number in range(len(experiments))]
    return decoded(program.times, experiments, ordered, sampled=bool(counts))


def drawn(distribution: Distribution, shots: int, rng: np.random.Generator) -> Distribution:
    bits, chances = distribution
    return bits, rng.multinomial(shots, chances / chances.sum())


def _method(ops: Sequence[Op], width: int) -> str:
    if is_unitary(without_readout(ops)[0]):
        return "statevector"
    return "density_matrix" if limits.DENSITY_QUBITS.allows(width) else "trajectories"


def _sampled(
    circuit: QuantumCircuit, shots: int, rng: np.random.Generator, method: dict[str, Any]
) -> Distribution:
    announce(f"Sampling {shots:,} trajectories on Aer")
    whole, used = unrolled(circuit), used_qubits(circuit)
    circuit = QuantumCircuit([whole.qubits[index] for index in used], whole.clbits)
    for step in whole.data:
        circuit.append(known_to_aer(step.operation), step.qubits, step.clbits, copy=False)
    simulator = AerSimulator(seed_simulator=int(rng.integers(2**31)), **method, **SAFE)
    result = simulator.run(circuit, shots=shots).result()
    if not result.success:
        raise AccuracyError(f"Aer failed: {result.status}")
    return from_counts(result.get_counts(), circuit.num_clbits)
