"""Qiskit's layout and routing, set so that they lose nothing."""

from collections.abc import Sequence
from typing import Any

from qiskit import QuantumCircuit
from qiskit.circuit import ForLoopOp
from qiskit.transpiler import Target, generate_preset_pass_manager

from ...errors import LimitError


def pass_manager(target: Target, seed: int, layout: list[int] | None = None) -> Any:
    """This adds loops to the target."""
    if "for_loop" not in target.operation_names:
        target.add_instruction(ForLoopOp, name="for_loop")
    # Levels 2 and 3 drop small rotations, which are all that a Trotter step has, but they search
    # harder for a layout.
    settings = {"seed_transpiler": seed, "initial_layout": layout, "qubits_initially_zero": False}
    careful, thorough = (
        generate_preset_pass_manager(level, target=target, **settings) for level in (1, 2)
    )
    careful.layout, careful.routing = thorough.layout, thorough.routing
    return careful


def connected(target: Target, preferred: Sequence[int], count: int) -> list[int]:
    """So many qubits that are coupled together, from among the preferred ones as far as can be."""
    graph = target.build_coupling_map().graph
    patch = [max(preferred, key=lambda q: len({*graph.neighbors_undirected(q)} & {*preferred}))]
    while len(patch) < count:
        border = [q for own in patch for q in graph.neighbors_undirected(own) if q not in patch]
        if not border:
            raise LimitError(f"the device has no {count} coupled qubits where the circuit was put.")
        patch.append(min(border, key=lambda q: (q not in preferred, -border.count(q), q)))
    return patch


def confined(target: Target, qubits: Sequence[int]) -> Target:
    """The target with no couplings but those among these qubits."""
    part = Target(num_qubits=target.num_qubits, dt=target.dt)
    for name in target.operation_names:
        operation = target.operation_from_name(name)
        if isinstance(operation, type):
            part.add_instruction(operation, name=name)
            continue
        places = target[name].items()
        kept = {on: known for on, known in places if not on or len(on) < 2 or {*on} <= {*qubits}}
        if kept:
            part.add_instruction(operation, kept, name=name)
    return part


def with_fresh_blocks(circuit: QuantumCircuit) -> QuantumCircuit:
    """Routed blocks keep traces of the wires that Qiskit removed, on which `compose` panics."""
    for place, step in enumerate(circuit.data):
        if step.is_control_flow():
            blocks = []
            for block in step.operation.blocks:
                fresh = QuantumCircuit(block.qubits, block.clbits, global_phase=block.global_phase)
                for inner in block.data:
                    fresh._append(inner)
                blocks.append(with_fresh_blocks(fresh))
            circuit.data[place] = step.replace(operation=step.operation.replace_blocks(blocks))
    return circuit
