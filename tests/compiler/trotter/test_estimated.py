import numpy as np
import pytest

import qmr_qsim as qq
from qmr_qsim import limits
from qmr_qsim.compiler.trotter.error import estimated
from qmr_qsim.compiler.trotter.error.submodels import ranked_sites, submodel
from tests.compiler.trotter.wide import all_to_all, estimated_and_measured, laid_out, star
from tests.oracles import example


def test_a_submodel_keeps_the_mean_field_the_exchange_and_the_collective_rate():
    model = example("central_spin", N=37)
    small = submodel(model, ranked_sites(model)[:5], extensive=True)
    # Nine times the bath spins: nine times the mean field, and three times the amplitudes.
    expected = example("central_spin", N=5, Ax=12, Ay=12, Az=18, Lambda=3)
    assert np.allclose(small.hamiltonian.matrix(), expected.hamiltonian.matrix())
    assert np.allclose(small.jumps[0].matrix(), expected.jumps[0].matrix())
    for name, state in expected.states.items():
        assert np.allclose(small.states[name].matrix(), state.matrix())


def test_a_submodel_of_a_chain_is_the_window_around_what_is_observed():
    model = example("ising_chain", N=30)
    sites = ranked_sites(model)[:6]
    assert sorted(sites) == list(range(12, 18))
    small = submodel(model, sites, extensive=True)
    assert np.allclose(small.hamiltonian.matrix(), example("ising_chain").hamiltonian.matrix())


def test_a_submodel_keeps_a_lone_excitation():
    whole = star(30)
    states = {"far": qq.ket([int(k == 23) for k in range(30)])}
    model = qq.Model(whole.hamiltonian, whole.jumps, whole.observables, states)
    assert ranked_sites(model)[:2] == [0, 23]


@pytest.mark.parametrize("model", [star(16), all_to_all(10)])
def test_steps_from_fewer_sites_are_near_the_measured_ones(model):
    steps, measured = estimated_and_measured(model, "by_sizes")
    assert measured / 2 <= steps <= 2 * measured


def test_gates_that_reach_few_states_are_measured_on_more_sites():
    circuits = laid_out(star(18))
    scheme = next(circuits.schemes([(True, 1)]))
    found = estimated.StepEstimator(circuits, is_chain=False).by_sizes(scheme)
    assert "8, 12 and 16 of the 18 sites" in found.note


def test_steps_from_shorter_times_are_near_the_measured_ones():
    model = example("ising_chain", N=3)
    model.times = np.linspace(0, 20, 3)
    steps, measured = estimated_and_measured(model, "by_times")
    assert measured / 2 <= steps <= 2 * measured


@pytest.fixture
def too_many_states(monkeypatch):
    monkeypatch.setattr(limits, "FEW_STATES", limits.Limit("states", 12))


def test_estimated_steps_say_so_and_rebuild_the_circuits(too_many_states):
    found = qq.compile(star(20), order=2)
    assert found.accuracy == found.error_budget[-1]["basis"] == "estimated"
    assert any("4, 6 and 8 of the 20 sites" in note for note in found.notes)
    assert qq.compile(star(20), order=2, steps=found.steps).circuits[-1] == found.circuits[-1]


def test_a_law_that_does_not_fit_leaves_the_bound(too_many_states, monkeypatch):
    monkeypatch.setattr(estimated, "_SCATTER", 1)
    assert qq.compile(star(20), order=2).accuracy == "bounded"


def test_an_estimate_above_the_bound_gives_way_to_it(too_many_states, monkeypatch):
    monkeypatch.setattr(estimated, "_MARGIN", 1e6)
    assert qq.compile(star(20), order=2).accuracy == "bounded"


def test_extrapolation_does_not_rest_on_an_estimate(too_many_states):
    with pytest.raises(qq.LimitError, match="Fix the number of steps"):
        qq.compile(star(20), extrapolate=True)
