"""Fuse gates and resets into channels on two qubits, so that Aer's matrix holds no ancilla.

An ancilla that starts in |0⟩ and is reset after it has met one or two qubits is only a channel on
those. Each ancilla that is left out makes the density matrix four times smaller.
"""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Instruction
from qiskit.quantum_info import SuperOp

from ..arrays import Array
from .operations import Op

_KEPT, _ALL = 2, 4
"""The most qubits in a block, without its ancillas and with them."""


@dataclass(frozen=True)
class Narrowed:
    """A circuit on the qubits that are kept, and the levels in which all the others are |0⟩."""

    circuit: QuantumCircuit
    levels: Array

    def restricted(self, state: Array) -> Array:
        return np.asarray(state[np.ix_(self.levels, self.levels)])

    def widened(self, state: Array, width: int) -> Array:
        whole = np.zeros((2**width, 2**width), dtype=complex)
        whole[np.ix_(self.levels, self.levels)] = state
        return whole


@dataclass(eq=False)
class _Block:
    qubits: list[int]
    channel: SuperOp

    def apply(self, op: Op) -> None:
        self.channel = self.channel.compose(
            SuperOp(op.operation), [self.qubits.index(qubit) for qubit in op.qubits]
        )

    def release(self, ancilla: int) -> None:
        """It came in |0⟩ and has been reset, so only its entry ⟨0|·|0⟩ counts on either side."""
        size = len(self.qubits)
        entry = tuple(0 if qubit == ancilla else slice(None) for qubit in reversed(self.qubits))
        tensor = self.channel.data.reshape((2,) * 4 * size)[4 * entry]
        self.qubits.remove(ancilla)
        self.channel = SuperOp(np.reshape(tensor, (4 ** (size - 1), -1)))


def narrowed(ops: Sequence[Op], states: Collection[Array], width: int) -> Narrowed | None:
    """None if these density matrices have no ancilla, or if one meets too many qubits."""
    levels, last = np.arange(2**width), {qubit: op.name for op in ops for qubit in op.qubits}
    filled = np.any([state.diagonal() != 0 for state in states], axis=0)
    ancillas = {
        qubit
        for qubit in range(width)
        if last.get(qubit, "reset") == "reset" and not (levels[filled] >> qubit & 1).any()
    }
    kept = [qubit for qubit in range(width) if qubit not in ancillas]
    if not ancillas or not kept or (blocks := _blocks(ops, ancillas)) is None:
        return None
    circuit = QuantumCircuit(len(kept))
    for block in blocks:
        channel = Instruction("superop", len(block.qubits), 0, [block.channel.data])
        circuit.append(channel, [kept.index(qubit) for qubit in block.qubits])
    return Narrowed(circuit, levels[levels & sum(1 << qubit for qubit in ancillas) == 0])


def _blocks(ops: Sequence[Op], ancillas: set[int]) -> list[_Block] | None:
    """Blocks that are still growing share no qubit, so they can be finished in any order."""
    finished: list[_Block] = []
    growing: list[_Block] = []
    for op in ops:
        met = [block for block in growing if set(block.qubits) & set(op.qubits)]
        growing = [block for block in growing if block not in met]
        met.sort(key=lambda block: (not ancillas.intersection(block.qubits), len(block.qubits)))
        while len((qubits := _joined(met, op.qubits)) - ancillas) > _KEPT or len(qubits) > _ALL:
            if not met or ancillas.intersection(met[-1].qubits):
                return None
            finished.append(met.pop())
        block = _merged(met, op.qubits)
        block.apply(op)
        if op.name == "reset" and op.qubits[0] in ancillas:
            block.release(op.qubits[0])
        if block.qubits:
            growing.append(block)
    return [*finished, *growing]


def _joined(blocks: Iterable[_Block], qubits: Iterable[int]) -> set[int]:
    return set(qubits).union(*(block.qubits for block in blocks))


def _merged(blocks: list[_Block], qubits: Sequence[int]) -> _Block:
    """One block on all their qubits and on these."""
    new = [qubit for qubit in qubits if qubit not in _joined(blocks, ())]
    first, *others = [*blocks, *(_Block([qubit], SuperOp(np.eye(4))) for qubit in new)]
    for other in others:
        first = _Block([*first.qubits, *other.qubits], first.channel.expand(other.channel))
    return first
