import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import block_diag

from qmr_qsim.algebra.wedderburn import decompose, runs
from tests.oracles import density, hermitian, seeded, unitary

SHAPES = st.lists(st.tuples(st.integers(1, 4), st.integers(1, 3)), min_size=1, max_size=4)


def shape_of(algebra):
    counts = [0] * len(algebra.sizes)
    for copies in algebra.copies:
        counts[copies.block] += copies.basis.shape[1]
    return sorted(zip(algebra.sizes, counts, strict=True))


@pytest.mark.parametrize("distorted", [False, True])
@seeded(20)
@given(shape=SHAPES, seed=st.integers(0, 2**32))
def test_blocks_and_their_maps(distorted, shape, seed):
    rng = np.random.default_rng(seed)
    basis = unitary(rng, sum(n * m for n, m in shape))
    taus = [density(rng, m) if distorted else np.eye(m) for _, m in shape]

    def member():
        parts = (np.kron(hermitian(rng, n), tau) for (n, _), tau in zip(shape, taus, strict=True))
        return basis @ block_diag(*parts) @ basis.conj().T

    algebra, clear = decompose([[member()] for _ in range(3)], rng, distorted=distorted)
    assert clear
    assert shape_of(algebra) == sorted(shape)
    fresh = member()
    small = algebra.trace([fresh], weighted=not distorted)
    assert algebra.lift(small, weighted=distorted)[0] == pytest.approx(fresh, abs=1e-10)


def test_equal_contents_merge_across_ambient_blocks_but_conjugates_do_not():
    rng = np.random.default_rng(0)
    turn = unitary(rng, 3)
    draws = [hermitian(rng, 3) for _ in range(3)]
    algebra, _ = decompose([[x, turn @ x @ turn.conj().T, x.conj()] for x in draws], rng)
    assert shape_of(algebra) == [(3, 1), (3, 2)]


def test_weak_evidence_is_used_and_reported():
    rng = np.random.default_rng(1)
    samples = [[np.kron(hermitian(rng, 2), np.eye(2)) + 1e-8 * hermitian(rng, 4)] for _ in "abc"]
    algebra, clear = decompose(samples, rng)
    assert algebra.is_everything
    assert not clear


def test_runs():
    labels = runs(np.array([[1, 5], [0, 5], [1, 5 + 1e-12], [1, 6]]), 1e-9)
    assert labels.tolist() == [1, 0, 1, 2]
