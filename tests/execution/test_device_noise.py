"""Whatever a Target says about noise, against closed forms and Aer's own noise model."""

from math import exp, nan

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import IfElseOp, Measure, Parameter, Reset
from qiskit.circuit.library import CXGate, RZGate, SXGate, XGate
from qiskit.providers import QubitProperties
from qiskit.quantum_info import DensityMatrix
from qiskit.transpiler import InstructionProperties as Known
from qiskit.transpiler import Target
from qiskit_aer.noise.device import basic_device_gate_errors

import qmr_qsim as qq
from qmr_qsim.compiler.devices.device import Device
from qmr_qsim.compiler.program.export import Experiment
from qmr_qsim.execution import noise
from qmr_qsim.execution.device_noise import DeviceNoise
from qmr_qsim.execution.noisy_network import network_outcomes

GATES = [RZGate(Parameter("a")), SXGate(), XGate(), CXGate(), Measure(), Reset()]
LIFETIMES = [QubitProperties(t1=3e-5, t2=2e-5), QubitProperties(t1=1e-5, t2=9e-5)]


def target(lifetimes=None, shared=False, **known):
    """Two qubits, with no clock and no delay."""
    found = Target(num_qubits=2, qubit_properties=lifetimes)
    for gate in GATES:
        places = [(0,), (1,)] if gate.num_qubits == 1 else [(0, 1), (1, 0)]
        found.add_instruction(
            gate, dict.fromkeys([None] if shared else places, known.get(gate.name))
        )
    found.add_instruction(IfElseOp, name="if_else")
    return found


def chances(circuit, device):
    """Of each value of the bits, by Aer. The tensor network must give the same."""
    bits = range(circuit.num_clbits)
    experiment = Experiment("s", 0.0, circuit, {"z": [(1.0, (bit,)) for bit in bits]})
    described = DeviceNoise.of(Device.of(device, 0))
    dense, network = (
        np.bincount(rows @ (1 << np.array(bits)), weights, 2 ** len(bits))
        for ((rows, weights),) in (
            noise._on_aer([experiment], described),
            network_outcomes([experiment], described, sampled=True)[0],
        )
    )
    np.testing.assert_allclose(network, dense, atol=1e-3)
    return dense


@pytest.mark.parametrize("error", [0, 0.004, 0.3, 1])
@pytest.mark.parametrize("shared", [False, True])
def test_gate_errors_are_those_of_aer(error, shared):
    """The errors range from below what decay alone causes to beyond what a channel can have."""
    known = {"cx": Known(2e-6, error), "sx": Known(1e-7, 0.02)}
    errors = basic_device_gate_errors(target=target(LIFETIMES, **known))
    errors = {(name, tuple(on)): found.to_quantumchannel() for name, on, found in errors}
    circuit, state = QuantumCircuit(2, 2), DensityMatrix.from_label("00")
    layer = [(SXGate(), (0,)), (SXGate(), (1,))]
    turns = [(RZGate(0.7), (0,)), (RZGate(-1.9), (1,))]
    for gate, on in [*layer, *turns, (CXGate(), (1, 0)), *layer, (CXGate(), (0, 1))]:
        circuit.append(gate, on)
        state = state.evolve(gate, list(on))
        if (gate.name, on) in errors:
            state = state.evolve(errors[gate.name, on], list(on))
    circuit.measure([0, 1], [0, 1])
    found = chances(circuit, target(LIFETIMES, shared, **known))
    np.testing.assert_allclose(found, state.probabilities(), atol=1e-12)


@pytest.mark.parametrize("shared", [False, True])
def test_a_reset_fails_and_a_reading_errs_as_often_as_listed(shared):
    circuit = QuantumCircuit(2, 1)
    circuit.sx(1)
    circuit.reset(1)
    circuit.measure(1, 0)
    device = target(None, shared, reset=Known(1e-6, 0.1), measure=Known(1e-6, 0.03))
    assert chances(circuit, device)[1] == pytest.approx(0.1 * 0.97 + 0.9 * 0.03)


def test_readings_may_err_more_often_one_way():
    class Lopsided(Known):
        prob_meas1_prep0, prob_meas0_prep1 = 0.01, 0.2

    circuit = QuantumCircuit(2, 2)
    circuit.x(1)
    circuit.measure([0, 1], [0, 1])
    found = chances(circuit, target(measure=Lopsided(None, 0.105)))
    np.testing.assert_allclose(found, np.outer([0.2, 0.8], [0.99, 0.01]).ravel(), atol=1e-12)


@pytest.mark.parametrize(
    ("lifetimes", "t2"),
    [
        ([QubitProperties(1e-5, 4e-6)] * 2, 4e-6),
        ([QubitProperties(1e-5, 9e-5)] * 2, 2e-5),
        ([QubitProperties(1e-5, None), QubitProperties()], 2e-5),
        ([QubitProperties(nan, 4e-6)] * 2, 4e-6),
        ([QubitProperties(0, 0)] * 2, np.inf),
        (None, np.inf),
    ],
)
def test_a_waiting_qubit_loses_its_phase(lifetimes, t2):
    """It waits for a reset, a measurement and a delay."""
    circuit = QuantumCircuit(2, 1)
    circuit.sx(0)
    circuit.barrier()
    circuit.reset(1)
    circuit.measure(1, 0)
    circuit.delay(500, 1, "ns")
    circuit.barrier()
    circuit.sx(0)
    circuit.measure(0, 0)
    found = chances(circuit, target(lifetimes, reset=Known(2e-6), measure=Known(1e-6)))
    assert found[1] - found[0] == pytest.approx(exp(-3.5e-6 / t2))


@pytest.mark.parametrize("flipped", [0, 1])
def test_a_qubit_decays_while_it_waits_for_a_branch_and_for_the_longer_arm(flipped):
    circuit = QuantumCircuit(2, 1)
    circuit.x([0, 1][: 1 + flipped])
    circuit.barrier()
    circuit.measure(1, 0)
    with circuit.if_test((0, 1)):
        circuit.rz(1, 0)
        circuit.sx(1)
    circuit.measure(0, 0)
    found = chances(circuit, target(LIFETIMES, measure=Known(4e-6), sx=Known(3e-6)))
    assert found[1] == pytest.approx(exp(-7e-6 / 3e-5))


def report(device):
    hamiltonian = qq.X(0) * qq.Y(1) + 0.4 * qq.Z(1)
    model = qq.Model(hamiltonian, [0.6 * qq.Sm(1)], {"z": qq.Z(1)}, {"s": qq.ket([0, 1])})
    wider = Target(num_qubits=3, qubit_properties=device.pop("lifetimes", None))
    for gate in GATES:
        wider.add_instruction(gate, {None: device.get(gate.name)})
    return qq.validate(qq.compile(model, [0.8], order=1, steps=3, backend=wider), model)


def test_the_report_says_what_the_target_does_not_list():
    lifetimes = [*LIFETIMES, QubitProperties()]
    found = report({"lifetimes": lifetimes, "cx": Known(1e-6, nan), "reset": Known(None, 0.2)})
    notes = " ".join(found.notes)
    assert found.device_error > found.max_error + 0.01
    assert "no error for 'cx'" in notes
    assert "no duration for 'measure', 'reset', 'sx'" in notes
    assert "neither T1 nor T2 for the qubits '2'" in notes
