"""The Pauli, support, spectator and lumping passes."""

from math import prod

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import qmr_qsim as qq
from qmr_qsim.reduction.passes.pauli.frame import PAULI_GROUP
from qmr_qsim.reduction.passes.spectators import SPECTATORS
from qmr_qsim.reduction.passes.support.excitations import EXCITATIONS
from tests.builders import step_by
from tests.oracles import (
    assert_same_dynamics,
    density,
    gaussian,
    hermitian,
    pass_names,
    remixed,
    seeded,
    solved_values,
    unit_vector,
)
from tests.reduction.symmetric import PAULIS, Symmetric

SEEDS = st.integers(0, 2**32)
SHORT = (0.0, 0.7)


def string(rng, n):
    labels = np.unravel_index(rng.integers(1, 4**n), (4,) * n)
    return prod(PAULIS[label - 1](site) for site, label in enumerate(labels) if label)


def pauli_model(rng, n=4):
    """Three random strings generate the group. Jumps are its members times any string."""
    a, b, c = (string(rng, n) for _ in range(3))
    members = [a, b, c, 1j * a * b - 1j * b * a + a * b + b * a]
    hamiltonian = sum(rng.normal() * member for member in members)
    jumps = [(0.3 + 0.2j * a + 0.4 * b * c) * string(rng, n) for _ in range(2)]
    jumps += [0.3 * string(rng, n), 0.2j + 0.4 * b]
    observables = {"first": a + 0.5, "second": 0.3 * b - c}
    return hamiltonian, jumps, observables, Symmetric(rng, "a" * n).states(), [2] * n


def framed(model):
    step = step_by(PAULI_GROUP, model)
    return qq.Reduction(model, (step,) if step else ())


@seeded(5)
@given(seed=SEEDS)
def test_pauli_groups(seed):
    rng = np.random.default_rng(seed)
    hamiltonian, jumps, *rest = pauli_model(rng)
    reduction = framed(qq.Model(hamiltonian, jumps, *rest))
    assert reduction.algebra_dimension <= 8
    assert_same_dynamics(reduction, SHORT)
    broken = qq.Model(hamiltonian + 1e-6 * string(rng, 4), jumps, *rest)
    assert_same_dynamics(framed(broken), SHORT, 1e-10)
    assert_same_dynamics(framed(qq.Model(hamiltonian, remixed(rng, jumps), *rest)), SHORT)


def test_mixed_jumps_reach_the_same_group():
    n, flip = 40, prod(map(qq.X, range(40)))
    jumps = [np.sqrt(0.01 * (1 + k)) * qq.Z(k) for k in range(n)] + [0.3 * qq.X(0)]
    rest = {"x": flip, "z": qq.Z(0)}, {"s": qq.ket([0] * n)}, [2] * n
    plain, mixed = (
        qq.reduce(qq.Model(flip, each, *rest), "observables")
        for each in (jumps, remixed(np.random.default_rng(0), jumps))
    )
    assert mixed.blocks == plain.blocks == [2]
    assert solved_values(mixed.model) == pytest.approx(solved_values(plain.model), abs=1e-10)


def test_classical_bits_that_jumps_flip():
    n = 30
    checks = {f"check {k}": qq.Z(k) * qq.Z(k + 1) for k in range(3)}
    jumps = [np.sqrt(0.1 * (k + 1)) * qq.X(k) for k in range(n)]
    hamiltonian = 0.4 * prod(map(qq.X, range(n)))
    model = qq.Model(hamiltonian, jumps, checks, {"s": qq.ket([1] + [0] * (n - 1))}, [2] * n)
    reduction = qq.reduce(model, "observables")
    assert reduction.blocks == [1] * 8
    wanted = [-np.exp(-0.6), np.exp(-1.0), np.exp(-1.4)]
    assert solved_values(reduction.model, [1])[0, :, 0] == pytest.approx(wanted)


def hopping_model(rng, dims, extra=0):
    sites = range(len(dims))
    hops = sum(gaussian(rng, 1)[0] * qq.create(k) * qq.destroy(k - 1) for k in sites[1:])
    energies = sum(rng.normal() * qq.num(k) + rng.normal() * qq.num(k) * qq.num(0) for k in sites)
    jumps = [0.5 * qq.destroy(0) + 0.3j * qq.destroy(2), qq.num(1), qq.create(1) * qq.destroy(3)]
    one, two = (qq.ket([int(k in places) for k in sites]) for places in ([1], [0, 3]))
    states = {"pure": one + 2j * two, "mixed": qq.mixture([(0.2, one), (0.8, two)])}
    observables = {"any": qq.matrix(hermitian(rng, prod(dims))), "x": qq.Sx(0) * qq.Sz(1)}
    return qq.Model(hops + qq.dag(hops) + energies + extra, jumps, observables, states, dims)


