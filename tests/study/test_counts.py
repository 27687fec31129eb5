"""A study's figures against whole circuits, counted by Qiskit."""

import json
from math import pi
from pathlib import Path

import numpy as np
import pytest
from qiskit import QuantumCircuit, qasm2, qpy
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Operator
from qiskit.synthesis import gridsynth_rz
from qiskit.transpiler import CouplingMap

import qmr_qsim as qq
from qmr_qsim import limits
from qmr_qsim.cli import main
from qmr_qsim.compiler.trotter.error.estimated import StepEstimator
from qmr_qsim.study.clifford_t import t_count
from tests.oracles import hermitian

CENTRAL_SPIN = Path(__file__).parents[2] / "examples" / "central_spin.toml"
pytestmark = pytest.mark.usefixtures("counted")


def exported(folder, *arguments):
    with pytest.raises(SystemExit, match="0"):
        main(["compile", *map(str, arguments), "--out", str(folder)])
    return [
        folder / c["file"] for c in json.loads((folder / "manifest.json").read_text())["circuits"]
    ]


def figures(circuits):
    each = [
        {
            "qubits": len({qubit for step in c.data for qubit in step.qubits}),
            "two_qubit_gates": c.count_ops().get("cx", 0),
            "depth": c.depth(),
            "two_qubit_depth": c.depth(lambda step: step.name == "cx"),
            "resets": c.count_ops().get("reset", 0),
            "measurements": c.count_ops()["measure"],
        }
        for c in circuits
    ]
    return {name: max(c[name] for c in each) for name in each[0]} | {"circuits": len(each)}


def test_counts_equal_those_of_the_exported_circuits(tmp_path):
    study = qq.resources(CENTRAL_SPIN, {"N": [3]}, times=[0.3, 1], parameters={"Az": 1.3})
    for row, flag in zip(study.rows, ["--no-reduce", "--reduce"], strict=True):
        settings = ["--set", "N=3", "--set", "Az=1.3", "--times", "0.3,1", "--format", "qasm2"]
        files = exported(tmp_path / row["variant"], CENTRAL_SPIN, flag, *settings)
        expected = figures([qasm2.load(file) for file in files])
        assert {name: row[name] for name in expected} == expected
    full, reduced = study.rows
    assert (full["system_qubits"], full["steps_basis"]) == (3, "measured")
    assert full["ancilla_qubits"] == full["qubits"] - 3 > 0
    assert (reduced["steps"], reduced["steps_basis"]) == (None, "exact")


def test_counts_and_duration_on_a_device_equal_those_of_its_circuits(model, tmp_path):
    backend = GenericBackendV2(4, coupling_map=CouplingMap.from_line(4), seed=3)
    row = qq.resources(model, steps=23, backend=backend).rows[0]
    qq.compile(qq.load(model), steps=23, backend=backend).export(tmp_path / "out", "qpy")
    circuits = []
    for path in (tmp_path / "out").glob("*.qpy"):
        with path.open("rb") as file:
            circuits += qpy.load(file)
    expected = figures(circuits)
    assert {name: row[name] for name in expected} == expected
    seconds = max(circuit.estimate_duration(backend.target) for circuit in circuits)
    assert row["duration"] == pytest.approx(seconds, rel=1e-9)


def test_a_billion_steps_are_multiplied_not_unrolled(model):
    study = qq.resources(model, {"steps": [20, 40, 10**9]}, t_precision=1e-3, backend="generic")
    few, more, most = study.rows[::2]
    for name in ("two_qubit_gates", "resets"):
        assert most[name] == few[name] + (more[name] - few[name]) * (10**9 - 20) // 20
    assert most["duration"] == pytest.approx(10**9 / 20 * (more["duration"] - few["duration"]), 0.2)
    # Each rotation of a longer circuit must be finer, which costs more.
    assert most["t_count"] > 10**9 / 40 * more["t_count"] > 0


