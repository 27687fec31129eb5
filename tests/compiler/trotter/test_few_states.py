import numpy as np
import pytest

import qmr_qsim as qq
from qmr_qsim import limits
from qmr_qsim.compiler.trotter.error import few_states, measured
from qmr_qsim.compiler.trotter.error.dense import DenseSimulator, WorkLimit
from qmr_qsim.compiler.trotter.error.few_states import FewStatesSimulator
from qmr_qsim.compiler.trotter.formula import Partition
from tests.compiler.cases import aer_error
from tests.compiler.trotter.wide import laid_out, star
from tests.oracles import example, gaussian

PARTITIONS = [Partition(0.11, 0), Partition(0.11, 2, (0.04,)), Partition(0.11, 7)]


def lopsided(count=5):
    """At most one excitation, with complex couplings, a collective jump and local ones."""
    couplings, losses = gaussian(np.random.default_rng(4), 2, count) / 2
    hops = sum(couplings[k] * qq.Sp(0) * qq.Sm(k) for k in range(1, count))
    hamiltonian = hops + qq.dag(hops) + 0.4 * qq.Z(0) * qq.Z(2) + 0.7 * qq.Z(1)
    jumps = [sum(losses[k] * qq.Sp(k) for k in range(1, count)), 0.3 * qq.Sp(1), 0.2 * qq.Z(3)]
    observables = {"y": qq.Y(0), "xy": qq.X(0) * qq.Y(2) + 0.3 * qq.Z(4)}
    states = {
        "tilted": qq.tensor(2 * qq.ket([0]) + (1 + 1j) * qq.ket([1]), qq.ket([0] * (count - 1))),
        "shared": qq.tensor(qq.ket([0]), qq.dicke(count - 1, 1)),
    }
    return qq.Model(hamiltonian, jumps, observables, states, times=[0.3, 0.7])


def cavity():
    hops = sum((0.4 + 0.3j * k) * qq.destroy(1) * qq.Sm(k) for k in (0, 2))
    observables = {"n": qq.num(1), "field": qq.Y(0) * (qq.destroy(1) + qq.create(1))}
    states = {"two": qq.ket([0, 2, 0])}
    jumps = [0.6 * qq.destroy(1)]
    return qq.Model(hops + qq.dag(hops), jumps, observables, states, [2, 3, 2], times=[1])


def both_engines(model, form):
    circuits = laid_out(model)
    system, formula = circuits.families[0].system, circuits.scheme(form).formulas[0]
    found = FewStatesSimulator(system, WorkLimit(), 12).values(formula, PARTITIONS)
    miss = np.abs(found.values - DenseSimulator(system, WorkLimit()).values(formula, PARTITIONS))
    return miss.max(), found.uncertainty


@pytest.mark.parametrize("form", [(True, 2, True), (True, 1, True), (False, 1, False)])
def test_the_values_are_those_of_the_whole_density_matrix(form):
    miss, uncertainty = both_engines(lopsided(), form)
    assert miss < 1e-10 and uncertainty < 1e-8


def test_a_site_of_three_levels_is_followed_too():
    assert both_engines(cavity(), (False, 1, False))[0] < 1e-9


def test_what_is_dropped_is_within_the_uncertainty(monkeypatch):
    monkeypatch.setattr(few_states, "_ROUNDING", 0.05)
    miss, uncertainty = both_engines(lopsided(), (False, 1, False))
    assert 1e-4 < miss < 2.6 * uncertainty


def test_the_measured_error_is_that_of_the_lowered_circuits(monkeypatch):
    monkeypatch.delattr(DenseSimulator, "values")
    monkeypatch.setattr(measured, "_LISTED_QUBITS", 5)
    program = qq.compile(lopsided(), method="trotter", order=2)
    assert program.accuracy == "measured"
    assert aer_error(program, lopsided()) == pytest.approx(program.expected_error, abs=1e-7)


def test_gates_that_reach_many_states_are_refused():
    with pytest.raises(qq.LimitError, match="basis states"):
        both_engines(example("ising_chain", N=5), (False, 1, False))


def test_the_next_engine_serves_when_the_network_refuses(monkeypatch):
    monkeypatch.setattr(measured, "_MATRIX_QUBITS", {"open": 4})
    model = example("ising_chain", N=5)
    by_network = qq.compile(model, [0.4], method="trotter")
    monkeypatch.setattr(limits, "NETWORK_WORK", limits.Limit("work", 0))
    program = qq.compile(model, [0.4], method="trotter")
    assert program.accuracy == "measured" and program.expected_error < by_network.expected_error
    assert aer_error(program, model) == pytest.approx(program.expected_error, abs=1e-9)


def test_a_wide_star_is_measured_and_its_order_and_steps_rebuild_it():
    found = qq.compile(star(14))
    again = qq.compile(star(14), order=found.order, steps=found.steps)
    assert found.accuracy == "measured" and again.circuits[-1] == found.circuits[-1]


def test_the_central_spin_of_sixteen_takes_few_gates():
    program = qq.compile(example("central_spin", N=16), order=1)
    assert program.accuracy == "measured" and program.two_qubit_gates <= 6000
