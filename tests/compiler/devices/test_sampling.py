import json

import numpy as np
import pytest
from qiskit import qasm2
from qiskit.quantum_info import Statevector
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2

import qmr_qsim as qq
from qmr_qsim.compiler.program.circuits import unrolled
from qmr_qsim.compiler.program.shots import shots_for

TIMES = [0.3, 1.1]


def deviations(estimates, model):
    """From the classical solution, in standard errors."""
    exact = qq.simulate(model, estimates.times).expectations["s"]
    found, bars = estimates.expectations["s"], estimates.standard_errors["s"]
    return np.array([(found[name] - exact[name]) / bars[name] for name in exact])


def chances(circuit):
    """Of each bit string, from Qiskit's own state vector."""
    reads = {s.clbits[0]: s.qubits[0] for s in circuit.data if s.name == "measure"}
    qubits = [circuit.find_bit(reads[bit]).index for bit in circuit.clbits]
    state = Statevector(circuit.remove_final_measurements(inplace=False))
    return state.probabilities_dict(qubits)


@pytest.fixture(scope="module")
def program(mixed):
    return qq.compile(mixed, TIMES, method="exact", error=1e-8)


def test_aers_sampler(program, mixed):
    estimates = program.decode(SamplerV2(seed=1).run(program.sampler_inputs(8000)).result())
    assert abs(deviations(estimates, mixed)).max() < 4
    assert estimates.standard_errors["s"]["z"].max() < 0.03


def test_the_runtimes_local_mode(mixed):
    from qiskit_ibm_runtime import SamplerV2 as RuntimeSampler
    from qiskit_ibm_runtime.fake_provider import FakeManilaV2

    backend = FakeManilaV2()
    program = qq.compile(mixed, [1.1], backend=backend)
    sampler = RuntimeSampler(mode=backend, options={"simulator": {"seed_simulator": 2}})
    equal, shared = program.sampler_inputs(2000, equal=True), program.sampler_inputs(2000)
    assert 1990 < sum(shots for _, _, shots in equal) <= 2000
    noisy = qq.validate(program, mixed).device_estimates.expectations["s"]
    for results in (sampler.run(equal).result(), [sampler.run([p]).result()[0] for p in shared]):
        estimates = program.decode(results)
        for name, values in estimates.expectations["s"].items():
            assert (abs(values - noisy[name]) < 4 * estimates.standard_errors["s"][name]).all()


def test_shots_are_shared_by_weight_and_by_measured_variance():
    state = qq.mixture([(0.8, qq.ket([0])), (0.2, qq.ket([1]))])
    decay = qq.Model(0, [qq.Sm(0)], {"z": qq.Z(0)}, {"s": state}, [2])
    program = qq.compile(decay, [0.7], method="exact")
    shares = [shots for _, _, shots in program.sampler_inputs(1000)]
    assert sum(shares) == 1000
    assert sorted(shares) == pytest.approx([200, 800], abs=2)
    # The decayed state always gives the same bit, so it needs almost no shots.
    pilot = SamplerV2(seed=3).run(program.sampler_inputs(4000)).result()
    assert min(shots for _, _, shots in program.sampler_inputs(1000, pilot=pilot)) < 20
    with pytest.raises(qq.InputError, match="need 4, not 3"):
        program.sampler_inputs(3)


@pytest.mark.parametrize("shots", [200, 5000])
def test_error_bars_cover_the_exact_value_as_often_as_they_claim(program, mixed, shots):
    laws = [(chances(circuit), share) for circuit, _, share in program.sampler_inputs(shots)]
    exact, found = qq.simulate(mixed, TIMES).expectations["s"], []
    for seed in range(500):
        rng = np.random.default_rng(seed)
        counts = [
            dict(zip(law, rng.multinomial(share, list(law.values())), strict=True))
            for law, share in laws
        ]
        estimates = program.decode(counts)
        values, bars = estimates.expectations["s"], estimates.standard_errors["s"]
        found += [abs(values[name] - exact[name]) / bars[name] for name in exact]
    assert np.mean(np.array(found) < 1) == pytest.approx(0.683, abs=0.035)
    assert np.mean(np.array(found) < 2) == pytest.approx(0.954, abs=0.017)


def test_shots_that_all_agree_still_have_an_error_bar():
    decay = qq.Model(0, [qq.Sm(0)], {"z": qq.Z(0)}, {"s": qq.ket([0])}, [2])
    program = qq.compile(decay, [0.005], error=1e-8)
    law = chances(program.circuits[0])
    estimates = program.decode([{max(law, key=law.get): 100}])
    assert abs(deviations(estimates, decay)).max() < 2


def test_the_counted_shots_reach_the_precision_and_are_not_far_more(program):
    inputs = program.sampler_inputs(shots_for(program.experiments, 0.02))
    counts = [{k: round(p * n) for k, p in chances(c).items()} for c, _, n in inputs]
    worst = max(bars.max() for bars in program.decode(counts).standard_errors["s"].values())
    assert 0.015 < worst < 0.0201


def test_openqasm_2_and_decoding_from_the_manifest_and_counts_alone(triangle, tmp_path):
    program = qq.compile(triangle, TIMES, method="trotter", error=2e-3)
    manifest = program.export(tmp_path, "qasm2")
    files = [entry["file"] for entry in json.loads(manifest.read_text())["circuits"]]
    simulator, counts = AerSimulator(method="density_matrix", seed_simulator=4), {}
    for name, original in reversed(list(zip(files, program.circuits, strict=True))):
        circuit = qasm2.load(tmp_path / name, strict=True)
        angles = [
            [s.params for s in c.data if s.name == "rz"] for c in (circuit, unrolled(original))
        ]
        assert angles[0] == angles[1]
        counts[name] = simulator.run(circuit.decompose("sx"), shots=20_000).result().get_counts()
        (tmp_path / name).unlink()
    estimates = qq.decode(tmp_path, json.loads(json.dumps(counts)))
    assert abs(deviations(estimates, triangle)).max() < 4
    with pytest.raises(qq.InputError, match=f"no counts for {files[0]}"):
        qq.decode(manifest, {name: counts[name] for name in files[1:]})


def test_openqasm_2_refuses_feed_forward(tmp_path):
    jumps = [0.7 * qq.Sm(0), 0.3 * qq.Sp(0), 0.4 * qq.Z(0)]
    model = qq.Model(qq.X(0), jumps, {"z": qq.Z(0)}, {"s": qq.ket([0])}, [2])
    program = qq.compile(model, [0.4], method="exact", dynamic=True, max_qubits=2)
    with pytest.raises(qq.InputError, match="Use qasm3 or qpy"):
        program.export(tmp_path / "out", "qasm2")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda counts: counts[1:], "one for each circuit"),
        (lambda counts: [{"up": 5}, *counts[1:]], "bit strings"),
        (lambda counts: [dict.fromkeys(counts[0], 0), *counts[1:]], "number of shots"),
        (lambda counts: [dict.fromkeys(counts[0], 0.5), *counts[1:]], "a count"),
        (lambda counts: [[1, 0], *counts[1:]], "counts or a sampler's result"),
    ],
)
def test_results_that_do_not_fit_are_refused(program, spoil, message):
    counts = [{"0" * circuit.num_clbits: 5} for circuit in program.circuits]
    with pytest.raises(qq.InputError, match=message):
        program.decode(spoil(counts))