@seeded(6)
@given(seed=SEEDS, dims=st.permutations([2, 2, 2, 3]))
def test_few_excitations(seed, dims):
    model = hopping_model(np.random.default_rng(seed), dims)
    reduction = qq.Reduction(model, (step_by(EXCITATIONS, model),))
    assert reduction.blocks == [12]
    assert_same_dynamics(reduction, SHORT)
    state = model.states["pure"].matrix()
    assert reduction.inject(reduction.reduce(state)) == pytest.approx(state)
    assert (
        step_by(EXCITATIONS, hopping_model(np.random.default_rng(seed), dims, 1e-9 * qq.Sx(2)))
        is None
    )


def test_the_support_follows_the_decay_term_as_well():
    """L†L moves the excitation to a site that neither H nor L leads to."""
    jump = qq.destroy(0) + 0.5j * qq.destroy(1)
    model = qq.Model(0, [jump], {"n": qq.num(1)}, {"s": qq.ket([1, 0, 0])}, [2, 2, 2])
    reduction = qq.Reduction(model, (step_by(EXCITATIONS, model),))
    assert reduction.blocks == [3]
    assert_same_dynamics(reduction)


@pytest.mark.parametrize("layout", ["aaaaa", "aqaa", "aaqa"])
def test_spectators_are_traced_out_of_every_kind_of_state(layout):
    rng = np.random.default_rng(5)
    maker = Symmetric(rng, layout)
    hamiltonian = qq.Sx(0) * qq.Sy(2) + 0.4 * qq.Sz(2) + qq.Sy(1) * qq.Sx(3)
    states = maker.states() | {"apart": qq.thermal(hamiltonian, 0.9, len(layout))}
    jumps = [qq.Sm(2) + 0.3j * qq.Sz(0), qq.Sp(1)]
    model = qq.Model(hamiltonian, jumps, {"y": qq.Sy(0)}, states, maker.dims)
    reduction = qq.Reduction(model, (step_by(SPECTATORS, model),))
    assert reduction.model.dims == (maker.dims[0], maker.dims[2])
    assert_same_dynamics(reduction, SHORT)
    state = density(rng, reduction.model.levels)
    assert reduction.reduce(reduction.inject(state)) == pytest.approx(state)
    linked = qq.Model(
        hamiltonian + 1e-9 * qq.Sz(2) * qq.Sz(3), jumps, {"y": qq.Sy(0)}, {}, maker.dims
    )
    assert step_by(SPECTATORS, linked) is None or len(layout) == 5


def test_many_qudit_spectators_need_no_matrix():
    rng, n = np.random.default_rng(6), 60
    starts = [unit_vector(rng, 3) for _ in range(n)]

    def model(count):
        chain = sum(np.cos(k) * qq.Sx(k) * qq.Sy(k + 1) for k in range(count - 1) if k != 1)
        jumps = [np.sqrt(0.1 + k) * qq.destroy(k) for k in range(count)]
        states = {"s": qq.tensor(*starts[:count])}
        return qq.Model(chain, jumps, {"z": qq.Sz(0)}, states, [3] * count)

    reduction = qq.reduce(model(n))
    assert pass_names(reduction)[0] == "spectators"
    assert solved_values(reduction.model) == pytest.approx(solved_values(model(2)), abs=1e-9)


def chain_model(rng, by, error=0.0):
    """A Markov chain on 7 levels that lumps to 3."""
    labels = np.array([0, 1, 2, 0, 1, 0, 2])
    member = np.equal.outer(labels, range(3))
    tau = rng.uniform(0.2, 1, 7)
    tau /= (tau @ member)[labels]
    shares = rng.uniform(0.2, 1, (7, 7))
    shares /= (member.T @ shares)[labels]
    if by == "states":
        shares = np.outer(tau, np.ones(7))
    rates = rng.uniform(0.2, 1, (3, 3))[labels][:, labels] * shares
    rates[1, 0] *= 1 + error
    jumps = [np.sqrt(rate) * qq.transition(0, *at) for at, rate in np.ndenumerate(rates)]
    seen = rng.normal(size=3)[labels] if by == "observables" else rng.normal(size=7)
    start = np.array([0.1, 0.9, 0])[labels] * tau if by == "states" else rng.dirichlet([1] * 7)
    return qq.Model(0, jumps, {"o": np.diag(seen)}, {"s": np.diag(start)}, [7])


@pytest.mark.parametrize("by", ["observables", "states"])
@seeded(4)
@given(seed=SEEDS)
def test_lumping(by, seed):
    reduction = qq.reduce(chain_model(np.random.default_rng(seed), by), by)
    assert pass_names(reduction)[-1] == "lumping"
    assert sorted(reduction.multiplicities) == [2, 2, 3]
    assert_same_dynamics(reduction)
    broken = qq.reduce(chain_model(np.random.default_rng(seed), by, 1e-7), by)
    assert len(broken.blocks) > 3
    assert_same_dynamics(broken, tolerance=1e-10)
