"""A study's file has the lowest format that holds its rows, and rises as they arrive."""

import sys

import pytest

import qmr_qsim as qq
from qmr_qsim.progress import listening
from qmr_qsim.study import costs
from tests.oracles import example

pytestmark = pytest.mark.usefixtures("counted")
VERSION = "qmr_qsim_study_format"


@pytest.fixture
def out(tmp_path):
    return tmp_path / "study.csv"


@pytest.fixture(params=[{"approximate": True}, {"steps_basis": "estimated"}])
def change(request, monkeypatch):
    """The reduced row at gamma = 2 gets this change, which format 1 cannot hold."""
    count = costs.costs

    def changed(setup, point):
        is_chosen = (point.parameters["gamma"], point.variant) == (2, "reduced")
        return count(setup, point) | (request.param if is_chosen else {})

    monkeypatch.setattr(costs, "costs", changed)
    return request.param


def study(model, out, *rates):
    return qq.resources(model, {"gamma": rates}, out=out, steps=2, approximate=False)


def test_the_first_row_that_needs_format_2_raises_it_and_keeps_every_cell(model, out, read, change):
    study(model, out, -1.5, "+g / 2")
    before = read(out)
    assert {row.pop(VERSION) for row in before} == {"1"} and "approximate" not in before[0]
    found = study(model, out, -1.5, "+g / 2", 2, 3)
    after = read(out)
    assert {row.pop(VERSION) for row in after} == {"2"}
    flags = [None, None, False, False, False, "approximate" in change, False, False]
    assert [row["approximate"] for row in found.rows] == flags
    assert [row.pop("approximate") for row in after] == ["" if f is None else str(f) for f in flags]
    assert after[:4] == before
    content, again = out.read_bytes(), study(model, out, -1.5, "+g / 2", 2, 3)
    assert (again.rows, again.resumed, out.read_bytes()) == (found.rows, 8, content)


def test_an_upgrade_that_cannot_be_written_loses_no_row(model, out, read, change, monkeypatch):
    def refuse(*_):
        raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch, pytest.raises(qq.InputError, match="No space"):
        study(model, out, 1)
        patch.setattr(type(out), "replace", refuse)
        study(model, out, 1, 2)
    assert [row[VERSION] for row in read(out)] == ["1"] * 3
    assert sorted(path.name for path in out.parent.iterdir()) == ["models", "study.csv"]
    assert study(model, out, 1, 2).resumed == 3


@pytest.mark.skipif(sys.platform == "win32", reason="files are not locked there")
def test_the_upgraded_file_is_locked(model, out, read, change):
    refused = []

    def intrude(message):
        if message == "Counting: 2 of 2 rows":
            with pytest.raises(qq.InputError, match="another study"):
                study(model, out, 2)
            refused.append(read(out)[0][VERSION])

    with listening(intrude):
        study(model, out, 2)
    assert refused == ["2"]


def test_an_edited_flag_is_refused(model, out, change):
    study(model, out, 2)
    out.write_text(out.read_text().replace("False", "maybe"))
    with pytest.raises(qq.InputError, match="line 2 was changed"):
        study(model, out, 2)


def test_a_parameter_called_approximate_keeps_its_column(model, out, read, change):
    model.write_text(model.read_text().replace("g = 0.7", "g = 0.7\napproximate = 0"))
    rows = qq.resources(model, {"approximate": [7], "gamma": [2]}, out=out, steps=2).rows
    assert [row["approximate"] for row in read(out)] == ["7", "7"]
    assert [row["approximate_used"] for row in rows] == [False, "approximate" in change]


def test_only_a_reduced_row_approximates_and_only_if_it_may():
    model = example("central_spin", N=4, Ay=3.9)
    full, reduced = qq.resources(model, error=0.1).rows
    _, exact = qq.resources(model, error=0.1, approximate=False).rows
    assert [row["approximate"] for row in (full, reduced, exact)] == [False, True, False]
    assert reduced["two_qubit_gates"] < exact["two_qubit_gates"]
    assert reduced["key"] != exact["key"]
