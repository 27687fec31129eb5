import numpy as np
import pytest

import qmr_qsim as qq
from qmr_qsim.synthesis import Loop
from tests.drives import from_file, random_case, table
from tests.oracles import example
from tests.replay import replayed

PAIR = {"dims": [2, 2], "state": "ket([0, 1])"}
BOND = "Z(0) * Z(1) + 0.5 * X(1) + 0.3 * Y(0)"


def miss(model, times, **settings):
    return qq.validate(qq.compile(model, times, method="trotter", **settings), model).max_error


@pytest.mark.parametrize(
    ("method", "dims"), [("exact", (2,)), ("trotter", (2, 2)), ("trotter", (3,))]
)
@pytest.mark.slow
def test_exported_circuits_match_qutip(tmp_path, method, dims):
    case, times = random_case(7, dims), [0.5, 0.9]
    program = qq.compile(case.model(), times, method=method, order=None if method == "exact" else 2)
    assert any("looked at every" in note for note in program.notes)
    program.export(tmp_path, "qpy")
    found = replayed(tmp_path)
    values = [[found["s", name, time] for time in times] for name in case.observables]
    assert np.abs(values - case.values(times)).max() <= program.expected_error + 1e-8 <= 0.01


def test_halving_the_step_quarters_the_error():
    for model in (example("annealed_chain", N=3), random_case(1).model()):
        coarse, fine = (miss(model, [2.5], steps=steps) for steps in (16, 32))
        assert 3.3 < coarse / fine < 4.8


@pytest.mark.parametrize(
    "pulse", ["6e3 * exp(-((t - 1.71) / 5e-5)**2) + 0.1 * t", "(5e5 if 1.7 < t < 1.700001 else 0)"]
)
def test_a_short_pulse_takes_few_more_steps(tmp_path, pulse):
    quiet, driven = (
        from_file(tmp_path, f"{BOND} + ({f}) * X(0)", "[0.3 * Sm(1)]", **PAIR) for f in ("0", pulse)
    )
    assert np.abs(table(qq.simulate(quiet, [2])) - table(qq.simulate(driven, [2]))).max() > 0.1
    plain, program = (qq.compile(m, [2], method="trotter", error=2e-3) for m in (quiet, driven))
    assert qq.validate(program, driven).passed
    assert program.steps <= 2 * plain.steps + 6


def test_steps_are_long_where_nothing_happens(tmp_path):
    model = from_file(tmp_path, f"({BOND}) if t > 99 else 0", "[0.02 * Sm(1)]", **PAIR)
    program = qq.compile(model, [100], method="trotter")
    assert program.steps < 12
    assert qq.validate(program, model).passed


@pytest.mark.parametrize("drive", ["min(t, 0.5)", "cos(7 * t)", "(1 if t % 0.7 < 0.3 else -0.4)"])
def test_a_constant_or_periodic_drive_is_a_loop(tmp_path, drive):
    model = from_file(tmp_path, f"{BOND} + {drive} * X(0)", "[0.2 * Sm(1)]", **PAIR)
    program = qq.compile(model, [3.3, 10], steps=301)
    gates = program.drafts[-1].gates
    assert any(isinstance(gate, Loop) and gate.times > 2 for gate in gates)
    assert sum(not isinstance(gate, Loop) for gate in gates) < program.depth / 2
    assert qq.validate(program, model).max_error < 3e-3


@pytest.mark.parametrize("moment", [0.3, 9.6])
def test_one_pulse_is_not_repeated_with_a_periodic_drive(tmp_path, moment):
    drive = f"(cos(7 * t) + 4e4 * exp(-((t - {moment}) / 1e-5)**2)) * X(0)"
    assert miss(from_file(tmp_path, f"{BOND} + {drive}", **PAIR), [10], steps=200) < 0.02


def test_a_drive_that_has_not_begun(tmp_path):
    model = from_file(tmp_path, f"{BOND} + max(0, t - 5) * X(0)", "[max(0, t - 5) * Sm(0)]", **PAIR)
    assert miss(model, [0]) < 1e-12
    assert miss(model, [0, 1]) < 0.01


def test_extrapolation_under_a_drive():
    model = example("annealed_chain", N=3)
    plain, extrapolated = (miss(model, [1, 2.5], steps=16, extrapolate=on) for on in (False, True))
    assert extrapolated < plain / 4
