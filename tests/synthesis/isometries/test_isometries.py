import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg

from qmr_qsim.errors import AccuracyError, InputError, LimitError
from qmr_qsim.synthesis import CX, Single, cx_count, isometry, isometry_cost, unitary
from qmr_qsim.synthesis.checks import cheapest, miss
from qmr_qsim.synthesis.isometries import fitting
from qmr_qsim.synthesis.isometries.two_qubit import least_cost
from tests.synthesis.oracles import (
    I2,
    LOWER,
    X,
    Y,
    Z,
    gap,
    kron,
    operator,
    random_complex,
    random_unitary,
    row_gap,
)

COSTS = {
    (0, 2): 1, (1, 2): 2, (2, 2): 3, (0, 3): 3, (1, 3): 5, (2, 3): 10, (3, 3): 15, (0, 4): 6,
    (1, 4): 14, (2, 4): 29, (3, 4): 55, (4, 4): 76, (2, 5): 69, (4, 5): 254, (5, 5): 344,
}  # fmt: skip
TOFFOLI = np.eye(8)[[0, 1, 2, 3, 4, 5, 7, 6]]


def synthesised(matrix, accuracy=1e-11):
    qubits = len(matrix).bit_length() - 1
    gates = isometry(matrix, range(qubits))
    assert gap(operator(gates, qubits)[:, : matrix.shape[1]], matrix) < accuracy
    return cx_count(gates)


def interaction(a, b, c):
    return linalg.expm(1j * (a * kron(X, X) + b * kron(Y, Y) + c * kron(Z, Z)))


def dressed(matrix, seed=0):
    a, b, c, d = (random_unitary(2, 4 * seed + each) for each in range(4))
    return kron(a, b) @ matrix @ kron(c, d)


@pytest.mark.parametrize(("m", "n"), COSTS)
def test_generic_input_costs_what_is_promised(m, n):
    assert synthesised(random_unitary(2**n)[:, : 2**m]) == isometry_cost(m, n) == COSTS[m, n]


@pytest.mark.parametrize(
    ("angles", "cost"),
    [
        ((0, 0, 0), 0),
        ((np.pi / 2, np.pi, 0), 0),
        ((np.pi / 4, 0, 0), 1),
        ((0, -np.pi / 4, np.pi / 2), 1),
        ((np.pi / 4 - 1e-9, 0, 0), 2),
        ((1e-10, 0, 0), 2),
        ((np.pi / 4, np.pi / 4, 0), 2),
        ((0.3, 0, -0.2), 2),
        ((0.3, 0.3, 1e-10), 3),
        ((1e-8, 1e-8, 1e-8), 3),
        ((np.pi / 4, np.pi / 4, np.pi / 4), 3),
    ],
)
def test_two_qubit_classes(angles, cost):
    assert synthesised(interaction(*angles), 1e-13) == cost
    for seed in range(8):
        assert synthesised(dressed(interaction(*angles), seed), 1e-13) == cost


@pytest.mark.parametrize(
    ("m", "n", "cost"), [(1, 3, 7), (2, 3, 13), (3, 3, 19), (3, 4, 69), (4, 4, 95), (2, 5, 86)]
)
def test_counts_if_no_fit_converges(m, n, cost, monkeypatch):
    monkeypatch.setattr("qmr_qsim.synthesis.isometries.blocks.fit", lambda *_: None)
    assert synthesised(random_unitary(2**n, seed=77)[:, : 2**m]) <= cost


def test_first_qubit_is_the_leftmost_factor():
    a, b = random_unitary(2, 1), random_unitary(4, 2)
    assert gap(operator(unitary(kron(a, b), [2, 0, 1]), 3), kron(b, a)) < 1e-12


@pytest.mark.parametrize(
    ("matrix", "most"),
    [
        (np.eye(16), 0),
        (kron(*(random_unitary(2, seed) for seed in range(4))), 0),
        (kron(random_unitary(4, 1), random_unitary(4, 2)), 6),
        (kron(I2, X, I2, I2) * np.cos(0.3) + 1j * np.sin(0.3) * kron(Y, X, I2, Z), 4),
        (np.diag(np.exp(1j * np.arange(16) ** 0.5)), 14),
        (TOFFOLI, 6),
        (linalg.block_diag(random_unitary(4, 1), random_unitary(4, 2)), 9),
        (linalg.block_diag(*(random_unitary(2, seed) for seed in range(8))), 24),
        (np.eye(16)[:, :4], 0),
        (np.eye(8)[:, [0, 7]], 2),
        (kron(random_unitary(4)[:, :1], random_unitary(4)), 4),
    ],
)
def test_structure_saves_gates(matrix, most):
    assert synthesised(matrix) <= most


