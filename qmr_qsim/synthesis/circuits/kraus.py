"""The Kraus operators of gates that use ancillas, resets, measurements and branches."""

from collections.abc import Callable, Iterator, Sequence
from itertools import groupby

import numpy as np

from ...arrays import Array, largest
from ...errors import InputError
from .gates import Gate, Reset, apply, wires_of
from .records import States, Walker

IMPOSSIBLE = 1e-12
"""A Kraus operator with no larger entry is rounding."""


def kraus_of(
    gates: Sequence[Gate], qubits: Sequence[int], spend: Callable[[int, int], None] | None = None
) -> Array:
    """Kraus operators K[k] of the channel on `qubits`, with all measurement outcomes averaged.

    Every other qubit is an ancilla, which starts in |0⟩ and must end there. The bits start at 0.
    There is an operator for each history of outcomes, so the set need not be minimal. `spend` is
    told the number of gates and of entries before each pass over an array.
    """
    by_record = kraus_by_record(gates, qubits, np.eye(1 << len(qubits)), spend=spend)
    return np.concatenate(list(by_record.values()))


def kraus_by_record(
    gates: Sequence[Gate],
    qubits: Sequence[int],
    columns: Array,
    record: int = 0,
    spend: Callable[[int, int], None] | None = None,
) -> dict[int, Array]:
    """The products K[k] @ columns for each final record, if the bits start as `record`."""
    ancillas = sorted(wires_of(gates)[0].difference(qubits))
    stride = 1 << len(ancillas)
    start = np.zeros((len(columns) * stride, 1, columns.shape[1]), dtype=complex)
    start[::stride, 0] = columns
    found = _KrausWalker([*qubits, *ancillas], spend).run(gates, {record: start})
    for state in found.values():
        if largest(state.reshape(len(columns), stride, -1)[:, 1:]) > IMPOSSIBLE:
            raise InputError(f"gates: the ancillas {ancillas} do not all end in |0⟩.")
    return {record: state[::stride].transpose(1, 0, 2) for record, state in found.items()}


class _KrausWalker(Walker):
    """A state's indices are the level of all the wires, the Kraus operator, and the column."""

    def __init__(self, wires: list[int], spend: Callable[[int, int], None] | None) -> None:
        self.wires, self.spend = wires, spend

    def applied(self, gates: Sequence[Gate], states: States) -> States:
        return {record: self._evolved(gates, state) for record, state in states.items()}

    def projected(self, state: Array, qubit: int) -> Iterator[tuple[int, Array]]:
        halves = state.reshape(1 << self.wires.index(qubit), 2, -1, *state.shape[1:])
        for value in (0, 1):
            possible = np.abs(halves[:, value]).max(axis=(0, 1, 3)) > IMPOSSIBLE
            if possible.any():
                kept = halves.compress(possible, axis=3)
                kept[:, 1 - value] = 0
                yield value, kept.reshape(len(state), -1, state.shape[2])

    def merged(self, first: Array, second: Array) -> Array:
        return np.concatenate([first, second], axis=1)

    def _evolved(self, gates: Sequence[Gate], state: Array) -> Array:
        for resets, group in groupby(gates, lambda gate: isinstance(gate, Reset)):
            run = list(group)
            if resets:
                for qubit in wires_of(run)[0]:
                    state = self._reset(state, qubit)
                continue
            if self.spend:
                self.spend(len(run), state.size)
            state = apply(run, self.wires, state)
        return state

    def _reset(self, state: Array, qubit: int) -> Array:
        """Each operator K becomes |0⟩⟨0| K and |0⟩⟨1| K."""
        halves = state.reshape(1 << self.wires.index(qubit), 2, -1, *state.shape[1:])
        both = np.concatenate([halves[:, 0], halves[:, 1]], axis=2)
        both = both[:, :, np.abs(both).max(axis=(0, 1, 3)) > IMPOSSIBLE]
        fresh = np.zeros((len(both), 2, *both.shape[1:]), dtype=complex)
        fresh[:, 0] = both
        return fresh.reshape(len(state), *both.shape[2:])
