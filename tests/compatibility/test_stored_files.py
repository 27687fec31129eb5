"""The files in `release_1`, which the first release wrote from its `model.toml`, open whole."""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm

import qmr_qsim as qq
from qmr_qsim.study import running
from tests.oracles import exact_values

ONE, LOWER = np.eye(2), np.array([[0, 0], [1, 0]])
X, Y, Z = np.array([[0, 1], [1, 0]]), np.array([[0, -1j], [1j, 0]]), np.diag([1, -1])
HAMILTONIAN = 0.7 * np.kron(X + 0.5 * Y, ONE) + 0.4 * np.kron(Z, Z)
JUMPS = [0.3**0.5 * np.kron(LOWER, ONE), 0.2 * np.kron(ONE, Z)]
OBSERVABLES = {"y": np.kron(Y, ONE), "=zz": np.kron(Z, Z) + 0.25 * np.eye(4)}
STATE = np.outer([1, 0, 0, 2j], [1, 0, 0, -2j]) / 5
TIMES = [0.9, 0.4]
TITLE = "A driven qubit beside a dephasing neighbour"


def true_values():
    """By observable and time, from the matrices above alone."""
    drift = -1j * HAMILTONIAN - sum(jump.T @ jump for jump in JUMPS) / 2
    generator = np.kron(drift, np.eye(4)) + np.kron(np.eye(4), drift.conj())
    generator += sum(np.kron(jump, jump) for jump in JUMPS)
    states = [expm(generator * time) @ STATE.ravel() for time in TIMES]
    return np.array([[np.vdot(o, state).real for state in states] for o in OBSERVABLES.values()])


def cells(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.reader(file))


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(Path(__file__).with_name("release_1"), tmp_path / "stored")


def test_a_model_file(stored):
    model = qq.load(stored / "model.toml")
    assert (model.title, model.dims, model.times.tolist()) == (TITLE, (2, 2), TIMES)
    assert (list(model.observables), list(model.states)) == (list(OBSERVABLES), ["tilted"])
    found = [model.hamiltonian, *model.jumps, *model.observables.values(), model.states["tilted"]]
    expected = [HAMILTONIAN, *JUMPS, *OBSERVABLES.values(), STATE]
    assert_allclose([part.matrix() for part in found], expected, atol=1e-14)


def test_a_saved_reduced_model(stored):
    model = qq.load(stored / "reduced.toml")
    assert (model.title, model.blocks, model.times.tolist()) == (TITLE, (2, 2), TIMES)
    assert (list(model.observables), list(model.states)) == (list(OBSERVABLES), ["tilted"])
    assert_allclose(exact_values(model, TIMES)[0], true_values(), atol=1e-12)
    model.save(stored / "reduced.toml")  # refused unless both files are known as ours
    assert "\nformat = 1\n" in (stored / "reduced.toml").read_text("utf-8")


def test_an_export(stored):
    record = json.loads((stored / "decoded.json").read_text("utf-8"))
    estimates = qq.decode(stored / "export", record["counts"])
    assert estimates.times.tolist() == TIMES[:1]
    for name, true in zip(OBSERVABLES, true_values()[:, 0], strict=True):
        value, error = (
            estimates.expectations["tilted"][name],
            estimates.standard_errors["tilted"][name],
        )
        assert_allclose(value, record["expectations"]["tilted"][name], atol=1e-12)
        assert_allclose(error, record["standard_errors"]["tilted"][name], rtol=0.01)
        assert abs(value - true) < 0.01 + 4 * error


def test_an_export_is_replaced_by_a_new_one(stored):
    model = qq.Model(qq.X(0), observables={"z": qq.Z(0)}, states={"up": qq.ket([0])})
    manifest = qq.compile(model, [0.5]).export(stored / "export")
    files = {circuit["file"] for circuit in json.loads(manifest.read_text("utf-8"))["circuits"]}
    assert {path.name for path in manifest.parent.iterdir()} == {manifest.name, *files}


def test_trajectories(stored):
    before = cells(path := stored / "trajectories.csv")
    qq.simulate(qq.load(stored / "model.toml")).save(path)  # refused unless it is known as ours
    after = cells(path)
    assert after[0] == before[0]
    assert [row[:3] + row[4:] for row in after] == [row[:3] + row[4:] for row in before]
    for rows in (before, after):
        assert_allclose([float(row[3]) for row in rows[1:]], true_values().ravel(), atol=1e-9)


def study(stored, monkeypatch, versions):
    """Run the stored study again, as if these versions were installed."""
    monkeypatch.setattr(running, "versions", lambda: versions)
    vary, out = {"gamma": [0.3, -1.0]}, stored / "study.csv"
    return qq.resources(stored / "model.toml", vary, out=out, steps=2, workers=1)


def test_a_study_is_resumed_by_the_versions_that_wrote_it(stored, monkeypatch):
    before = (stored / "study.csv").read_bytes()
    found = study(stored, monkeypatch, "qmr_qsim 0.1.0 and qiskit 2.6.3")
    assert (found.resumed, (stored / "study.csv").read_bytes()) == (4, before)
    header, *rows = cells(stored / "study.csv")
    read = [["" if row[c] is None else str(row[c]) for c in header[:-1]] for row in found.rows]
    assert read == [row[:-1] for row in rows]


def test_a_later_version_sets_the_rows_of_a_study_aside_whole(stored, monkeypatch):
    before = (stored / "study.csv").read_bytes()
    with pytest.warns(UserWarning, match="another version.*study.old1.csv"):
        found = study(stored, monkeypatch, "qmr_qsim 99.0 and qiskit 99.0")
    assert (stored / "study.old1.csv").read_bytes() == before
    assert (found.resumed, len(cells(stored / "study.csv"))) == (0, 5)
