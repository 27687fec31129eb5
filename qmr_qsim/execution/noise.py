"""Run a device's circuits under its noise: gate errors, readout errors and decay while idle."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import Kraus
from qiskit.transpiler import PassManager, Target, TranspilerError
from qiskit.transpiler.passes import ALAPScheduleAnalysis, PadDelay
from qiskit_aer.noise import NoiseModel, thermal_relaxation_error
from qiskit_aer.noise.device import basic_device_gate_errors

from .. import limits
from ..arrays import Array
from ..compiler.circuits import unrolled, used_qubits
from ..compiler.devices import DeviceProgram
from ..compiler.estimates import Distribution, Estimates, decoded, shared_shots
from .aer import drawn
from .evolution import Evolution, States
from .operations import Op, operations

_UNSCHEDULED = (
    "The device's error leaves out decay while idle: circuits with feed-forward, or on a device "
    "with no durations, cannot be scheduled."
)


def execute_noisy(
    program: DeviceProgram, shots: int | None, seed: int
) -> tuple[Estimates, list[str]]:
    """The estimates, and notes on any noise that was left out."""
    limits.DENSITY_QUBITS.check(program.qubits)
    target, experiments = program.device.target, program.experiments
    layouts: dict[tuple[int, ...], list[int]] = defaultdict(list)
    for number, experiment in enumerate(experiments):
        layouts[tuple(used_qubits(experiment.circuit))].append(number)
    outcomes: dict[int, Distribution] = {}
    notes = set()
    for qubits, numbers in layouts.items():
        evolution, paths = _NoisyEvolution(target, qubits), []
        for number in numbers:
            flat = unrolled(experiments[number].circuit)
            if (timed := _scheduled(flat, target)) is None:
                notes.add(_UNSCHEDULED)
            paths.append(evolution.with_decay(operations(flat if timed is None else timed)))
        chosen = [experiments[number] for number in numbers]
        outcomes.update(zip(numbers, evolution.distributions(paths, chosen), strict=True))
    ordered = [outcomes[number] for number in range(len(experiments))]
    if shots is not None:
        rng, counts = np.random.default_rng(seed + 1), shared_shots(experiments, shots)
        ordered = [drawn(found, count, rng) for found, count in zip(ordered, counts, strict=True)]
    return decoded(program.times, experiments, ordered, sampled=shots is not None), sorted(notes)


def _scheduled(circuit: QuantumCircuit, target: Target) -> QuantumCircuit | None:
    if circuit.has_control_flow_op() or not target.dt or "delay" not in target.operation_names:
        return None
    try:
        return PassManager([ALAPScheduleAnalysis(target=target), PadDelay(target=target)]).run(
            circuit
        )
    except TranspilerError:
        return None


class _NoisyEvolution(Evolution):
    """The noise of just the qubits in use, numbered from 0."""

    def __init__(self, target: Target, qubits: Sequence[int]) -> None:
        self.part = _part_of(target, qubits)
        noise = NoiseModel(basis_gates=[*self.part.operation_names, "kraus"])
        for name, on, error in basic_device_gate_errors(target=self.part):
            noise.add_quantum_error(error, name, on)
        super().__init__(len(qubits), "density_matrix", noise)
        readings = (self.part["measure"].get((k,)) for k in range(len(qubits)))
        self.misreads = [getattr(reading, "error", None) or 0.0 for reading in readings]
        self._decay = cache(self._relaxation)

    def with_decay(self, ops: Sequence[Op]) -> tuple[Op, ...]:
        return tuple(
            replace(op, operation=self._decay(op.qubits[0], op.operation.duration))
            if op.name == "delay"
            else op
            for op in ops
        )

    def measured(self, states: States, readout: dict[int, int], bits: int) -> Distribution:
        blurred = {}
        for record, state in states.items():
            weights = state.diagonal().real.clip(0)
            for qubit in set(readout.values()):
                flipped = weights[np.arange(len(weights)) ^ 1 << qubit]
                weights = weights + self.misreads[qubit] * (flipped - weights)
            blurred[record] = np.sqrt(weights)
        return super().measured(blurred, readout, bits)

    def outcomes(self, states: States, qubit: int, bit: int) -> Iterator[tuple[int, Array]]:
        for record, state in super().outcomes(states, qubit, bit):
            yield record, (1 - self.misreads[qubit]) * state
            yield record ^ 1 << bit, self.misreads[qubit] * state

    def _relaxation(self, qubit: int, duration: int) -> Any:
        known = self.part.qubit_properties[qubit] if self.part.qubit_properties else None
        t1 = getattr(known, "t1", None) or np.inf
        t2 = min(getattr(known, "t2", None) or np.inf, 2 * t1)
        return Kraus(thermal_relaxation_error(t1, t2, duration * self.part.dt)).to_instruction()


def _part_of(target: Target, qubits: Sequence[int]) -> Target:
    place = {qubit: k for k, qubit in enumerate(qubits)}
    known = target.qubit_properties and [target.qubit_properties[qubit] for qubit in qubits]
    part = Target(num_qubits=len(qubits), dt=target.dt, qubit_properties=known)
    for name in target.operation_names:
        inside = {
            tuple(place[qubit] for qubit in on): properties
            for on, properties in target[name].items()
            if on and place.keys() >= set(on)
        }
        if name == "measure" or (inside and not name.startswith(("measure", "reset_"))):
            part.add_instruction(target.operation_from_name(name), inside, name=name)
    return part
