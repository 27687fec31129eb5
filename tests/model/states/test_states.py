import numpy as np
import pytest
from scipy import linalg, sparse

import qmr_qsim as qq
from qmr_qsim.model.states.placement import place
from tests.model.oracle import (
    I2,
    PX,
    PY,
    PZ,
    assert_close,
    density,
    hermitian,
    kron,
    projector,
    unit_vector,
)


def runs(state):
    ((_, parts),) = state.branches
    return [list(part.sites) for part in parts]


def gibbs(hamiltonian, beta):
    weights = linalg.expm(-beta * hamiltonian)
    return weights / weights.trace()


def test_kets_add_with_complex_weights_and_are_normalised():
    state = 2 * qq.ket([0, 2]) - np.complex128(1j) * qq.ket([1, 0]) / 2
    assert_close(place(state, (2, 3)), projector([0, 0, 2, -0.5j, 0, 0]) / 4.25)


def test_dicke_states():
    state = qq.dicke(3, 1) + 1j * qq.ket([1, 1, 1])
    third = 3**-0.5
    assert_close(place(state, (2,) * 3), projector([0, third, third, 0, third, 0, 0, 1j]) / 2)
    assert runs(place(qq.dicke(1000, 500), (2,) * 1000)) == [list(range(1000))]


def test_tensor_and_mixture():
    a, b, c = unit_vector(1, 3), density(2, 2), density(3, 2)
    state = qq.tensor(a, qq.mixture([(0.25, b), (0.75, qq.matrix(c))]), qq.mixed(1), qq.ket([1]))
    expected = kron(projector(a), b / 4 + 3 * c / 4, np.eye(3) / 3, np.diag([0, 1]))
    assert_close(place(state, (3, 2, 3, 2)), expected)


def test_thermal_states():
    first = np.diag([1, 0])
    coupled = qq.thermal(qq.X(1) * qq.Y(2) + qq.Z(2), 0.7, 2)
    expected = kron(first, gibbs(kron(PX, PY) + kron(I2, PZ), 0.7))
    assert_close(place(qq.tensor(qq.ket([0]), coupled), (2, 2, 2)), expected)
    given = qq.tensor(qq.ket([0]), qq.thermal(hermitian(1, 6), -0.2, 2))
    assert_close(place(given, (2, 3, 2)), kron(first, gibbs(hermitian(1, 6), -0.2)))
    free = place(qq.thermal(qq.Z(0) + qq.Y(1), 1e4, 2), (2, 2))
    assert runs(free) == [[0], [1]]
    assert_close(free, kron(I2 - PZ, I2 - PY) / 4)


def test_an_operator_can_be_a_density_matrix():
    assert_close(place((1 + qq.Y(1)) / 4, (2, 2)), kron(I2, I2 + PY) / 4)


def test_a_product_vector_is_split():
    vector = kron(unit_vector(1, 3), unit_vector(2, 4), [0, 1j], unit_vector(3, 2))
    state = place(vector, (3, 2, 2, 2, 2))
    assert runs(state) == [[0], [1, 2], [3], [4]]
    assert_close(state, projector(vector))


@pytest.mark.parametrize("form", [np.array, sparse.csr_matrix])
def test_a_product_density_matrix_is_split(form):
    matrix = kron(density(1, 2), density(2, 6), projector(unit_vector(3, 2)), np.diag([0, 1]))
    state = place(form(matrix), (2, 3, 2, 2, 2))
    assert runs(state) == [[0], [1, 2], [3], [4]]
    assert_close(state, matrix)


def test_faint_correlations_are_kept():
    assert runs(place([1, 0, 0, 1e-11], (2, 2))) == [[0, 1]]
    assert runs(place(np.diag([1 - 1e-11, 0, 0, 1e-11]), (2, 2))) == [[0, 1]]


def test_sites_of_one_level():
    a, b = unit_vector(1, 2), density(2, 3)
    for state in (qq.tensor(a, b), qq.tensor(a, qq.ket([0]), b, qq.mixed(1))):
        assert_close(place(state, (2, 1, 3, 1)), kron(projector(a), b))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: qq.ket([0]), "covers 1 sites, but the model has 2"),
        (lambda: qq.ket([0, 0, 0]), "covers 3 sites"),
        (lambda: qq.ket([2, 0]), "site 0 has no level 2"),
        (lambda: qq.ket("01"), "takes a list"),
        (lambda: qq.ket([0, 0]) - qq.ket([0, 0]), "add to zero"),
        (lambda: qq.ket([0, 0]) + qq.ket([0]), "cannot be combined"),
        (lambda: qq.ket([0]) * qq.ket([0]), "tensor"),
        (lambda: qq.ket([0, 0]) + qq.mixed(2), "mixture"),
        (lambda: qq.dicke(2, 1), "site 1 has 3 levels"),
        (lambda: qq.dicke(2, 3), "k ≤ n"),
        (lambda: qq.mixture([(0.5, qq.mixed(2))]), "add to 1"),
        (lambda: qq.mixture([(2, qq.mixed(2)), (-1, qq.mixed(2))]), "probability"),
        (lambda: qq.tensor(qq.X(0), qq.Z(1)), "joins states"),
        (lambda: qq.tensor([]), "does not fit"),
        (lambda: qq.tensor(qq.ket([0]), qq.thermal(qq.Z(0), 1, 1)), "model's site numbers"),
        (lambda: qq.thermal(qq.Sp(0), 1, 2), "not Hermitian"),
        (lambda: np.ones(6), "norm 1"),
        (lambda: unit_vector(1, 4), "4 levels does not fit"),
        (lambda: np.eye(6), "trace 1"),
        (lambda: np.triu(np.ones((6, 6))) / 6, "Hermitian"),
        (lambda: kron(I2 / 2 + PX, np.eye(3) / 3), "positive"),
        (lambda: np.diag([1.5, 0, 0, 0, 0, -0.5]), "positive"),
    ],
)
def test_what_is_no_state_is_refused(build, message):
    with pytest.raises(qq.InputError, match=message):
        place(build(), (2, 3))


def test_the_error_names_the_state():
    with pytest.raises(qq.InputError, match=r"states\.bad: "):
        qq.Model(qq.X(0), states={"good": qq.ket([0]), "bad": qq.ket([2])})
