"""Small operations on lowered circuits."""

from typing import Any

from qiskit import QuantumCircuit

from ... import limits


def unrolled(circuit: QuantumCircuit) -> QuantumCircuit:
    """The circuit with its loops written out."""
    flat = circuit.copy_empty_like()
    for step in circuit.data:
        if step.name != "for_loop":
            flat.append(step, copy=False)
            continue
        rounds: Any = step.params[0]
        body = unrolled(step.params[2])
        limits.UNROLLED_GATES.check(len(flat) + len(rounds) * len(body), "Allow a larger error.")
        for _ in rounds:
            flat.compose(body, step.qubits, step.clbits, inplace=True, copy=False)
    return flat


def used_qubits(circuit: QuantumCircuit) -> list[int]:
    """A circuit for a device spans all its qubits, but acts on few."""
    busy = {
        q for step in circuit.data if step.name not in ("delay", "barrier") for q in step.qubits
    }
    return [index for index, qubit in enumerate(circuit.qubits) if qubit in busy]


def operation_names(circuit: QuantumCircuit) -> set[str]:
    """Inside loops and branches too."""
    bodies = (
        body for step in circuit.data if step.is_control_flow() for body in step.operation.blocks
    )
    return set(circuit.count_ops()).union(*map(operation_names, bodies))
