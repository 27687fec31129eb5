import copy
import pickle

import numpy as np
import pytest
import qutip
from qiskit import quantum_info as qi
from qutip import piqs

import qmr_qsim as qq
from tests.model.oracle import I2, PX, PY, PZ, assert_close, hermitian, kron, unit_vector

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
TIGHT = {"atol": 1e-12, "rtol": 1e-10}
A, B = qutip.enr_destroy([3, 4], 2)
HOPPING, FOCK = 1j * A.dag() * B - 1j * B.dag() * A, qutip.enr_fock([3, 4], 2, [2, 0])
LOPSIDED = hermitian(1, 4)
SECOND = qi.Statevector([0, 1, 0, 0])


def final(model):
    return qq.simulate(model, [1]).expectations["s"]["a"][0]


def solved(generator, start, observable, jumps=()):
    found = qutip.mesolve(generator, start, [0, 1], jumps, e_ops=[observable], options=TIGHT)
    return found.expect[0][1]


def test_a_model_wholly_in_a_restricted_space():
    asked = {"a": A.dag() * A}, {"s": FOCK}
    right = solved(HOPPING, FOCK, A.dag() * A, [0.4 * B])
    generator = qutip.liouvillian(HOPPING, [0.4 * B])
    for model in (
        qq.Model(HOPPING, [0.4 * B], *asked),
        qq.Model(qq.matrix(HOPPING, 0), [0.4 * B.full()], *asked, dims=[6]),
        qq.Model.from_liouvillian(generator, *asked),
    ):
        assert final(model) == pytest.approx(right, abs=1e-7)
    assert qq.Model(qq.matrix(HOPPING, 0) * qq.X(1)).dims == (6, 2)


@pytest.mark.parametrize(
    "build",
    [
        lambda: qq.Model(HOPPING, [], {"n": qq.num(0)}),
        lambda: qq.Model(HOPPING, [], {"n": qq.num(1)}),
        lambda: qq.Model(HOPPING, [qq.destroy(0)], dims=[6]),
        lambda: qq.Model(qq.num(0), states={"s": FOCK}),
        lambda: qq.Model(HOPPING, [], {"rho": qq.subsystem(0)}),
        lambda: qq.Model(HOPPING, [], {"p": qq.probabilities(1)}),
        lambda: qq.Model(HOPPING, states={"s": qq.ket([2, 0])}),
        lambda: qq.Model(HOPPING, states={"s": qq.thermal(qq.num(0), 1, 1)}),
        lambda: qq.Model(HOPPING, states={"s": qutip.basis([3, 4], [2, 0])}),
        lambda: qq.Model(HOPPING, dims=[3, 4]),
        lambda: qq.Model(HOPPING, dims=[2, 3]),
        lambda: qq.Model(HOPPING, [qutip.enr_destroy([4, 3], 2)[0]]),
        lambda: qq.Model(qq.matrix(HOPPING, 0, 1), dims=[2, 3]),
        lambda: qq.Model(qq.matrix(HOPPING, 1) + qq.num(1) * qq.X(0)),
        lambda: qq.Model.from_liouvillian(qutip.liouvillian(HOPPING), {"n": qq.num(0)}),
    ],
)
def test_site_numbers_do_not_reach_the_modes_of_a_restricted_space(build):
    with pytest.raises(qq.InputError, match="excitation-restricted"):
        build()


@pytest.mark.parametrize(
    ("build", "word"),
    [
        (lambda: qq.Model(HOPPING, states={"s": qq.ket([2])}), "excitation"),
        (lambda: qq.Model(HOPPING, [], {"rho": qq.subsystem(0)}, dims=[6]), "excitation"),
        (lambda: qq.Model(LOPSIDED, states={"s": SECOND}), "order"),
        (
            lambda: qq.Model(LOPSIDED, states={"s": qq.mixture([(1, qi.DensityMatrix(SECOND))])}),
            "order",
        ),
        (lambda: qq.Model(qi.Operator(LOPSIDED), states={"s": unit_vector(1, 4)}), "order"),
        (lambda: qq.Model(qq.Z(0) + qi.Pauli("XX") + qi.Pauli("IZ"), [kron(PX, I2)]), "order"),
        (lambda: qq.Model(qi.Pauli("XZ"), states={"s": qutip.basis([2, 2], [0, 1])}), "order"),
        (lambda: qq.Model.from_liouvillian(commutator(), states={"s": SECOND}), "order"),
        (lambda: qq.Model.from_liouvillian(qi.SuperOp(commutator()), {"a": LOPSIDED}), "order"),
        (lambda: qq.Model(qq.X(0), [], {"p": 1 + 0j}), "observables.p: .*number"),
        (lambda: qq.Model(qq.X(0), [], {"p": np.vdot([1, 0], [0, 1])}), "number"),
        (lambda: qq.Model(qq.X(0), [], {"p": qutip.Qobj([[1]])}), "number"),
        (lambda: qq.Model(np.ones((1, 1)), [qq.X(0)]), "hamiltonian: .*number"),
    ],
)
def test_a_doubtful_reading_is_pointed_out_at_the_users_line(build, word):
    with pytest.warns(UserWarning, match=word) as caught:
        build()
    assert {warning.filename for warning in caught} == {__file__}


def commutator():
    return qutip.liouvillian(qutip.Qobj(LOPSIDED)).full()