@pytest.mark.parametrize("columns", [3, 5, 7])
def test_any_number_of_columns(columns):
    synthesised(random_unitary(16)[:, :columns])


@pytest.mark.parametrize("dt", [1e-4, 1e-6, 1e-8])
@pytest.mark.parametrize(("m", "n"), [(1, 3), (2, 3), (3, 3), (2, 4), (4, 4)])
def test_near_identity(m, n, dt):
    generator = random_complex((2**n, 2**n))
    matrix = linalg.expm(dt * (generator - generator.conj().T))[:, : 2**m]
    assert synthesised(matrix) <= isometry_cost(m, n) * 1.5


@pytest.mark.parametrize("dt", [1e-4, 1e-8])
def test_dilation_of_collective_decay(dt):
    jump = sum(kron(*[I2] * site, LOWER, *[I2] * (3 - site)) for site in range(4))
    coupling = np.kron(LOWER.T, jump)
    matrix = linalg.expm(-1j * dt**0.5 * (coupling + coupling.T))[:, :16]
    assert synthesised(matrix) <= 313


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.integers(2, 4), st.integers(0, 2), st.integers(0, 999), st.sampled_from([0, 1e-7, 1]))
def test_sparse_and_degenerate_input(n, fresh, seed, dt):
    random = np.random.default_rng(seed)
    generator = random_complex((2**n, 2**n), seed).round() * (random.random((2**n, 2**n)) < 0.1)
    matrix = random.permutation(linalg.expm(dt * (generator - generator.conj().T)))
    synthesised(matrix[:, : 2 ** (n - fresh)], 1e-10)


@pytest.mark.parametrize(("m", "n"), [(0, 3), (1, 2), (2, 2), (2, 3), (3, 3), (4, 4)])
def test_phases_are_free_before_a_measurement(m, n):
    matrix = random_unitary(2**n)[:, : 2**m]
    gates = isometry(matrix, range(n), measured=True)
    assert row_gap(operator(gates, n)[:, : 2**m], matrix) < 1e-11
    assert cx_count(gates) <= isometry_cost(m, n) - (m >= 2)


def test_a_diagonal_before_a_measurement_is_nothing():
    assert isometry(np.diag(np.exp(1j * np.arange(8) ** 0.5)), range(3), measured=True) == []


def test_results_from_the_cache_are_independent():
    matrix = random_unitary(4)
    unitary(matrix, [0, 1]).clear()
    assert cx_count(unitary(matrix, [5, 3])) == 3


def test_a_candidate_that_misses_is_passed_over():
    right = [CX(0, 1), CX(0, 1), Single(1, X)]
    assert cheapest([[], right], lambda gates: miss(gates, kron(I2, X)), "it") is right
    with pytest.raises(AccuracyError, match="missed"):
        cheapest([[]], lambda gates: miss(gates, kron(I2, X)), "it")


@pytest.mark.parametrize(
    ("matrix", "qubits"),
    [(np.ones((2, 2)), [0]), (np.eye(4), [0]), (np.eye(4), [1, 1]), (np.full((2, 2), np.nan), [0])],
)
def test_bad_input(matrix, qubits):
    with pytest.raises(InputError):
        unitary(matrix, qubits)


def test_too_many_qubits():
    with pytest.raises(LimitError):
        unitary(np.eye(1024), range(10))


def exchange(time):
    """One spin trades excitations with two others, at unequal and complex rates."""
    half = kron(LOWER.T, LOWER, I2) + (0.3 + 0.5j) * kron(LOWER.T, I2, LOWER)
    return linalg.expm(-1j * time * (half + half.conj().T + 0.4 * kron(Z, I2, I2)))


def test_all_durations_of_one_hamiltonian_share_a_search():
    before = fitting.seeded_circuit.cache_info()
    costs = [synthesised(exchange(0.3))]
    searched = fitting.seeded_circuit.cache_info()
    costs += [synthesised(exchange(time)) for time in (0.01, 0.11, 0.7)]
    assert fitting.seeded_circuit.cache_info() == searched != before
    assert len(set(costs)) == 1 and costs[0] <= 14


@pytest.mark.parametrize("angles", [(0, 0, 0), (np.pi / 4, 0, 0), (0.3, 0, -0.2), (0.3, 0.2, 0.1)])
def test_the_quick_floor_is_the_cost_of_two_or_three_gates(angles):
    matrix = dressed(interaction(*angles)) * np.exp(0.4j)
    cost = synthesised(matrix)
    assert least_cost(matrix) == (cost if cost > 1 else 0)
