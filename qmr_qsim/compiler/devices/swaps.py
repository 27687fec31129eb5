"""Merge each swap into the gates beside it on the same two qubits.

A swap takes three CX gates, and so does any bond together with a swap. Qiskit's own pass for this
loses small angles, so the blocks are synthesised by this package, which checks them.
"""

from functools import lru_cache
from typing import Any

import numpy as np
from qiskit.circuit import Gate
from qiskit.converters import circuit_to_dag
from qiskit.transpiler import TransformationPass
from qiskit.transpiler.passes.utils.control_flow import trivial_recurse

from ...arrays import PAULIS
from ...synthesis import to_qiskit, unitary

_EXCHANGED = np.ix_([0, 2, 1, 3], [0, 2, 1, 3])


class MergeSwaps(TransformationPass):  # type: ignore[misc]
    @trivial_recurse  # type: ignore[untyped-decorator]
    def run(self, dag: Any) -> Any:
        for run in dag.collect_2q_runs() if "swap" in dag.count_ops(recurse=False) else ():
            pairs = [place for place, node in enumerate(run) if len(node.qargs) == 2]
            if len(pairs) < 2 or all(run[place].name != "swap" for place in pairs):
                continue
            run, wires = run[pairs[0] : pairs[-1] + 1], run[pairs[0]].qargs
            block = _synthesised(_matrix(run, wires[0]).tobytes())
            places = {wire: place for place, wire in enumerate(wires)}
            node = dag.replace_block_with_op(run, Gate("block", 2, []), places, cycle_check=False)
            dag.substitute_node_with_dag(node, block)
        return dag


def _matrix(run: list[Any], first: Any) -> Any:
    """In Qiskit's order, where the first qubit is the rightmost Kronecker factor."""
    total = np.eye(4, dtype=complex)
    for node in run:
        matrix, is_first = node.matrix, node.qargs[0] == first
        matrix = np.kron(PAULIS[0], matrix) if len(node.qargs) == 1 else matrix
        total = (matrix if is_first else matrix[_EXCHANGED]) @ total
    return total


@lru_cache(1 << 10)
def _synthesised(entries: bytes) -> Any:
    gates = unitary(np.frombuffer(entries, complex).reshape(4, 4), (1, 0))
    return circuit_to_dag(to_qiskit(gates, 2, 0))
