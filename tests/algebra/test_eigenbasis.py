"""The joint eigenbasis of commuting matrices."""

import numpy as np
import pytest
from scipy.stats import unitary_group

from qmr_qsim.algebra.eigenbasis import joint_eigenbasis


@pytest.mark.parametrize("sort", [True, False])
def test_a_matrix_that_vanishes_on_an_eigenspace_leaves_it_to_the_next(sort):
    unitary = unitary_group.rvs(4, random_state=0)
    spectra = [1, 1, 1, 2], [0, 0, 0, 3], [5, -1, 2, 2]
    matrices = [(unitary * values) @ unitary.conj().T for values in spectra]
    basis = joint_eigenbasis(matrices, sort=sort)
    assert basis.conj().T @ basis == pytest.approx(np.eye(4), abs=1e-12)
    for matrix in matrices:
        inner = basis.conj().T @ matrix @ basis
        assert inner == pytest.approx(np.diag(inner.diagonal()), abs=1e-12)


def test_diagonal_matrices_keep_their_order_unless_sorted():
    matrix = np.diag([2.0, -1.0, 0.5])
    assert joint_eigenbasis([matrix], sort=False) == pytest.approx(np.eye(3))
    assert np.abs(joint_eigenbasis([matrix])).argmax(axis=0).tolist() == [1, 2, 0]
