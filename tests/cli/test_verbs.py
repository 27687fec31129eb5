import csv
import io
import json
import os
import signal
import subprocess
import sys
from xml.etree import ElementTree

import numpy as np
import pytest

from qmr_qsim.cli import main
from qmr_qsim.cli.arguments import show
from tests import replay
from tests.oracles import EXAMPLES, exact_values, example

SPIN, CHAIN = EXAMPLES / "central_spin.toml", EXAMPLES / "xxz_chain.toml"


@pytest.fixture
def call(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def call(*arguments, status=0):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        assert stop.value.code == status, err
        if status == 2:
            assert not out and "Traceback" not in err
            return err
        return json.loads(out) if "--json" in arguments else out

    return call


def test_run_reports_both_programs(call, tmp_path):
    text = call("run", SPIN, "--set", "N=3", "--plot", "a plot.png")
    assert "blocks 2 + 1" in text and "unreduced" in text and "PASSED" in text
    assert "\x1b" not in text
    assert (tmp_path / "a plot.png").read_bytes().startswith(b"\x89PNG")
    data = call("run", SPIN, "--set", "N=3", "--json")
    assert data["passed"] is True and data["max_error"] < 1e-9 and data["reference"] == "full"
    assert data["alternative"]["two_qubit_gates"] > data["two_qubit_gates"] == 2


def test_one_step_of_the_chain_fails(call):
    assert "FAILED" in call("run", CHAIN, "--method", "trotter", "--steps", 1, status=1)


def test_reduce_and_its_saved_model(call):
    arguments = "--by", "observables", "--linear", "--symmetries", "--plot", "b.svg"
    data = call("reduce", CHAIN, *arguments, "--out", "small.toml", "--json")
    assert (data["blocks"], data["algebra_dimension"]) == ([6, 4, 4, 1, 1], 70)
    assert data["linear_dimension"] == 65
    found = call("simulate", "small.toml", "--times", "0.7,0,0.7", "--json")
    wanted = exact_values(example("xxz_chain"), found["times"])[0]
    assert found["times"] == [0.7, 0, 0.7]
    np.testing.assert_allclose(list(found["expectations"]["neel"].values()), wanted, atol=1e-8)


def test_a_saved_reduced_model_runs(call):
    call("reduce", SPIN, "--out", "small.toml")
    assert call("run", "small.toml", "--json")["two_qubit_gates"] == 2


def test_simulate_prints_and_saves(call, tmp_path):
    text = call("simulate", SPIN, "--no-reduce", "--times", "linspace(0, 1, 6)", "--out", "v.csv")
    assert "-0.125265" in text and "-0.125265" in (tmp_path / "v.csv").read_text()


def test_compile_writes_what_it_counts(call, tmp_path):
    data = call(
        "compile", CHAIN, "--no-reduce", "--times", 0.2, "--format", "qasm2", "--out", "c", "--json"
    )
    _, circuits = replay.exported(tmp_path / "c")
    assert data["qubits"] == max(circuit.num_qubits for circuit in circuits)
    assert data["two_qubit_gates"] == max(map(replay.cx_gates, circuits))
    assert data["depth"] == max(circuit.depth() for circuit in circuits)


def test_examples_are_listed_and_printed(call):
    assert len(call("example").splitlines()) == len(list(EXAMPLES.glob("*.toml")))
    assert call("example", "central_spin") == SPIN.read_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["example", "central_spun"], "Did you mean 'central_spin'?"),
        (["run", "missing.toml"], "missing.toml"),
        (["run", SPIN, "--set", "n=3"], "Did you mean 'N'?"),
        (["run", SPIN, "--set", "N"], "NAME=VALUE"),
        (["run", SPIN, "--times", "-1"], "not negative"),
        (["run", SPIN, "--plot", "a.doc"], ".png"),
        (["compile", SPIN, "--format", "quil"], "format: expected"),
        (["compile", CHAIN, "--set", "N=12", "--no-reduce", "--method", "exact"], "trotter"),
        (["simulate", SPIN, "--set", "N=40", "--no-reduce"], "too many"),
    ],
)
def test_bad_input_exits_with_2(call, arguments, message):
    assert message in call(*arguments, status=2)


