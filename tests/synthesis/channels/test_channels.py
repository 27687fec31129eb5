import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from qmr_qsim.errors import InputError, LimitError
from qmr_qsim.synthesis import channel, channel_cost, cx_count, instrument, instrument_cost
from qmr_qsim.synthesis.circuits.gates import wires_of
from tests.synthesis.oracles import (
    I2,
    LOWER,
    X,
    Y,
    Z,
    gap,
    kron,
    lindblad_kraus,
    paths,
    random_kraus,
    random_unitary,
    row_gap,
    superoperator,
)

TIMES = [1e-8, 1e-4, 0.3, 5, 20, 100]


def synthesised(kraus, ancillas):
    """The CX gates and the ancillas of a circuit that was found right."""
    n = len(kraus[0]).bit_length() - 1
    gates = channel(kraus, range(n), range(n, n + ancillas))
    width = max([n - 1, *wires_of(gates)[0]]) + 1
    got = superoperator(each for _, each in paths(gates, n, width))
    assert np.abs(got - superoperator(kraus)).max() < 1e-11
    return cx_count(gates), width - n


def tilted(kraus, seed=0):
    return random_unitary(2, seed) @ kraus @ random_unitary(2, seed + 1)


@pytest.mark.parametrize("time", TIMES)
@pytest.mark.parametrize(
    ("jumps", "most"),
    [
        ([Z], 1),
        ([LOWER], 2),
        ([LOWER, 0.6 * Z], 3),
        ([LOWER, 0.4 * LOWER.T], 3),
        ([LOWER, 0.999999 * LOWER.T], 3),
        ([LOWER, LOWER.T], 2),
        ([LOWER, 0.4 * LOWER.T, 0.7 * Z], 4),
        ([0.3 * LOWER, Z], 3),
        ([0.3 * LOWER, 0.2 * LOWER.T, Z], 4),
        ([X, Y, Z], 3),
    ],
)
def test_qubit_noise_needs_one_ancilla(jumps, most, time):
    kraus = lindblad_kraus(0.8 * Z, jumps, time)
    for operators in (kraus, tilted(kraus), tilted(kraus, 5)):
        cost, ancillas = synthesised(operators, 1)
        assert cost <= most
        assert ancillas == 1


def test_a_unitary_in_disguise_needs_no_ancilla():
    assert synthesised([0.6 * random_unitary(2), 0.8j * random_unitary(2)], 0) == (0, 0)


def test_rounding_does_not_cost_an_ancilla():
    kraus = lindblad_kraus(Z + 1e-11 * X, [LOWER, 0.4 * LOWER.T], 0.3)
    assert synthesised(kraus, 1) == (3, 1)


def test_a_reset_is_a_channel():
    assert synthesised([np.diag([1, 0]), LOWER], 1)[0] <= 2


@pytest.mark.parametrize("odds", [(0.7, 0.1, 0.15, 0.05), (0, 0.5, 0.3, 0.2), (0.5, 0.25, 0.25, 0)])
def test_pauli_channels(odds):
    assert synthesised(tilted(np.sqrt(odds)[:, None, None] * [I2, X, Y, Z]), 2)[0] <= 3


def test_dephasing_by_a_pauli_string():
    assert synthesised([0.8 * np.eye(8), 0.6 * kron(X, I2, Y)], 3) == (2, 1)


@pytest.mark.parametrize(
    ("qubits", "rank", "most"),
    [(1, 2, 2), (1, 3, 4), (1, 4, 4), (2, 2, 10), (2, 4, 29), (2, 16, 77), (3, 2, 55)],
)
def test_generic_channels(qubits, rank, most):
    cost, ancillas = synthesised(random_kraus(qubits, rank), 6)
    assert cost <= min(most, channel_cost(qubits, rank))
    assert channel_cost(qubits, rank) <= cost + 2
    assert ancillas == (rank - 1).bit_length()


@settings(derandomize=True, deadline=None, max_examples=30)
@given(st.integers(1, 2), st.integers(1, 5), st.integers(0, 999))
def test_random_channels(qubits, rank, seed):
    assert synthesised(random_kraus(qubits, rank, seed), 3)[0] <= channel_cost(qubits, rank)


@pytest.mark.parametrize("time", [1e-8, 1e-4, 1])
def test_collective_decay(time):
    synthesised(lindblad_kraus(kron(Z, X), [kron(LOWER, I2) + kron(I2, LOWER)], time), 4)


@pytest.mark.parametrize("time", [1e-4, 0.3])
@pytest.mark.parametrize(
    ("jumps", "ancillas", "most"),
    [
        ([kron(LOWER, I2), kron(I2, X)], 1, 3),
        ([kron(I2, LOWER, I2), kron(Z, I2, Z)], 1, 4),
        ([kron(Z, I2) + kron(I2, Z)], 2, 10),
        ([kron(Z, I2) + 1j * np.diag([0, 0, 0, 1])], 2, 24),
        ([kron(LOWER, LOWER.T)], 1, 5),
        ([kron(LOWER, np.diag([1, 1j]), X)], 1, 12),
    ],
)
def test_structure_saves_gates(jumps, ancillas, most, time):
    assert synthesised(lindblad_kraus(0 * jumps[0], jumps, time), ancillas)[0] <= most


def test_too_few_ancillas():
    with pytest.raises(LimitError, match="needs 2 ancillas"):
        channel(random_kraus(2, 3), [0, 1], [2])


@pytest.mark.parametrize(
    ("kraus", "ancilla"), [([0.9 * I2], 1), ([np.eye(4)], 1), ([], 1), ([I2], 0)]
)
def test_bad_input(kraus, ancilla):
    with pytest.raises(InputError):
        channel(kraus, [0], [ancilla])
    with pytest.raises(InputError):
        instrument(kraus, [0], ancilla, 0)


def announced(kraus, measured=False):
    n = len(kraus[0]).bit_length() - 1
    gates, patterns = instrument(kraus, range(n), n, 1, measured)
    found = {}
    for record, each in paths(gates, n, n + 1, 6):
        assert sorted(record) == list(range(1, len(record) + 1))
        pattern = tuple(record[bit] for bit in sorted(record))
        found[pattern] = found.get(pattern, 0) + each
    assert sorted(found) == sorted(patterns)
    for pattern, wanted in zip(patterns, kraus, strict=True):
        assert (row_gap if measured else gap)(found[pattern], wanted) < 1e-11
    assert max(map(len, patterns)) == (len(kraus) - 1).bit_length()
    return cx_count(gates)


@pytest.mark.parametrize(
    ("qubits", "rank", "cost"), [(1, 4, 2), (2, 1, 3), (2, 2, 8), (2, 5, 18), (3, 3, 55)]
)
def test_generic_instruments(qubits, rank, cost):
    kraus = random_kraus(qubits, rank)
    assert announced(kraus) == instrument_cost(qubits, rank) == cost
    assert announced(kraus, measured=True) <= cost - (qubits > 1)


@pytest.mark.parametrize("time", [1e-8, 1e-4, 1])
def test_instrument_of_a_short_step(time):
    announced(lindblad_kraus(kron(Z, X), [kron(LOWER, I2) + kron(I2, LOWER)], time))


def test_instrument_with_projectors_and_a_zero():
    assert announced([*(np.diag(row) for row in np.eye(4)), np.zeros((4, 4))]) <= 6


def test_instrument_on_no_qubits_draws_lots():
    assert announced(np.sqrt([0.2, 0.3, 0.5]).reshape(3, 1, 1)) == 0
