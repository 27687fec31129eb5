import numpy as np
import pytest
from scipy.linalg import expm

import qmr_qsim as qq
from qmr_qsim import limits
from qmr_qsim.dynamics.network.stages import chain_order
from qmr_qsim.dynamics.simulation import on_network
from qmr_qsim.model.model import derived
from tests.dynamics.network.chains import SHAPES, by_qutip, local_model, table
from tests.oracles import density, example, gaussian, hermitian, unit_vector

TIMES = np.array([0.35, 1.2])


def check(model, aim=1e-3, times=TIMES):
    found = on_network(model, times, aim)
    assert np.abs(table(found) - by_qutip(model, times)).max() <= found.uncertainty <= aim


@pytest.mark.parametrize("seed", [0, 3])
@pytest.mark.parametrize("shape", SHAPES)
def test_the_true_error_is_within_the_uncertainty(shape, seed):
    check(local_model(np.random.default_rng(seed), shape), aim=10 ** (-3 - seed / 2))


def entangled_states(rng):
    heated = sum(qq.matrix(hermitian(rng, 4), k, k + 1) for k in (1, 2, 3))
    return {
        "ghz": qq.ket([0, 1, 0, 0, 1]) + (0.3 + 0.8j) * qq.ket([1, 0, 0, 1, 0]),
        "dicke": qq.tensor(qq.ket([1]), qq.dicke(4, 1) + 0.5j * qq.dicke(4, 3)),
        "pairs": qq.tensor(unit_vector(rng, 4), density(rng, 4), qq.mixed(1)),
        "mixture": qq.mixture([(0.3, qq.mixed(5)), (0.7, unit_vector(rng, 32))]),
        "thermal": qq.tensor(qq.ket([0]), qq.thermal(heated, 1.3, 4)),
    }


@pytest.mark.parametrize("name", ["ghz", "dicke", "pairs", "mixture", "thermal"])
def test_states_of_low_entanglement_in_a_shuffled_chain(name):
    rng = np.random.default_rng(1)
    model = local_model(rng, "chain", 5)
    state = {name: entangled_states(rng)[name]}
    check(qq.Model(model.hamiltonian, model.jumps, model.observables, state, model.dims))


def test_long_products_complex_parts_and_subsystems_as_observables():
    rng = np.random.default_rng(2)
    model = local_model(rng, "chain", 7)
    string = np.prod([qq.matrix(gaussian(rng, 2, 2) / 2, k) for k in range(7)])
    observables = {
        "string": qq.complex_valued(string + qq.Sm(3) * qq.Z(5)),
        "pair": qq.subsystem(4, 1),
        "dense": qq.matrix(hermitian(rng, 8), 6, 0, 2) + 1e9,
    }
    model = qq.Model(model.hamiltonian, model.jumps, observables, model.states, model.dims)
    found = on_network(model, np.array([0.5, 0.0, 0.5]), 1e-3)
    right = table(qq.simulate(model, [0.5, 0.0, 0.5]))
    assert np.abs(table(found) - right).max() <= found.uncertainty <= 1e-3


def test_many_close_times():
    check(local_model(np.random.default_rng(4), "chain", 5), times=np.linspace(0.01, 1, 60))


@pytest.mark.slow
def test_a_hundred_free_fermions_in_a_shuffled_order():
    """With loss on every site at one rate, ⟨n⟩ is that of a single particle's hopping, damped."""
    rng, count, rate = np.random.default_rng(5), 100, 0.4
    site, hops = rng.permutation(count).tolist(), gaussian(rng, count - 1) / 2
    half = sum(c * qq.create(site[k]) * qq.destroy(site[k + 1]) for k, c in enumerate(hops))
    levels = [int(k == site[50]) for k in range(count)]
    jumps = [rate**0.5 * qq.destroy(k) for k in range(count)]
    observables = {"n": [qq.num(site[k]) for k in range(47, 54)]}
    model = qq.Model(half + qq.dag(half), jumps, observables, {"s": qq.ket(levels)}, [2] * count)
    found = qq.simulate(model, [1.5])
    amplitudes = expm(-1.5j * (np.diag(hops, 1) + np.diag(hops.conj(), -1)))[47:54, 50]
    right = np.exp(-1.5 * rate) * np.abs(amplitudes) ** 2
    assert np.abs(table(found).ravel() - right).max() <= found.uncertainty < 1e-3


def test_the_half_of_a_cat_state_that_becomes_mixed_is_not_lost():
    count = 120
    jumps = [qq.Sm(k) for k in range(count)]
    cat = {"cat": qq.ket([0] * count) + qq.ket([1] * count)}
    model = qq.Model(0, jumps, {"z": [qq.Z(k) for k in range(count)]}, cat, [2] * count)
    np.testing.assert_allclose(table(qq.simulate(model, [0.7])), np.exp(-0.7) - 1, atol=1e-4)


def test_a_weak_coupling_adds_up_over_a_long_time():
    count, weak = 30, 2e-4
    hamiltonian = sum(weak * qq.Z(k) * qq.Z(k + 1) + qq.Z(k) for k in range(count - 1))
    start = {"s": qq.tensor([2**-0.5] * 2, qq.ket([0] * (count - 1)))}
    model = qq.Model(hamiltonian, [0.01 * qq.Z(5)], {"x": qq.X(0)}, start)
    found = qq.simulate(model, [40.0])
    assert table(found).item() == pytest.approx(np.cos(80 * (1 + weak)), abs=found.uncertainty)


@pytest.mark.parametrize("count", [40, 100])
@pytest.mark.slow
def test_the_centre_of_a_long_ising_chain(count):
    """The right values are from an independent matrix-product solver, good to 2e-4."""
    found = qq.simulate(example("ising_chain", N=count), [1.0, 2.0])
    right = [[0.2221, -0.15586], [-0.11939, 0.00946], [0.21524, 0.15185]]
    assert np.abs(table(found)[0] - right).max() < 6e-4 and 0 < found.uncertainty < 1e-3


def test_a_model_that_fits_is_solved_exactly():
    assert qq.simulate(example("ising_chain", N=4)).uncertainty == 0


@pytest.mark.parametrize(
    ("limit", "most"), [("NETWORK_BOND", 6), ("NETWORK_WORK", 10**8), ("NETWORK_TERM_LEVELS", 3)]
)
def test_too_low_a_limit_is_a_refusal_and_gives_no_values(limit, most, monkeypatch):
    what = getattr(limits, limit).what
    monkeypatch.setattr(limits, limit, limits.Limit(what, most))
    with pytest.raises(qq.LimitError, match=f"too many {what}"):
        qq.simulate(example("ising_chain", N=30))


def test_a_star_and_a_collective_jump_are_refused_at_once():
    star = example("central_spin", N=30)
    with pytest.raises(qq.LimitError, match="too many sites at once"):
        qq.simulate(star)
    with pytest.raises(qq.LimitError, match="too far from a chain"):
        qq.simulate(derived(star, jumps=()))


@pytest.mark.parametrize(("reach", "closed"), [(1, False), (1, True), (2, False)])
def test_a_shuffled_chain_ring_or_ladder_is_put_back_in_a_row(reach, closed):
    site = np.random.default_rng(6).permutation(60).tolist()
    pairs = [(site[k], site[k + r]) for r in range(1, reach + 1) for k in range(60 - r)]
    pairs += [(site[0], site[-1])] * closed
    places = chain_order(60, pairs)
    assert max(abs(places[a] - places[b]) for a, b in pairs) == reach + closed
