from dataclasses import replace

import numpy as np
import pytest

import qmr_qsim as qq
from qmr_qsim.dynamics.offsets import without_offsets
from qmr_qsim.model.generator import Combination, Generator
from qmr_qsim.model.model import derived
from qmr_qsim.model.operators.terms import bind
from tests.oracles import superoperator


def combination(operators, coefficients):
    return Combination(tuple(bind(operator, (2, 3)) for operator in operators), coefficients)


def operators(generator):
    return [part for whole in (generator.hamiltonian, *generator.jumps) for part in whole.operators]


@pytest.mark.parametrize("weights", [(0.3 + 0.4j, -0.7j, 0.2), (1, 1, 1)])
def test_the_parts_of_a_generator_stay_apart(weights):
    hamiltonian = combination([qq.X(0) + 5e3, qq.Z(0) * qq.num(1)], (0.6, -1.3))
    parts = [qq.Sm(0) + (4e3 - 3e3j), 0.5j * qq.destroy(1) + qq.Y(0), 0 * qq.X(0) + 2e3]
    plain = combination([qq.Sp(0), qq.create(1)], (0.2, 0.1j))
    generator = Generator(hamiltonian, (combination(parts, weights), plain))
    model = derived(qq.Model(dims=[2, 3]), generator=generator)

    centred, _ = without_offsets(model)

    found = centred.generator
    assert found.hamiltonian.coefficients[:2] == (0.6, -1.3)
    assert np.isrealobj(found.hamiltonian.coefficients)
    assert all(part.is_hermitian() for part in found.hamiltonian.operators)
    assert [jump.coefficients for jump in found.jumps] == [weights, (0.2, 0.1j)]
    assert all(abs(np.trace(part.matrix())) < 10 for part in operators(found))
    expected = superoperator(model).toarray()
    np.testing.assert_allclose(superoperator(centred).toarray(), expected, atol=1e-6)

    # The same operators serve for any other coefficients.
    other = Generator(hamiltonian, (replace(generator.jumps[0], coefficients=(2j, 0.5, -1)), plain))
    again = without_offsets(derived(model, generator=other))[0].generator
    for first, second in zip(operators(found), operators(again), strict=True):
        np.testing.assert_array_equal(first.matrix(), second.matrix())
