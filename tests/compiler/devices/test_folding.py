import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.quantum_info import Operator
from qiskit.transpiler import Target

from qmr_qsim.compiler.devices.folding import Folding, final_measurements
from qmr_qsim.errors import LimitError
from qmr_qsim.synthesis import count
from tests.replay import exact


def native(names):
    return Target.from_configuration([*names, "reset", "measure"], num_qubits=2)


@pytest.mark.parametrize(
    "names", ["rz sx x cz", "rz sx ecr", "u cx", "rz sx iswap", "rz rx rzz", "rx ry rxx", "r cz"]
)
def test_a_folded_circuit_is_the_same_unitary_in_native_gates(names):
    rng, circuit, names = np.random.default_rng(1), QuantumCircuit(2), names.split()
    for name in 2 * names:
        gate = get_standard_gate_name_mapping()[name]
        gate = gate.base_class(*rng.uniform(0.1, 1.5, len(gate.params)))
        circuit.append(gate, rng.permutation(2)[: gate.num_qubits].tolist())
    folded = Folding(native(names)).folded(circuit, 5)
    assert Operator(folded).equiv(Operator(circuit))
    assert set(folded.count_ops()) == {*names, "barrier"}
    assert folded.count_ops()[names[-1]] == 10
    again = transpile(folded, basis_gates=names, optimization_level=1)
    assert again.count_ops()[names[-1]] == 10


def test_loops_resets_and_branches_are_folded_inside():
    circuit = QuantumCircuit(2, 2)
    with circuit.for_loop(range(3)):
        circuit.sx(0), circuit.rz(0.7, 0), circuit.sx(1), circuit.cz(0, 1), circuit.sx(1)
        circuit.measure(1, 1)
        with circuit.if_test((1, 1)) as otherwise:
            circuit.sx(0)
        with otherwise:
            circuit.rz(1.1, 0), circuit.sx(0), circuit.cz(1, 0)
        circuit.reset(1)
    circuit.measure(0, 0)
    folded = Folding(native(["rz", "sx", "cz"])).folded(circuit, 3)
    before, after = count(circuit), count(folded)
    assert (after.two_qubit_gates, after.resets) == (3 * before.two_qubit_gates, 9)
    assert after.measurements == 9 + 1
    assert exact(folded) == pytest.approx(exact(circuit))


def test_a_bit_that_a_branch_reads_is_not_a_final_measurement():
    circuit = QuantumCircuit(3, 3)
    circuit.measure(0, 1), circuit.measure(1, 0), circuit.measure(0, 2)
    with circuit.if_test((0, 1)):
        circuit.x(2)
    circuit.measure(2, 1)
    assert dict(final_measurements(circuit).values()) == {1: 2, 2: 0}


def test_a_gate_that_the_device_cannot_undo_is_named():
    circuit = QuantumCircuit(2)
    circuit.t(0)
    with pytest.raises(LimitError, match="cannot undo its 't'"):
        Folding(native(["t", "cx"])).folded(circuit, 3)
