import numpy as np
import pytest
import qutip
from qiskit import quantum_info as qi
from scipy import linalg, sparse

import qmr_qsim as qq
from qmr_qsim.model.operators.rate_matrices import jumps_from_rates
from tests.model.oracle import (
    PX,
    PZ,
    assert_close,
    assert_same_strings,
    density,
    dissipator,
    hermitian,
    liouvillian,
    lopsided,
)

LOWER = np.array([[0, 0], [1, 0]])


def random_liouvillian(dims):
    size = int(np.prod(dims))
    h, *jumps = (
        qutip.Qobj(m, dims=[dims, dims])
        for m in (hermitian(1, size), lopsided(2, size, size), lopsided(3, size, size))
    )
    return qutip.liouvillian(h, jumps)


@pytest.mark.parametrize("dims", [[2], [5], [2, 3], [3, 2], [2, 2, 2], [1, 3]])
def test_a_liouvillian_becomes_a_hamiltonian_and_jumps(dims):
    given = random_liouvillian(dims)
    for model in (
        qq.Model.from_liouvillian(given),
        qq.Model.from_liouvillian(given.full(), dims=dims),
        qq.Model.from_liouvillian(
            sparse.csc_array(given.full()), states={"s": qutip.basis(dims, [0] * len(dims))}
        ),
    ):
        assert model.dims == tuple(dims)
        assert len(model.jumps) == 2
        assert_close(liouvillian(model), given.full(), 1e-11)


def test_a_superop_is_in_qiskits_order():
    given = qi.SuperOp(random_liouvillian([3, 2]).full(), (2, 3), (2, 3))
    model = qq.Model.from_liouvillian(given)
    assert model.dims == (2, 3)
    expected = qq.Model.from_liouvillian(given.data, dims=[3, 2]).to_qutip()
    swapped = [q.permute([1, 0]) for q in (expected.hamiltonian, *expected.jumps)]
    assert_close(liouvillian(model), qutip.liouvillian(swapped[0], swapped[1:]).full(), 1e-11)


@pytest.mark.parametrize("unit", [1e-12, 1, 1e9])
def test_local_structure_survives_in_any_units(unit):
    bonds = [qq.Sm(k) - (0.5 + 1j) * qq.Sm(k + 1) for k in range(3)]
    h = sum(qq.X(k) * qq.Y(k + 1) for k in range(3)) + 0.3 * qq.Z(0)
    jumps = [unit**0.5 * 1e-2 * jump for jump in (*bonds, qq.Z(2))]
    ours = qq.Model(unit * h, jumps)
    model = qq.Model.from_liouvillian(liouvillian(ours), dims=[2] * 4)
    assert model.hamiltonian.strings.keys() == ours.hamiltonian.strings.keys()
    assert sorted(jump.sites for jump in model.jumps) == [(0, 1), (1, 2), (2,), (2, 3)]
    assert_close(liouvillian(model) / unit, liouvillian(ours) / unit)


def test_a_cavity_and_an_atom_stay_apart():
    h = qq.destroy(0) * qq.Sp(1) + qq.create(0) * qq.Sm(1)
    ours = qq.Model(h, [0.3 * qq.destroy(0), 0.1 * qq.Sm(1), 0.2 * qq.Sp(1)], dims=[4, 2])
    model = qq.Model.from_liouvillian(liouvillian(ours), dims=[4, 2])
    assert_same_strings(model.hamiltonian, ours.hamiltonian)
    assert [jump.sites for jump in model.jumps] == [(0,), (1,), (1,)]


def test_nothing_happening_is_a_generator():
    model = qq.Model.from_liouvillian(np.zeros((9, 9)))
    assert (model.dims, model.jumps, model.hamiltonian.products) == ((3,), (), {})


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (dissipator(PX, PX) - 0.25 * dissipator(PZ, PZ), "negative rate -0.25,"),
        (-0.3 * dissipator(LOWER, LOWER), "negative rate -0.3,"),
        (-0.3 * qutip.lindblad_dissipator(qutip.projection(3, 0, 2)), "negative rate -0.3,"),
        (1e6 * qutip.liouvillian(qutip.sigmax()).full() - 1e-4 * dissipator(PZ, PZ), "-0.0001"),
        (dissipator(PX, PZ), "Hermitian"),
        (linalg.expm(dissipator(PX, PX)), "preserve trace.*not a channel"),
        (np.zeros((3, 3)), "n² rows"),
        (qutip.tensor(qutip.sigmax(), qutip.sigmax()), "type 'super'"),
        (qutip.to_choi(qutip.sigmax()), "representation"),
        (qutip.tensor([qutip.liouvillian(qutip.sigmax())] * 2), "super_tensor"),
        (qutip.QobjEvo([qutip.liouvillian(qutip.sigmax()), lambda t: t]), "depends on time"),
        (qi.Choi(np.eye(4)), "SuperOp"),
    ],
)
def test_what_is_not_lindblad_is_refused(given, message):
    with pytest.raises(qq.InputError, match=f"superoperator: .*{message}"):
        qq.Model.from_liouvillian(given)


def test_a_liouvillian_must_fit_its_dims():
    with pytest.raises(qq.InputError, match=r"superoperator: .*conflict"):
        qq.Model.from_liouvillian(random_liouvillian([2, 3]), dims=[3, 2])
    with pytest.raises(qq.InputError, match="superoperator: "):
        qq.Model.from_liouvillian(np.zeros((4, 4)), dims=[3])


def test_a_rate_matrix_gives_its_dissipator():
    rates, basis = density(1, 3), [lopsided(k, 4, 4) for k in range(3)]
    mixed = [basis[0], qutip.Qobj(basis[1]), sparse.csr_array(basis[2])]
    expected = sum(rates[j, k] * dissipator(basis[j], basis[k]) for j, k in np.ndindex(3, 3))
    assert_close(liouvillian(qq.Model(0, jumps_from_rates(rates, mixed))), expected)


def test_unconnected_rates_stay_apart_however_small():
    lowering = [qq.Sm(k) for k in range(4)]
    rates = linalg.block_diag([[1, 1j], [-1j, 1]], 0, 1e-20)
    model = qq.Model(0, jumps_from_rates(rates, lowering), dims=[2] * 4)
    assert [jump.sites for jump in model.jumps] == [(0, 1), (3,)]
    (jump,) = qq.Model(0, jumps_from_rates([0.25, 0], [qq.X(0), qq.Z(0)])).jumps
    assert_close(jump, PX / 2)


@pytest.mark.parametrize(
    ("rates", "message"),
    [
        ([[1, 2], [2, 1]], "negative rate -1,"),
        ([1e9, -1e-9], "negative rate -1e-09,"),
        ([[1, 1j], [1j, 1]], "not Hermitian"),
        ([1, 1, 1], "each of the 2 operators"),
        ([1, np.nan], "NaN"),
    ],
)
def test_bad_rates_are_refused(rates, message):
    with pytest.raises(qq.InputError, match=f"rates: .*{message}"):
        jumps_from_rates(rates, [qq.X(0), qq.Z(0)])
