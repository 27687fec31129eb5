"""The Kraus operators of gates, against their Qiskit circuits followed history by history."""

import numpy as np
import pytest

from qmr_qsim.errors import InputError
from qmr_qsim.synthesis import CX, Branch, Loop, Measure, Reset, Single, kraus_by_record, kraus_of
from qmr_qsim.synthesis.circuits.gates import relabel, ry
from tests.synthesis.oracles import paths, random_complex, random_unitary, superoperator


def entangler(seed):
    """On the system's qubits 0 and 1 and the ancilla 2."""
    singles = [Single(k % 3, random_unitary(2, 10 * seed + k)) for k in range(6)]
    return [*singles[:3], CX(0, 2), CX(2, 1), *singles[3:], CX(1, 2)]


ADAPTIVE = [
    *entangler(0),
    Measure(2, 1),
    Branch(1, [*entangler(1), Measure(0, 0)], [*entangler(2), Reset(1)]),
    Reset(2),
    Branch(0, [], [*entangler(3), Measure(2, 1), Reset(2)]),
]


def test_each_record_has_its_own_operators():
    columns = random_complex((4, 3))
    found, histories = kraus_by_record(ADAPTIVE, [0, 1], columns), paths(ADAPTIVE, 2, 3, 2)
    assert sorted(found) == [0, 1, 2, 3]
    for record, images in found.items():
        own = [k @ columns for bits, k in histories if bits.get(0, 0) + 2 * bits[1] == record]
        np.testing.assert_allclose(superoperator(images), superoperator(own), atol=1e-12)


def test_a_loop_on_scattered_qubits_repeats_its_channel():
    body = [*entangler(4), Measure(2, 0), Reset(2), Branch(0, [], [CX(1, 0)])]
    once = superoperator(kraus for _, kraus in paths(body, 2, 3, 1))
    found = kraus_of([Loop(3, relabel(body, [7, 2, 4]))], [7, 2])
    np.testing.assert_allclose(superoperator(found), once @ once @ once, atol=1e-12)


def test_the_first_record_selects_an_arm():
    gates = [Branch(2, [], [Single(0, ry(0.4))])]
    np.testing.assert_allclose(kraus_by_record(gates, [0], np.eye(2), record=4)[4], [ry(0.4)])


def test_an_ancilla_that_is_not_reset_is_refused():
    with pytest.raises(InputError, match=r"ancillas \[2\] do not all end"):
        kraus_of(entangler(5), [0, 1])