@pytest.mark.parametrize(
    "arguments",
    [("run", "--plot", "a.png"), ("simulate", "--out", "a.csv"), ("reduce", "--out", "a.toml")],
)
def test_a_users_file_is_kept(call, arguments, tmp_path):
    verb, flag, name = arguments
    (tmp_path / name).write_text("mine")
    call(verb, SPIN, flag, name, status=2)
    assert (tmp_path / name).read_text() == "mine"


@pytest.mark.parametrize("verb", [[], ["run"], ["resources"]])
def test_help_imports_nothing_heavy(verb):
    command = [sys.executable, "-X", "importtime", "-m", "qmr_qsim", *verb, "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "Usage: qmr-qsim" in done.stdout and "typer" in done.stderr
    assert not any(name in done.stderr for name in ("qiskit", "scipy", "matplotlib"))


def test_ctrl_c_stops_cleanly(tmp_path):
    command = [sys.executable, "-X", "importtime", "-m", "qmr_qsim", "run", CHAIN, "--set", "N=8"]
    with subprocess.Popen(
        command,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        # A background job inherits SIGINT as ignored.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as job:
        next(line for line in job.stderr if line.strip().endswith("qmr_qsim.pipeline.running"))
        job.send_signal(signal.SIGINT)
        out, err = job.communicate(timeout=120)
    assert job.returncode == 130 and not out and "Traceback" not in err


def outcome(capsys, *arguments):
    with pytest.raises(SystemExit) as stop:
        main([str(argument) for argument in arguments])
    return stop.value.code, *capsys.readouterr()


@pytest.fixture
def awkward(tmp_path):
    """A model whose names hold line breaks, terminal codes and letters that few consoles have."""
    (path := tmp_path / "awkward.toml").write_text(
        'title = "ρ\\u001b[2J"\n[system]\ndims = [2]\nhamiltonian = "X(0)"\n'
        '[observables]\n"σ\\r=1+1" = "1e-24 * Z(0)"\n[states]\n"ψ\\n\\u0007" = "ket([0])"\n'
        "[run]\ntimes = [0.5]\n",
        encoding="utf-8",
    )
    return path


def test_a_verb_needs_its_file(call):
    assert "Missing argument" in call("run", status=2)


@pytest.mark.parametrize(("last", "variant"), [("--reduce", "reduced"), ("--no-reduce", "full")])
def test_the_last_of_two_opposite_flags_is_taken_and_named(capsys, last, variant):
    flags = "--set", "N=3", "--times", 0.1, "--json", "--no-reduce", "--reduce", last
    status, out, err = outcome(capsys, "compile", SPIN, *flags)
    assert (status, json.loads(out)["variant"]) == (0, variant)
    assert f"The last, {last}, is taken" in err


@pytest.mark.parametrize("verb", ["run", "reduce", "simulate", "resources"])
def test_names_stay_text_on_an_ascii_console(verb, awkward, monkeypatch, tmp_path):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(written := io.BytesIO(), "ascii"))
    with pytest.raises(SystemExit, match="0"):
        main([verb, str(awkward), "--plot", str(tmp_path / "a.svg")])
    lines = written.getvalue().decode("ascii").split("\n")
    assert all(line.isprintable() for line in lines)
    assert lines[0] == (r"State psi\n\x07" if verb == "simulate" else r"rho\x1b[2J")
    assert ElementTree.parse(tmp_path / "a.svg").getroot().tag.endswith("svg")


def test_a_saved_trajectory_keeps_each_name_in_its_cell(call, awkward, tmp_path):
    assert f"{1e-24 * np.cos(1):.5e}" in call("simulate", awkward, "--out", "v.csv")
    with (tmp_path / "v.csv").open(newline="", encoding="utf-8") as file:
        assert [row[:3] for row in csv.reader(file)][1:] == [["0.5", "ψ\n\a", "σ\r=1+1"]]


def test_examples_are_ascii_so_that_any_console_redirects_them_whole():
    assert all(path.read_bytes().isascii() for path in EXAMPLES.glob("*.toml"))


def test_json_holds_no_nan(capsys):
    show(True, {"values": np.array([1.5, np.nan, -np.inf])}, "")
    assert capsys.readouterr().out == '{"values": [1.5, null, null]}\n'


def test_a_closed_pipe_is_no_error():
    reading, writing = os.pipe()
    os.close(reading)
    command = [sys.executable, "-m", "qmr_qsim", "example"]
    done = subprocess.run(command, stdout=writing, stderr=subprocess.PIPE)
    os.close(writing)
    assert (done.returncode, done.stderr) == (0, b"")
