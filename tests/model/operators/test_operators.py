import numpy as np
import pytest
import qutip
from scipy import sparse

import qmr_qsim as qq
from qmr_qsim.model.operators.strings import label_matrix
from qmr_qsim.model.operators.terms import Terms, bind
from tests.model.oracle import I2, PX, PY, PZ, assert_close, hermitian, kron, lopsided


@pytest.mark.parametrize("levels", [2, 3, 20])
def test_named_operators_are_qutips(levels):
    spin = (levels - 1) / 2
    spins = {qq.Sx: "x", qq.Sy: "y", qq.Sz: "z", qq.Sp: "+", qq.Sm: "-"}
    expected = {ours: qutip.jmat(spin, axis) for ours, axis in spins.items()}
    expected |= {getattr(qq, n): getattr(qutip, n)(levels) for n in ("destroy", "create", "num")}
    expected[lambda k: qq.transition(k, 1, 0)] = qutip.projection(levels, 1, 0)
    for ours, theirs in expected.items():
        assert_close(bind(ours(1), (2, levels)), kron(I2, theirs.full()))
        assert_close(bind(qq.dag(ours(0)), (levels, 2)), kron(theirs.dag().full(), I2))


def test_site_zero_is_leftmost():
    assert_close(bind(qq.X(0) * qq.Y(2) + 2 * qq.Z(1), (2, 2, 2)),
                 kron(PX, I2, PY) + 2 * kron(I2, PZ, I2))  # fmt: skip


def test_a_matrix_takes_its_sites_in_the_order_given():
    a, b = lopsided(1, 2, 2), lopsided(2, 3, 3)
    assert_close(bind(qq.matrix(kron(a, b), 2, 0), (3, 2, 2)), kron(b, I2, a))


@pytest.mark.parametrize("seed", range(12))
def test_random_arithmetic_matches_matrices(seed):
    rng, dims, one = np.random.default_rng(seed), (2, 3, 2), np.eye(3)
    a, b, whole = lopsided(1, 2, 2), lopsided(2, 3, 3), lopsided(3, 12, 12) / 4
    pool = [
        (qq.X(0), kron(PX, one, I2)),
        (qq.Y(0), kron(PY, one, I2)),
        (qq.Z(2), kron(I2, one, PZ)),
        (qq.destroy(1), kron(I2, qutip.destroy(3).full(), I2)),
        (qq.matrix(kron(b, a), 1, 0), kron(a, b, I2)),
        (qq.matrix(kron(a, b), 2, 1), kron(I2, b, a)),
        (qq.matrix(whole), whole),
    ]
    steps = [
        (lambda x, y: x + 1j * y, lambda x, y: x + 1j * y),
        (lambda x, y: x * y / 2, lambda x, y: x @ y / 2),
        (lambda x, y: qq.dag(x) @ y, lambda x, y: x.conj().T @ y),
        (lambda x, y: 0.5 - x + y**2, lambda x, y: np.eye(12) / 2 - x + y @ y),
    ]
    ours, expected = pool[rng.integers(7)]
    for _ in range(4):
        (step, oracle), (other, matrix) = steps[rng.integers(4)], pool[rng.integers(7)]
        ours, expected = step(ours, other), oracle(expected, matrix)
    terms = bind(ours, dims)
    assert_close(terms, expected, 1e-9)
    assert_close(Terms.of_strings(terms.strings, dims), expected, 1e-9)
    assert_close(sum(part.matrix() for part in terms.by_support().values()), expected, 1e-9)


def test_strings_are_the_expansion_that_they_claim():
    dims, matrix = (3, 2), lopsided(4, 6, 6)
    total = 0
    for string, value in bind(matrix, dims).strings.items():
        factors = [np.eye(size) for size in dims]
        for site, label in string:
            factors[site] = sparse.csr_array(label_matrix(label, dims[site])).toarray()
        total = total + value * kron(*factors)
    assert_close(total, matrix)


def test_a_long_chain_needs_no_matrix():
    model = qq.Model(sum(qq.X(k) * qq.Y(k + 1) for k in range(999)))
    assert model.dims == (2,) * 1000
    assert list(model.hamiltonian.by_support()) == [(k, k + 1) for k in range(999)]


def test_a_site_of_many_levels_needs_no_dense_row():
    model = qq.Model(qq.destroy(0) * qq.Sp(1) + qq.create(0) * qq.Sm(1), dims=[30_000, 2])
    assert model.hamiltonian.sites == (0, 1)


