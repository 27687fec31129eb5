import sys

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import Operator
from qiskit.transpiler import CouplingMap, Target

import qmr_qsim as qq
from qmr_qsim.compiler.devices.device import Device
from qmr_qsim.compiler.program.circuits import unrolled
from qmr_qsim.execution.aer import execute
from tests.oracles import exact_values, example


def bare(qubits, *gates):
    """A target with no errors or durations."""
    names = ["rz", "sx", "x", "measure", *gates]
    return Target.from_configuration(names, qubits, CouplingMap.from_line(qubits, False))


@pytest.mark.parametrize("kind", ["loops", "no loops", "one-way ecr"])
def test_routed_circuits_are_native_and_give_the_same_values(triangle, line, kind):
    backend = line(5, control_flow=kind == "loops")
    target = bare(4, "ecr", "reset") if kind == "one-way ecr" else backend.target
    routed = qq.compile(triangle, [0.4, 1], steps=7, backend=target)
    free = qq.compile(triangle, [0.4, 1], steps=7)
    assert any("for_loop" in c.count_ops() for c in routed.circuits) == (kind == "loops")
    pairs = []
    for circuit in map(unrolled, routed.circuits):
        places = [tuple(circuit.find_bit(q).index for q in step.qubits) for step in circuit.data]
        assert all(map(target.instruction_supported, (s.name for s in circuit.data), places))
        pairs.append(sum(len(place) == 2 for place in places))
    assert routed.two_qubit_gates == max(pairs) > free.two_qubit_gates
    assert (routed.duration is None) == (kind == "one-way ecr")
    found, expected = (execute(p, None, 0).expectations["s"] for p in (routed, free))
    for name in expected:
        np.testing.assert_allclose(found[name], expected[name], atol=1e-10)


@pytest.mark.parametrize("angle", [5e-5, 1e-8])
@pytest.mark.parametrize("gate", ["cx", "cz", "ecr"])
def test_small_rotations_survive_transpilation(line, angle, gate):
    circuit = QuantumCircuit(2)
    circuit.cx(0, 1), circuit.rz(angle, 1), circuit.cx(0, 1)
    circuit.sx(0), circuit.rz(np.pi + 3 * angle, 0), circuit.sx(0), circuit.rz(np.pi, 0)
    routed = Device.of(line(2, basis_gates=["rz", "sx", "x", gate]), 0).routed(circuit)
    assert Operator.from_circuit(routed).equiv(Operator(circuit), rtol=0, atol=angle / 100)


def test_many_small_steps_add_up_on_a_device(triangle, line):
    program = qq.compile(triangle, [1], steps=50_000, backend=line(4, control_flow=True))
    exact = qq.simulate(triangle, [1]).expectations["s"]
    for name, values in execute(program, None, 0).expectations["s"].items():
        np.testing.assert_allclose(values, exact[name], atol=1e-7)


def test_a_device_that_lacks_something_is_refused(triangle, line):
    with pytest.raises(qq.LimitError, match=r"needs \d qubits, and generic_backend_2q has 2"):
        qq.compile(triangle, [1], backend=line(2))
    with pytest.raises(qq.LimitError, match="resets, which the device lacks"):
        qq.compile(triangle, [1], method="trotter", backend=bare(5, "cx"))
    with pytest.raises(qq.LimitError, match="no feed-forward"):
        qq.compile(triangle, [1], dynamic=True, backend=line(5))
    with pytest.raises(qq.LimitError, match="cannot run these circuits"):
        qq.compile(triangle, [1], steps=1, backend=bare(5, "reset")).circuits  # noqa: B018


def test_a_device_without_reset_gets_the_exact_method(mixed):
    report = qq.run(mixed, [1], backend=bare(3, "cx"))
    assert report.passed
    assert report.program.cost.resets == 0
    assert report.device_error == pytest.approx(report.max_error, abs=1e-9)


def test_names_of_devices(mixed, monkeypatch):
    with pytest.raises(qq.InputError, match="Did you mean 'fake_torino'"):
        qq.compile(mixed, [1], backend="fake_turino")
    with pytest.raises(qq.InputError, match="expected a BackendV2"):
        qq.compile(mixed, [1], backend=7)
    monkeypatch.setitem(sys.modules, "qiskit_ibm_runtime", None)
    with pytest.raises(qq.InputError, match="the extra 'ibm'"):
        qq.compile(mixed, [1], backend="fake_torino")
    assert 1e-4 < qq.run(mixed, [1], backend="generic").device_error < 0.2


@pytest.mark.parametrize("backend", ["generic", "fake_torino"])
@pytest.mark.parametrize("steps", [None, 4])
def test_routing_keeps_to_the_budget_of_qubits(backend, steps):
    full = example("tavis_cummings")
    options = {"backend": backend, "steps": steps, "error": 0.05, "max_qubits": 5 if steps else 4}
    program = qq.compile(qq.reduce(full).model, [2.0], **options)
    for circuit in program.circuits:
        assert len({q for step in circuit.data for q in step.qubits}) <= options["max_qubits"]
    assert execute(program, None, 0).expectations["two_photons"]["photons"] == pytest.approx(
        exact_values(full, [2.0])[0, 0], abs=0.05
    )
