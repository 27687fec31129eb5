"""The tensor network runs lowered circuits as Aer does, and validates those too wide for it."""

from dataclasses import replace
from math import prod

import numpy as np
import pytest

import qmr_qsim as qq
from qmr_qsim import limits
from qmr_qsim.execution.aer import execute
from qmr_qsim.execution.network import execute_on_network
from tests import replay
from tests.dynamics.network.chains import couplings
from tests.oracles import density, example, gaussian, unit_vector


def distance(first, second):
    pairs = ((found, second.expectations[state]) for state, found in first.expectations.items())
    return max(np.abs(a[name] - b[name]).max() for a, b in pairs for name in b)


def hopping(rng, dims, supports):
    """Terms that are quick to synthesise, on sites in a shuffled order."""
    site = rng.permutation(len(dims)).tolist()
    half = sum(
        gaussian(rng, 1)[0] / 2 * prod(qq.Sx(site[k]) for k in others) * qq.destroy(site[first])
        for first, *others in supports
    )
    fields = sum(rng.normal() * qq.Sz(k) for k in range(len(dims)))
    jumps = [0.6 * qq.destroy(0), 0.4j * qq.Sz(1), 0.5 * qq.Sm(site[0]) * qq.Sp(site[1])]
    observables = {"one": qq.Sy(site[1]) + 0.2, "two": qq.Sx(0) * qq.Sz(2) - qq.num(1) / 2}
    state = qq.tensor(density(rng, dims[0]), *(unit_vector(rng, size) for size in dims[1:]))
    return qq.Model(half + qq.dag(half) + fields, jumps, observables, {"s": state}, dims)


@pytest.mark.parametrize(
    ("dims", "supports", "settings"),
    [
        ([2] * 5, couplings("chain", 5), {"steps": 6, "extrapolate": True}),
        ([2] * 5, couplings("chain", 5), {"steps": 4, "order": 1, "dynamic": True}),
        ([2] * 6, couplings("ring", 6), {"steps": 4}),
        ([2] * 5, couplings("ladder", 5), {"steps": 1}),
        ([2] * 5, couplings("triples", 5), {"steps": 3, "order": 1}),
        ([3, 2, 2, 1], couplings("chain", 4), {"steps": 3, "order": 1}),
    ],
)
def test_it_agrees_with_aer(dims, supports, settings):
    model = hopping(np.random.default_rng(1), dims, supports)
    program = qq.compile(model, [0.9, 0.0, 0.4], error=0.05, **settings)
    found = execute_on_network(program, model, lambda _: False)
    assert distance(found, execute(program, None, 0)) <= found.uncertainty <= 5e-4


def test_an_entangled_state_is_reached_backwards_through_its_preparation():
    rng = np.random.default_rng(2)
    chain = hopping(rng, [2] * 9, couplings("chain", 9))
    states = {"w": qq.dicke(9, 1), "pair": qq.tensor(unit_vector(rng, 4), qq.ket([1] * 7))}
    model = qq.Model(chain.hamiltonian, [], chain.observables, states, chain.dims)
    program = qq.compile(model, [0.5], steps=4, error=0.05)
    found = execute_on_network(program, model, lambda _: False)
    assert distance(found, execute(program, None, 0)) <= found.uncertainty <= 5e-4


@pytest.mark.slow
def test_forty_sites_take_measured_steps_and_pass(tmp_path):
    report = qq.run(example("ising_chain", N=40), reduce=False)
    assert report.passed and (report.simulator, report.reference) == ("tensor network", "full")
    assert report.program.accuracy == "measured" and 0 < report.uncertainty < 0.002
    assert report.max_error + report.uncertainty <= 0.01
    assert "Largest error on the tensor network" in str(report)
    report.program.export(tmp_path, "qpy")
    assert max(map(replay.cx_gates, replay.exported(tmp_path)[1])) <= 2500


@pytest.mark.slow
def test_too_few_steps_fail():
    report = qq.run(example("ising_chain", N=40), reduce=False, order=2, steps=6)
    assert not report.passed and report.max_error > 0.03


def test_a_bond_that_is_capped_too_low_never_passes(monkeypatch):
    model = example("ising_chain", N=30)
    program = qq.compile(model, steps=14)
    monkeypatch.setattr(limits, "NETWORK_BOND", limits.Limit("dimensions in a bond", 8))
    with pytest.raises(qq.LimitError, match="did not converge"):
        qq.validate(program, model)


def test_the_uncertainty_counts_against_a_pass():
    report = qq.run(example("ising_chain", N=3), [1.0], reduce=False, method="trotter")
    doubtful = replace(report, classical=replace(report.classical, uncertainty=0.009))
    assert report.passed and report.simulator == "aer"
    assert not doubtful.passed and "not shown to be within" in str(doubtful)


@pytest.mark.slow
def test_shots_are_sampled_on_aers_matrix_products_as_a_cross_check():
    model = example("ising_chain", N=26)
    report = qq.run(model, [0.3], reduce=False, shots=150)
    assert report.passed and "matrix_product_state" in str(report)
    assert 0.01 < report.estimates.standard_errors["up"]["y"][0] < 0.2
    assert distance(report.unsampled, report.classical) < 0.01
    with pytest.raises(qq.LimitError, match="Use fewer shots"):
        qq.validate(report.program, model, shots=10**7)


def test_sampling_error_does_not_excuse_steps_that_the_network_shows_too_few():
    report = qq.run(example("ising_chain", N=14), [0.6], reduce=False, steps=2, shots=8)
    assert not report.passed and "FAILED: beyond" in str(report)
