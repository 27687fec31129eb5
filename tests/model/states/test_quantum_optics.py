"""Coherent, ground and steady states, exponentials, and operators applied to states."""

import pickle

import numpy as np
import pytest
import qutip
from scipy import linalg

import qmr_qsim as qq
from tests import oracles
from tests.builders import as_matrix

pytestmark = pytest.mark.filterwarnings("error")


def placed(state, dims):
    return qq.Model(states={"s": state}, dims=dims).states["s"]


def dense(operator, dims):
    return as_matrix(operator, qq.Model(dims=dims))


def assert_is(state, dims, vector):
    vector = np.ravel(vector) / np.linalg.norm(vector)
    found = placed(state, dims).matrix()
    np.testing.assert_allclose(found, np.outer(vector, vector.conj()), rtol=0, atol=1e-10)


def coherent(alpha, levels):
    vector = qutip.coherent(levels, alpha, method="analytic").full().ravel()
    return vector / np.linalg.norm(vector)


def test_coherent_states_add_and_join():
    a, b = coherent(0.9 - 0.4j, 12), coherent(-0.3j, 12)
    assert_is(qq.coherent(0.9 - 0.4j), [12], a)
    assert_is(qq.coherent(0), [3], [1, 0, 0])
    cat = qq.coherent(0.9 - 0.4j) + 2j * qq.coherent(-0.3j)
    assert_is(qq.tensor(qq.ket([1]), cat), [2, 12], np.kron([0, 1], a + 2j * b))
    even = placed(qq.coherent(1 + 0.7j) + qq.coherent(-1 - 0.7j), [14]).matrix()
    assert not even[1::2].any()


def test_a_large_coherent_state_has_its_mean():
    model = qq.Model(0, [], {"n": qq.num(0)}, {"s": qq.coherent(38j)}, dims=[2000])
    populations = model.states["s"].sparse().diagonal().real
    assert populations @ np.arange(2000) == pytest.approx(38**2, rel=1e-10)


def test_a_coherent_state_warns_of_its_cutoff_and_is_no_qubit():
    with pytest.warns(UserWarning, match="states.s: the 5 levels of site 0 cut off .* 0.37"):
        assert_is(qq.coherent(2), [5], coherent(2, 5))
    with pytest.raises(qq.InputError, match="that of site 1"):
        qq.Model(qq.X(0), states={"s": qq.tensor(qq.ket([0]), qq.coherent(0.01))})


@pytest.mark.parametrize("dims", [[2, 3, 2], [2] * 10], ids=["dense", "lanczos"])
def test_the_ground_state_is_the_lowest_eigenvector(dims):
    rng = np.random.default_rng(1)
    bonds = (oracles.hermitian(rng, dims[k] * dims[k + 1]) for k in range(len(dims) - 1))
    hamiltonian = sum(qq.matrix(bond, k, k + 1) for k, bond in enumerate(bonds))
    _, vectors = linalg.eigh(dense(hamiltonian, dims), subset_by_index=[0, 0])
    assert_is(qq.ground(hamiltonian, len(dims)), dims, vectors)


def test_a_ground_state_stands_anywhere_and_stays_a_product():
    plus = np.array([1, 1])
    assert_is(qq.tensor(qq.ket([1]), qq.ground(-qq.X(1), 1)), [3, 2], np.kron([0, 1, 0], plus))
    assert_is(qq.ground(-qutip.sigmax(), 1) + qq.ket([0]), [2], plus / 2**0.5 + [1, 0])
    wide = placed(qq.ground(-sum(qq.X(k) for k in range(100)), 100), [2] * 100)
    assert len(wide.branches[0][1]) == 100


def heisenberg(n):
    return sum(p(k) * p(k + 1) for k in range(n - 1) for p in (qq.X, qq.Y, qq.Z))


