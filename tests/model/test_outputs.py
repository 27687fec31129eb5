import numpy as np
import pytest

import qmr_qsim as qq
from qmr_qsim.model.outputs import assemble
from tests.model.oracle import PX, PZ, assert_close, density, kron, lopsided

RHO = density(1, 12)


def values(**observables):
    model = qq.Model(0, [], observables, dims=[2, 3, 2])
    return {n: np.array([np.trace(o.matrix() @ RHO).real]) for n, o in model.observables.items()}


def test_a_subsystem_has_its_sites_in_the_order_given():
    expected = np.einsum("abcdef,ad->cbfe", RHO.reshape(2, 3, 2, 2, 3, 2), np.eye(2)).reshape(6, 6)
    found = values(rho=qq.subsystem(2, 1), p=qq.probabilities(2, 1))
    assert_close(assemble(found, "rho")[0], expected)
    assert_close(assemble(found, "p")[0], expected.diagonal())


def test_complex_values_and_lists():
    a = lopsided(2, 12, 12)
    found = values(a=qq.complex_valued(a), z=[qq.Z(0), qq.X(2)])
    assert_close(assemble(found, "a"), [np.trace(a @ RHO)])
    expected = [np.trace(m @ RHO) for m in (kron(PZ, np.eye(6)), kron(np.eye(6), PX))]
    assert_close(assemble(found, "z")[0], expected)


def test_mistakes_are_named():
    with pytest.raises(qq.InputError, match="Did you mean 'rho'"):
        assemble(values(rho=qq.subsystem(0)), "rh")
    for sites in ((), (0, 0), (3,)):
        with pytest.raises(qq.InputError, match=r"observables\.r: expected different sites"):
            values(r=qq.subsystem(*sites))
