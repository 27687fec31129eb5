import numpy as np
import pytest
from qiskit import QuantumCircuit, qasm2
from qiskit.circuit import Gate
from qiskit.circuit.library import UnitaryGate, get_standard_gate_name_mapping
from qiskit.quantum_info import Operator, random_unitary
from qiskit.transpiler import CouplingMap, Target

import qmr_qsim as qq
from qmr_qsim.compiler.program.openqasm2 import openqasm2
from tests import replay

STANDARD = get_standard_gate_name_mapping()


def assert_reads_back(circuit):
    text = openqasm2(circuit)
    for read in (qasm2.loads(text, strict=True), QuantumCircuit.from_qasm_str(text)):
        assert Operator(read).equiv(Operator(circuit), rtol=0, atol=1e-10)


@pytest.mark.parametrize(
    "name", [name for name, g in STANDARD.items() if isinstance(g, Gate) and g.num_qubits in (1, 2)]
)
def test_every_standard_gate_reads_back(name):
    gate, circuit = STANDARD[name], QuantumCircuit(2, 1)
    for angles in ([0.3, -1.1, 2.3, 0.7], [np.pi / 2 + 1e-9, 1e-8, 0, np.pi]):
        circuit.append(gate.base_class(*angles[: len(gate.params)]), [1, 0][: gate.num_qubits])
    assert_reads_back(circuit)


def test_gates_that_qiskit_does_not_know_read_back():
    circuit = QuantumCircuit(2, 1)
    for seed, on in enumerate([[1, 0], [0], [0, 1]]):
        gate = UnitaryGate(random_unitary(2 ** len(on), seed=seed))
        gate.name = "Native-2" if seed else "h"
        circuit.append(gate, on)
    assert_reads_back(circuit)


@pytest.mark.parametrize("format", ["qasm2", "qasm3"])
@pytest.mark.parametrize("gates", ["ecr r", "rzz p sx", "iswap u", "cz u3"])
def test_a_program_in_other_native_gates_runs_and_replays(gates, format, tmp_path):
    names = [*gates.split(), "measure", "reset"]
    target = Target.from_configuration(names, 3, CouplingMap.from_line(3))
    hamiltonian = qq.X(0) * qq.Y(1) + 0.4 * qq.X(1)
    model = qq.Model(hamiltonian, [0.5 * qq.Sm(1)], {"y": qq.Y(1)}, {"s": qq.ket([0, 1])})
    program, plain = (qq.compile(model, [0.9], order=1, steps=2, backend=b) for b in (target, None))
    program.export(tmp_path, format)
    assert set(replay.exported(tmp_path)[1][0].count_ops()) <= set(names)
    right = qq.validate(plain, model).estimates.expectations["s"]["y"][0]
    assert replay.replayed(tmp_path)["s", "y", 0.9] == pytest.approx(right, abs=1e-9)
    noisy = qq.validate(program, model).device_estimates
    assert noisy.expectations["s"]["y"][0] == pytest.approx(right, abs=1e-9)
