import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg

from qmr_qsim.errors import InputError
from qmr_qsim.synthesis import cx_count, diagonal, matrix_of, pair_rotation, pauli_rotation, shift
from tests.synthesis.oracles import I2, X, Y, Z, gap, kron, operator, random_complex

LEVELS = np.arange(32)


def diagonal_cost(phases, used=None):
    n = len(phases).bit_length() - 1
    gates, columns = diagonal(phases, range(n), used), slice(None) if used is None else used
    assert gap(operator(gates, n)[:, columns], np.diag(np.exp(1j * phases))[:, columns]) < 1e-12
    return cx_count(gates)


def pair_cost(mask, couplings, used=None):
    n = len(couplings).bit_length() - 1
    gates = pair_rotation(mask, couplings, range(n), used)
    used = np.ones(2**n, dtype=bool) if used is None else used
    hamiltonian = np.zeros((2**n, 2**n), dtype=complex)
    for level in range(2**n):
        if not level & mask & -mask and used[level] and used[level ^ mask]:
            hamiltonian[level ^ mask, level] = couplings[level]
    wanted = linalg.expm(-1j * (hamiltonian + hamiltonian.conj().T))
    assert gap(operator(gates, n)[:, used], wanted[:, used]) < 1e-12
    return cx_count(gates)


@pytest.mark.parametrize("angle", [0.4, 1e-11])
def test_pauli_rotation(angle):
    gates = pauli_rotation({3: 3, 0: 2, 1: 1}, angle)
    assert gap(operator(gates, 4), linalg.expm(-1j * angle * kron(Y, X, I2, Z))) < 1e-14
    assert cx_count(gates) == 4


@pytest.mark.parametrize("scale", [1, 1e-8])
@pytest.mark.parametrize("used", [None, LEVELS < 21, LEVELS % 3 > 0, LEVELS > 6])
@pytest.mark.parametrize(
    ("phases", "most"),
    [
        (0.7 * LEVELS + 3, 0),
        (0.13 * LEVELS**2, 14),
        (0.3 * (LEVELS >> 4) * (LEVELS & 1), 2),
        (0.3 * (np.bitwise_count(LEVELS) % 2), 8),
        (np.sqrt(LEVELS), 30),
    ],
)
def test_diagonals(phases, most, used, scale):
    spoiled = scale * phases if used is None else np.where(used, scale * phases, np.sin(LEVELS))
    assert diagonal_cost(spoiled, used) <= most


@pytest.mark.parametrize("used", [None, LEVELS < 21])
def test_wrapped_phases_keep_their_order(used):
    assert diagonal_cost(np.angle(np.exp(2.1j * LEVELS)), used) == 0
    assert diagonal_cost(np.angle(np.exp(0.9j * LEVELS**2)), used) <= 14


@pytest.mark.parametrize("mask", [1, 4, 6, 21, 31])
def test_pair_costs(mask):
    ladders, couplings = 2 * (mask.bit_count() - 1), random_complex(32)
    assert pair_cost(mask, couplings.real) == 16 + ladders
    assert pair_cost(mask, couplings.real * 1e-8 * np.exp(0.7j)) == 16 + ladders
    assert pair_cost(mask, np.full(32, 0.3j)) <= ladders
    assert pair_cost(mask, couplings) <= 46 + ladders
    assert pair_cost(mask, np.zeros(32)) == 0


def test_free_pairs_save_gates():
    assert pair_cost(1, np.sqrt(LEVELS), LEVELS < 8) == 4
    assert pair_cost(1, np.ones(32), LEVELS < 22) == 0


@settings(derandomize=True, deadline=None, max_examples=80)
@given(st.data(), st.integers(1, 4), st.sampled_from([1e-8, 1e-4, 1, 30]), st.integers(0, 999))
def test_random_bands(data, n, scale, seed):
    mask = data.draw(st.integers(1, 2**n - 1))
    flags = st.lists(st.booleans(), min_size=2**n, max_size=2**n).map(np.array)
    used = data.draw(flags.filter(np.any))
    couplings = scale * random_complex(2**n, seed) * ~data.draw(flags)
    pair_cost(mask, couplings, used)
    pair_cost(mask, couplings)
    diagonal_cost(couplings.real, used)


@pytest.mark.parametrize(
    ("n", "cost"), [(1, 0), (2, 1), (3, 4), (4, 10), (5, 20), (6, 34), (7, 52)]
)
def test_shift(n, cost):
    gates, signs = shift(range(n))
    wanted = np.roll(np.diag(signs), 1, axis=0)
    assert set(signs) <= {1, -1}
    assert gap(operator(gates, n), wanted) < 1e-12
    assert np.allclose(matrix_of(gates, range(n)), wanted)
    assert cx_count(gates) == cost


@pytest.mark.parametrize(
    "call",
    [
        lambda: pauli_rotation({0: 4}, 1),
        lambda: diagonal(np.zeros(3), [0, 1]),
        lambda: diagonal(np.array([0, np.inf]), [0]),
        lambda: pair_rotation(0, np.zeros(4), [0, 1]),
        lambda: pair_rotation(4, np.zeros(4), [0, 1]),
        lambda: shift([0, 0]),
    ],
)
def test_bad_input(call):
    with pytest.raises(InputError):
        call()
