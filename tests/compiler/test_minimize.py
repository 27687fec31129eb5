import csv

import numpy as np
import pytest

import qmr_qsim as qq
from qmr_qsim.execution.aer import execute
from tests.compiler import cases
from tests.oracles import example

STEPS = {"method": "trotter", "order": 2, "steps": 3}


def hopping(n):
    """Each jump acts on two sites."""
    hamiltonian = sum(qq.X(k) * qq.Y(k + 1) + 0.4 * qq.Z(k) for k in range(n - 1))
    jumps = [0.6 * qq.Sm(k) * qq.Sp(k + 1) for k in range(n - 1)]
    state = qq.ket([k % 2 for k in range(n)])
    return qq.Model(hamiltonian, jumps, {"z": qq.Z(1) + 0.3 * qq.Z(n - 1)}, {"s": state}, [2] * n)


@pytest.mark.parametrize(
    ("model", "settings"),
    [
        (example("ising_chain", N=4), {}),
        (example("ising_chain", N=4), {"max_qubits": 6}),
        (example("ising_chain", N=4), {"dynamic": True}),
        (example("annealed_chain", N=4), {}),
        (hopping(4), {}),
    ],
)
def test_a_shallow_program_has_the_values_of_the_plain_one(model, settings):
    plain, shallow = (
        qq.compile(model, [0.4, 1], **STEPS, **settings, minimize=goal) for goal in (None, "depth")
    )
    assert shallow.depth < plain.depth
    assert plain.qubits < shallow.qubits <= settings.get("max_qubits", 8)
    found, expected = (execute(p, None, 0).expectations for p in (shallow, plain))
    for state, rows in expected.items():
        for name, row in rows.items():
            np.testing.assert_allclose(found[state][name], row, atol=1e-10)


def test_jumps_on_bonds_run_side_by_side():
    short, long = (qq.compile(hopping(n), [1], **STEPS, minimize="depth") for n in (8, 20))
    assert long.depth == short.depth


def test_the_fewest_qubits_are_the_least_budget_that_can_be_met():
    hamiltonian = qq.X(0) * qq.Y(1) + qq.Z(0) + 0.6 * qq.X(1)
    model = qq.Model(hamiltonian, [0.5 * qq.Sm(0)], {"z": qq.Z(0)}, {"s": qq.ket([0, 0])})
    usual, narrow = (qq.compile(model, [4], error=1e-4, minimize=goal) for goal in (None, "qubits"))
    assert narrow.qubits < usual.qubits
    assert cases.aer_error(narrow, model) <= 1e-4
    with pytest.raises(qq.LimitError):
        qq.compile(model, [4], error=1e-4, max_qubits=narrow.qubits - 1)


def test_another_goal_is_refused():
    with pytest.raises(qq.InputError, match="minimize: expected gates, depth or qubits"):
        qq.compile(hopping(2), [1], minimize="time")


@pytest.mark.slow
def test_a_study_records_the_goal_and_resumes_only_with_the_same(tmp_path):
    out = tmp_path / "study.csv"

    def study(goal):
        model = example("ising_chain", N=3)
        return qq.resources(model, out=out, workers=1, minimize=goal, **STEPS)

    plain = study(None)
    assert study("gates").resumed == 2
    with pytest.warns(UserWarning, match="other settings"):
        shallow = study("depth")
    assert shallow.rows[0]["depth"] < plain.rows[0]["depth"]
    assert study("depth").resumed == 2
    for row in csv.DictReader(out.read_text().splitlines()):
        assert row["qmr_qsim_study_format"] == "1" and "minimised layers" in row["notes"]
