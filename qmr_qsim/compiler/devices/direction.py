"""Turn CX gates to the direction of their couplers, before they become the device's own gates.

Qiskit does this afterwards, and fails where some one-way couplers have CX and others ECR.
"""

from typing import Any

from qiskit import QuantumCircuit
from qiskit.converters import circuit_to_dag
from qiskit.transpiler import Target, TransformationPass
from qiskit.transpiler.passes.utils.control_flow import map_blocks

_CX_GATES = {"cx": [(0, 1)], "swap": [(0, 1), (1, 0), (0, 1)]}


class AlongCouplers(TransformationPass):  # type: ignore[misc]
    def __init__(self, target: Target) -> None:
        super().__init__()
        self.couplers = {on for on in target.qargs or () if on and len(on) == 2}

    def run(self, dag: Any) -> Any:
        return self._turned(dag, range(dag.num_qubits()))

    def _turned(self, dag: Any, qubits: Any) -> Any:
        for node in dag.op_nodes():
            on = [qubits[dag.find_bit(qubit).index] for qubit in node.qargs]
            if node.is_control_flow():
                turned = map_blocks(lambda body, on=on: self._turned(body, on), node.op)
                dag.substitute_node(node, turned)
            elif node.name in _CX_GATES:
                block = QuantumCircuit(2)
                for a, b in _CX_GATES[node.name]:
                    if (on[a], on[b]) in self.couplers:
                        block.cx(a, b)
                    else:
                        block.h([a, b])
                        block.cx(b, a)
                        block.h([a, b])
                dag.substitute_node_with_dag(node, circuit_to_dag(block))
        return dag
