import numpy as np
import pytest
from scipy.linalg import block_diag

import qmr_qsim as qq
from qmr_qsim.dynamics.liouvillian import Liouvillian
from qmr_qsim.model.blocks import with_blocks
from qmr_qsim.model.model import block_model
from tests.model.oracle import assert_close, hermitian, liouvillian, lopsided

SIZES = [3, 2, 1]
STATE = [hermitian(10 + size, size) for size in SIZES]


def make(jumps=None):
    if jumps is None:
        across = np.zeros((6, 6), dtype=complex)
        across[3:5, :3], across[5:, 3:5] = lopsided(1, 2, 3), lopsided(2, 1, 2)
        jumps = [across, block_diag(*(lopsided(size, size, size) for size in SIZES))]
    hamiltonian = block_diag(*(hermitian(size, size) for size in SIZES))
    return block_model(qq.Model(qq.X(0)), SIZES, hamiltonian, jumps, {}, {})


@pytest.mark.parametrize("heisenberg", [False, True])
def test_the_generator_on_blocks_is_the_whole_generator(heisenberg):
    whole = liouvillian(make()).conj().T if heisenberg else liouvillian(make())
    expected = (whole @ block_diag(*STATE).ravel("F")).reshape(6, 6, order="F")
    generator = Liouvillian.of(make())
    generator.is_sparse = False
    moved = generator.apply(generator.entries.vector(STATE), heisenberg=heisenberg)
    assert_close(generator.entries.matrix(moved), expected)


@pytest.mark.parametrize(
    ("model", "blocks", "message"),
    [
        (make(), [3, 2], "add to 5"),
        (make(), [2, 4], "Hamiltonian has entries outside"),
        (make([np.ones((6, 6))]), SIZES, "jump 0 makes coherences"),
        (qq.Model(0, [], {"a": qq.X(0)}, {"a": qq.ket([0])}), [1, 1], "observables.a has entries"),
    ],
)
def test_claimed_blocks_are_checked(model, blocks, message):
    with pytest.raises(qq.InputError, match=message):
        with_blocks(model, blocks)
