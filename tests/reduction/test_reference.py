import json
from math import comb

import numpy as np
import pytest

import qmr_qsim as qq
from tests.oracles import EXAMPLES, assert_same_dynamics, example

CASES = json.loads((EXAMPLES.parent / "tests" / "reference.json").read_text())
CODE_I = {"Delta": 1.0, "gamma_0": 0.0}
CODE_IV = {"kappa_x": 1.0, "kappa_y": 1.0, "kappa_z": 1.0}
CODE_IV_UNEQUAL = {"kappa_x": 1.0, "kappa_y": 2.0, "kappa_z": 3.0}

BY_OBSERVABLES = [
    *(("xxz_chain", {"N": n}, [comb(n, k) for k in range(n + 1)]) for n in range(2, 7)),
    *(
        ("central_spin_local", {"N": n, "delta": delta}, list(range(2 * n, 0, -4)))
        for n in range(2, 7)
        for delta in (1.0, 0.0)
    ),
    ("central_spin", {}, [12, 8, 4]),
    *(("central_spin_single_axis", {"N": n}, [2] * n) for n in (2, 3, 5, 8)),
    ("noiseless_code", CODE_I, [2, 1]),
    ("noiseless_code", {}, [3, 1]),
    ("noiseless_code", CODE_IV, [3, 1]),
    ("noiseless_code", CODE_IV_UNEQUAL, [4]),
    ("superradiance", {}, [1] * 20),
    ("repetition_code", {}, [2]),
]
BY_BOTH = [
    ("xxz_chain", {}, [5, 4, 1]),
    ("central_spin_local", {}, [10, 6, 2]),
    *(("central_spin", {"N": n}, [2, 1]) for n in (2, 3, 6, 17)),
    ("central_spin_single_axis", {}, [2, 2, 2]),
    ("noiseless_code", CODE_I, [2]),
    ("noiseless_code", {}, [3]),
    ("noiseless_code", CODE_IV_UNEQUAL, [4]),
    *(("superradiance", {"N": n}, [1] * (n + 1)) for n in (2, 7, 30)),
    ("tavis_cummings", {}, [3, 2, 1]),
    *(("transport_chain", {"N": n}, [n, 1]) for n in (3, 7, 20)),
    ("repetition_code", {}, [2]),
]


@pytest.mark.parametrize("case", CASES, ids=lambda case: f"{case['model']}{case['set']}")
def test_reference_values(case):
    model = example(case["model"], **case["set"])
    reduction = qq.reduce(model)
    solved = [reduction.model]
    if not case["set"]:
        solved += [model, qq.reduce(model, "observables").model, qq.reduce(model, "states").model]
    for found in (qq.simulate(each, case["times"]).expectations for each in solved):
        for state, series in case["expectations"].items():
            for name, values in series.items():
                assert found[state][name] == pytest.approx(
                    values, abs=1e-6 if case["set"] else 1e-8
                )
    # The cold bath's weights fall smoothly below rounding, so no evidence there can be sharp.
    assert reduction.minimal or (case["model"] == "central_spin_thermal" and case["set"])


@pytest.mark.parametrize(
    ("by", "name", "parameters", "blocks"),
    [*(("observables", *row) for row in BY_OBSERVABLES), *(("both", *row) for row in BY_BOTH)],
    ids=str,
)
def test_blocks(by, name, parameters, blocks):
    reduction = qq.reduce(example(name, **parameters), by)
    assert reduction.blocks == sorted(blocks, reverse=True)
    assert reduction.minimal
    if reduction.full.levels <= 16:
        assert_same_dynamics(reduction)


def test_the_output_algebra_need_not_be_invariant():
    state = qq.ket([0]) + 2j * qq.ket([1]) + 0.5 * qq.ket([2])
    model = qq.Model(0, [qq.Sx(0)], {"z": qq.Sz(0)}, {"s": state}, dims=[3])
    reduction = qq.reduce(model, "observables")
    assert reduction.blocks == [1, 1, 1]
    assert_same_dynamics(reduction)


def test_local_pumping_stays_in_its_natural_basis():
    reduced = qq.reduce(example("central_spin_local", N=8)).model
    assert len(reduced.jumps) == 3
    assert all(np.diff(jump.sparse().indptr).max() == 1 for jump in reduced.jumps)
    assert np.diff(reduced.hamiltonian.sparse().indptr).max() <= 3
    assert reduced.observables["z"].sparse().diagonal()[:16].real.tolist() == [1] * 8 + [-1] * 8


def test_a_light_block_is_kept_whole():
    assert qq.reduce(example("central_spin_thermal")).blocks == [14, 10, 6]
