"""The factors of a Hamiltonian, against its exponential."""

import numpy as np
from qiskit.quantum_info import Operator
from scipy.linalg import expm

import qmr_qsim as qq
from qmr_qsim.compiler.registers import Registers
from qmr_qsim.compiler.trotter.factors.hamiltonian import hamiltonian_factors
from qmr_qsim.compiler.trotter.system import System
from qmr_qsim.synthesis import to_qiskit


def test_a_bond_with_an_unused_level_may_take_several_factors():
    matrix = np.array(
        [[0.3, 0, 0, 0], [0, 0, 0, 0], [0, 0, 0.5, 0.7 - 0.4j], [0, 0, 0.7 + 0.4j, -0.9]]
    )
    hamiltonian = qq.Model(matrix, dims=[2, 2]).hamiltonian
    system = System(Registers((2, 2)), hamiltonian, [], {}, {}, labels=np.array([0, -1, 1, 1]))
    factors, step = hamiltonian_factors(system, merged=False), 1e-4
    gates = [gate for factor in factors for gate in factor.gates(step, 2)]
    found = Operator(to_qiskit(gates, 2, 0)).reverse_qargs().data
    used = np.ix_([0, 2, 3], [0, 2, 3])
    assert len(factors) > 1
    np.testing.assert_allclose(
        found[used] / found[0, 0], expm(-1j * step * (matrix - 0.3 * np.eye(4)))[used], atol=1e-7
    )
