import json
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import qmr_qsim as qq
from tests import replay
from tests.oracles import exact_values, example

ROOT = Path(__file__).parents[3]
REFERENCE = {
    case["model"]: case
    for case in json.loads((ROOT / "tests" / "reference.json").read_text())
    if not case["set"]
}


def reference_error(name, values):
    case = REFERENCE[name]
    places = {round(time, 9): k for k, time in enumerate(case["times"])}
    known = case["expectations"]
    assert {key[:2] for key in values} == {(s, name) for s in known for name in known[s]}
    return max(abs(v - known[s][o][places[round(t, 9)]]) for (s, o, t), v in values.items())


@pytest.mark.parametrize("name", ["central_spin", "noiseless_code", "xxz_chain"])
@pytest.mark.slow
def test_the_committed_circuits_give_the_reference_values(name):
    folder = ROOT / "circuits" / name
    manifest, circuits = replay.exported(folder)
    assert max(map(replay.cx_gates, circuits)) == manifest["two_qubit_gates"]
    exact, sampled = (
        replay.values(manifest["circuits"], map(run, circuits))
        for run in (replay.exact, partial(replay.sampled, shots=2500))
    )
    assert reference_error(name, exact) <= 0.01
    # One shot of a current, which has two settings, has a standard deviation of up to √2.
    assert reference_error(name, sampled) <= 0.01 + 4 * (2 / 2500) ** 0.5


@pytest.mark.parametrize("format", ["qasm3", "qpy", "qasm2"])
def test_every_format_keeps_loops_resets_and_small_angles(format, tmp_path):
    hamiltonian = qq.X(0) * qq.Y(1) + 3e-7 * qq.Z(0) + 0.4 * qq.X(1)
    model = qq.Model(hamiltonian, [0.5 * qq.Sm(1)], {"y": qq.Y(1)}, {"a b": qq.ket([0, 1])})
    program = qq.compile(model, [0.9, 0.0, 0.9], order=2, steps=9)
    program.export(tmp_path, format)
    values, simulated = replay.replayed(tmp_path), qq.validate(program, model).estimates
    found = [values["a b", "y", time] for time in program.times]
    np.testing.assert_allclose(found, simulated.expectations["a b"]["y"], atol=1e-12)
    np.testing.assert_allclose(found, exact_values(model, program.times)[0, 0], atol=2e-3)
    assert max(map(replay.cx_gates, replay.exported(tmp_path)[1])) == program.two_qubit_gates


@pytest.fixture
def program():
    return qq.compile(qq.reduce(example("central_spin")).model, [0.2, 1.0])


def test_a_new_export_replaces_the_old_one_and_nothing_else(program, tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    program.export(tmp_path)
    program.export(tmp_path, "qpy")
    assert {path.suffix for path in tmp_path.iterdir()} == {".txt", ".json", ".qpy"}
    assert reference_error("central_spin", replay.replayed(tmp_path)) <= 1e-9


@pytest.mark.parametrize("name", ["manifest.json", "w-001.qasm"])
@pytest.mark.parametrize("earlier", [False, True])
def test_a_users_file_is_never_replaced(program, name, earlier, tmp_path):
    if earlier:
        program.export(tmp_path)
    (tmp_path / name).write_text("mine")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(qq.InputError, match="did not write it"):
        program.export(tmp_path)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_state_names_cannot_leave_the_folder_or_collide(tmp_path):
    states = {"../up": [1, 0], "UP": [0, 1], "ψ": [0.6, 0.8]}
    qq.compile(qq.Model(qq.X(0), [], {"z": qq.Z(0)}, states), [0]).export(tmp_path / "out")
    assert [path.name for path in tmp_path.iterdir()] == ["out"]
    wanted = {("../up", "z", 0): 1, ("UP", "z", 0): -1, ("ψ", "z", 0): -0.28}
    assert replay.replayed(tmp_path / "out") == pytest.approx(wanted)
