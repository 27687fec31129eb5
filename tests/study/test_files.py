"""What is varied, and what a rerun does with the file that it finds."""

import json
import subprocess
import sys

import numpy as np
import pytest

import qmr_qsim as qq
from qmr_qsim.cli import main
from qmr_qsim.progress import listening

pytestmark = pytest.mark.usefixtures("counted")
QUICK = {"steps": 2}


@pytest.fixture
def out(tmp_path):
    return tmp_path / "study.csv"


def command(capsys, *arguments):
    with pytest.raises(SystemExit) as ending:
        main(["resources", *map(str, arguments)])
    return ending.value.code, *capsys.readouterr()


def test_a_rerun_changes_nothing_and_a_wider_grid_adds_rows(model, out, counted, read):
    first = qq.resources(model, {"g": [0.5], "gamma": [0.1]}, out=out, **QUICK)
    content = out.read_bytes()
    model.write_text(f"# a comment changes no count\n{model.read_text()}")
    again = qq.resources(model, {"g": np.array([0.5]), "gamma": [0.1]}, out=out, **QUICK)
    assert (again.rows, again.resumed, out.read_bytes()) == (first.rows, 2, content)
    qq.resources(model, {"gamma": [0.1], "g": [0.5, 2, 2]}, out=out, **QUICK)
    assert [point.values["g"] for point in counted] == [0.5, 0.5, 2, 2]
    assert [(r["g"], r["gamma"]) for r in read(out)] == 2 * [("0.5", "0.1")] + 2 * [("2", "0.1")]


@pytest.mark.parametrize(
    "change",
    [
        lambda model: model.write_text(model.read_text().replace("0.4 *", "0.5 *")) and {},
        lambda model: np.save(model.with_name("drive.npy"), np.diag([1.0, -2])) or {},
        lambda model: {"parameters": {"gamma": 0}},
        lambda model: {"times": [0.4]},
        lambda model: {"steps": 3},
        lambda model: {"t_precision": 0.1},
        lambda model: {"backend": "generic"},
    ],
)
def test_rows_of_a_changed_model_or_setting_are_set_aside(model, out, read, change):
    qq.resources(model, {"g": [1]}, out=out, **QUICK)
    before = out.read_bytes()
    (neighbour := out.with_name("study.old1.csv")).write_text("mine")
    with pytest.warns(UserWarning, match="study.old2.csv"):
        study = qq.resources(model, {"g": [1]}, out=out, **QUICK | change(model))
    assert study.resumed == 0
    assert [row["key"] for row in read(out)] == [row["key"] for row in study.rows]
    assert (out.with_name("study.old2.csv").read_bytes(), neighbour.read_text()) == (before, "mine")


@pytest.mark.parametrize("lost", [1, 3, 60])
def test_a_torn_last_line_is_counted_again(model, out, lost):
    qq.resources(model, out=out, **QUICK)
    whole = out.read_bytes()
    out.write_bytes(whole[:-lost])
    assert qq.resources(model, out=out, **QUICK).resumed == 1
    assert out.read_bytes() == whole


def test_files_of_others_and_edited_ones_are_left_alone(model, out):
    qq.resources(model, out=out, **QUICK)
    ours = out.read_text()
    for content, message in [
        ("N,variant,qubits\n4,full,5\n", "did not write"),
        ("no line break", "did not write"),
        (ours.replace("full,ok,", "full,ok,1E+"), "line 2 was changed"),
        (ours.replace("reduced,ok,", "reduced,"), "line 3 was changed"),
        (ours.replace(",1\n", ",3\n"), "Upgrade"),
    ]:
        out.write_text(content)
        with pytest.raises(qq.InputError, match=message):
            qq.resources(model, out=out, **QUICK)
        assert out.read_text() == content


@pytest.mark.skipif(sys.platform == "win32", reason="files are not locked there")
def test_two_studies_cannot_write_one_file(model, out):
    with (
        listening(lambda message: qq.resources(model, out=out, **QUICK)),
        pytest.raises(qq.InputError, match="another study"),
    ):
        qq.resources(model, out=out, **QUICK)


