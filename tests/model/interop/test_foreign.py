import operator
import subprocess
import sys

import numpy as np
import pytest
import qutip
from qiskit import quantum_info as qi
from qiskit.circuit import Parameter
from qiskit.circuit.library import CXGate
from scipy import sparse

import qmr_qsim as qq
from qmr_qsim.model.operators.terms import bind
from tests.model.oracle import (
    I2,
    PX,
    PY,
    PZ,
    assert_close,
    assert_same_strings,
    density,
    hermitian,
    kron,
    lopsided,
    projector,
    unit_vector,
)

pytestmark = pytest.mark.filterwarnings("ignore:Qiskit objects stand beside")
A, B = lopsided(1, 2, 2), lopsided(2, 3, 3)
QUTIP = qutip.tensor(qutip.Qobj(A), qutip.Qobj(B))
QISKIT = qi.Operator(A).expand(qi.Operator(B))  # A is its subsystem 0
XY = qutip.tensor(qutip.sigmax(), qutip.sigmay())


@pytest.mark.parametrize("given", [QUTIP, QUTIP.to("csr"), QUTIP.to("dia"), QISKIT])
def test_operators_bring_their_dims_and_site_order(given):
    model = qq.Model(0, [given], {"a": qq.complex_valued(given)})
    assert model.dims == (2, 3)
    assert_close(model.jumps[0], kron(A, B))
    assert_close(bind(qq.matrix(given, 2, 0), (3, 2, 2)), kron(B, I2, A))
    assert qq.Model(qq.dag(given) * given + qq.num(1)).dims == (2, 3)
    assert qq.Model(0, [], {"a": qq.complex_valued(given)}).dims == (2, 3)


def test_states_bring_their_dims_and_site_order():
    a, b = unit_vector(1, 2), unit_vector(2, 3)
    ket = qutip.tensor(qutip.Qobj(a), qutip.Qobj(b))
    vector = qi.Statevector(a).expand(qi.Statevector(b))
    mixed = qq.mixture([(0.5, ket), (0.5, vector)])
    parts = [qq.tensor(qutip.Qobj(a), qi.Statevector(b)), qq.tensor([qutip.Qobj(a), b])]
    for given in (ket, ket.proj(), vector, qi.DensityMatrix(vector), mixed, *parts):
        model = qq.Model(states={"s": given})
        assert model.dims == (2, 3)
        assert_close(model.states["s"], projector(kron(a, b)))
        assert [len(part.sites) for part in model.states["s"].branches[0][1]] == [1, 1]


def test_expectation_values_are_qiskits():
    observable = qi.SparsePauliOp(["XYI", "IZY", "YII"], [0.3, -1.1, 0.7])
    for state in (qi.Statevector(unit_vector(1, 8)), qi.DensityMatrix(density(2, 8))):
        model = qq.Model(0, [], {"a": observable, "b": qi.Operator(observable)}, {"s": state})
        for terms in model.observables.values():
            found = np.trace(terms.matrix() @ model.states["s"].matrix())
            assert_close(found, state.expectation_value(observable))


def test_kets_add_across_libraries():
    zero, one = qutip.basis([2, 2], [0, 1]), qi.Statevector.from_label("01")
    state = 2j * zero - qq.ket([1, 1]) + one
    assert_close(qq.Model(states={"s": state}).states["s"], projector([0, 2j, 1, -1]) / 6)


@pytest.mark.parametrize("label", ["XY", "-XY", "iYY", "-iZY", "II"])
def test_a_paulis_phase_is_kept(label):
    pauli = qi.Pauli(label)
    assert_close(bind(pauli, (2, 2)), qi.Operator(pauli).reverse_qargs().data)


def test_pauli_input_stays_pauli_at_100_qubits():
    bonds = [("XY", [k, k + 1], k + 1) for k in range(99)]
    noise = qi.PauliLindbladMap.from_sparse_list([("XZ", [70, 3], 0.04), ("Y", [5], 0)], 100)
    model = qq.Model(qi.SparsePauliOp.from_sparse_list(bonds, 100), [noise, qq.Sm(9)])
    ours = qq.Model(sum((k + 1) * qq.X(k) * qq.Y(k + 1) for k in range(99)))
    assert model.dims == ours.dims
    assert_same_strings(model.hamiltonian, ours.hamiltonian)
    assert model.jumps[0].strings == {((3, 3), (70, 1)): 0.2}
    assert len(model.jumps) == 2
    assert bind(qq.matrix(qi.Pauli("XZ"), 7, 2), ours.dims).strings == {((2, 1), (7, 3)): 1}


