import numpy as np
import pytest

import qmr_qsim as qq
from qmr_qsim import limits
from qmr_qsim.compiler.trotter.error.bracket import Bracket, fewest_bounded
from qmr_qsim.model.model import derived
from tests.compiler import cases
from tests.compiler.cases import KINDS, TIMES, aer_error
from tests.oracles import example, gaussian, hermitian


def unmeasured(monkeypatch):
    monkeypatch.setattr(limits, "MEASURING_WORK", limits.Limit("work", 0))


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.slow
def test_halving_the_step_divides_the_error_by_two_to_the_order(kind, order):
    model = kind(np.random.default_rng(1))
    model = derived(model, states=dict([model.states.copy().popitem()]))
    coarse, fine = (qq.compile(model, [0.9], order=order, steps=steps) for steps in (6, 12))
    assert (coarse.order, coarse.accuracy) == (order, "fixed")
    assert aer_error(coarse, model) / aer_error(fine, model) == pytest.approx(2**order, rel=0.15)


@pytest.mark.parametrize("kind", [cases.chain, cases.strings, cases.collective, cases.dense])
def test_the_measured_error_is_that_of_the_lowered_circuits(kind):
    model = kind(np.random.default_rng(2))
    program = qq.compile(model, TIMES, method="trotter", error=2e-3)
    assert program.accuracy == "measured"
    assert aer_error(program, model) == pytest.approx(program.expected_error, abs=1e-9)
    assert program.expected_error <= 2e-3


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("kind", [cases.chain, cases.strings, cases.collective, cases.dephasing])
def test_a_bound_holds(kind, order, monkeypatch):
    unmeasured(monkeypatch)
    model = kind(np.random.default_rng(3))
    program = qq.compile(model, [0.25], method="trotter", order=order, error=0.05)
    assert program.accuracy == "bounded"
    assert aer_error(program, model) <= program.expected_error <= 0.05


def test_extrapolation_trades_gates_for_shots():
    model = example("xxz_chain")
    plain, combined = (qq.compile(model, method="trotter", extrapolate=e) for e in (False, True))
    assert combined.two_qubit_gates < 0.6 * plain.two_qubit_gates
    assert aer_error(combined, model) <= 0.01
    assert "2.8 times the shots" in combined.notes[0]


def test_extrapolation_is_refused_where_it_cannot_be_measured(monkeypatch):
    unmeasured(monkeypatch)
    with pytest.raises(qq.LimitError, match="Fix the number of steps"):
        qq.compile(example("xxz_chain"), extrapolate=True)


def test_coarse_steps_that_hit_a_value_by_luck_are_not_taken():
    # One step gives cos 2t. The truth is 0.36 + 0.64 cos 2.5t, and they cross at this time.
    hamiltonian, time = qq.X(0) * qq.X(1) + 0.75 * qq.Z(1) * qq.Z(2), 4.011
    model = qq.Model(hamiltonian, [], {"z": qq.Z(0)}, {"s": qq.ket([0, 0, 0])})
    assert aer_error(qq.compile(model, [time], order=1, steps=1), model) < 1e-4
    assert qq.compile(model, [time], method="trotter", order=1).steps > 10


def test_a_wide_jump_costs_a_few_gates_for_each_site():
    def step(count, order):
        jump = sum((1 + 0.1j * k) * qq.Sm(k) for k in range(count))
        model = qq.Model(0, [jump], {"z": qq.Z(0)}, {"s": qq.ket([0] * count)}, [2] * count)
        return qq.compile(model, [0.1], order=order, steps=2).two_qubit_gates / 2 / count

    assert step(40, 1) <= 2
    assert step(40, 2) <= 16


def test_collective_dephasing_is_two_kicks_at_second_order():
    jump = 0.3j * sum(qq.Sz(k) for k in range(30))
    model = qq.Model(0, [jump], {"x": qq.X(0)}, {"s": qq.ket([0] * 30)}, [2] * 30)
    program = qq.compile(model, [0.1], order=2, steps=1)
    assert (program.qubits, program.two_qubit_gates) == (31, 4 * 30)


@pytest.mark.parametrize("size", [13, 16, 29, 32])
def test_the_cost_of_a_band_grows_with_its_levels_and_not_their_square(size):
    program = qq.compile(cases.band(np.random.default_rng(size), size), [0.2], order=1, steps=4)
    five = qq.compile(cases.band(np.random.default_rng(size), size), [0.2], order=1, steps=5)
    assert five.two_qubit_gates - program.two_qubit_gates <= 9 * 2 ** (size - 1).bit_length()


def test_a_million_steps_are_counted_without_being_unrolled():
    one, many = (qq.compile(example("xxz_chain"), [1], order=1, steps=k) for k in (1, 10**6))
    assert many.two_qubit_gates == 10**6 * one.two_qubit_gates
    assert many.cost.resets == 10**6 * one.cost.resets
    assert len(many.circuits[0]) < 1000


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_units_change_nothing(unit):
    def cost(unit):
        rng = np.random.default_rng(4)
        bonds = (qq.matrix(hermitian(rng, 4), k, k + 1) for k in range(2))
        jump = qq.matrix(gaussian(rng, 2, 2) / 3, 2) * unit**0.5
        model = qq.Model(
            unit * sum(bonds), [jump], {"y": qq.Y(1)}, {"s": qq.ket([0, 1, 1])}, [2] * 3
        )
        program = qq.compile(model, [2 / unit], method="trotter", error=1e-3)
        assert aer_error(program, model) <= 1e-3
        return program.two_qubit_gates

    assert cost(unit) == cost(1)


@pytest.mark.parametrize("order", [1, 2])
def test_searches_find_the_fewest_steps_of_a_power_law(order):
    def error(steps):
        return 7.3 / steps**order

    fewest = int(np.ceil(730 ** (1 / order)))
    assert fewest_bounded(error, 0.01) == fewest
    bracket = Bracket(order, 0.01)
    while not bracket.is_closed:
        bracket = bracket.after(error(bracket.trial))
        assert bracket.least <= fewest
    assert fewest <= bracket.enough <= 1.01 * fewest