def test_a_failed_point_keeps_its_reason_and_users_text_stays_text(model, out, read):
    vary = {"gamma": [-1.5, "=1+\ncmd", "+g / 2"]}
    study = qq.resources(model, vary, out=out, **QUICK)
    rows = read(out)[::2]
    assert [row["gamma"] for row in rows] == ["-1.5", "'=1+ cmd", "'+g / 2"]
    assert [row["status"] for row in rows] == ["failed", "failed", "ok"]
    assert "negative" in rows[0]["reason"]
    assert rows[0]["reason"] in str(study)
    again = qq.resources(model, vary, out=out, **QUICK)
    assert (again.rows, again.resumed) == (study.rows, 6)


def test_settings_vary_and_results_keep_their_own_columns(model):
    rows = qq.resources(model, {"method": ["exact", "trotter"], "steps": [3]}, order=1).rows
    found = [(r["method"], r["method_used"], r["steps"], r["steps_used"]) for r in rows[::2]]
    assert found == [("exact", "exact", 3, None), ("trotter", "trotter", 3, 3)]
    coarse, fine = qq.resources(model, {"error": [0.1, 1e-3]}, method="trotter").rows[::2]
    assert coarse["steps"] < fine["steps"]
    assert fine["expected_error"] <= fine["error"] == 1e-3


def test_a_parameter_named_like_a_setting_or_a_column_is_told_apart(model):
    text = model.read_text().replace("gamma", "steps").replace("g = 0.7", "depth = 1\ng = 0.7")
    model.write_text(text)
    with pytest.raises(qq.InputError, match=r"model\.steps or compile\.steps"):
        qq.resources(model, {"steps": [2]})
    vary = {"model.steps": [0, 1], "compile.steps": [4], "depth": [-7]}
    closed, damped = qq.resources(model, vary).rows[::2]
    assert (closed["model.steps"], closed["steps"], closed["model.depth"]) == (0, 4, -7)
    assert closed["resets"] == 0 < damped["resets"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--vary", "gama=1,2"], "Did you mean 'gamma'"),
        (["--vary", "g=1,,2"], "between commas"),
        (["--vary", "g=1", "--set", "g=2"], "twice"),
        (["--vary", "method=exact,fast"], "expected auto, exact or trotter"),
        (["--vary", "error=0.1,0"], "error: expected"),
        (["--vary", "g=range(1000)", "--vary", "gamma=range(1000)"], "too many points"),
        (["--t-precision", "0"], "t_precision"),
        (["--workers", "0"], "workers"),
        (["--by", "magic"], "by: expected"),
        (["--plot", "costs.txt"], ".png"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(model, out, capsys, arguments, message):
    status, printed, errors = command(capsys, model, "--out", out, *arguments)
    assert (status, printed, out.exists()) == (2, "", False)
    assert message in errors


def test_the_command_line(model, out, capsys, read):
    plot = out.with_suffix(".svg")
    vary = ["--vary", "g=linspace(1, 2, 2),max(0, 3)", "--set", "gamma=g / 9", "--steps", "2"]
    status, printed, _ = command(capsys, model, *vary, "--out", out, "--json", "--plot", plot)
    rows = json.loads(printed)["rows"]
    assert (status, [row["g"] for row in rows[::2]]) == (0, [1, 2, 3])
    assert [str(row["depth"]) for row in rows] == [row["depth"] for row in read(out)]
    assert "two-qubit gates" in plot.read_text()
    status, _, errors = command(capsys, model, "--vary", "gamma=-1")
    assert status == 2
    assert "no point could be counted" in errors


def test_help_does_not_import_qiskit():
    arguments = [sys.executable, "-X", "importtime", "-m", "qmr_qsim", "resources", "--help"]
    done = subprocess.run(arguments, capture_output=True, text=True, check=True)
    assert "--vary" in done.stdout
    assert "typer" in done.stderr
    assert "qiskit" not in done.stderr
