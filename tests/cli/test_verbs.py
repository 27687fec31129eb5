import json
import signal
import subprocess
import sys

import numpy as np
import pytest

from qmr_qsim.cli import main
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
    assert len(call("example").splitlines()) == 10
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
        (["simulate", CHAIN, "--set", "N=40", "--no-reduce"], "too many"),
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
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as job:
        next(line for line in job.stderr if line.strip().endswith("qmr_qsim.pipeline.running"))
        job.send_signal(signal.SIGINT)
        out, err = job.communicate(timeout=120)
    assert job.returncode == 130 and not out and "Traceback" not in err
