from functools import reduce

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from qmr_qsim.algebra.paulis import Frame, Group, Pauli, multiply
from qmr_qsim.arrays import PAULIS
from tests.oracles import seeded

SITES = 4
STRINGS = st.builds(Pauli, st.integers(0, 2**SITES - 1), st.integers(0, 2**SITES - 1))


def matrix(pauli):
    labels = dict(pauli.string)
    return reduce(np.kron, (PAULIS[labels.get(site, 0)] for site in range(SITES)))


@seeded(40)
@given(st.lists(STRINGS, min_size=1, max_size=4))
def test_products(factors):
    phase, result = multiply(factors)
    assert np.allclose(reduce(np.matmul, map(matrix, factors)), phase * matrix(result))
    assert Pauli.of(result.string) == result


@seeded(40)
@given(st.lists(STRINGS, min_size=2, max_size=6))
def test_a_frame_keeps_products(members):
    group = Group(members)
    frame = Frame(group)
    assert 2 * len(frame.z) - frame.bits == len(group)

    def image(member):
        sign, new = frame.forward(member)
        assert frame.backward(new) == (sign, member)
        return sign * matrix(new)

    phase, both = multiply(members[:2])
    assert np.allclose(image(members[0]) @ image(members[1]), phase * image(both))
