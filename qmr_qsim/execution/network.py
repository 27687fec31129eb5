"""Run a program's lowered circuits on the tensor network, where they are too wide for Aer."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache

import numpy as np
from qiskit.transpiler import Target

from .. import limits
from ..compiler.devices.device import Device, DeviceProgram
from ..compiler.program.estimates import Distribution, Estimates, decoded
from ..compiler.program.network import network_values
from ..compiler.program.program import Program
from ..dynamics.network.convergence import Converged
from ..model.model import Model
from ..synthesis import CX, Branch, Gate, Gates, Loop, Reset, Single
from .device_noise import DeviceNoise
from .noisy_network import network_outcomes
from .operations import Instruction, Op, operations

_AIM = 1 / 100
"""The share of the error that the uncertainty is taken down to, if the verdict is still open."""


def execute_on_network(
    program: Program, model: Model, is_enough: Callable[[Estimates], bool]
) -> Estimates:
    """`model` tells which qubits form a site, and how large the observables are."""
    if isinstance(program, DeviceProgram):
        return _routed(program, is_enough)
    times, order = np.unique(program.times, return_inverse=True)
    read = {(draft.state, name) for draft in program.drafts for name in draft.readout}
    gate = cache(_gate)

    def estimates(found: Converged) -> Estimates:
        values = {
            state: {
                name: row[order]
                for name, row in zip(model.observables, rows, strict=True)
                if (state, name) in read
            }
            for state, rows in zip(model.states, found.values, strict=True)
        }
        values = {state: rows for state, rows in values.items() if rows}
        zeros = {s: {name: 0 * row for name, row in rows.items()} for s, rows in values.items()}
        return Estimates(program.times, values, zeros, uncertainty=found.uncertainty)

    circuits = (
        (e, _gates(operations(e.circuit, range(e.circuit.num_qubits)), gate))
        for e in program.experiments
    )
    found = network_values(
        circuits,
        program.system_qubits,
        model,
        times,
        _AIM * program.error,
        lambda found: is_enough(estimates(found)),
        limits.Meter(limits.NETWORK_WORK),
    )
    return estimates(found)


def _routed(program: DeviceProgram, is_enough: Callable[[Estimates], bool]) -> Estimates:
    """Sites and ancillas trade places on a device, so all qubits are followed, as with noise."""

    def estimates(outcomes: list[Distribution], uncertainty: float) -> Estimates:
        found = decoded(program.times, program.experiments, outcomes, sampled=False)
        return replace(found, uncertainty=uncertainty)

    found = network_outcomes(
        program.experiments,
        DeviceNoise(Device("a device with no noise", Target(), 0)),
        sampled=False,
        aim=_AIM * program.error,
        is_enough=lambda *so_far: is_enough(estimates(*so_far)),
    )
    return estimates(*found)


def _gates(ops: Sequence[Op], gate: Callable[[Instruction], Gate]) -> Gates:
    found: Gates = []
    for op in ops:
        if isinstance(op, Loop):
            op = Loop(op.times, _gates(op.body, gate))
        elif isinstance(op, Branch):
            op = Branch(op.bit, _gates(op.if_zero, gate), _gates(op.if_one, gate))
        found.append(gate(op) if isinstance(op, Instruction) else op)
    return found


def _gate(instruction: Instruction) -> Gate:
    """Each one-qubit gate has the matrix that Qiskit gives it."""
    if instruction.name == "reset":
        return Reset(*instruction.qubits)
    if instruction.name == "cx":
        return CX(*instruction.qubits)
    return Single(instruction.qubits[0], instruction.operation.to_matrix())
