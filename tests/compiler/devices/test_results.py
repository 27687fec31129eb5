import json
from pathlib import Path

import pytest
from qiskit import transpile
from qiskit.primitives import StatevectorSampler
from qiskit.result import QuasiDistribution
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2

import qmr_qsim as qq

TIMES = [0.0, 0.4, 1.3]


def pair(field=0.9):
    hamiltonian = field * qq.X(0) + 0.4 * qq.Z(0) * qq.Y(1)
    return qq.Model(hamiltonian, [], {"z": qq.Z(0) + 0.3 * qq.Z(1)}, {"s": qq.ket([0, 1])})


@pytest.fixture(scope="module")
def program():
    return qq.compile(pair(), TIMES, steps=12, order=2)


def sampled(circuits):
    return SamplerV2(seed=1).run(circuits, shots=4000).result()


def simulated(circuits):
    return AerSimulator(seed_simulator=1).run(circuits, shots=4000).result()


def widened(circuits):
    return [circuit.measure_all(inplace=False) for circuit in circuits]


def assert_right(estimates):
    wanted = qq.simulate(pair(), estimates.times).expectations["s"]["z"]
    assert estimates.expectations["s"]["z"] == pytest.approx(wanted, abs=0.07)


FORMS = {
    "sampler": sampled,
    "sampler, reversed": lambda cs: sampled(cs[::-1]),
    "a sampler's job for each": lambda cs: [sampled([c]) for c in cs[1:] + cs[:1]],
    "another sampler": lambda cs: (
        StatevectorSampler(default_shots=4000, seed=1)
        .run(transpile(cs[::-1], basis_gates=["u", "cx"]))
        .result()
    ),
    "sampler, two registers": lambda cs: sampled(widened(cs)),
    "bit arrays": lambda cs: [r.data.c for r in sampled(cs)],
    "data": lambda cs: [r.data for r in sampled(cs)],
    "result, rotated": lambda cs: simulated(cs[1:] + cs[:1]),
    "a result for each": lambda cs: [simulated(c) for c in cs[::-1]],
    "counts, two registers": lambda cs: simulated(widened(cs)).get_counts(),
    "hexadecimal": lambda cs: [c.hex_outcomes() for c in simulated(cs).get_counts()],
    "integers": lambda cs: (r.data.c.get_int_counts() for r in sampled(cs)),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_result(form, tmp_path):
    program = qq.compile(pair(), TIMES, method="exact")
    assert_right(program.decode(FORMS[form](program.circuits)))
    assert_right(qq.decode(program.export(tmp_path), FORMS[form](program.circuits)))


def test_one_circuit_needs_no_list(tmp_path):
    program = qq.compile(pair(), [0.7], steps=12)
    (result,), manifest = sampled(program.circuits), program.export(tmp_path)
    for results in (result, result.data.c, simulated(program.circuits).get_counts()):
        assert_right(program.decode(results))
        assert_right(qq.decode(manifest, results))


@pytest.mark.parametrize(
    ("results", "message"),
    [
        (lambda cs: sampled([cs[0], cs[1], cs[1]]), "circuit 1 comes 2 times"),
        (lambda cs: [*sampled(cs[1::-1]), sampled(cs)[2].data.c], "out of order"),
        (lambda _: sampled(qq.compile(pair(1), TIMES, steps=12, order=2).circuits), "another"),
        (lambda cs: [r.join_data() for r in sampled(widened(cs))], "2 bits, and its counts have 4"),
        (lambda _: 3 * [{"1": 9}], "2 bits, and its counts have 1"),
        (lambda _: 3 * [{4: 9}], "2 bits, and its counts have 3"),
        (lambda _: 3 * [QuasiDistribution({0: 1.0})], "quasi-probabilities"),
        (lambda _: {"00": 9}, "expected 3"),
        (lambda cs: AerSimulator().run(cs), r"job's \.result"),
    ],
)
def test_results_of_other_circuits_are_refused(program, results, message):
    found = results(program.circuits)
    with pytest.raises(qq.InputError, match=f"results: .*{message}"):
        program.decode(found)
    with pytest.raises(qq.InputError, match=f"pilot: .*{message}"):
        program.sampler_inputs(100, pilot=found)


def test_a_program_compiled_again_knows_its_results(program):
    again = qq.compile(pair(), TIMES, steps=12, order=2)
    assert_right(again.decode(sampled(program.circuits[::-1])))


@pytest.mark.parametrize("format", ["qasm3", "qasm2", "qpy"])
def test_a_manifest_with_no_widths(program, format, tmp_path):
    manifest = program.export(tmp_path, format)
    content = json.loads(manifest.read_text())
    del content["program"]
    for entry in content["circuits"]:
        del entry["bits"]
    manifest.write_text(json.dumps(content))
    assert_right(qq.decode(manifest, sampled(program.circuits[::-1])))
    wide = [r.join_data().get_counts() for r in sampled(widened(program.circuits))]
    with pytest.raises(qq.InputError, match="2 bits"):
        qq.decode(manifest, wide)
    for entry in content["circuits"]:
        Path(tmp_path, entry["file"]).unlink()
    with pytest.warns(UserWarning, match="width cannot be checked"):
        assert_right(qq.decode(manifest, wide))


def test_the_width_is_that_of_the_bits_and_not_of_the_qubits(mixed, tmp_path):
    program = qq.compile(mixed, [0.5], steps=2)
    manifest = program.export(tmp_path)
    manifest.write_text(manifest.read_text().replace('"bits"', '"unknown"'))
    assert program.qubits > 1
    with pytest.raises(qq.InputError, match="it has 1 bit,"):
        qq.decode(manifest, program.circuit_count * [{"00": 5}])