def test_zero_jumps_are_dropped():
    jumps = [0, 0 * qq.X(0), qq.Sp(0) - qq.destroy(0), qq.Sm(0) ** 2, np.zeros((4, 4)), qq.Z(1)]
    assert len(qq.Model(0, jumps, dims=[2, 2]).jumps) == 1


def test_the_model_keeps_its_own_copy():
    matrix = hermitian(1, 20)
    model = qq.Model(matrix)
    matrix[:] = 0
    assert_close(model.hamiltonian, hermitian(1, 20))


@pytest.mark.parametrize(
    ("arguments", "dims"),
    [
        ({"hamiltonian": hermitian(1, 4)}, (4,)),
        ({"hamiltonian": list(hermitian(1, 3)), "jumps": qq.destroy(0)}, (3,)),
        ({"hamiltonian": qq.X(0), "jumps": [qq.Sm(0)]}, (2,)),
        ({"hamiltonian": qq.Z(2)}, (2, 2, 2)),
        ({"hamiltonian": qq.Z(0), "states": {"s": qq.tensor(qq.ket([0]), qq.mixed(2))}}, (2, 2, 2)),
        ({"hamiltonian": qq.Z(1) + qq.matrix(hermitian(1, 3), 0)}, (3, 2)),
    ],
)
def test_dims_are_inferred(arguments, dims):
    assert qq.Model(**arguments).dims == dims


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: qq.Model(qq.Sp(0), dims=[2]), "hamiltonian: it is not Hermitian"),
        (lambda: qq.Model(lopsided(1, 4, 4), dims=[2, 2]), "hamiltonian: it is not Hermitian"),
        (lambda: qq.Model(qq.X(0), [], {"a": [qq.Z(0), qq.Sp(0)]}), r"observables.a\[1\].*complex"),
        (lambda: qq.Model(0, [qq.X(0), qq.X(2)], dims=[2, 2]), r"jumps\[1\]: there is no site 2"),
        (lambda: qq.Model(qq.X(0), dims=[3]), "site 0: X needs a qubit.*Sx"),
        (lambda: qq.Model(0, qq.transition(0, 0, 3), dims=[3]), "no level 3"),
        (lambda: qq.Model(np.eye(3), dims=[2, 2]), "3 rows, but acts on 4 levels"),
        (lambda: qq.Model(np.ones((2, 3))), "square"),
        (lambda: qq.Model(np.full((2, 2), np.nan)), "NaN"),
        (lambda: qq.Model(np.inf * qq.X(0)), "infinite"),
        (lambda: qq.Model("X"), "hamiltonian: expected an operator"),
        (lambda: qq.Model([qq.X(0), qq.Z(0)]), r"not a list.*sum"),
        (lambda: qq.Model(qq.X(0), [(qq.Sm(0), 0.1)]), r"jumps\[0\]\[1\].*sqrt\(rate\)"),
        (lambda: qq.Model(qq.num(0)), "dims: give"),
        (lambda: qq.Model(qq.X(0) + qq.num(1)), "dims: give"),
        (lambda: qq.Model(np.eye(8) + qq.X(1)), "dims: give"),
        (lambda: qq.Model(0, dims=2), "dims: expected one number for each site"),
        (lambda: qq.Model(0, dims=[2, 0]), "dims: .* from 1 up"),
        (lambda: qq.Model(qq.X(0), [], {"z": [qq.Z(0)], "z[0]": qq.X(0)}), "two are called"),
        (lambda: qq.Model(qq.X(0), [], {0: qq.Z(0)}), "a name must be text"),
        (lambda: qq.Model(qq.X(0), times=[0, -1]), "times: .*not negative"),
        (lambda: qq.Model(qq.X(0), times=[0, [1, 2]]), "times: expected a list"),
        (lambda: qq.X(-1), "from 0 up"),
        (lambda: qq.X(4 / 2), "//"),
        (lambda: qq.X(0) / 0, "other than zero"),
        (lambda: qq.X(0) ** 0.5, "power"),
        (lambda: qq.X(0) + qq.ket([0]), "got a state"),
        (lambda: qq.matrix(np.eye(4), 1, 1), "different sites"),
    ],
)
def test_bad_input_is_named(build, message):
    with pytest.raises(qq.InputError, match=message):
        build()


def test_a_comparison_in_a_product_is_a_kronecker_delta():
    field = sum((k == 1) * qq.Z(k) + qq.X(k) * (np.int64(k) > 5) for k in range(2))
    assert np.array_equal(qq.Model(field, dims=[2, 2]).hamiltonian.matrix(), np.diag([1, -1] * 2))
