import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError, depolarizing_error
from qiskit_aer.primitives import SamplerV2

import qmr_qsim as qq
from qmr_qsim.compiler.program.shots import shots_for
from qmr_qsim.synthesis import count
from tests.replay import exact, exported, mitigated_values

EXAMPLES = Path(__file__).parents[3] / "examples"
MISREAD = [(0.02, 0.11), (0.07, 0.03), (0.01, 0.05)]
"""The chances that each qubit's 0 is read as 1, and its 1 as 0."""
TIMES = [0.0, 0.9]


@pytest.fixture(scope="module")
def pair():
    X, Y, Z = qq.X, qq.Y, qq.Z
    hamiltonian = 0.9 * X(0) * Y(1) + 0.5 * Y(0) + 0.7 * Z(0) * X(1) + 0.3 * Z(1)
    observables = {"zz": Z(0) * Z(1) + 0.4 * Z(1) + 2, "y": Y(0)}
    return qq.Model(hamiltonian, [], observables, {"s": qq.ket([0, 1])}, [2, 2])


@pytest.fixture(scope="module")
def noise():
    model = NoiseModel(["rz", "sx", "x", "cx"])
    model.add_all_qubit_quantum_error(depolarizing_error(0.02, 2), "cx")
    for qubit, (up, down) in enumerate(MISREAD):
        model.add_readout_error(ReadoutError([[1 - up, up], [down, 1 - down]]), [qubit])
    return model


@pytest.fixture(scope="module")
def program(pair, noise):
    return qq.compile(pair, TIMES, backend=AerSimulator(noise_model=noise), mitigate=True)


def table(values):
    return np.array([values[state][name] for state in values for name in sorted(values[state])])


def misread(circuit):
    """The chance of each record, with readout errors and no others."""
    chances = np.zeros(2**circuit.num_clbits)
    narrow = QuantumCircuit.from_instructions(circuit.data, clbits=circuit.clbits)
    for record, chance in exact(narrow).items():
        chances[record] = chance
    for step in circuit.get_instructions("measure"):
        up, down = MISREAD[circuit.find_bit(step.qubits[0]).index]
        split = chances.reshape(-1, 2, 1 << circuit.find_bit(step.clbits[0]).index)
        chances = (np.array([[1 - up, down], [up, 1 - down]]) @ split).ravel()
    return chances / chances.sum()


@pytest.mark.parametrize(
    ("name", "parameters", "most"), [("central_spin", {"N": 4}, 0.015), ("tavis_cummings", {}, 0.1)]
)
def test_it_removes_most_of_the_error_on_torino(name, parameters, most):
    model = qq.load(EXAMPLES / f"{name}.toml", **parameters)
    reduced = qq.reduce(model).model
    report = qq.validate(qq.compile(reduced, backend="fake_torino", mitigate=True), model)
    assert report.passed
    assert report.device_error < min(most, report.unmitigated_error / 2)


def test_the_unmitigated_values_are_those_of_the_plain_program(pair, noise, program):
    plain = qq.compile(pair, TIMES, backend=AerSimulator(noise_model=noise))
    before, after = qq.validate(plain, pair), qq.validate(program, pair)
    assert after.unmitigated_error == pytest.approx(before.device_error)
    assert after.device_error < 0.01 < 0.1 < before.device_error
    assert before.unmitigated_error is before.device_bias is None
    sampled = qq.validate(program, pair, shots=300)
    assert sampled.device_bias == pytest.approx(after.device_error)
    assert sampled.device_error > 2 * sampled.device_bias
    assert f"no standard error covers: {after.device_error:.2g}" in str(sampled)


def test_a_sampler_an_export_and_the_documented_rule_agree(pair, noise, program, tmp_path):
    sampler = SamplerV2(seed=3, options={"backend_options": {"noise_model": noise}})
    results = list(sampler.run(program.sampler_inputs(40_000)).result())
    found, right = program.decode(results[::-1]), table(qq.simulate(pair, TIMES).expectations)
    assert (abs(table(found.expectations) - right) < 4 * table(found.standard_errors)).all()
    assert abs(table(found.unmitigated.expectations) - right).max() > 0.1

    pickle.loads(pickle.dumps(program)).export(tmp_path)
    manifest, circuits = exported(tmp_path)
    assert manifest["format"] == 2
    assert manifest["two_qubit_gates"] == max(c.count_ops().get("cx", 0) for c in circuits)
    later = qq.decode(tmp_path, results)
    assert table(later.expectations) == pytest.approx(table(found.expectations))
    assert table(later.standard_errors) == pytest.approx(table(found.standard_errors))
    records = [result.data.c for result in results]
    chances = [{k: n / r.num_shots for k, n in r.get_int_counts().items()} for r in records]
    for (state, name, time), value in mitigated_values(manifest["circuits"], chances).items():
        assert value == pytest.approx(found.expectations[state][name][TIMES.index(time)])