def test_no_warning_where_the_reading_cannot_matter(tmp_path):
    singlet = qi.Statevector(np.array([0, 1, -1, 0]) / np.sqrt(2))
    qq.Model(LOPSIDED, [], {"a": qi.Pauli("ZZ")}, {"s": singlet})
    qq.Model(kron(PX, PX), [qq.Sm(0)], {"a": qi.Pauli("IZ")}, {"s": SECOND})
    qq.Model(qq.matrix(LOPSIDED, 1, 0), states={"s": SECOND})
    qq.Model(hermitian(1, 3), states={"s": qi.Statevector([0, 1, 0])})
    assert qq.Model(np.eye(1)).dims == (1,)
    qq.Model(0, [], {"zero": 0 * qq.Z(0), "one": qq.dag(1)}, dims=[2]).save(tmp_path / "m.toml")
    assert_close(qq.load(tmp_path / "m.toml").observables["one"], I2)


@pytest.mark.parametrize(
    "rates",
    [
        {"collective_emission": 0.3},
        {"emission": 0.7, "dephasing": 0.2},
        {"collective_dephasing": 0.4},
    ],
)
def test_a_liouvillian_in_the_dicke_basis(rates):
    generator = piqs.Dicke(5, hamiltonian=piqs.jspin(5, "y"), **rates).liouvillian()
    start, jx = piqs.excited(5), piqs.jspin(5, "x")
    model = qq.Model.from_liouvillian(generator, {"a": jx}, {"s": start})
    assert final(model) == pytest.approx(solved(generator, start, jx), abs=1e-5)
    with pytest.raises(qq.InputError, match=r"states\.s: .*between total spins"):
        qq.Model.from_liouvillian(generator, states={"s": unit_vector(1, 12)})


def test_a_dicke_basis_beside_a_cavity():
    a, jx = qutip.destroy(3), piqs.jspin(3, "x")
    spins = piqs.Dicke(3, emission=0.3, pumping=0.1).liouvillian()
    generator = qutip.liouvillian((a + a.dag()) & jx, [0.5 * a & qutip.qeye(6)])
    generator += qutip.super_tensor(qutip.to_super(qutip.qeye(3)), spins)
    start, n = qutip.fock_dm(3, 0) & piqs.excited(3), qutip.num(3) & qutip.qeye(6)
    model = qq.Model.from_liouvillian(generator, {"a": n}, {"s": start})
    assert final(model) == pytest.approx(solved(generator, start, n), abs=1e-5)


def test_qutips_constant_forms_are_constant():
    x, y = qutip.sigmax(), qutip.sigmay()
    forms = [x, [y, 2.0]], [x + 2 * y], [x, qutip.QobjEvo(2 * y)], qutip.QobjEvo([x, [y, 2.0]])
    for form in forms:
        assert_close(qq.Model(form).hamiltonian, PX + 2 * PY)
    model = qq.Model(0, [x, qutip.QobjEvo(y)], {"y": qutip.QobjEvo(y)})
    assert_close(model.jumps[1], PY)
    for form in (qutip.QobjEvo(qutip.liouvillian(y)), [qutip.liouvillian(y / 2)] * 2):
        assert_close(qq.Model.from_liouvillian(form).hamiltonian, PY)


def test_two_qiskit_jumps_are_no_driven_pair():
    assert_close(qq.Model(0, [qi.Pauli("X"), qi.SparsePauliOp("Z")]).jumps[1], PZ)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"observables": {"s": qutip.entropy_vn}}, "subsystem"),
        ({"observables": {"s": [PZ, qutip.entropy_vn]}}, r"s\[1\]: .*subsystem"),
        ({"observables": {"p": qutip.basis(2, 0)}}, "projector"),
        ({"states": {"s": qq.ket}}, "expected a state, but got a function"),
        ({"states": {"s": np.array([[1, 0]])}}, "bra"),
        ({"jumps": [qq.Sm]}, "a function is no jump"),
        ({"hamiltonian": PX - 0.1j * np.diag([0, 1])}, "each L as a jump"),
        ({"hamiltonian": commutator(), "dims": [4]}, "from_liouvillian"),
    ],
)
def test_a_refusal_points_to_the_fix(given, message):
    with pytest.raises(qq.InputError, match=message):
        qq.Model(**given)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda value: pickle.loads(pickle.dumps(value))])
def test_everything_can_be_copied_to_another_process(clone):
    long = sum(qq.Z(k % 2) * qq.X(2) for k in range(3000))
    outputs = {"r": qq.subsystem(1), "p": qq.probabilities(0), "c": qq.complex_valued(qq.Sm(0))}
    start = qq.tensor(qq.thermal(qq.X(0) * qq.Y(1), 0.4, 2), qq.ket([0]) + 1j * qq.ket([1]))
    arguments = (long, [qq.matrix(LOPSIDED, 2, 0)], outputs, {"s": start})
    twin, model = qq.Model(*clone(arguments)), qq.Model(*arguments)
    assert model.hamiltonian.strings == twin.hamiltonian.strings
    again = clone(model)
    assert again.hamiltonian.products == model.hamiltonian.products
    assert list(twin.observables) == list(model.observables)
    assert_close(again.states["s"], model.states["s"].matrix())
    assert_close(again.jumps[0], twin.jumps[0].matrix())
    with pytest.raises(qq.InputError, match="excitation"):
        qq.Model(clone(qq.matrix(HOPPING)), [qq.destroy(0)])
