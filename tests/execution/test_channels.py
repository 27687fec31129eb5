"""Density matrices evolved without their ancillas, against Qiskit's gate by gate."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import DensityMatrix, random_density_matrix, random_unitary

from qmr_qsim.execution import evolution
from qmr_qsim.execution.channels import narrowed
from qmr_qsim.execution.operations import operations

WIDTH, ANCILLAS = 5, (1, 4)
VISITS = {
    "one site each": [(0, 1), (1,), (3, 0), (4, 2), (2, 3), (4,), (2, 1), (0,), (1,), (3, 2)],
    "two sites and both": [(0, 3), (0, 1), (4, 3), (1, 4), (1,), (0, 4), (4,), (2, 0)],
    "three sites": [(0, 1), (2, 1), (3, 1), (1,), (4, 0), (4,)],
    "no last reset": [(0, 1), (1,), (2, 1), (4, 3), (4,)],
}
"""A pair of qubits stands for a random gate, and one qubit for its reset."""


def circuit_of(visits):
    circuit = QuantumCircuit(WIDTH)
    for seed, qubits in enumerate(visits):
        if len(qubits) == 1:
            circuit.reset(qubits)
        else:
            circuit.unitary(random_unitary(4, seed), qubits)
    return circuit


def state_with(clean):
    state = random_density_matrix(2**WIDTH, seed=3)
    return state.reset(list(clean)).data if clean else state.data


@pytest.mark.parametrize("clean", [ANCILLAS, ANCILLAS[1:], ()])
@pytest.mark.parametrize("name", VISITS)
def test_the_state_is_that_of_the_gates(name, clean, monkeypatch):
    monkeypatch.setattr(evolution, "_NARROWED_ENTRIES", 1)
    circuit, state = circuit_of(VISITS[name]), state_with(clean)
    found = evolution.Evolution(WIDTH, "density_matrix").applied(operations(circuit), {0: state})
    np.testing.assert_allclose(found[0], DensityMatrix(state).evolve(circuit).data, atol=1e-13)


def test_only_clean_ancillas_that_meet_few_qubits_are_left_out():
    def width(name, clean):
        found = narrowed(operations(circuit_of(VISITS[name])), [state_with(clean)], WIDTH)
        return found and found.circuit.num_qubits

    assert [width(name, ANCILLAS) for name in VISITS] == [3, 3, None, 4]
    assert width("one site each", ()) is None
