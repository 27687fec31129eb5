from functools import reduce
from itertools import permutations, product

import numpy as np
import pytest

from qmr_qsim.algebra.spins import Spins, averaged_unit, multiplicity, schur_basis
from qmr_qsim.arrays import PAULIS


def block_of(matrix, spins, k):
    return matrix.toarray()[spins.k == k][:, spins.k == k]


@pytest.mark.parametrize("n", [1, 4, 5])
def test_mean_strings(n):
    spins, bases = Spins.all(n), schur_basis(n)
    assert all(basis.shape[1] == multiplicity(n, k) for k, basis in bases.items())
    for counts in (c for c in product(range(n + 1), repeat=3) if sum(c) <= n):
        strings = set(permutations(np.repeat(range(4), [n - sum(counts), *counts])))
        mean = sum(reduce(np.kron, PAULIS[list(labels)]) for labels in strings) / len(strings)
        for k, basis in bases.items():
            wanted = basis[:, -1].T @ mean @ basis[:, -1]
            assert np.allclose(block_of(spins.mean_string(counts), spins, k), wanted)


@pytest.mark.parametrize(("x", "y"), [(0b00111, 0b01100), (0b10101, 0b10101), (0, 0b11110)])
def test_averaged_units(x, y):
    rows, columns = x.bit_count(), y.bit_count()
    for k, value in averaged_unit(5, rows, columns, (x & y).bit_count()).items():
        basis = schur_basis(5)[k]
        assert value == pytest.approx(basis[x, :, rows - k] @ basis[y, :, columns - k])


def test_local_jumps_keep_the_total_rate_at_large_sizes():
    spins = Spins.all(101)
    for axis, collective in enumerate(spins.collective):
        jumps = [vector[axis] for vector in spins.local_jumps()] + [collective / np.sqrt(101)]
        decay = sum(jump.conj().T @ jump for jump in jumps)
        assert np.allclose(decay.diagonal(), 101)