def test_the_t_count_is_that_of_a_circuit_within_the_precision():
    angles, rounds, precision = [0.31, 2e-4, -2.4], 7, 1e-3
    looped, whole = QuantumCircuit(2), QuantumCircuit(2)
    exact = QuantumCircuit(2)
    for circuit in (looped, exact):
        circuit.rz(3 * pi / 4, 1)
        circuit.rz(-pi / 2, 0)
    whole.t(1), whole.s(1), whole.sdg(0)
    with looped.for_loop(range(rounds)):
        for angle in angles:
            looped.sx(0), looped.cx(0, 1), looped.rz(angle, 1)
    for angle in angles * rounds:
        exact.sx(0), exact.cx(0, 1), exact.rz(angle, 1)
        whole.sx(0), whole.cx(0, 1)
        whole.compose(gridsynth_rz(angle, precision / 21), [1], inplace=True)
    a, b = Operator(whole).data, Operator(exact).data
    phase = np.exp(1j * np.angle(np.vdot(b, a)))
    assert np.linalg.norm(a - phase * b, 2) < precision
    gates = whole.count_ops()
    assert t_count([looped], precision) == gates["t"] + gates.get("tdg", 0)


def test_the_t_count_takes_the_dearer_arm_of_a_branch():
    circuit = QuantumCircuit(1, 1)
    with circuit.if_test((0, True)) as otherwise:
        circuit.rz(pi / 4, 0)
    with otherwise:
        circuit.rz(pi / 4, 0), circuit.sx(0), circuit.rz(-pi / 4, 0)
    assert t_count([circuit], 1e-3) == 2


def test_shots_go_with_the_square_of_size_over_precision():
    decay = qq.Model(0, [qq.Sm(0)], {"z": 3 * qq.Z(0) + 5}, {"up": qq.ket([0])}, dims=[2])
    row = qq.resources(decay, times=[0.5, 1], precision=0.02).rows[0]
    assert row["shots"] == pytest.approx((3 / 0.02) ** 2, abs=5)
    assert row["total_shots"] == 2 * row["shots"]


def test_bounded_steps_are_marked_in_the_table_and_hollow_in_the_plot(monkeypatch):
    from qmr_qsim.display.studies import plot_study

    # The steps for 24 spins can then be neither measured nor estimated.
    monkeypatch.setattr(limits, "FEW_STATES", limits.Limit("states", 0))
    monkeypatch.setattr(StepEstimator, "estimate", lambda *_: None)
    study = qq.resources(CENTRAL_SPIN, {"N": [2, 24]}, times=[0.5], method="trotter", order=1)
    bases = [row["steps_basis"] for row in study.rows]
    assert bases == ["measured", "measured", "bounded", "measured"]
    lines = [line for line in str(study).splitlines() if line.startswith(("2 ", "24 "))]
    assert [line.split()[-1] for line in lines] == bases
    assert ["*" in line for line in lines] == [False, False, True, False]
    drawn = plot_study(study).axes[0].lines
    hollow = [line.get_xydata().tolist() for line in drawn if line.get_mfc() == "white"]
    assert hollow == [[[24, study.rows[2]["two_qubit_gates"]]]]
    assert sum(len(line.get_xdata()) == 2 for line in drawn) == 1  # only the reduced are joined


def test_the_full_row_says_when_it_breaks_the_budget_and_never_swaps_its_method():
    full, reduced = qq.resources(CENTRAL_SPIN, {"N": [3]}, times=[0.2], max_qubits=2).rows
    assert full["qubits"] > 2 >= reduced["qubits"]
    assert "ignores the budget" in full["notes"]
    full, reduced = qq.resources(CENTRAL_SPIN, {"N": [12]}, method="exact").rows
    assert (full["status"], reduced["status"]) == ("failed", "ok")


def test_a_large_dense_block_is_counted_and_marked():
    rng = np.random.default_rng(0)
    model = qq.Model(hermitian(rng, 64), [], {"o": hermitian(rng, 64)}, {"s": qq.ket([0])})
    row = qq.resources(model, times=[1], steps=1, by="states").rows[0]
    built = qq.compile(model, [1], steps=1)
    assert "were not synthesised" in row["notes"]
    assert row["two_qubit_gates"] == pytest.approx(built.two_qubit_gates, rel=0.05)
