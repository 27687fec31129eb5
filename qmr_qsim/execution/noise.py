"""Run a device's circuits under its noise: gate errors, readout errors and decay while idle."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache
from typing import Any, TypeAlias

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import Kraus
from qiskit.transpiler import PassManager, Target, TranspilerError
from qiskit.transpiler.passes import ALAPScheduleAnalysis, PadDelay
from qiskit_aer.noise import NoiseModel, thermal_relaxation_error
from qiskit_aer.noise.device import basic_device_gate_errors

from .. import limits
from ..arrays import Array
from ..compiler.devices.device import Device, DeviceProgram
from ..compiler.program.circuits import unrolled, used_qubits
from ..compiler.program.estimates import Distribution, Estimates, decoded, shared_shots
from ..synthesis import Branch, Loop, Measure
from ..synthesis.circuits.records import States
from .aer import drawn
from .evolution import Evolution
from .operations import Instruction, Op, operations

Errors: TypeAlias = dict[tuple[str, tuple[int, ...] | None], Any]
"""Aer's errors by instruction and qubits, where None stands for all other qubits."""

_UNSCHEDULED = (
    "The device's error leaves out decay while idle: circuits with feed-forward, or on a device "
    "with no durations, cannot be scheduled."
)
_NOISELESS = (
    "The backend has no noise on the gates and qubits of these circuits, so the device's error is "
    "that of a run with no noise."
)
_CORRELATED = "The device's error leaves out readout errors that join several qubits."


