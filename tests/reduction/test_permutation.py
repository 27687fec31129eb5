from math import comb, prod

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import qmr_qsim as qq
from qmr_qsim.reduction.passes.permutation.total_spins import PERMUTATION
from qmr_qsim.reduction.step import StandAside
from tests.builders import step_by
from tests.oracles import assert_same_dynamics, pass_names, seeded, solved_values
from tests.reduction.symmetric import LAYOUTS, Symmetric, exchange

HAMILTONIANS = ("collective", "products", "all to all", "parity", "exchange")
JUMPS = ("none", "collective", "local", "mixed", "dressed", "offset", "differences")
SHORT = (0.0, 0.4)


def permuted(model, by):
    return qq.Reduction(model, (step_by(PERMUTATION, model, by),))


def spin_blocks(maker):
    sizes = [prod(maker.dims[site] for site in maker.others)]
    for sites in maker.sets:
        sizes = [size * spin for size in sizes for spin in range(len(sites) + 1, 0, -2)]
    return sorted(sizes, reverse=True)


@pytest.mark.parametrize("jumps", JUMPS)
@seeded(2)
@given(
    seed=st.integers(0, 2**32),
    layout=st.sampled_from(LAYOUTS[1:5]),
    hamiltonian=st.sampled_from(HAMILTONIANS),
)
def test_random_generators(jumps, seed, layout, hamiltonian):
    maker = Symmetric(np.random.default_rng(seed), layout)
    generator = maker.hamiltonian(hamiltonian), maker.jumps(jumps)
    states = {"product": maker.states()["product"]}
    seen = permuted(qq.Model(*generator, maker.observables(), states, maker.dims), "observables")
    assert seen.blocks == spin_blocks(maker)
    assert_same_dynamics(seen, SHORT)
    states = {"equal": maker.symmetric_state()}
    made = permuted(
        qq.Model(*generator, maker.lopsided_observables(), states, maker.dims), "states"
    )
    assert made.blocks == spin_blocks(maker)
    assert_same_dynamics(made, SHORT)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_kind_of_state_is_averaged_as_the_full_matrix_is(layout):
    maker = Symmetric(np.random.default_rng(0), layout)
    generator = maker.hamiltonian("products"), maker.jumps("local")
    model = qq.Model(*generator, maker.observables(), maker.states(), maker.dims)
    reduction = permuted(model, "observables")
    assert np.dot(reduction.blocks, reduction.multiplicities) == model.levels
    if model.levels <= 32:
        assert_same_dynamics(reduction, SHORT)
    probe = np.random.default_rng(1).normal(size=(reduction.model.levels,) * 2)
    copies = np.repeat(reduction.steps[0].copies, reduction.model.blocks)
    symmetric = reduction.inject(probe * [held[0] for held in copies])
    for name, state in model.states.items():
        reduced = reduction.model.states[name].matrix()
        assert np.vdot(probe, reduced) == pytest.approx(
            np.vdot(symmetric, state.matrix()), abs=1e-11
        )


@pytest.mark.parametrize("size", [1e-3, 1e-9])
@pytest.mark.parametrize("place", ["field", "rate", "phase", "observable", "slow jump"])
def test_one_broken_coefficient_takes_its_qubit_out_of_the_set(place, size):
    maker = Symmetric(np.random.default_rng(2), "oaaaa")
    hamiltonian, observables = maker.hamiltonian("all to all"), maker.observables()
    jumps = [0.5 * qq.Sm(k) for k in range(1, 5)] + [sum(qq.Sp(k) for k in range(1, 5))]
    if place == "field":
        hamiltonian += size * qq.Y(2)
    elif place == "rate":
        jumps[1] *= 1 + size
    elif place == "phase":
        jumps[4] += 1j * size * qq.Sp(2)
    elif place == "observable":
        observables["sum"] += size * qq.X(2)
    else:
        jumps.append(np.sqrt(size) * qq.Z(2))
    model = qq.Model(hamiltonian, jumps, observables, {"s": maker.states()["cat"]}, maker.dims)
    reduction = permuted(model, "observables")
    assert reduction.blocks == [16, 8]
    assert_same_dynamics(reduction, SHORT, 1e-11)