@pytest.mark.parametrize(
    ("hamiltonian", "n"),
    [(qq.Z(0) * qq.Z(1), 2), (qq.X(0), 2), (heisenberg(3), 3), (heisenberg(11), 11)],
)
def test_a_degenerate_ground_state_is_refused(hamiltonian, n):
    with pytest.raises(qq.InputError, match="degenerate"):
        placed(qq.ground(hamiltonian, n), [2] * n)


def test_the_steady_state_is_qutips():
    rng = np.random.default_rng(2)
    hamiltonian, jump = oracles.hermitian(rng, 6), oracles.gaussian(rng, 6, 6)
    states = {"s": qq.steady(), "m": qq.mixture([(0.4, qq.steady()), (0.6, qq.mixed(2))])}
    model = qq.Model(hamiltonian, [jump], {}, states, dims=[2, 3])
    right = qutip.steadystate(qutip.Qobj(hamiltonian), [qutip.Qobj(jump)]).full()
    np.testing.assert_allclose(model.states["s"].matrix(), right, atol=1e-10)
    np.testing.assert_allclose(model.states["m"].matrix(), 0.4 * right + np.eye(6) / 10, atol=1e-10)


@pytest.mark.parametrize(
    ("hamiltonian", "jumps", "message"),
    [
        (qq.Z(0), [qq.Z(0)], "states.s: steady.. needs just one .* has 2 independent"),
        (qq.X(0), [], "needs just one"),
        ([[qq.X(0), "cos(t)"]], [qq.Sm(0)], "depends on time"),
    ],
)
def test_a_steady_state_must_exist_and_be_unique(hamiltonian, jumps, message):
    with pytest.raises(qq.InputError, match=message):
        qq.Model(hamiltonian, jumps, {}, {"s": qq.steady()}, dims=[2])


def test_exponentials_match_scipy():
    rng, dims = np.random.default_rng(3), [2, 3, 2, 4]
    pair, whole = oracles.gaussian(rng, 4, 4) / 3, oracles.gaussian(rng, 48, 48) / 20
    local = 0.2j + qq.matrix(pair, 2, 0) + 0.3 * qq.create(1) + 0.4j * qq.Sy(3) * qq.num(1)
    for exponent in (local, qq.matrix(whole), local + whole, qq.expm(0.2 * qq.Y(0)) * qq.Sx(1)):
        right, beside = linalg.expm(dense(exponent, dims)), qq.Y(0) * qq.destroy(3)
        found = dense(beside * qq.dag(qq.expm(exponent)) * qq.Z(0), dims)
        wanted = dense(beside, dims) @ right.conj().T @ dense(qq.Z(0), dims)
        np.testing.assert_allclose(found, wanted, atol=1e-12)
    hopping = 0.7j * (qq.fcreate(0) * qq.fdestroy(2) + qq.fcreate(1))
    right = linalg.expm(dense(hopping, [2] * 3))
    np.testing.assert_allclose(dense(qq.expm(hopping), [2] * 3), right, atol=1e-12)


def test_an_exponential_tells_dimensions_and_makes_a_hamiltonian():
    assert qq.Model(qq.expm(qq.X(1))).dims == (2, 2)
    kick = qq.expm(0.3j * (qq.create(1) + qq.destroy(1))) * qq.Sp(0)
    model = qq.Model(kick + qq.dag(kick), dims=[2, 20])
    assert model.modes == (1,)
    assert pickle.loads(pickle.dumps(kick)).terms