@pytest.mark.parametrize("dims", [(2,) * 8, (5, 2, 3, 2), (60, 2), (18, 20, 2)])
def test_local_structure_in_a_matrix_is_recovered(dims):
    bonds = sum((0.3 + 1j * k) * qq.destroy(k) * qq.Sm(k + 1) for k in range(len(dims) - 1))
    ours = qq.Model(bonds + qq.dag(bonds) + np.pi * qq.num(0), [0.3 * qq.Sm(1)], dims=dims)
    theirs = ours.to_qutip()
    for convert in (lambda q: q, lambda q: q.full(), lambda q: sparse.coo_matrix(q.full())):
        model = qq.Model(convert(theirs.hamiltonian), [convert(theirs.jumps[0])], dims=dims)
        assert_same_strings(model.hamiltonian, ours.hamiltonian)
        assert max(map(len, model.hamiltonian.by_support())) == 2
        assert (0,) in model.hamiltonian.by_support()
        assert model.jumps[0].sites == (1,)


def test_a_large_cavity_stays_one_matrix():
    (jump,) = qq.Model(0, qutip.destroy(30_000) & qutip.qeye(2)).jumps
    assert (jump.sites, len(jump.products)) == ((0,), 1)


@pytest.mark.parametrize("sign", [operator.add, operator.sub, operator.mul, operator.matmul])
def test_arithmetic_mixes_libraries(sign):
    theirs, ours = kron(PX, PY), kron(I2, PZ)
    oracle = operator.matmul if sign is operator.mul else sign
    either_side = [XY, theirs, sparse.csr_array(theirs), sparse.csr_matrix(theirs)]
    for given in either_side:
        assert_close(bind(sign(given, qq.Z(1)), (2, 2)), oracle(theirs, ours))
    for given in (
        *either_side,
        qi.Pauli("YX"),
        qi.SparsePauliOp("YX"),
        qi.Operator.from_label("YX"),
    ):
        assert_close(bind(sign(qq.Z(1), given), (2, 2)), oracle(ours, theirs))
        assert_close(bind(sign(qq.matrix(given), qq.Z(1)), (2, 2)), oracle(theirs, ours))


def test_a_thermal_state_takes_an_object_of_its_own_size_or_the_models():
    small = qi.SparsePauliOp(["YX", "IZ"], [1, 0.4])
    whole = small.tensor(qi.SparsePauliOp("I"))
    forms = [
        qq.X(1) * qq.Y(2) + 0.4 * qq.Z(1),
        small,
        whole,
        qi.Operator(small),
        qi.Operator(whole),
    ]
    forms.append(XY + 0.4 * qutip.tensor(qutip.sigmaz(), qutip.qeye(2)))
    states = {str(k): qq.tensor(qq.ket([1]), qq.thermal(h, 0.6, 2)) for k, h in enumerate(forms)}
    first, *others = qq.Model(0, states=states, dims=[2, 2, 2]).states.values()
    for other in others:
        assert_close(other, first.matrix())


def test_a_qobj_with_no_tensor_structure_is_a_bare_matrix():
    assert qq.Model(qutip.num(4), [qq.destroy(0)]).dims == (4,)
    assert qq.Model(qutip.num(4), dims=[2, 2]).dims == (2, 2)
    lowering = qutip.enr_destroy([2, 2], 1)[0]
    assert qq.Model(lowering.dag() * lowering).dims == (3,)


def test_qutip_solves_a_converted_model():
    a, sm = qutip.destroy(3) & qutip.qeye(2), qutip.qeye(3) & qutip.sigmam()
    h, start = (
        1j * a * sm.dag() - 1j * a.dag() * sm + 0.3 * a.dag() * a,
        qutip.basis([3, 2], [1, 0]),
    )
    back = qq.Model(h, [0.4 * a], {"n": a.dag() * a}, {"s": start}).to_qutip()
    assert back.hamiltonian == h
    assert back.jumps == [0.4 * a]
    assert back.states == {"s": start.proj()}
    found = qutip.mesolve(
        back.hamiltonian, back.states["s"], [0, 1], back.jumps, e_ops=back.observables
    )
    expected = qutip.mesolve(h, start, [0, 1], [0.4 * a], e_ops=[a.dag() * a])
    assert_close(found.e_data["n"], expected.expect[0], 1e-7)


