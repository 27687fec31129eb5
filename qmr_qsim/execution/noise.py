"""Run a device's circuits under its noise: gate errors, readout errors and decay while idle."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from qiskit.circuit import Instruction as Operation

from .. import limits
from ..arrays import Array
from ..compiler.devices.device import DeviceProgram
from ..compiler.program.circuits import used_qubits
from ..compiler.program.estimates import Distribution, Estimates, decoded
from ..compiler.program.export import Experiment
from ..compiler.program.shots import shared_shots
from ..dynamics.network.basis import superoperator
from ..synthesis import Branch, Measure
from ..synthesis.circuits.records import States
from .aer import drawn
from .device_noise import DeviceNoise
from .evolution import Evolution
from .noisy_network import can_sample, network_outcomes
from .operations import Instruction, Op
from .schedule import with_noise

_UNSAMPLED = (
    "The device's values are those of unlimited shots: the circuits read too many bits for the "
    "tensor network to give their joint distribution."
)


def execute_noisy(
    program: DeviceProgram, shots: int | None, seed: int
) -> tuple[Estimates, list[str]]:
    """The estimates, and notes on any noise that was left out."""
    noise, experiments = DeviceNoise.of(program.device), program.experiments
    notes, uncertainty = [], 0.0
    if limits.DENSITY_QUBITS.allows(program.qubits):
        outcomes = _on_aer(experiments, noise)
    else:
        if shots is not None and not can_sample(experiments):
            shots, notes = None, [_UNSAMPLED]
        outcomes, uncertainty = network_outcomes(experiments, noise, sampled=shots is not None)
    if shots is not None:
        rng, counts = np.random.default_rng(seed + 1), shared_shots(experiments, shots)
        pairs = zip(outcomes, counts, strict=True)
        outcomes = [drawn((bits, chances.clip(0)), count, rng) for (bits, chances), count in pairs]
    estimates = decoded(program.times, experiments, outcomes, sampled=shots is not None)
    plain = estimates.unmitigated and replace(estimates.unmitigated, uncertainty=uncertainty)
    return replace(estimates, uncertainty=uncertainty, unmitigated=plain), [*noise.notes(), *notes]


def _on_aer(experiments: Sequence[Experiment], noise: DeviceNoise) -> list[Distribution]:
    layouts: dict[tuple[int, ...], list[int]] = defaultdict(list)
    for number, experiment in enumerate(experiments):
        layouts[tuple(used_qubits(experiment.circuit))].append(number)
    outcomes: dict[int, Distribution] = {}
    for qubits, numbers in layouts.items():
        chosen = [experiments[number] for number in numbers]
        paths = [tuple(_for_aer(with_noise(e.circuit, noise), qubits)) for e in chosen]
        found = _NoisyEvolution(noise, qubits).distributions(paths, chosen)
        outcomes.update(zip(numbers, found, strict=True))
    return [outcomes[number] for number in range(len(experiments))]


def _for_aer(ops: Sequence[Op], qubits: tuple[int, ...]) -> Iterator[Op]:
    """On just the qubits in use, numbered from 0."""
    for op in ops:
        if isinstance(op, Branch):
            arms = (tuple(_for_aer(arm, qubits)) for arm in (op.if_zero, op.if_one))
            yield Branch(op.bit, *arms)
        elif isinstance(op, Measure):
            yield Measure(qubits.index(op.qubit), op.bit)
        else:
            # Aer stacks columns, which conjugates the matrix, and its first qubit is rightmost.
            matrix = superoperator(op.matrix, (2,) * len(op.wires)).conj()
            channel = Operation("superop", len(op.wires), 0, [matrix])
            on = tuple(map(qubits.index, op.wires[::-1]))
            yield Instruction("superop", on, (op.matrix.tobytes(),), channel)


class _NoisyEvolution(Evolution):
    """Adds errors of readout. All other noise is in the operations."""

    def __init__(self, noise: DeviceNoise, qubits: Sequence[int]) -> None:
        super().__init__(len(qubits), "density_matrix", noiseless=False)
        self.noise, self.qubits = noise, qubits

    def measured(self, states: States, readout: dict[int, int], bits: int) -> Distribution:
        blurred = {}
        for record, state in states.items():
            weights = state.diagonal().real.clip(0)
            for qubit in set(readout.values()):
                reading = self.noise.reading(self.qubits[qubit])
                weights = (reading.T @ weights.reshape(-1, 2, 1 << qubit)).ravel()
            blurred[record] = np.sqrt(weights)
        return super().measured(blurred, readout, bits)

    def projected(self, state: Array, qubit: int) -> Iterator[tuple[int, Array]]:
        for value, part in super().projected(state, qubit):
            chances = enumerate(self.noise.reading(self.qubits[qubit])[value])
            yield from ((read, chance * part) for read, chance in chances if chance)
