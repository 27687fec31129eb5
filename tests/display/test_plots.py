"""What is drawn, read back from the figure."""

from dataclasses import replace

import numpy as np
import pytest

import qmr_qsim as qq
from qmr_qsim.display import plots
from qmr_qsim.study.columns import RESULTS
from qmr_qsim.study.result import Study
from tests.oracles import example


def study_of(name, *points):
    """Each point is a value of `name`, its gates, the basis of its steps, and its flag."""
    blank = dict.fromkeys(RESULTS) | {"variant": "reduced", "status": "ok", "qubits": 3, "steps": 4}
    columns = name, "two_qubit_gates", "steps_basis", "approximate"
    return Study("", (name,), [blank | dict(zip(columns, p, strict=True)) for p in points])


def lines_of(figure, length):
    return [line for line in figure.axes[0].lines if len(line.get_xdata()) == length]


def test_each_basis_has_its_own_mark_and_no_line_joins_two():
    bases = 2 * ["measured"] + 2 * ["estimated"] + 2 * ["bounded"]
    study = study_of("N", *((n, 10 * n, basis, False) for n, basis in enumerate(bases, 1)))
    table, footnotes = str(study).split("\n\n")
    gates = [line.split()[3] for line in table.splitlines()[1:]]
    assert gates == ["10", "20", "~30", "~40", "*50", "*60"]
    assert [line[0] for line in footnotes.splitlines()] == ["~", "*"]
    figure = qq.plot(study)
    assert [list(line.get_xdata()) for line in lines_of(figure, 2)] == [[1, 2], [3, 4], [5, 6]]
    looks = [(dot.get_fillstyle(), dot.get_mfc() == "white") for dot in lines_of(figure, 1)]
    assert looks == 2 * [("full", False)] + 2 * [("left", False)] + 2 * [("full", True)]


def test_errors_are_on_a_logarithmic_axis_with_approximate_points_apart():
    study = study_of("error", (0.1, 2, "exact", True), (0.01, 90, "measured", False))
    assert ["approximate" in line for line in str(study).splitlines()] == [False, True, False]
    figure = qq.plot(study)
    scales = {axes.get_ylabel(): axes.get_xscale() for axes in figure.axes}
    assert scales == {"two-qubit gates": "log", "qubits": "log"}
    assert {d.get_xdata()[0]: d.get_marker() for d in lines_of(figure, 1)} == {0.1: "^", 0.01: "o"}


@pytest.fixture(scope="module")
def report():
    decay = qq.Model(0, [qq.Sm(0)], {"z": qq.Z(0)}, {"up": qq.ket([0])}, dims=[2])
    return qq.run(decay, [0.5, 2.0])


def test_a_small_model_gets_smooth_curves(report):
    times, values = qq.plot(report).axes[0].lines[0].get_data()
    assert len(times) > 100
    np.testing.assert_allclose(values, 2 * np.exp(-times) - 1, atol=1e-9)


@pytest.mark.parametrize(("sites", "uncertainty"), [(10, 0.0), (4, 3e-4)])
def test_a_large_or_truncated_solution_is_drawn_as_it_is(report, sites, uncertainty, monkeypatch):
    monkeypatch.setattr(plots, "on_matrices", lambda *_: pytest.fail("it was solved again"))
    model = example("ising_chain", N=sites)
    classical = replace(report.classical, model=model, uncertainty=uncertainty)
    figure = qq.plot(replace(report, classical=classical))
    times, values = figure.axes[0].lines[0].get_data()
    assert (list(times), list(values)) == ([0.5, 2.0], list(classical.expectations["up"]["z"]))
    assert ("uncertainty 0.0003" in figure.get_suptitle()) == bool(uncertainty)
