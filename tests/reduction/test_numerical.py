import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import qmr_qsim as qq
from tests.oracles import (
    assert_same_dynamics,
    commutant_blocks,
    density,
    example,
    hermitian,
    seeded,
    unitary,
)
from tests.reduction.planted import HARDSHIPS, planted, random_shape

SEEDS = st.integers(0, 2**32)


def shape_of(reduction):
    return sorted(zip(reduction.blocks, reduction.multiplicities, strict=True), reverse=True)


@pytest.mark.parametrize("hardship", HARDSHIPS)
@pytest.mark.parametrize("by", ["observables", "states"])
@seeded(5)
@given(seed=SEEDS)
def test_a_planted_algebra_comes_back(by, hardship, seed):
    rng = np.random.default_rng(seed)
    case = planted(rng, random_shape(rng, most=8), by, hardship)
    reduction = qq.reduce(case.model, by)
    assert case.error(reduction) < 1e-8
    assert not (case.is_larger(reduction) and reduction.minimal)
    if hardship in ("none", "units"):
        assert shape_of(reduction) == case.shape
        assert reduction.minimal


@pytest.mark.parametrize("size", [1e-3, 1e-5, 1e-7])
@pytest.mark.parametrize("slowness", [1, 1e-6])
def test_a_broken_symmetry_is_broken(size, slowness):
    rng = np.random.default_rng(1)
    whole = planted(rng, [(3, 2)]).model
    jump = np.sqrt(slowness) * (whole.jumps[0].matrix() + size * hermitian(rng, 6))
    model = qq.Model(whole.hamiltonian, [jump], whole.observables, whole.states)
    assert qq.reduce(model, "observables").blocks == [6]


@seeded(6)
@given(seed=SEEDS)
def test_agrees_with_the_commutant_method(seed):
    rng = np.random.default_rng(seed)
    model = planted(rng, random_shape(rng, most=9)).model
    assert shape_of(qq.reduce(model, "observables")) == commutant_blocks(model, rng)


@pytest.mark.parametrize(
    ("name", "parameters"),
    [("xxz_chain", {"N": 3}), ("central_spin_local", {"N": 3}), ("noiseless_code", {})],
)
def test_a_hidden_basis_changes_nothing(name, parameters):
    rng, model = np.random.default_rng(2), example(name, **parameters)
    basis = unitary(rng, model.levels)

    def hidden(value):
        return basis @ value.matrix() @ basis.conj().T

    kinds = ({k: hidden(v) for k, v in kind.items()} for kind in (model.observables, model.states))
    twin = qq.Model(hidden(model.hamiltonian), list(map(hidden, model.jumps)), *kinds)
    for by in ("observables", "states", "both"):
        reduction = qq.reduce(twin, by)
        assert reduction.blocks == qq.reduce(model, by).blocks
        assert_same_dynamics(reduction)
    assert shape_of(qq.reduce(twin, "observables")) == commutant_blocks(model, rng)


def test_a_large_energy_offset_hides_nothing():
    case = planted(np.random.default_rng(3), [(3, 2), (2, 1)])
    model = case.model
    observables = {name: 1e3 + value for name, value in model.observables.items()}
    shifted = qq.Model(model.hamiltonian + 1e3, model.jumps, observables, model.states)
    reduction = qq.reduce(shifted, "observables")
    assert shape_of(reduction) == case.shape
    assert_same_dynamics(reduction)


@pytest.mark.parametrize("weight", [1e-4, 1e-8, 1e-12])
def test_a_faint_part_of_a_state_is_not_cut(weight):
    rng = np.random.default_rng(4)
    model = planted(rng, [(2, 2), (2, 1)], "states").model
    state = (1 - weight) * model.states["s"].matrix() + weight * density(rng, 6)
    blurred = qq.Model(model.hamiltonian, model.jumps, model.observables, {"s": state})
    assert_same_dynamics(qq.reduce(blurred, "states"), tolerance=1e-11)


def test_the_seed_changes_nothing_that_matters():
    model = planted(np.random.default_rng(5), [(3, 2), (2, 2), (1, 3)]).model
    first, again, other = (qq.reduce(model, "observables", seed=seed) for seed in (0, 0, 7))
    assert np.array_equal(first.model.hamiltonian.matrix(), again.model.hamiltonian.matrix())
    assert shape_of(other) == shape_of(first)