def test_lopsided_states_and_observables_make_it_stand_aside():
    maker = Symmetric(np.random.default_rng(3), "aaa")
    states = {"s": qq.tensor(qq.ket([0, 1]), qq.mixed(1))}
    model = qq.Model(maker.hamiltonian("products"), [], {"z": qq.Z(0) + 2 * qq.Z(1)}, states)
    with pytest.raises(StandAside, match="swapping sites"):
        step_by(PERMUTATION, model)


@pytest.mark.parametrize("layout", ["oaaaa", "ababa", "aqaa"])
@pytest.mark.parametrize("jumps", ["collective", "mixed"])
def test_the_whole_loop_on_states_that_fill_few_spins(layout, jumps):
    maker = Symmetric(np.random.default_rng(4), layout)
    generator, states = (maker.hamiltonian("exchange"), maker.jumps(jumps)), maker.states()
    model = qq.Model(*generator, maker.observables(), {"s": states["coherent"]}, maker.dims)
    reduction = qq.reduce(model)
    assert pass_names(reduction)[0] == "permutation"
    assert_same_dynamics(reduction, SHORT)


def central_spin(n, bath_terms=0, jumps=()):
    couplings = zip((0.6, 0.5, -0.3), (qq.X, qq.Y, qq.Z), strict=True)
    hamiltonian = sum(a * pauli(0) * pauli(k) for a, pauli in couplings for k in range(1, n))
    state = qq.tensor(2 * qq.ket([0]) + 1j * qq.ket([1]), qq.ket([k % 3 // 2 for k in range(1, n)]))
    observables = {"x": qq.X(0), "z": qq.Z(0)}
    return qq.Model(hamiltonian + bath_terms, jumps, observables, {"s": state}, [2] * n)


def test_uneven_heisenberg_terms_in_a_large_bath_are_not_seen():
    bath = sum(np.cos(k) * exchange(k, k + 1) for k in range(1, 23))
    plain, coupled = (qq.reduce(central_spin(24, terms), "observables") for terms in (0, bath))
    assert coupled.blocks == plain.blocks == list(range(48, 0, -4))
    assert coupled.multiplicities[-1] == comb(23, 11) - comb(23, 10)
    assert solved_values(coupled.model) == pytest.approx(solved_values(plain.model), abs=1e-9)


def test_independent_qubits_follow_one_qubit_at_any_size():
    def model(n):
        field = sum(0.7 * qq.X(k) + 0.2 * qq.Y(k) for k in range(n))
        jumps = [0.5 * qq.Sm(k) + 0.2j * qq.Z(k) for k in range(n)]
        observables = {"y": sum(map(qq.Y, range(n))) / n, "parity": prod(map(qq.Z, range(n)))}
        state = qq.tensor(*[5 * qq.ket([0]) + (1 - 0.3j) * qq.ket([1])] * n)
        return qq.Model(field, jumps, observables, {"s": state}, [2] * n)

    ((y, z),) = solved_values(model(1), SHORT)
    ((mean, parity),) = solved_values(permuted(model(30), "observables").model, SHORT)
    assert mean == pytest.approx(y, abs=1e-9)
    assert parity == pytest.approx(z**30, abs=1e-9)


def test_two_large_entangled_factors_in_one_set():
    n, decay = 12, sum(qq.Sm(k) for k in range(12))
    states = {"s": qq.tensor(qq.dicke(5, 2), qq.dicke(7, 1))}
    observables = {"z": sum(map(qq.Z, range(n))), "light": qq.dag(decay) * decay}
    reduction = qq.reduce(qq.Model(0, [decay], observables, states, [2] * n))
    # ⟨J₊J₋⟩ is (n − k)(k + 1) in each Dicke state, and their cross terms vanish.
    assert solved_values(reduction.model, [0])[0, :, 0] == pytest.approx([6, 9 + 12])


def test_a_difference_that_passes_for_rounding_warns_at_times_that_would_show_it():
    hamiltonian = qq.Z(0) + (1 + 2e-13) * qq.Z(1)
    states = {"s": qq.ket([0, 1]) + qq.ket([1, 0])}
    model = qq.Model(hamiltonian, [], {"o": qq.X(0) * qq.X(1) + qq.Y(0) * qq.Y(1)}, states)
    reduction = qq.reduce(model)
    assert reduction.leak == pytest.approx(4e-13, rel=0.01, abs=0)
    with pytest.warns(RuntimeWarning, match="rounding may have moved values"):
        qq.simulate(reduction.model, [1e12])
