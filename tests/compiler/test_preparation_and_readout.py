"""Preparation and readout, on models in which nothing else happens."""

import numpy as np
import pytest

import qmr_qsim as qq
from tests.compiler.cases import aer_error
from tests.oracles import density, gaussian, hermitian, unit_vector


def still(observables, state, dims, error=1e-9):
    model = qq.Model(0, [], observables, {"s": state}, dims)
    program = qq.compile(model, [0], method="trotter", error=error)
    assert aer_error(program, model) <= error
    return program


def test_qubit_k_is_site_k():
    program = still({"z": [qq.Z(k) for k in range(3)]}, qq.ket([1, 0, 0]), [2] * 3)
    (circuit,) = program.circuits
    assert [circuit.find_bit(step.qubits[0]).index for step in circuit.get_instructions("x")] == [0]


@pytest.mark.parametrize(
    "state",
    [
        lambda rng: unit_vector(rng, 12),
        lambda rng: density(rng, 12, 3),
        lambda rng: qq.tensor(density(rng, 3), qq.dicke(2, 1)),
        lambda rng: qq.mixture([(0.3, qq.ket([2, 0, 1])), (0.7, unit_vector(rng, 12))]),
        lambda rng: qq.thermal(qq.Sy(0) * qq.X(2) + 0.3 * qq.Z(1) + qq.num(0), 0.7, 3),
    ],
)
def test_states_on_sites_of_any_dimension(state):
    observables = {"a": qq.Sy(0) * qq.X(2), "b": qq.num(0) * qq.Z(1), "c": qq.X(1) * qq.X(2)}
    still(observables, state(np.random.default_rng(0)), [3, 2, 2])


def test_many_mixed_sites_are_purified():
    rng = np.random.default_rng(1)
    state = qq.tensor(*(density(rng, 2) for _ in range(6)))
    program = still({"y": [qq.Y(k) for k in range(6)]}, state, [2] * 6)
    assert (program.circuit_count, program.qubits) == (16, 7)


def test_a_mixed_state_of_high_rank_is_purified():
    rng = np.random.default_rng(2)
    program = still({"y": qq.Sy(0)}, density(rng, 20), [20])
    assert program.cost.resets and program.circuit_count <= 32


def test_observables_that_agree_share_a_circuit():
    observables = {"a": qq.X(0) * qq.Z(1), "b": qq.X(0) + qq.Y(2), "c": qq.Z(0)}
    assert still(observables, unit_vector(np.random.default_rng(3), 8), [2] * 3).circuit_count == 2


def test_a_wide_band_is_read_with_a_few_gates_and_circuits():
    rng = np.random.default_rng(4)
    half = np.diag(gaussian(rng, 60), 1) + np.diag(rng.normal(size=61))
    state = unit_vector(rng, 61)
    program = still({"band": half + half.conj().T}, state, [61])
    diagonal = still({"level": np.diag(np.arange(61.0))}, state, [61])
    assert program.circuit_count <= 13
    assert program.two_qubit_gates <= diagonal.two_qubit_gates + 5


def test_a_dense_observable_on_scattered_sites():
    rng = np.random.default_rng(5)
    observable = qq.matrix(hermitian(rng, 16), 4, 0, 3, 1)
    assert still({"o": observable}, unit_vector(rng, 32), [2] * 5).circuit_count <= 32


def test_an_observable_of_too_many_classes_is_diagonalised(monkeypatch):
    monkeypatch.setattr("qmr_qsim.compiler.readout._CLASSES", 4)
    rng = np.random.default_rng(6)
    assert still({"o": hermitian(rng, 13)}, unit_vector(rng, 13), [13]).circuit_count == 1


@pytest.mark.parametrize("method", ["exact", "trotter"])
def test_multiples_of_the_identity(method):
    observables = {"two": 2 + 0 * qq.Z(0), "zero": 0 * qq.Z(0)}
    model = qq.Model(qq.X(0) * qq.X(1), [qq.Sm(0)], observables, {"s": qq.ket([0, 1])})
    assert aer_error(qq.compile(model, [0, 0.1], method=method), model) <= 1e-12