@pytest.mark.parametrize("starved", [False, True])
def test_error_bars_cover_as_often_as_they_claim(pair, program, starved):
    """With few shots for calibration, most of the sampling error is its own."""
    rng, right = np.random.default_rng(0), table(qq.simulate(pair, TIMES).expectations)
    shots = [count for _, _, count in program.sampler_inputs(5000)]
    if starved:
        shots = [400 if e.role.prepared is not None else 10**6 for e in program.experiments]
    chances, misses = [misread(circuit) for circuit in program.circuits], []
    for _ in range(200):
        draws = (rng.multinomial(n, p) for n, p in zip(shots, chances, strict=True))
        found = program.decode([dict(enumerate(draw)) for draw in draws])
        misses.append(abs(table(found.expectations) - right) / table(found.standard_errors))
    assert 0.63 < np.mean(np.array(misses) < 1) < 0.74
    assert 0.92 < np.mean(np.array(misses) < 2) < 0.98


def test_the_shots_pay_for_calibration_and_folding(pair, noise, program):
    least = 2 * program.circuit_count
    for shots in (least, 1001):
        shares = [count for _, _, count in program.sampler_inputs(shots)]
        assert sum(shares) == shots * len(TIMES) and min(shares) >= 2
        assert sum(n for _, _, n in program.sampler_inputs(shots, equal=True)) <= sum(shares)
    plain = qq.compile(pair, TIMES, backend=AerSimulator(noise_model=noise))
    assert shots_for(program.drafts, 0.02) > 2 * shots_for(plain.drafts, 0.02)


def test_a_study_counts_what_is_run(line, triangle):
    settings = {"backend": line(4), "steps": 2, "order": 1, "mitigate": True}
    row = qq.resources(triangle, times=[1], precision=0.05, workers=1, **settings).rows[0]
    program = qq.compile(triangle, [1], **settings)
    plain = qq.compile(triangle, [1], **settings | {"mitigate": False})
    most = max(count(circuit).two_qubit_gates for circuit in program.circuits)
    assert row["two_qubit_gates"] == most == 5 * plain.two_qubit_gates
    assert row["circuits"] == len(program.circuits) == 3 * plain.circuit_count + 2
    assert row["total_shots"] == sum(n for _, _, n in program.sampler_inputs(row["shots"]))
    report = qq.validate(program, triangle, shots=row["shots"])
    assert 0.01 < table(report.device_estimates.standard_errors).max() < 0.05
    noiseless = (table(qq.validate(p, triangle).estimates.expectations) for p in (program, plain))
    assert next(noiseless) == pytest.approx(next(noiseless))


def test_folded_circuits_that_outlast_the_qubits_get_a_warning(line, mixed):
    def warns(steps):
        program = qq.compile(mixed, [1], steps=steps, order=1, backend=line(2), mitigate=True)
        is_too_long = program.duration > program.lifetimes[1]
        assert any("folded circuits last longer" in n for n in program.notes) == is_too_long
        return is_too_long

    assert warns(60) and not warns(1)


def test_a_calibration_that_tells_nothing_is_not_divided_by(program):
    with pytest.warns(UserWarning, match="hardly tells 0 from 1"):
        found = program.decode([{0: 10}] * program.circuit_count)
    assert np.isfinite(table(found.expectations)).all()


def test_a_manifest_without_its_calibration_is_refused(program, tmp_path):
    path = program.export(tmp_path, "qasm2")
    content = json.loads(path.read_text())
    del content["circuits"][-1]
    path.write_text(json.dumps(content))
    with pytest.raises(qq.InputError, match="not a whole manifest"):
        qq.decode(path, [{0: 10}] * len(content["circuits"]))


def test_it_needs_a_backend(pair):
    for verb in (qq.compile, qq.run, qq.resources):
        with pytest.raises(qq.InputError, match=r"mitigate: .* needs a backend"):
            verb(pair, times=[1], mitigate=True)
