"""Checks that must not pass by luck or by units, and reports that must not mislead."""

import numpy as np
import pytest

import qmr_qsim as qq
from qmr_qsim import limits
from tests.compiler import cases
from tests.oracles import exact_values, example, hermitian


def beating(observable=None):
    """⟨Z₀⟩ = 0.36 + 0.64 cos 2.5t, where any number of steps gives 1 at t = 4π."""
    hamiltonian = qq.X(0) * qq.X(1) + 0.75 * qq.Z(1) * qq.Z(2)
    return qq.Model(hamiltonian, [], observable or {"z": qq.Z(0)}, {"s": qq.ket([0, 0, 0])})


def estimates(report):
    found, model = report.estimates.expectations, report.classical.model
    return np.array([[found[state][name] for name in model.observables] for state in model.states])


@pytest.mark.parametrize("periods", [1, 2])
def test_steps_that_land_on_a_revival_are_right_just_before_it_too(periods):
    end = 4 * np.pi * periods
    found = qq.compile(beating(), [end], method="trotter")
    times = np.array([0.93 * end, end])
    report = qq.run(beating(), times, reduce=False, order=found.order, steps=found.steps)
    assert np.abs(estimates(report) - 0.36 - 0.64 * np.cos(2.5 * times)).max() < 0.1


@pytest.mark.parametrize("method", ["exact", "trotter"])
@pytest.mark.parametrize("where", ["hamiltonian", "observable", "jump"])
def test_an_offset_changes_neither_the_values_nor_the_gates(where, method):
    def model(offset):
        rng, shifts = np.random.default_rng(5), {where: offset}
        bond = np.round(8 * hermitian(rng, 4)) / 8 + shifts.get("hamiltonian", 0) * np.eye(4)
        jumps = [0.4 * qq.Sm(1), 0.3 * qq.Z(0) + shifts.get("jump", 0)]
        seen = qq.X(0) * qq.Y(1) / 16 + qq.Z(1) + shifts.get("observable", 0)
        return qq.Model(qq.matrix(bond, 0, 1), jumps, {"o": seen}, {"s": qq.ket([0, 1])}, [2, 2])

    offset = 1e11 if where == "observable" else 1e14
    plain, moved = (qq.run(model(c), [0.4, 1.1], method=method) for c in (0, offset))
    assert moved.passed and moved.program.two_qubit_gates == plain.program.two_qubit_gates
    values = estimates(moved) - offset * (where == "observable")
    assert np.abs(values - exact_values(model(0), [0.4, 1.1])).max() < 0.0101


def test_an_error_that_rounding_cannot_hold_is_named():
    report = qq.run(beating({"z": qq.Z(0) + 1e15}), [0.7], method="trotter")
    assert any("rounding of 'z'" in note for note in report.notes)


def test_a_tiny_observable_is_named_and_can_have_an_error_of_its_own_size():
    model = beating({"joules": 1e-24 * qq.Z(0)})
    assert "whole range of 'joules'" in qq.compile(model, [3.0], method="trotter").notes[0]
    report = qq.run(model, [3.0], method="trotter", error=1e-26)
    assert not any("joules" in note for note in report.notes)
    assert estimates(report).item() * 1e24 == pytest.approx(0.36 + 0.64 * np.cos(7.5), abs=0.01)


def test_a_weak_signal_that_the_error_hides_is_named():
    hamiltonian = 0.05 * qq.X(0) * qq.X(1) + qq.Z(1) * qq.Z(2)
    model = qq.Model(hamiltonian, [], {"weak": qq.num(0)}, {"s": qq.ket([0, 0, 0])})
    report = qq.run(model, [1.5], reduce=False, order=1, steps=1)
    assert report.passed and "'weak' are so small" in str(report)


def test_the_verdict_says_how_much_few_shots_allow():
    report = qq.run(example("central_spin", N=3), shots=8)
    assert float(str(report).split("allows up to ")[1].split()[0]) > 1


def test_an_observable_that_the_program_lacks_is_not_passed_over():
    program = qq.compile(beating(), [0.5])
    report = qq.validate(program, beating({"z": qq.Z(0), "other": qq.Z(1)}))
    assert "does not give 'other'" in str(report)


@pytest.mark.parametrize("settings", [{}, {"extrapolate": True}, {"error": 0.003}])
@pytest.mark.parametrize("name", ["central_spin", "noiseless_code", "transport_chain"])
def test_the_reported_order_and_steps_rebuild_the_circuits(name, settings):
    model = example(name, **({} if name == "noiseless_code" else {"N": 3}))
    found = qq.compile(model, method="trotter", **settings)
    again = qq.compile(model, order=found.order, steps=found.steps, **settings)
    assert again.circuits[-1] == found.circuits[-1] and again.accuracy == "fixed"


def test_bounded_steps_rebuild_the_circuits_too(monkeypatch):
    monkeypatch.setattr(limits, "MEASURING_WORK", limits.Limit("work", 0))
    model = cases.collective(np.random.default_rng(3))
    found = qq.compile(model, [0.1], method="trotter", order=1, error=0.1)
    again = qq.compile(model, [0.1], order=1, steps=found.steps, error=0.1)
    assert found.accuracy == "bounded" and again.circuits[0] == found.circuits[0]


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"order": 2}, "order=2 had no effect"),
        ({"by": "states", "reduce": False}, "by=states had no effect"),
        ({"steps": 3, "extrapolate": True}, "raised to 4"),
        ({"steps": 3, "error": 0.2}, "does not set them"),
    ],
)
def test_a_setting_that_was_not_followed_is_named(settings, words):
    assert words in str(qq.run(example("central_spin", N=2), [0.4], **settings))


def test_feed_forward_that_saves_nothing_is_named():
    report = qq.run(example("central_spin_single_axis", N=2), [0.4], dynamic=True)
    assert "dynamic had no effect" in str(report)


def test_exact_circuits_that_only_prepare_the_answer_say_so():
    def notes(model, time):
        return " ".join(qq.compile(model, [time], method="exact").notes)

    hop = qq.transition(0, 1, 2) + qq.transition(0, 2, 1)
    seen = {"source": qq.transition(0, 0, 0), "end": qq.transition(0, 2, 2)}
    fed = qq.Model(hop, [qq.transition(0, 1, 0)], seen, {"s": qq.ket([0])}, dims=[3])
    assert "only prepare" in notes(qq.reduce(fed).model, 1.0)
    damped = qq.Model(qq.X(0), [qq.Sm(0)], {"y": qq.Y(0)}, {"s": qq.ket([0])})
    assert "only prepare" in notes(damped, 60.0)
    assert "only prepare" not in notes(damped, 1.0)
