from dataclasses import replace

import numpy as np
import pytest
from qiskit import transpile
from qiskit.providers import QubitProperties
from qiskit.transpiler import InstructionProperties
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, amplitude_damping_error, depolarizing_error, pauli_error

import qmr_qsim as qq
from qmr_qsim.compiler.devices.device import Device
from qmr_qsim.execution.noise import execute_noisy


def worsened(backend):
    """Errors that are large and differ by qubit, so that one misplaced would show."""
    target = backend.target
    target.qubit_properties = [
        QubitProperties(t1=2e-5 * (1 + k), t2=3e-5, frequency=5e9) for k in range(target.num_qubits)
    ]
    for (qubit,), known in list(target["measure"].items()):
        misread = InstructionProperties(known.duration, 0.02 + 0.04 * qubit)
        target.update_instruction_properties("measure", (qubit,), misread)
    return backend


def assert_agrees_with_plain_aer(program, backend, circuits, shots):
    simulator = AerSimulator.from_backend(backend, method="density_matrix", seed_simulator=1)
    result = simulator.run(circuits, shots=shots).result()
    sampled = program.decode(map(result.get_counts, range(len(circuits))))
    ours = execute_noisy(program, None, 0)[0]
    for name, values in sampled.expectations["s"].items():
        bars = sampled.standard_errors["s"][name]
        assert (abs(ours.expectations["s"][name] - values) < 4 * bars).all()
    return ours


def test_noise_agrees_with_plain_aer(triangle, line):
    backend = worsened(line(5))
    program = qq.compile(triangle, [0.5, 1], steps=4, backend=backend)
    timed = transpile(
        program.circuits,
        backend,
        optimization_level=0,
        initial_layout=range(5),
        scheduling_method="alap",
    )
    ours = assert_agrees_with_plain_aer(program, backend, timed, 100_000)
    exact = qq.simulate(triangle, [0.5, 1]).expectations["s"]["last"]
    assert abs(ours.expectations["s"]["last"] - exact).max() > 0.1


def test_noise_with_feed_forward_agrees_with_plain_aer_and_says_what_it_omits(line):
    backend = worsened(line(2, control_flow=True))
    jumps = [0.7 * qq.Sm(0), 0.3 * qq.Sp(0), 0.4 * qq.Z(0)]
    model = qq.Model(0.8 * qq.X(0), jumps, {"z": qq.Z(0)}, {"s": qq.ket([0])}, [2])
    program = qq.compile(model, [0.4], method="exact", dynamic=True, backend=backend)
    assert "if_else" in program.circuits[0].count_ops()
    assert "leaves out decay while idle" in str(qq.validate(program, model))
    # Plain Aer cannot schedule a branch, so it agrees only where nothing decays.
    backend.target.qubit_properties = 2 * [QubitProperties()]
    program = qq.compile(model, [0.4], method="exact", dynamic=True, backend=backend)
    assert_agrees_with_plain_aer(program, backend, program.circuits, 8000)


def test_a_qubit_decays_while_another_is_reset(line):
    """Only resets take time, so a spectator keeps e^(−resets × time / T1) of its contrast."""
    target = line(3, noise_info=False).target
    target.qubit_properties = 3 * [QubitProperties(t1=1e-4, t2=1e-4)]
    for name in ("rz", "sx", "x", "cx", "measure", "reset"):
        for qubits in list(target[name]):
            seconds = 10_000 * target.dt * (name == "reset")
            target.update_instruction_properties(name, qubits, InstructionProperties(seconds, 0))
    # A faint coupling makes the spectator take part in every step, and commutes with its Z.
    hamiltonian = 0.01 * qq.Z(0) * qq.Z(1) + qq.X(1)
    states = {"one": qq.ket([1, 0]), "zero": qq.ket([0, 0])}
    model = qq.Model(hamiltonian, [qq.Sm(1)], {"n": qq.num(0)}, states, [2, 2])
    program = qq.compile(model, [1], steps=30, order=1, backend=target)
    found = qq.validate(program, model).device_estimates.expectations
    contrast, wait = found["one"]["n"][0] - found["zero"]["n"][0], 10_000 * target.dt / 1e-4
    assert np.exp(-30 * wait) - 1e-4 < contrast < np.exp(-28 * wait) + 1e-4


