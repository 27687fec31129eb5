import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit, transpile
from qiskit.transpiler import CouplingMap

from qmr_qsim.errors import InputError
from qmr_qsim.synthesis import (
    CX,
    Branch,
    Cost,
    Loop,
    Measure,
    Reset,
    Single,
    count,
    cx_count,
    inverse,
    matrix_of,
    pauli_rotation,
    relabel,
    simplify,
    to_qiskit,
)
from qmr_qsim.synthesis.circuits.gates import H, rx, ry, rz
from tests.synthesis.oracles import I2, X, Y, gap, operator, paths, random_unitary, superoperator

QUBITS = st.integers(0, 3)
MATRICES = st.sampled_from([H, X, rz(0.3), rx(0.4), rz(1e-9), ry(1e-9), random_unitary(2)])
UNITARY = st.builds(Single, QUBITS, MATRICES) | st.permutations(range(4)).map(lambda p: CX(*p[:2]))
IRREVERSIBLE = st.builds(Reset, QUBITS) | st.builds(Measure, QUBITS, st.integers(0, 1))
PROPERTY = settings(derandomize=True, deadline=None, max_examples=60)


def unrolled(gates):
    return [
        new
        for gate in gates
        for new in (unrolled(gate.body) * gate.times if isinstance(gate, Loop) else [gate])
    ]


def unrolled_circuit(circuit):
    flat = circuit.copy_empty_like()
    for item in circuit.data:
        if item.name == "for_loop":
            body = unrolled_circuit(item.operation.blocks[0])
            for _ in item.operation.params[0]:
                flat.compose(body, item.qubits, item.clbits, inplace=True)
        else:
            flat.append(item)
    return flat


def slow_count(circuit):
    flat = unrolled_circuit(circuit)
    names = flat.count_ops()
    pairs = flat.depth(lambda item: len(item.qubits) == 2)
    resets, measurements = names.get("reset", 0), names.get("measure", 0)
    return Cost(flat.num_nonlocal_gates(), flat.depth(), pairs, resets, measurements)


@PROPERTY
@given(st.lists(UNITARY, min_size=10, max_size=50))
def test_simplify_is_exact(gates):
    shorter = simplify(gates)
    assert gap(operator(shorter, 4), operator(gates, 4)) < 1e-12
    assert gap(matrix_of(gates, range(4)), operator(gates, 4)) < 1e-12
    assert cx_count(shorter) <= cx_count(gates)
    assert simplify(gates + inverse(gates)) == []


@PROPERTY
@given(st.lists(UNITARY, max_size=9), st.lists(UNITARY, max_size=9), IRREVERSIBLE)
def test_simplify_stops_at_resets_and_branches(first, second, gate):
    gates = [*first, gate, *inverse(first), Branch(0, second, first), *inverse(second)]
    maps = [superoperator(k for _, k in paths(g, 4, 4, 2)) for g in (gates, simplify(gates))]
    assert np.abs(maps[0] - maps[1]).max() < 1e-12


def test_cx_cancels_through_commuting_gates():
    between = [Single(0, rz(0.2)), CX(0, 2), Single(1, rx(0.3)), CX(3, 1)]
    assert cx_count(simplify([CX(0, 1), *between, CX(0, 1)])) == 2


def test_runs_are_shortened_inside_loops_and_branches():
    step = [gate for axis in (1, 2, 3) for gate in pauli_rotation({0: axis, 2: axis}, 1e-7 * axis)]
    gates = simplify([Loop(10, [Branch(0, step, []), *step]), Loop(0, step)])
    assert cx_count(gates) == 60
    assert gap(operator(gates[0].body[0].if_zero, 3), operator(step, 3)) < 1e-14


def test_inverse_and_relabel_reach_into_loops():
    gates = [Loop(3, [Single(0, random_unitary(2)), CX(0, 1)])]
    undone = relabel(inverse(gates), {0: 7, 1: 2})
    assert np.allclose(matrix_of(undone, [7, 2]) @ matrix_of(unrolled(gates), [0, 1]), np.eye(4))
    with pytest.raises(InputError):
        inverse([Reset(0)])