def test_an_operator_acts_linearly_on_a_pure_state():
    rng, dims = np.random.default_rng(4), [2, 3, 8]
    first, second = oracles.unit_vector(rng, 6), oracles.unit_vector(rng, 48)
    state, vector = qq.tensor(first, qq.coherent(0.4j)), np.kron(first, coherent(0.4j, 8))
    mixing = qq.matrix(oracles.gaussian(rng, 16, 16), 2, 0) + 0.3j * qq.Sm(1) - 0.5
    for operator in (mixing, 2 * qq.Y(0) * qq.create(2), oracles.gaussian(rng, 48, 48)):
        image = dense(operator, dims) @ vector
        assert_is(operator * state, dims, image)
        assert_is(operator @ state - 1j * qq.tensor(second), dims, image - 1j * second)
        assert_is(operator * placed(state, dims), dims, image)
    added = qq.tensor(qq.ket([1]), qq.create(1) * qq.coherent(0.4j))
    assert_is(added, [2, 8], np.kron([0, 1], qutip.create(8).full() @ coherent(0.4j, 8)))


def test_operators_on_many_sites_need_no_large_vector():
    n, dims = 100, [2] * 100
    ((_, (part,)),) = placed(qq.Sp(3) * qq.ket([1] * n), dims).branches
    assert part.amplitudes == {(1, 1, 1, 0) + (1,) * 96: 1}
    turned = qq.expm(-0.2j * sum(qq.Y(k) for k in range(n))) * qq.ket([0] * n)
    for part in placed(turned, dims).branches[0][1]:
        assert list(part.amplitudes.values()) == pytest.approx([np.cos(0.2), np.sin(0.2)])
    lowered = placed(sum(qq.Sm(k) for k in range(n)) * qq.dicke(n, 50), dims)
    assert lowered.branches[0][1][0].weights == {51: 1}
    collective = 0.3 + sum(qq.Sm(k) + 2j * qq.Sp(k) + 0.7 * qq.num(k) for k in range(4))
    vector = placed(qq.dicke(4, 1), [2] * 4).matrix()[1]
    assert_is(collective * qq.dicke(4, 1), [2] * 4, dense(collective, [2] * 4) @ vector)


@pytest.mark.parametrize(
    ("state", "message"),
    [
        (qq.Sp(0) * qq.ket([0, 0]), "to zero"),
        (0 * qq.X(0) * qq.ket([0, 0]), "to zero"),
        ((qq.Sp(0) + qq.Sp(1)) * qq.ground(heisenberg(2), 2), "to zero"),
        (qq.num(0) * qq.expm(0.5j * np.pi * qq.X(0)) * qq.ket([1, 0]), "to zero"),
        (qq.X(0) * qq.mixed(2), "only to a pure state"),
        (qq.X(0) * qq.steady(), "pure state"),
        (qq.tensor(qq.ket([0]), qq.X(0) * qq.ket([0])), "model's site numbers"),
        (qq.ground(qq.Sp(0), 2), "not Hermitian"),
        (qq.expm(1000 * qq.X(0)) * qq.ket([0, 0]), "too large"),
    ],
)
def test_what_is_no_state_is_refused(state, message):
    with pytest.raises(qq.InputError, match=message):
        placed(state, [2, 2])


FILE = """
[parameters]
ground = 0.3
[system]
dims = [2, 9]
hamiltonian = "ground * X(0) + expm(0.2 * num(1)) * Z(0)"
jumps = ["Sm(0)", "destroy(1) - 0.3j"]
[states]
rest = "steady()"
added = "create(1) * tensor(ket([0]) + ket([1]), coherent(0.5j))"
turned = "expm(0.3j * Y(0)) @ tensor(ket([0]), coherent(0.2) - coherent(-0.2))"
"""


def test_files_have_these_names_and_save_them(tmp_path):
    (tmp_path / "given.toml").write_text(FILE)
    model = qq.load(tmp_path / "given.toml")
    model.save(tmp_path / "saved.toml")
    again = qq.load(tmp_path / "saved.toml")
    assert np.abs(oracles.derivative(model, model.states["rest"].matrix())).max() < 1e-12
    np.testing.assert_allclose(again.hamiltonian.matrix(), model.hamiltonian.matrix(), atol=1e-14)
    for name, state in model.states.items():
        np.testing.assert_allclose(again.states[name].matrix(), state.matrix(), atol=1e-14)
