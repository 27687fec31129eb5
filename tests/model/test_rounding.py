import numpy as np
import pytest
import qutip
from scipy import linalg, sparse

import qmr_qsim as qq
from tests.model.oracle import (
    I2,
    PX,
    PY,
    PZ,
    assert_close,
    density,
    hermitian,
    kron,
    lopsided,
    unit_vector,
)

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
LOWER = np.array([[0, 0], [1, 0]])


def recomputed(matrix):
    """A Hermitian matrix, put together from its eigenvectors in single precision."""
    values, vectors = np.linalg.eigh(matrix.astype(np.complex64))
    return (vectors * values) @ vectors.conj().T


def values(model):
    found = qq.simulate(model, [0, 0.7]).expectations
    return np.array([found[state]["a"] for state in model.states])


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("dims", [[6], [2, 3], [2, 2, 2], [18]])
@pytest.mark.parametrize("store", [np.asarray, sparse.csr_array, qutip.Qobj])
def test_single_precision_changes_no_result_beyond_its_rounding(seed, dims, store):
    size = int(np.prod(dims))
    h, a = hermitian(seed, size) / size, (hermitian(seed + 9, size) + 300 * np.eye(size)) / 300
    psi, operators = (
        unit_vector(seed, size),
        [lopsided(seed + k, size, size) / size for k in (1, 2)],
    )
    rates = np.outer([1, 0.3 + 0.7j], [1, 0.3 - 0.7j])

    def model(rounded, kind):
        states = {
            "ket": psi.astype(kind),
            "pure": rounded(np.outer(psi, psi.conj())),
            "warm": qq.thermal(rounded(h), 2, len(dims)),
            "mix": qq.mixture(
                zip(np.array([0.1, 0.9], kind).real, [psi, qq.mixed(len(dims))], strict=True)
            ),
        }
        jumps = qq.jumps_from_rates(rates.astype(kind), [x.astype(kind) for x in operators])
        return qq.Model(rounded(h), jumps, {"a": rounded(a)}, states, dims)

    rough = model(lambda matrix: store(recomputed(matrix)), np.complex64)
    assert_close(values(rough), values(model(np.asarray, complex)), 1e-5)
    assert len(rough.jumps) == 1
    assert_close(rough.hamiltonian, rough.hamiltonian.matrix().conj().T, 1e-15)
    assert np.linalg.eigvalsh(rough.states["pure"].matrix())[0] > -1e-14


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("dims", [[5], [2, 3], [2, 2]])
def test_a_liouvillian_in_single_precision(seed, dims):
    size = int(np.prod(dims))
    h, jump = hermitian(seed, size), lopsided(seed, size, size) / size
    generator = qutip.liouvillian(qutip.Qobj(h), [qutip.Qobj(jump)]).full().astype(np.complex64)
    asked = {"a": hermitian(7, size)}, {"s": density(seed, size)}, dims
    right = values(qq.Model(h, [jump], *asked))
    model = qq.Model.from_liouvillian(generator, *asked)
    assert_close(values(model), right, 1e-4)
    assert len(model.jumps) == 1


def test_single_precision_that_was_scaled_since_is_named():
    jump = qutip.Qobj(lopsided(1, 3, 3))
    generator = qutip.lindblad_dissipator(jump).full().astype(np.complex64).astype(complex)
    with pytest.warns(UserWarning, match="single precision"):
        assert len(qq.Model.from_liouvillian(0.3 * generator).jumps) == 1


def test_arrays_saved_in_single_precision(tmp_path):
    np.save(tmp_path / "h.npy", recomputed(hermitian(1, 4)))
    np.save(tmp_path / "s.npy", kron(unit_vector(1, 2), unit_vector(2, 2)).astype(np.complex64))
    text = """
        system = {dims = [2, 2], hamiltonian = '2 * matrix("h.npy")'}
        states.s = 'ket("s.npy")'
    """
    (tmp_path / "m.toml").write_text(text)
    model = qq.load(tmp_path / "m.toml")
    assert_close(model.hamiltonian, 2 * hermitian(1, 4), 1e-5)
    assert len(model.states["s"].branches[0][1]) == 2


@pytest.mark.parametrize(
    "state",
    [
        lambda: qutip.coherent(14, 2, method="analytic"),
        lambda: qutip.thermal_dm(14, 1, method="analytic"),
        lambda: np.diag([0.7, 0.3 + 2e-5, -2e-5]),
        lambda: np.array([[0.5, 0.50002j], [-0.50002j, 0.5]]),
        lambda: qq.mixture([(0.3333, qq.dicke(2, k)) for k in range(3)]),
    ],
)
def test_a_repair_that_is_not_tiny_is_reported(state):
    with pytest.warns(UserWarning, match="taken for rounding"):
        rho = qq.Model(states={"s": state()}).states["s"].matrix()
    assert np.trace(rho) == pytest.approx(1, abs=1e-14)
    assert np.linalg.eigvalsh(rho)[0] > -1e-14


