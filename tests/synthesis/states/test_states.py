import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from qmr_qsim.errors import InputError, LimitError
from qmr_qsim.synthesis import CX, cx_count, dicke, isometry_cost, prepare
from tests.synthesis.oracles import gap, kron, random_complex, state


def prepared(vector):
    vector = np.asarray(vector) / np.linalg.norm(vector)
    n = len(vector).bit_length() - 1
    gates = prepare(dict(enumerate(vector)), range(n))
    assert gap(state(gates, n), vector) < 1e-11
    return cx_count(gates)


def sparse_state(gates, n):
    amplitudes = {0: 1}
    for gate in gates:
        after = {}
        for level, value in amplitudes.items():
            if isinstance(gate, CX):
                after[level ^ (level >> n - 1 - gate.control & 1) << n - 1 - gate.target] = value
                continue
            bit = 1 << n - 1 - gate.qubit
            for new, row in ((level & ~bit, 0), (level | bit, 1)):
                after[new] = after.get(new, 0) + gate.matrix[row, int(level & bit > 0)] * value
        amplitudes = {level: value for level, value in after.items() if abs(value) > 1e-13}
    return amplitudes


def test_product_states_need_no_cx():
    assert prepared(kron(*random_complex((6, 2)), [0, 1], [1, 0], [1, 1e-9])) == 0


def test_interleaved_factors_are_found():
    vector = kron(random_complex(8, 1), random_complex(4, 2), [1, 0, 0, -1])
    assert prepared(vector.reshape([2] * 7).transpose(3, 0, 5, 1, 4, 6, 2).ravel()) == 5


def test_faint_entanglement_is_kept():
    assert prepared([1, 0, 0, 1e-10]) == prepared([1, 1, 1, 1 + 1e-9]) == 1


@pytest.mark.parametrize("n", [1, 2, 3, 5, 7])
def test_dense_states(n):
    assert prepared(random_complex(2**n)) == isometry_cost(0, n)


def test_low_schmidt_rank_saves_gates():
    assert prepared((random_complex((16, 2), 1) @ random_complex((2, 16), 2)).ravel()) <= 35


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.sets(st.integers(0, 255), min_size=1, max_size=20), st.booleans())
def test_sparse_states(levels, even):
    vector = np.zeros(256, dtype=complex)
    vector[list(levels)] = 1 if even else random_complex(len(levels))
    assert prepared(vector) <= 8 * (len(levels) - 1)


@pytest.mark.parametrize(
    ("levels", "n", "most"),
    [
        ([0, 2**1000 - 1], 1000, 999),
        ([2**999 + 5], 1000, 0),
        ([1 << bit for bit in range(60)], 60, 2 * 60 - 3),
        ([3**power % 2**100 for power in range(70, 90)], 100, 20 * 50),
    ],
)
def test_wide_states(levels, n, most):
    values = random_complex(len(levels))
    values /= np.linalg.norm(values)
    gates = prepare(dict(zip(levels, values, strict=True)), range(n))
    got = sparse_state(gates, n)
    assert gap(np.array([got[level] for level in levels]), values) < 1e-11
    assert cx_count(gates) <= most


@pytest.mark.parametrize("n", range(1, 9))
def test_dicke(n):
    for k in range(n + 1):
        gates = dicke(k, range(n))
        wanted = (np.bitwise_count(np.arange(2**n)) == k) / math.comb(n, k) ** 0.5
        assert gap(state(gates, n), wanted) < 1e-12
        assert cx_count(gates) <= 5 * k * (n - k)


def test_large_dicke_states():
    assert cx_count(dicke(1, range(1000))) == cx_count(dicke(999, range(1000))) == 1997
    with pytest.raises(LimitError):
        dicke(5000, range(10_000))


@pytest.mark.parametrize("amplitudes", [{}, {0: 0.5}, {4: 1}, {-1: 1}, {0: np.nan}])
def test_bad_input(amplitudes):
    with pytest.raises(InputError):
        prepare(amplitudes, [0, 1])