def execute_noisy(
    program: DeviceProgram, shots: int | None, seed: int
) -> tuple[Estimates, list[str]]:
    """The estimates, and notes on any noise that was left out."""
    limits.DENSITY_QUBITS.check(program.qubits)
    device, experiments = program.device, program.experiments
    layouts: dict[tuple[int, ...], list[int]] = defaultdict(list)
    for number, experiment in enumerate(experiments):
        layouts[tuple(used_qubits(experiment.circuit))].append(number)
    outcomes: dict[int, Distribution] = {}
    notes, noisy = set(), False
    if device.noise and any(len(on) > 1 for on in device.noise._local_readout_errors):
        notes.add(_CORRELATED)
    for qubits, numbers in layouts.items():
        evolution, paths = _NoisyEvolution(device, qubits), []
        for number in numbers:
            flat = unrolled(experiments[number].circuit)
            timed = _scheduled(flat, device.target) if evolution.decays else flat
            if timed is None:
                notes.add(_UNSCHEDULED)
            paths.append(evolution.with_noise(operations(flat if timed is None else timed)))
        noisy = noisy or any(evolution.disturbs(op) for ops in paths for op in ops)
        chosen = [experiments[number] for number in numbers]
        outcomes.update(zip(numbers, evolution.distributions(paths, chosen), strict=True))
    ordered = [outcomes[number] for number in range(len(experiments))]
    if shots is not None:
        rng, counts = np.random.default_rng(seed + 1), shared_shots(experiments, shots)
        ordered = [drawn(found, count, rng) for found, count in zip(ordered, counts, strict=True)]
    estimates = decoded(program.times, experiments, ordered, sampled=shots is not None)
    return estimates, sorted(notes if noisy else {*notes, _NOISELESS})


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

    def __init__(self, device: Device, qubits: Sequence[int]) -> None:
        self.device, self.qubits, self.part = device, qubits, _part_of(device.target, qubits)
        if device.noise is None:
            self.errors, self.readings = _calibrated(self.part)
            self.decays = bool(self.part.qubit_properties)
        else:
            self.errors, self.readings = _modelled(device.noise, qubits)
            self.decays = bool(device.noise._custom_noise_passes)
        noise = NoiseModel(basis_gates=[*self.part.operation_names, "kraus"])
        for (name, on), error in self.errors.items():
            if on is None:
                noise.add_all_qubit_quantum_error(error, name, warnings=False)
            else:
                noise.add_quantum_error(error, name, on, warnings=False)
        super().__init__(len(qubits), "density_matrix", noise)
        self._decay = cache(self._relaxation)

    def with_noise(self, ops: Sequence[Op]) -> tuple[Op, ...]:
        """The operations with the noise that Aer omits, at delays and measurements."""
        found: list[Op] = []
        for op in ops:
            if isinstance(op, Loop):
                op = Loop(op.times, self.with_noise(op.body))
            elif isinstance(op, Branch):
                op = Branch(op.bit, self.with_noise(op.if_zero), self.with_noise(op.if_one))
            elif isinstance(op, Measure):
                if (error := self._error("measure", (op.qubit,))) is not None:
                    channel = Kraus(error.to_quantumchannel()).to_instruction()
                    found.append(Instruction("measure_error", (op.qubit,), (), channel))
            elif op.name == "delay":
                op = replace(op, operation=self._decay(op.qubits[0], op.operation.duration))
            found.append(op)
        return tuple(found)

    def disturbs(self, op: Op) -> bool:
        """Whether an operation that `with_noise` gave has any noise."""
        if isinstance(op, Loop):
            return any(map(self.disturbs, op.body))
        if isinstance(op, Branch):
            return any(map(self.disturbs, [*op.if_zero, *op.if_one]))
        if isinstance(op, Measure):
            return bool(self.readings[op.qubit].trace() < 2)
        decays = op.name == "delay" and len(op.operation.params) > 1
        return decays or op.name == "measure_error" or self._error(op.name, op.qubits) is not None

    def measured(self, states: States, readout: dict[int, int], bits: int) -> Distribution:
        blurred = {}
        for record, state in states.items():
            weights = state.diagonal().real.clip(0)
            for qubit in set(readout.values()):
                weights = (self.readings[qubit].T @ weights.reshape(-1, 2, 1 << qubit)).ravel()
            blurred[record] = np.sqrt(weights)
        return super().measured(blurred, readout, bits)

    def projected(self, state: Array, qubit: int) -> Iterator[tuple[int, Array]]:
        for value, part in super().projected(state, qubit):
            chances = enumerate(self.readings[qubit][value])
            yield from ((read, chance * part) for read, chance in chances if chance)

    def _error(self, name: str, qubits: tuple[int, ...]) -> Any:
        return self.errors.get((name, qubits), self.errors.get((name, None)))

    def _relaxation(self, qubit: int, duration: int) -> Any:
        if self.device.noise is None:
            known = self.part.qubit_properties[qubit]
            t1 = getattr(known, "t1", None) or np.inf
            t2 = min(getattr(known, "t2", None) or np.inf, 2 * t1)
            return Kraus(thermal_relaxation_error(t1, t2, duration * self.part.dt)).to_instruction()
        wait, channel = QuantumCircuit(self.qubits[qubit] + 1), Kraus(np.eye(2))
        wait.delay(duration, self.qubits[qubit])
        for step in self.device.noise._pass_manager().run(wait).data:
            channel = channel.compose(Kraus(step.operation))
        return channel.to_instruction()


def _calibrated(part: Target) -> tuple[Errors, list[Array]]:
    """The errors of gates, and each qubit's chances of a reading by true value and value read."""
    gates = basic_device_gate_errors(target=part)
    measures = (part["measure"].get((k,)) for k in range(part.num_qubits))
    misreads = (getattr(measure, "error", None) or 0.0 for measure in measures)
    errors: Errors = {(name, tuple(on)): error for name, on, error in gates if not error.ideal()}
    return errors, [np.array([[1 - p, p], [p, 1 - p]]) for p in misreads]


def _modelled(noise: NoiseModel, qubits: Sequence[int]) -> tuple[Errors, list[Array]]:
    """The same from a noise model, which has no public way to list its errors."""
    errors: Errors = {(name, None): error for name, error in noise._default_quantum_errors.items()}
    for name, places in noise._local_quantum_errors.items():
        for on, error in places.items():
            if set(on) <= set(qubits):
                errors[name, tuple(map(qubits.index, on))] = error
    readings = (noise._local_readout_errors.get((q,), noise._default_readout_error) for q in qubits)
    return errors, [np.eye(2) if r is None else np.asarray(r.probabilities) for r in readings]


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