def test_to_qutip_says_when_qutip_is_missing(monkeypatch):
    monkeypatch.setitem(sys.modules, "qutip", None)
    with pytest.raises(qq.QmrError, match="pip install qutip"):
        qq.Model(qq.X(0)).to_qutip()


def test_neither_library_is_imported_to_check_a_type():
    code = (
        "import sys, qmr_qsim as qq; qq.load; qq.Model([[0, 1], [1, 0]], states={'s': [1, 0]});"
        "assert not {'qutip', 'qiskit', 'struqture_py'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def drive(t):
    return np.cos(t)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: qq.Model(XY, [], {"o": qutip.QobjEvo([XY, drive])}), "o: a QobjEvo depends on"),
        (lambda: qq.Model(lambda t: XY), "a function is no operator"),
        (lambda: qq.Model(XY, [], {"e": lambda t, rho: 0}), "observables.e: a function"),
        (lambda: qq.Model(qi.SparsePauliOp("X", np.array([Parameter("θ")]))), "Parameter θ"),
        (lambda: qq.X(0) * Parameter("t"), "Parameter t"),
        (lambda: qq.Model(qutip.liouvillian(XY)), "hamiltonian: .*from_liouvillian"),
        (lambda: qq.Model(XY, [qutip.lindblad_dissipator(XY)]), r"jumps\[0\]: .*from_liouvillian"),
        (lambda: qq.Model(0, [qi.SuperOp(np.eye(4))]), "from_liouvillian"),
        (lambda: qq.Model(0, [CXGate()]), r"Operator\(…\)"),
        (lambda: qq.Model(qi.PauliLindbladMap.from_list([("X", 1)])), "as the jumps"),
        (lambda: qq.Model(0, qi.PauliLindbladMap.from_list([("XI", -0.25)])), "rate -0.25"),
        (lambda: qq.Model(XY, [], [XY]), r'dictionary.*observables=\{"z"'),
        (lambda: qq.Model(XY, states=qutip.basis([2, 2], [0, 0])), r'states=\{"start"'),
        (lambda: qq.Model(states={"s": qutip.basis(2, 0).dag()}), "bra"),
        (lambda: qq.Model(states={"s": qutip.operator_to_vector(XY)}), "vector_to_operator"),
        (lambda: qq.Model(qq.tensor(qutip.sigmax(), qutip.sigmaz())), r"matrix\(A, 0\)"),
        (lambda: qq.Model(0, [qutip.Qobj(np.eye(6), dims=[[2, 3], [3, 2]])]), "the same"),
        (lambda: qq.Model(0, [QUTIP], dims=[3, 2]), r"dims \[2, 3\], which conflict with \[3, 2\]"),
        (lambda: qq.Model(0, [QISKIT, QUTIP.permute([1, 0])]), r"jumps\[1\]: .*conflict"),
        (lambda: qq.Model(0, [QUTIP], states={"s": qutip.basis([3, 2], [0, 0])}), "s: .*conflict"),
        (lambda: qq.Model(qi.SparsePauliOp("XX"), dims=[2, 2, 2]), "conflict"),
        (lambda: qq.Model(qi.Operator(hermitian(1, 6)), dims=[2, 3]), "conflict"),
        (lambda: qq.matrix(qi.Pauli("XX")) + qi.Pauli("XXX"), "conflict"),
        (lambda: qq.Model(0, [qq.matrix(QUTIP, 1, 0)], dims=[2, 3]), "conflict"),
        (lambda: qq.matrix(qi.Pauli("XX"), 1), "needs 2 sites"),
        (
            lambda: qq.Model(
                states={"s": qq.tensor(qq.ket([0]), qq.thermal(qq.Z(1) + qi.Pauli("XX"), 1, 2))},
                dims=[2, 2, 2],
            ),
            "mixes an object",
        ),
    ],
)
def test_what_cannot_be_taken_is_refused_by_name(build, message):
    with pytest.raises(qq.InputError, match=message):
        build()