@pytest.mark.slow
def test_reduction_helps_the_central_spin_on_fake_torino(central_spin):
    reduced = qq.run(central_spin, backend="fake_torino", reduce=True)
    assert reduced.device_error <= 0.12
    # Only the noiseless error decides.
    assert reduced.passed
    assert reduced.device_error > reduced.program.error
    # The error at one time is quicker to find, and no more than the largest.
    full = reduced.alternative
    last = replace(full, times=full.times[-1:], drafts=[d for d in full.drafts if d.time == 1])
    assert reduced.device_error <= qq.validate(last, central_spin).device_error / 3


def lopsided_noise():
    """Errors for all qubits, some overridden on one, at gates, resets and measurements."""
    noise = NoiseModel(["cx", "rz", "sx", "x"])
    noise.add_all_qubit_quantum_error(depolarizing_error(0.01, 2), "cx")
    noise.add_quantum_error(amplitude_damping_error(0.03), "sx", [1])
    noise.add_all_qubit_quantum_error(pauli_error([("X", 0.2), ("I", 0.8)]), "reset")
    noise.add_all_qubit_quantum_error(amplitude_damping_error(0.25), "measure")
    noise.add_all_qubit_readout_error([[0.8, 0.2], [0.03, 0.97]])
    noise.add_readout_error([[0.99, 0.01], [0.3, 0.7]], [2], warnings=False)
    return noise


@pytest.mark.parametrize("case", ["bare", "on a device", "feed-forward"])
def test_a_simulators_own_noise_agrees_with_running_it(case, triangle, line):
    options = {"noise_model": lopsided_noise(), "seed_simulator": 1}
    simulator = AerSimulator(**options)
    if case == "on a device":
        simulator = AerSimulator.from_backend(worsened(line(6)), method="density_matrix", **options)
    if case == "feed-forward":
        jumps = [0.7 * qq.Sm(0), 0.3 * qq.Sp(0), 0.4 * qq.Z(0)]
        model = qq.Model(0.8 * qq.X(0), jumps, {"z": qq.Z(0)}, {"s": qq.ket([0])}, [2])
        program = qq.compile(model, [0.4], method="exact", dynamic=True, backend=simulator)
    else:
        program = qq.compile(triangle, [1], steps=3, backend=simulator)
    sampled = program.decode(simulator.run(program.circuits, shots=10_000).result())
    ours, notes = execute_noisy(program, None, 0)
    assert not notes
    for name, values in sampled.expectations["s"].items():
        bars = sampled.standard_errors["s"][name]
        assert (abs(ours.expectations["s"][name] - values) < 4 * bars).all()


def test_a_simulator_made_from_a_device_has_its_noise(triangle, line):
    backend = worsened(line(5))
    direct, made = (
        execute_noisy(qq.compile(triangle, [1], steps=2, backend=one), None, 0)[0].expectations
        for one in (backend, AerSimulator.from_backend(backend))
    )
    np.testing.assert_allclose(made["s"]["last"], direct["s"]["last"], atol=1e-8)


def test_a_backend_with_no_noise_says_so(mixed, line):
    elsewhere = NoiseModel()
    elsewhere.add_quantum_error(depolarizing_error(0.5, 1), "sx", [9])
    for backend in (
        AerSimulator(),
        AerSimulator(noise_model=elsewhere),
        AerSimulator.from_backend(line(3), noise_model=None),
        line(3, noise_info=False),
    ):
        report = qq.validate(qq.compile(mixed, [0.5], backend=backend), mixed)
        assert report.device_error == pytest.approx(report.max_error, abs=1e-9)
        assert any("has no noise" in note for note in report.notes)


def test_a_device_is_known_by_the_content_of_its_noise():
    other = lopsided_noise()
    other.add_quantum_error(amplitude_damping_error(0.01), "x", [0])
    first, same, changed = (
        Device.of(AerSimulator(noise_model=noise), 0).description
        for noise in (lopsided_noise(), lopsided_noise(), other)
    )
    assert first == same != changed
