"""The channel from one block as a circuit, with the level it ends in as a measurement outcome."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import null_space

from ...arrays import Array, adjoint, qubits_for
from ...synthesis import Gates, Measure, Reset, instrument, instrument_cost, isometry, isometry_cost
from ...synthesis.channels.instruments import patterns
from ..counting import stand_in
from ..program.estimates import Readout
from ..readout import parity_terms


@dataclass(frozen=True, eq=False)
class Dilation:
    """With `dynamic`, measurements midway pick a Kraus operator. Otherwise all are stacked."""

    kraus: list[Array]
    levels: list[Array]
    """For each row of each operator, the level of the model that it stands for."""
    dynamic: bool
    weight: float = 1.0

    @cached_property
    def inputs(self) -> int:
        return qubits_for(self.kraus[0].shape[1])

    @cached_property
    def register(self) -> int:
        rows = [len(operator) for operator in self.kraus]
        return max(self.inputs, qubits_for(max(rows) if self.dynamic else sum(rows)))

    @property
    def qubits(self) -> int:
        return max(1, self.register + self.dynamic)

    @property
    def estimate(self) -> int:
        if self.dynamic:
            return instrument_cost(self.register, len(self.kraus))
        return isometry_cost(self.inputs, self.register)

    def starting_in(self, basis: Array) -> "Dilation":
        return replace(self, kraus=[operator @ basis for operator in self.kraus])

    @cached_property
    def gates(self) -> Gates:
        """The dynamics and the measurement. The input is a number on the register."""
        n, register = self.register, range(self.register)
        if self.dynamic:
            kraus = squared([_rows(operator, 1 << n) for operator in self.kraus])
            gates, _ = instrument(kraus, register, n, n, measured=True)
            return [*gates, *(Measure(qubit, qubit) for qubit in register)]
        gates = isometry(_rows(np.vstack(self.kraus), 1 << n), register, measured=True) if n else []
        return [*gates, *(Measure(qubit, qubit) for qubit in register or [0])]

    @property
    def stand_in(self) -> Gates:
        """As many gates as a generic channel of its shape takes, for counting."""
        n, rounds = self.register, qubits_for(len(self.kraus)) * self.dynamic
        measured = [Measure(qubit, qubit) for qubit in range(n)]
        return [*dense_stand_in(self.qubits, self.estimate, range(n, n + rounds)), *measured]

    def readout(self, values: Mapping[str, Array]) -> Readout:
        """The terms for observables with these values on the levels."""
        size = 1 << self.register
        if not self.dynamic:
            levels = np.concatenate(self.levels)
            tables = {name: _rows(own[levels], size) for name, own in values.items()}
            return {name: parity_terms(t, range(self.register)) for name, t in tables.items()}
        rounds = qubits_for(len(self.kraus))
        bits = [*range(self.register, self.register + rounds), *range(self.register)]
        readout = {}
        for name, own in values.items():
            table = np.zeros((*(2,) * rounds, size))
            for pattern, levels in zip(patterns(len(self.kraus)), self.levels, strict=True):
                table[pattern] = _rows(own[levels], size)
            readout[name] = parity_terms(table.ravel(), bits)
        return readout


def dense_stand_in(qubits: int, gates: int, bits: Sequence[int]) -> Gates:
    """The last qubit is the ancilla, and is measured into each of the bits."""
    rounds = [gate for bit in bits for gate in (Measure(qubits - 1, bit), Reset(qubits - 1))]
    return [*stand_in(range(qubits), gates), *rounds]


def squared(kraus: Sequence[Array]) -> list[Array]:
    """Square Kraus operators whose first columns are these. The rest act on unused levels."""
    stacked = np.vstack(kraus)
    spare = len(kraus[0]) - stacked.shape[1]
    if spare:
        stacked = np.hstack([stacked, null_space(adjoint(stacked))[:, :spare]])
    return np.split(stacked, len(kraus))


def _rows(array: Array, count: int) -> Array:
    return np.pad(array, [(0, count - len(array))] + [(0, 0)] * (array.ndim - 1))
