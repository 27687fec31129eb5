"""Qiskit's layout and routing, for any circuit, set so that they lose nothing."""

from collections.abc import Collection, Hashable, Sequence
from copy import deepcopy
from functools import cache
from typing import Any

from qiskit import QuantumCircuit
from qiskit.circuit import ForLoopOp
from qiskit.transpiler import PassManager, Target, TranspilerError, generate_preset_pass_manager

from ...errors import LimitError
from ...synthesis import count
from ..program.circuits import used_qubits
from .calibration import Calibration, with_couplers
from .direction import AlongCouplers
from .swaps import MergeSwaps

_ROUNDS = (1, 2, 3)
"""A loop is laid out as so many copies of its body. The layout that routes best is kept."""


class Router:
    def __init__(self, calibration: Calibration, seed: int) -> None:
        self.calibration, self.seed = calibration, seed
        self._passes = cache(self._new_passes)
        self._layouts: dict[Hashable, Any] = {}
        """Circuits that differ only in their angles and in the rounds of their loops share one."""

    def translated(self, circuit: QuantumCircuit) -> QuantumCircuit:
        """In the device's gates, for a circuit that is already on its qubits and couplers."""
        return with_fresh_blocks(self._passes(True, None, (*self.calibration.qubits,)).run(circuit))

    def routed(self, circuit: QuantumCircuit, max_qubits: int | None) -> QuantumCircuit:
        """On live qubits and couplers, unless too few of them hang together."""
        try:
            found = self._routed(circuit, max_qubits, is_live=True)
        except (TranspilerError, LimitError):
            if self.calibration.live is self.calibration.target:
                raise
            found = self._routed(circuit, max_qubits, is_live=False)
        return with_fresh_blocks(found)

    def _routed(self, circuit: QuantumCircuit, most: int | None, is_live: bool) -> QuantumCircuit:
        if not circuit.has_control_flow_op():
            return self._laid_out(circuit, most, is_live)
        # Qiskit's layout does not look inside loops and branches, so it is given flat stand-ins.
        flats = {_skeleton(flat := _flattened(circuit, rounds)): flat for rounds in _ROUNDS}
        if (key := (next(iter(flats)), most, is_live)) in self._layouts:
            return self._layouts[key].run(circuit)
        tried = []
        for flat in flats.values():
            guide = self._laid_out(flat, most, is_live)
            layout = _layout_of(guide, circuit.num_qubits)
            passes = self._passes(is_live, frozenset([*used_qubits(guide), *layout]), layout)
            tried.append((passes, passes.run(circuit)))
        self._layouts[key], found = min(tried, key=lambda pair: count(pair[1]).two_qubit_gates)
        return found

    def _laid_out(self, flat: QuantumCircuit, most: int | None, is_live: bool) -> QuantumCircuit:
        patch, found = None, self._passes(is_live, None, None).run(flat)
        if most and len(used := used_qubits(found)) > most:
            # Swaps went through spare qubits, so route again with none.
            patch = frozenset(_connected(self._target(is_live), used, flat.num_qubits))
            found = self._passes(is_live, patch, None).run(flat)
        dead, used = self.calibration.dead_qubits, used_qubits(found)
        if not is_live or dead.isdisjoint(used):
            return found
        # A qubit with no two-qubit gate needs no coupler, so it may have been put anywhere.
        layout = _layout_of(found, flat.num_qubits)
        free = [q for q in self.calibration.qubits if q not in {*dead, *used, *layout}]
        if len(free) < len(dead.intersection(layout)):
            raise LimitError("the device has too few qubits in service.")
        free.sort(key=lambda qubit: -self.calibration.error("measure", (qubit,)))
        layout = tuple(free.pop() if qubit in dead else qubit for qubit in layout)
        return self._passes(is_live, patch, layout).run(flat)

    def _target(self, is_live: bool) -> Target:
        return self.calibration.live if is_live else self.calibration.target

    def _new_passes(
        self, is_live: bool, patch: Collection[int] | None, layout: Sequence[int] | None
    ) -> Any:
        """With a `patch`, only the couplers among its qubits are used."""
        target = self._target(is_live)
        if patch is None:
            target = deepcopy(target)
        else:
            target = with_couplers(target, lambda _, pair: all(qubit in patch for qubit in pair))
        if "for_loop" not in target.operation_names:
            target.add_instruction(ForLoopOp, name="for_loop")
        # Levels 2 and 3 drop small rotations, which are all that a Trotter step has, but they
        # search harder for a layout.
        careful, thorough = (
            generate_preset_pass_manager(
                level,
                target=target,
                seed_transpiler=self.seed,
                initial_layout=layout and list(layout),
                qubits_initially_zero=False,
            )
            for level in (1, 2)
        )
        careful.layout, careful.routing = thorough.layout, thorough.routing
        careful.post_routing = PassManager([] if "swap" in target else [MergeSwaps()])
        if "cx" in target and "ecr" in target and None not in target["cx"]:
            careful.post_routing.append(AlongCouplers(target))
        return careful


def _flattened(circuit: QuantumCircuit, rounds: int) -> QuantumCircuit:
    """With so many rounds of each loop, and both arms of each branch. It is not meant to run."""
    flat = circuit.copy_empty_like()
    for step in circuit.data:
        if not step.is_control_flow():
            flat._append(step)
            continue
        for block in step.operation.blocks:
            body = _flattened(block, rounds)
            for _ in range(rounds if step.name == "for_loop" else 1):
                flat.compose(body, step.qubits, step.clbits, inplace=True, copy=False)
    return flat


def _skeleton(flat: QuantumCircuit) -> Hashable:
    """All that a layout depends on."""
    steps = (step for step in flat.data if len(step.qubits) + len(step.clbits) > 1)
    return flat.num_qubits, tuple(used_qubits(flat)), *(step.qubits for step in steps)


def _layout_of(routed: QuantumCircuit, qubits: int) -> tuple[int, ...]:
    if routed.layout is None:
        return tuple(range(qubits))
    return tuple(routed.layout.initial_index_layout(filter_ancillas=True))


def _connected(target: Target, preferred: Sequence[int], count: int) -> list[int]:
    """So many qubits that are coupled together, from among the preferred ones as far as can be."""
    graph = target.build_coupling_map().graph
    patch = [max(preferred, key=lambda q: len({*graph.neighbors_undirected(q)} & {*preferred}))]
    while len(patch) < count:
        border = [q for own in patch for q in graph.neighbors_undirected(own) if q not in patch]
        if not border:
            raise LimitError(f"the device has no {count} coupled qubits where the circuit was put.")
        patch.append(min(border, key=lambda q: (q not in preferred, -border.count(q), q)))
    return patch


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
