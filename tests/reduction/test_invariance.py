"""Offsets, units and pickling change no result."""

import pickle
import warnings

import numpy as np
import pytest

import qmr_qsim as qq
from tests.builders import changed, hidden, in_units, load, random_model

TIMES = np.array([0.4, 1.3])


def hopping():
    bonds = sum((1 + k / 8) * qq.Sp(k) * qq.Sm(k + 1) for k in range(8))
    start = qq.ket([0] + [1] * 8)
    return qq.Model(bonds + qq.dag(bonds), [qq.Sm(8)], {"z": qq.Z(0)}, {"s": start}, [2] * 9)


def parities():
    hamiltonian = qq.X(0) * qq.X(1) + 0.6 * qq.Z(1) * qq.Z(2)
    return qq.Model(hamiltonian, [], {"z": qq.Z(0)}, {"s": qq.ket([0, 0, 0])})


def ring():
    jumps = [qq.transition(0, (k + 1) % 4, k) for k in range(4)]
    return qq.Model(0, jumps, {"even": np.diag([1, 0, 1, 0])}, {"s": qq.ket([0])}, [4])


def with_spectator():
    outputs = {"z": qq.Z(0), "y": qq.Y(0)}
    return qq.Model(qq.X(0) + qq.Y(1), [qq.Sm(0), qq.Sp(1)], outputs, {"s": qq.ket([0, 1])})


BUILDERS = {
    "central spin": lambda: load("central_spin_local", N=3),
    "chain": lambda: load("xxz_chain", N=2),
    "hidden": lambda: hidden(load("central_spin", N=2))[0],
    "random": lambda: random_model(3, seed=4),
    "ring": ring,
    "spectator": with_spectator,
}
each_model = pytest.mark.parametrize("build", BUILDERS.values(), ids=BUILDERS)


def flat(expectations):
    return np.array([list(values.values()) for values in expectations.values()])


def results(model, unit=1):
    reduction, times = qq.reduce(model), TIMES / unit
    return {
        "blocks": reduction.blocks,
        "values": flat(qq.simulate(model, times).expectations),
        "reduced": flat(qq.simulate(reduction.model, times).expectations),
        "linear": flat(qq.linear_model(model).simulate(times).expectations),
        "steady": flat(qq.steady_states(model).expectations),
        "gap": qq.spectral_gap(model) / unit,
        "kind": len(qq.explain(reduction).kind),
    }


def assert_same(found, right):
    for name, value in right.items():
        assert found[name] == pytest.approx(value, abs=1e-8), name


@each_model
def test_offsets_and_units_of_the_dynamics(build):
    model = build()
    right = results(model)
    assert_same(results(changed(model, hamiltonian=model.hamiltonian + 1e20)), right)
    for unit in (1e-24, 1e12):
        assert_same(results(in_units(model, unit), unit), right)


@each_model
def test_offsets_and_units_of_observables(build):
    model = build()
    right = results(model)
    shifted = changed(model, observables={k: 1e20 + o for k, o in model.observables.items()})
    assert qq.reduce(shifted).blocks == right["blocks"]
    sizes = 10.0 ** np.random.default_rng(1).choice([-24, 12], len(model.observables))
    scaled = {k: x * (o + 1e5) for x, (k, o) in zip(sizes, model.observables.items(), strict=True)}
    found = results(changed(model, observables=scaled))
    assert found["blocks"] == right["blocks"]
    for name in ("values", "reduced", "linear", "steady"):
        unscaled = np.swapaxes(found[name], 1, -1) / sizes - 1e5
        assert unscaled == pytest.approx(np.swapaxes(right[name], 1, -1), abs=1e-7), name


def test_offsets_on_the_diagonal_of_a_matrix():
    h, z, one = np.array([[1, 2j, 0], [-2j, 0, 1], [0, 1, -1]]), np.diag([1, 0, -1]), np.eye(3)
    model = qq.Model(h, [z], {"z": z}, {"s": one[0]})
    right = results(model)
    assert_same(results(changed(model, hamiltonian=h + 1e15 * one, jumps=[z + 1e15 * one])), right)
    assert_same(results(changed(model, jumps=[model.jumps[0] + 1e20])), right)


def test_the_offset_of_a_jump_drives():
    shifted = qq.Model(0, [1e-4 * qq.Sm(0) + 2e4], {"z": qq.Z(0)}, {"s": qq.ket([0])})
    values = qq.simulate(shifted, TIMES).expectations["s"]["z"]
    assert values == pytest.approx(np.cos(2 * TIMES), abs=1e-7)


def test_an_offset_makes_no_symmetry():
    model = qq.Model(1e20 + qq.X(0), [], {"z": qq.Z(0) + 1e20})
    assert qq.symmetry_kind(model, qq.Z(0)) == "none"
    assert qq.symmetry_kind(model, qq.Z(0) + 1e20) == "none"
    assert qq.symmetry_kind(model, qq.X(0) + 1e20) == "strong"


@pytest.mark.parametrize("field", [1e9, 1e14, 1e20])
@pytest.mark.parametrize("by", ["observables", "states"])
def test_a_large_field_hides_no_term_silently(field, by):
    weak = 0.3 * qq.Z(1) + qq.X(1) + 0.1 * qq.num(0) * qq.Z(1)
    model = qq.Model(weak, [], {"z": qq.Z(1)}, {"s": qq.ket([1, 0])}, [3, 2])
    strong = qq.reduce(changed(model, hamiltonian=weak + field * qq.num(0)), by).model
    with warnings.catch_warnings(record=True) as told:
        warnings.simplefilter("always")
        values = flat(qq.simulate(strong, TIMES).expectations)
    assert told or values == pytest.approx(flat(qq.simulate(model, TIMES).expectations), abs=1e-6)


@pytest.mark.parametrize("by", ["observables", "states"])
def test_a_weak_coupling_is_not_reduced_away(by):
    hamiltonian = np.kron([[0.7, 1], [1, -0.7]], np.eye(2)) + 1e-13 * np.eye(4)[[1, 0, 3, 2]]
    model = qq.Model(hamiltonian, [], {"z": np.diag([1, -1, 1, -1])}, {"s": np.eye(4)[0]})
    with pytest.raises(qq.AccuracyError, match="slow"):
        qq.steady_states(qq.reduce(model, by).model)


def test_every_pass_can_be_pickled():
    names = set()
    for build in (*BUILDERS.values(), hopping, parities):
        model = build()
        state = next(iter(model.states.values())).matrix()
        for by in ("states",) if build is hopping else ("observables", "states"):
            reduction = qq.reduce(model, by)
            copy = pickle.loads(pickle.dumps(reduction))
            names.update(step.name for step in copy.steps)
            small = copy.reduce(state)
            assert np.allclose(small, reduction.reduce(state))
            assert np.allclose(copy.inject(small), reduction.inject(small))
            if by == "states":
                assert np.allclose(copy.full_state(small), state)
            else:
                assert np.allclose(copy.with_states({"new": state}).states["new"].matrix(), small)
    assert names == {
        *("spectators", "Pauli group", "permutation", "support"),
        *("sectors", "lumping", "subspace", "algebra"),
    }


def test_results_can_be_pickled_and_print_in_ascii():
    model = load("central_spin_local", N=3)
    reduction = qq.reduce(model, "observables")
    made = [qq.simulate(model, [1]), qq.steady_states(model), qq.linear_model(model)]
    for result in (*made, reduction, qq.explain(reduction)):
        copy = pickle.loads(pickle.dumps(result))
        assert (repr(copy), str(copy)) == (repr(result), str(result))
        assert (repr(copy) + str(copy)).isascii()
