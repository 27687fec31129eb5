import numpy as np
import pytest
import qutip
from scipy.linalg import expm

import qmr_qsim as qq
from qmr_qsim.dynamics.liouvillian import Liouvillian
from qmr_qsim.dynamics.steady import modes as steady_modes
from tests.builders import changed, hidden, in_units, load, random_model, superoperator


def slowest_decay(model):
    rates = -np.linalg.eigvals(superoperator(model)).real
    return rates[rates > 1e-9].min()


@pytest.fixture(params=["dense", "sparse"])
def method(request, monkeypatch):
    if request.param == "sparse":
        monkeypatch.setattr(steady_modes, "_DENSE_NULL", 4)


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_unique_state_agrees_with_qutip(method, unit):
    model = random_model(5, seed=0)
    given = model.to_qutip()
    right = qutip.steadystate(given.hamiltonian, given.jumps).full()
    found = qq.steady_states(changed(in_units(model, unit), states={}))
    assert (found.unique, found.dimension) == (True, 1)
    assert found.states["steady"] == pytest.approx(right, abs=1e-10)
    value = np.trace(model.observables["o"].matrix() @ right).real
    assert found.expectations["steady"]["o"] == pytest.approx(value)
    assert qq.spectral_gap(in_units(model, unit)) / unit == pytest.approx(slowest_decay(model))


def test_each_state_reaches_its_own_limit(method):
    states = {"a": qq.ket([0, 1, 1]) + 2j * qq.ket([1, 0, 1]), "b": qq.ket([1, 1, 0])}
    model = hidden(qq.Model(0, [sum(qq.Sm(k) for k in range(3))], {}, states, [2] * 3))[0]
    found, late = qq.steady_states(model), expm(60 * superoperator(model))
    assert (found.unique, found.dimension) == (False, 9)
    for name, state in model.states.items():
        assert found.states[name].ravel() == pytest.approx(late @ state.matrix().ravel(), abs=1e-9)
    with pytest.raises(qq.InputError, match="9 independent steady states"):
        qq.steady_states(changed(model, states={}))


def test_lasting_oscillations_are_averaged():
    outputs = {"x": qq.X(0), "z": qq.Z(0)}
    closed = qq.Model(3 * qq.X(0) + 4 * qq.Z(0), [], outputs, {"up": qq.ket([0, 0])}, [2, 2])
    for model, dimension, gap in ((closed, 8, 0), (changed(closed, jumps=[qq.Sm(1)]), 2, 0.5)):
        found = qq.steady_states(model)
        assert found.dimension == dimension
        assert found.expectations["up"] == pytest.approx({"x": 12 / 25, "z": 16 / 25})
        assert qq.spectral_gap(model) == pytest.approx(gap)


def test_long_chain_has_the_known_current():
    """With no anisotropy, each bond carries the same current at any length."""
    values = [
        qq.steady_states(load("xxz_chain", N=n, Delta=0)).expectations["neel"] for n in (2, 6)
    ]
    assert values[1]["current[3]"] == pytest.approx(values[0]["current[0]"], abs=1e-10)
    assert abs(values[0]["current[0]"]) > 0.01


def test_sparse_gap_finds_a_slow_mode_that_turns_fast():
    chain = load("xxz_chain", N=3)
    hamiltonian = chain.hamiltonian + 0.3 * qq.X(1) + 4 * qq.Z(3)
    model = qq.Model(hamiltonian, [*chain.jumps, 0.1 * qq.Sm(3)], dims=[2] * 4)
    generator = Liouvillian.of(model)
    matrix = generator.matrix / generator.norm
    rate, _ = steady_modes._by_arnoldi(matrix, steady_modes.Resolution(0))
    assert rate * generator.norm == pytest.approx(0.005, rel=1e-7)


def test_superradiance_ends_in_the_ground_state():
    reduced = qq.reduce(load("superradiance", N=400)).model
    assert qq.spectral_gap(reduced) == pytest.approx(400)
    assert qq.steady_states(reduced).unique


def test_a_reduced_gap_is_that_of_the_modes_kept():
    model = qq.Model(0, [qq.Sm(0)], {"z": qq.Z(0)})
    assert qq.spectral_gap(model) == pytest.approx(0.5)
    assert qq.spectral_gap(qq.reduce(model).model) == pytest.approx(1)


def test_rates_a_million_apart():
    model = qq.Model(1e6 * qq.Z(0), [qq.Sm(0), 2 * qq.Sp(0)], {"z": qq.Z(0)})
    assert qq.steady_states(hidden(model)[0]).expectations["steady"]["z"] == pytest.approx(0.6)
    assert qq.spectral_gap(hidden(model)[0]) == pytest.approx(2.5)


@pytest.mark.parametrize("rate", [1e-11, 1e-18])
def test_decay_near_rounding_is_refused(rate):
    model = qq.Model(qq.X(0), [rate**0.5 * qq.Sm(0)], {}, {"up": qq.ket([0])})
    for function in (qq.steady_states, qq.spectral_gap):
        with pytest.raises(qq.AccuracyError, match="slower than the fastest"):
            function(model)


def test_large_models_must_be_reduced_first():
    with pytest.raises(qq.LimitError, match="Reduce the model first"):
        qq.steady_states(load("central_spin", N=30))
