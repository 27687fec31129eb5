"""Channels on a few qubits as transfer matrices, and their products."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from .basis import transfer_matrix

IDENTITY = np.eye(4)


@dataclass(frozen=True, eq=False)
class Map:
    wires: tuple[int, ...]
    """The first is the leftmost Kronecker factor."""
    matrix: Array
    """It acts on a state's coordinates, which are 1, ⟨Z⟩, ⟨X⟩ and ⟨Y⟩ for one qubit."""

    def on(self, wires: Sequence[int]) -> Array:
        """The matrix on these wires, which include its own."""
        if tuple(wires) == self.wires:
            return self.matrix
        own = [*self.wires, *(wire for wire in wires if wire not in self.wires)]
        whole = product([self.matrix, *[IDENTITY] * (len(own) - len(self.wires))])
        axes = [own.index(wire) for wire in wires]
        tensor = whole.reshape([4] * 2 * len(own))
        return tensor.transpose(*axes, *(len(own) + axis for axis in axes)).reshape(whole.shape)

    def forgets(self, wire: int) -> bool:
        """Whether the state in which a wire comes in has no effect, as after a reset."""
        columns = self.matrix.reshape(-1, 4, 4 ** (len(self.wires) - 1 - self.wires.index(wire)))
        return bool(np.abs(columns[:, 1:]).max() < 1e-14)


def transfer(kraus: Array) -> Array:
    """The transfer matrix of a stack of Kraus operators on qubits."""
    size = kraus.shape[-1]
    action = np.einsum("kai,kbj->abij", kraus, kraus.conj()).reshape(size**2, -1)
    return transfer_matrix(action, (2,) * (size.bit_length() - 1))


def product(matrices: Sequence[Array]) -> Array:
    """The Kronecker product. NumPy's own takes ten times as long on such small matrices."""
    total = matrices[0]
    for matrix in matrices[1:]:
        total = (total[:, None, :, None] * matrix[:, None]).reshape(len(total) * len(matrix), -1)
    return total


def fused(maps: Iterable[Map]) -> list[Map]:
    """The same channel in fewer maps, none wider than those given.

    A map on one wire joins the next wider one, so a reset stays with the gates that it prepares.
    """
    found: list[Map] = []
    latest: dict[int, int] = {}
    waiting: dict[int, Array] = {}
    for step in maps:
        if len(step.wires) == 1:
            waiting[step.wires[0]] = step.matrix @ waiting.get(step.wires[0], IDENTITY)
            continue
        before = product([waiting.pop(wire, IDENTITY) for wire in step.wires])
        step = Map(step.wires, step.matrix @ before)
        place, *others = {latest.get(wire, -1) for wire in step.wires}
        if others or place < 0:
            latest |= dict.fromkeys(step.wires, len(found))
            found.append(step)
        else:
            found[place] = _followed(found[place], step)
    for wire, matrix in waiting.items():
        if wire in latest:
            found[latest[wire]] = _followed(found[latest[wire]], Map((wire,), matrix))
        else:
            found.append(Map((wire,), matrix))
    return found


def _followed(first: Map, second: Map) -> Map:
    return Map(first.wires, second.on(first.wires) @ first.matrix)


RESET = transfer(np.array([[[1, 0], [0, 0]], [[0, 1], [0, 0]]]))