@pytest.mark.parametrize(
    ("matrix", "length"),
    [
        (1j * I2, 0),
        (rz(1e-12), 1),
        (X, 1),
        (Y, 2),
        (rx(np.pi / 2), 1),
        (H, 3),
        (ry(0.3), 4),
        (ry(-0.3), 4),
        (rx(1e-12), 5),
        (rx(np.pi - 1e-11), 5),
        (random_unitary(2), 5),
    ],
)
def test_one_qubit_gates_are_short_and_exact(matrix, length):
    assert len(to_qiskit([Single(0, matrix)], 1, 0).data) == length
    assert gap(operator([Single(0, matrix)], 1), matrix) < 1e-14


def test_control_flow_is_lowered():
    flip = [Single(1, X)]
    gates = [Loop(0, flip), Loop(1, flip), Loop(5, [Measure(0, 1), Branch(1, flip, [])])]
    circuit = to_qiskit(gates, 3, 2)
    assert [item.name for item in circuit.data] == ["x", "for_loop"]
    assert [register.name for register in circuit.qregs + circuit.cregs] == ["q", "c"]
    rounds, variable, body = circuit.data[1].operation.params
    assert (rounds, variable) == (range(5), None)
    assert body.data[1].operation.condition == (circuit.clbits[1], False)
    with pytest.raises(InputError, match="qubit 1"):
        to_qiskit(flip, 1, 0)


BODIES = st.lists(UNITARY | UNITARY | IRREVERSIBLE, max_size=8)
NESTED = st.builds(lambda a, n, b: [*a, Loop(n, b)], BODIES, st.integers(0, 4), BODIES)


@PROPERTY
@given(st.lists(st.builds(Loop, st.integers(0, 40), BODIES | NESTED), max_size=3))
def test_count_matches_the_unrolled_circuit(gates):
    circuit = to_qiskit(gates, 4, 2)
    assert count(circuit) == slow_count(circuit)
    assert count(circuit).two_qubit_gates == cx_count(gates)


def test_a_late_wire_is_overtaken_deep_inside_a_loop():
    # Qubit 0 starts far ahead but gains 1 a round, and the pair behind it gains 3.
    body = [Single(0, X), CX(1, 2), CX(2, 1), CX(1, 2)]
    for rounds, depth in ((10**5, 10**6 + 10**5), (10**9, 3 * 10**9)):
        circuit = to_qiskit([Loop(10**6, [Single(0, X)]), Loop(rounds, body)], 3, 0)
        assert count(circuit).depth == depth


def test_a_long_loop_on_a_long_chain():
    chain = [CX(qubit, qubit + 1) for qubit in range(999)]
    cost = count(to_qiskit([Loop(10**9, chain)], 1000, 0))
    assert (cost.two_qubit_gates, cost.depth) == (999 * 10**9, 999 + 2 * (10**9 - 1))


def test_a_branch_waits_for_its_bit_and_takes_the_longer_arm():
    gates = [Single(0, X), Measure(0, 0), Branch(0, [CX(1, 2)] * 2, [Reset(1)] * 3)]
    assert count(to_qiskit(gates, 3, 1)) == Cost(2, 5, 2, 3, 1)


def test_count_on_a_device():
    body = [CX(0, 2), Single(0, H), CX(1, 0), CX(2, 1), Reset(2)]
    circuit = transpile(
        to_qiskit([Loop(30, body)], 3, 0),
        basis_gates=["ecr", "rz", "sx", "x", "reset", "for_loop"],
        coupling_map=CouplingMap.from_line(5),
        optimization_level=1,
        seed_transpiler=0,
    )
    wanted = slow_count(circuit)
    circuit.barrier()
    circuit.delay(10, 0)
    assert count(circuit) == wanted


def test_count_refuses_wide_gates():
    circuit = QuantumCircuit(3)
    circuit.ccx(0, 1, 2)
    with pytest.raises(InputError, match="ccx"):
        count(circuit)


def test_importing_does_not_load_qiskit():
    code = "import sys, qmr_qsim.synthesis; sys.exit('qiskit' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
