"""Layout by the body of a loop, dead parts, and the faults that a calibration predicts."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.providers import QubitProperties
from qiskit.quantum_info import Operator
from qiskit.transpiler import CouplingMap, InstructionProperties, Target

import qmr_qsim as qq
from qmr_qsim.compiler.devices.calibration import Calibration, tally
from qmr_qsim.compiler.devices.swaps import MergeSwaps
from qmr_qsim.execution.aer import execute
from tests.oracles import example

STEPS = {"method": "trotter", "order": 1, "steps": 3}


def star(n, dims=None):
    hamiltonian = sum(qq.X(0) * qq.X(k) + 0.7 * qq.Z(k) for k in range(1, n))
    dims = dims or n
    observables = {"z": qq.Z(0) + qq.Z(dims - 1)}
    return qq.Model(
        hamiltonian, [0.3 * qq.Sm(0)], observables, {"s": qq.ket([0] * dims)}, [2] * dims
    )


def device(coupling, errors=(), lifetime=1.0):
    """Perfect but for the `errors`, which are by instruction and qubits."""
    names = ["rz", "sx", "x", "cx", "measure", "reset"]
    target = Target.from_configuration(names, coupling.size(), coupling)
    target.qubit_properties = [QubitProperties(lifetime, lifetime)] * coupling.size()
    for name in names:
        for on in list(target[name]):
            error = dict(errors).get((name, *sorted(on)), 0.0)
            seconds = {"cx": 1e-7, "reset": 1e-6}.get(name, 0.0)
            target.update_instruction_properties(name, on, InstructionProperties(seconds, error))
    return target


def places(program):
    return {on for circuit in program.circuits for _, on in tally(circuit)}


@pytest.mark.parametrize("dynamic", [False, True])
def test_a_loop_is_laid_out_by_its_body(dynamic):
    from qiskit.providers.fake_provider import GenericBackendV2

    coupling = CouplingMap.from_heavy_hex(5)
    backend = GenericBackendV2(57, coupling_map=coupling, control_flow=True, seed=1)
    one, six = (
        qq.compile(star(5), [0.5], **STEPS | {"steps": steps}, backend=backend, dynamic=dynamic)
        for steps in (1, 6)
    )
    assert six.qubits <= one.qubits + 2 and six.two_qubit_gates <= 12 * one.two_qubit_gates


@pytest.mark.parametrize("budget", [None, 6])
@pytest.mark.parametrize("model", [star(5), star(4, dims=5), example("xxz_chain", N=3)])
def test_dead_couplers_and_qubits_are_avoided(model, budget):
    errors = {
        ("cx", 1, 2): 1,
        ("cx", 9, 10): 1,
        ("sx", 0): 1,
        ("measure", 6): 0.5,
        ("reset", 15): 1,
    }
    target = device(CouplingMap.from_grid(4, 4), errors)
    program = qq.compile(model, [0.5], **STEPS, backend=target, max_qubits=budget, minimize="gates")
    assert {0, 6, 15}.isdisjoint(qubit for on in places(program) for qubit in on)
    assert {(1, 2), (2, 1), (9, 10), (10, 9)}.isdisjoint(places(program))
    assert not any("out of service" in note for note in program.notes)


@pytest.mark.parametrize(
    ("dead", "named"), [(("cx", 2, 3), "coupler 2-3"), (("measure", 2), "qubit 2")]
)
def test_dead_parts_that_cannot_be_avoided_are_named(dead, named):
    target = device(CouplingMap.from_line(6), {dead: 1})
    notes = qq.compile(star(4), [0.5], **STEPS, backend=target).notes
    assert any("out of service" in note and named in note for note in notes)


@pytest.mark.parametrize("model", [star(4), example("xxz_chain", N=3)])
def test_one_way_couplers_of_two_kinds(model):
    backend = pytest.importorskip("qiskit_ibm_runtime.fake_provider").FakeCairoV2()
    routed, free = (qq.compile(model, [0.5], **STEPS, backend=b) for b in (backend, None))
    assert all(backend.target.instruction_supported(*place) for place in tally(routed.circuits[0]))
    found, expected = (execute(program, None, 0).expectations for program in (routed, free))
    for state, rows in expected.items():
        for name, row in rows.items():
            np.testing.assert_allclose(found[state][name], row, atol=1e-10)


def test_a_swap_beside_a_bond_costs_one_gate_and_keeps_small_angles():
    circuit = QuantumCircuit(3)
    for a, b in ((0, 1), (1, 2), (2, 0)):
        circuit.cx(a, b), circuit.ry(3e-6 * (1 + a), b), circuit.cx(a, b), circuit.sx(a)
        circuit.swap(b, a)
    merged = MergeSwaps()(circuit)
    assert merged.count_ops()["cx"] == 9 and "swap" not in merged.count_ops()
    assert Operator(merged).equiv(Operator(circuit), rtol=0, atol=1e-10)


def test_faults_are_the_errors_of_instructions_and_the_decay_of_waiting_qubits():
    errors = {("cx", 0, 1): 0.01, ("reset", 1): 0.003, ("measure", 0): 0.02}
    known = Calibration(device(CouplingMap.from_line(2), errors, lifetime=1e-4))
    circuit = QuantumCircuit(2, 1)
    with circuit.for_loop(range(5)):
        circuit.cx(0, 1), circuit.reset(1)
    circuit.measure(0, 0)
    waiting = 1 - (3 + np.exp(-0.05) + 2 * np.exp(-0.05)) / 6  # for 5 µs, as 1 − fidelity
    assert known.faults(circuit, 5.5e-6, 2) == pytest.approx(0.085 + waiting, abs=1e-3)


def test_a_routed_circuit_moves_to_the_qubits_that_live_longest():
    target = device(CouplingMap.from_line(12), lifetime=1e-5)
    lifetimes = [1e-3 if qubit in range(6, 11) else 1e-5 for qubit in range(12)]
    target.qubit_properties = [QubitProperties(seconds, seconds) for seconds in lifetimes]
    program = qq.compile(star(4), [0.5], **STEPS, backend=target)
    assert {qubit for on in places(program) for qubit in on} <= set(range(5, 12))
    assert qq.validate(program, star(4)).max_error == pytest.approx(
        qq.validate(qq.compile(star(4), [0.5], **STEPS), star(4)).max_error, abs=1e-9
    )


def test_slow_resets_make_the_search_prefer_more_gates_in_less_time():
    target = device(CouplingMap.from_line(16), lifetime=2e-4)
    usual, fewest = (
        qq.compile(example("ising_chain", N=6), [1], **STEPS, backend=target, minimize=goal)
        for goal in (None, "gates")
    )
    assert usual.two_qubit_gates > fewest.two_qubit_gates and usual.duration < fewest.duration


@pytest.mark.parametrize(("lifetime", "is_lost"), [(1e-3, False), (2e-6, True)])
def test_the_report_gives_the_duration_and_warns_of_a_lost_signal(lifetime, is_lost):
    target = device(CouplingMap.from_line(3), lifetime=lifetime)
    report = qq.run(star(2), [0.5], **STEPS, backend=target, reduce=False)
    assert f"lasts {report.program.duration * 1e6:.2g} µs, on qubits with median T1" in str(report)
    assert ("no signal can survive" in str(report)) == is_lost