@pytest.mark.parametrize(
    "given",
    [
        {"hamiltonian": PX - 1e-7j * np.diag([0, 1])},
        {"hamiltonian": 1e9 * PZ + LOWER},
        {"hamiltonian": (PX.real + 1e-3 * LOWER).astype(np.float32)},
        {"hamiltonian": 1e14 * I2 + LOWER},
        {"hamiltonian": 1e12 + qq.X(0) * qq.X(1) - 0.1j * qq.num(0)},
        {"observables": {"a": 1e14 * np.eye(4) + kron(LOWER, PX)}, "dims": [2, 2]},
        {"states": {"s": qq.thermal(1e14 * I2 + LOWER, 1, 1)}, "dims": [2]},
        {"states": {"s": [0.7, 0.7]}},
        {"states": {"s": np.diag([1.001, -0.001])}},
    ],
)
def test_real_mistakes_stay_errors(given):
    with pytest.raises(qq.InputError, match=r"Hermitian|norm|positive"):
        qq.Model(**given)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("dims", [[4], [2, 2], [3, 2], [20], [2, 17]])
def test_an_offset_hides_nothing(seed, dims):
    size = int(np.prod(dims))
    # Multiples of 1/16, so that adding the offset is exact.
    a = np.round(16 * lopsided(seed, size, size)) / 16
    h, offset = a + a.conj().T, 1e14 * np.eye(size)
    warm = {"s": qq.thermal(h + offset, 0.3, len(dims))}
    model = qq.Model(h + offset, [a + offset], {"a": qq.complex_valued(a + offset)}, warm, dims)
    assert_close(model.hamiltonian, h + offset, 0.02)
    for terms, right in ((model.hamiltonian, h), (model.jumps[0], a)):
        shift, rest = terms.without_offset()
        assert_close(rest.matrix() + (shift - 1e14) * np.eye(size), right, 0.02)
        assert_close(
            rest.matrix() - rest.matrix()[0, 0] * np.eye(size), right - right[0, 0] * np.eye(size)
        )
    assert not model.jumps[0].is_hermitian()
    assert_close(model.observables["a.im"], (a - a.conj().T) / 2j)
    assert_close(model.states["s"], linalg.expm(-0.3 * h) / np.trace(linalg.expm(-0.3 * h)))


def test_an_offset_spread_over_terms_or_factors():
    levels = qq.transition(0, 0, 0) + qq.transition(0, 1, 1)
    offset, rest = qq.Model(1e14 * levels + qq.Y(0)).hamiltonian.without_offset()
    assert offset == 1e14
    assert_close(rest, PY)
    both = qq.matrix(1e7 * I2 + PX, 0) * qq.matrix(1e7 * I2 + PY, 1)
    assert qq.Model(both).hamiltonian.strings[(0, 1), (1, 2)] == 1
    assert_close(qq.Model(qq.matrix(1e14 * I2 + PZ) - 1e14).hamiltonian, PZ)


def test_a_weak_term_with_no_adjoint_is_pointed_out():
    with pytest.warns(UserWarning, match="not quite Hermitian"):
        qq.Model(1e15 * qq.Z(0) + qq.Sp(1), dims=[2, 2])
    qq.Model(1e15 * qq.Z(0) + np.exp(1j * np.pi) * qq.X(1))


def test_a_weak_term_is_kept_beside_a_strong_one():
    h = 1e15 * kron(PZ, I2) + kron(I2, PX)
    assert qq.Model(h, dims=[2, 2]).hamiltonian.strings == {((0, 3),): 1e15, ((1, 1),): 1}
    clock = qutip.liouvillian(1e15 * qutip.sigmaz(), [0.03 * qutip.sigmam()])
    (jump,) = qq.Model.from_liouvillian(clock).jumps
    assert_close(np.abs(jump.matrix()), 0.03 * LOWER)
    jumps = qq.jumps_from_rates([[1, 1e-10], [1e-10, 1e-18]], [qq.Sm(0), qq.Sm(1)])
    weights = [jump.matrix()[1, 0] for jump in qq.Model(0, jumps, dims=[2, 2]).jumps]
    assert np.sum(np.abs(weights) ** 2) * 1e18 == pytest.approx(1)
