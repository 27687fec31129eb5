"""Prepare a state: as a few weighted pure states where it can, and otherwise with an ancilla."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, partial
from itertools import product
from math import prod

import numpy as np

from .. import limits
from ..arrays import Array, qubits_for
from ..model.states.parts import Dicke, InitialState
from ..reduction.factors import LocalState, factors, listed
from ..synthesis import CX, Gates, Reset, dicke, isometry, prepare
from .kraus import eigenvectors
from .registers import Registers
from .weights import heavy

WEIGHTED_CIRCUITS = 16
"""The most pure states that stand for one mixed product state."""
EMPTY = 1e-15


@dataclass(frozen=True, eq=False)
class Preparation:
    weight: float
    gates: Callable[[], Gates]


def preparations(
    state: InitialState, registers: Registers, allowance: float
) -> tuple[list[Preparation], float]:
    """Weighted preparations, and the weight left out of them, which is at most `allowance`."""
    found, dropped = [], 0.0
    for weight, parts in state.branches:
        pieces = list(factors(parts, state.dims))
        wide = sum(len(registers.qubits(piece.sites)) > 1 for piece in pieces)
        options = [_Options(piece, registers, allowance / max(1, wide)) for piece in pieces]
        dropped += weight * sum(option.dropped for option in options)
        choices, count = [], 1
        for option in sorted(options, key=lambda option: -len(option.qubits)):
            if count * len(option.pure) <= WEIGHTED_CIRCUITS:
                count *= len(option.pure)
                choices.append(option.pure)
            else:
                choices.append([Preparation(1.0, cache(option.purified))])
        for choice in product(*choices):
            gates = cache(partial(_joined, choice))
            found.append(Preparation(weight * prod(part.weight for part in choice), gates))
        limits.CIRCUITS.check(len(found))
    return found, dropped


def _joined(choice: tuple[Preparation, ...]) -> Gates:
    return [gate for part in choice for gate in part.gates()]


class _Options:
    """The ways to prepare one factor of a state."""

    def __init__(self, factor: LocalState, registers: Registers, allowance: float) -> None:
        self.qubits, self.ancilla = registers.qubits(factor.sites), registers.count
        self.dropped = 0.0
        if isinstance(factor, Dicke) and len(factor.weights) == 1:
            (ones,) = factor.weights
            self.pure = [Preparation(1.0, cache(partial(dicke, ones, self.qubits)))]
            return
        table = listed(factor, registers.dims)
        self.codes = [0] * len(table.levels)
        for site, column in zip(table.sites, table.levels.T.tolist(), strict=True):
            width = registers.widths[site]
            self.codes = [c << width | level for c, level in zip(self.codes, column, strict=True)]
        self.weights, self.vectors = np.ones(1), table.values.reshape(-1, 1)
        if table.values.ndim == 2:
            limits.DENSE_LEVELS.check(len(self.codes))
            self.weights, self.vectors = eigenvectors(table.values, EMPTY)
            if len(self.qubits) > 1:
                ranks = range(len(self.weights))
                self.weights, self.dropped = heavy(self.weights, ranks, allowance)
        self.pure = list(self._pure())

    def _pure(self) -> Iterator[Preparation]:
        for weight, vector in zip(self.weights.tolist(), self.vectors.T, strict=True):
            if weight:
                yield Preparation(weight, cache(partial(self._prepared, vector)))

    def _prepared(self, vector: Array) -> Gates:
        vector = np.where(np.abs(vector) > EMPTY, vector, 0)
        return prepare(dict(zip(self.codes, vector.tolist(), strict=True)), self.qubits)

    def purified(self) -> Gates:
        """Prepare Σ √p |i⟩, remove its coherences with an ancilla, and rotate to the eigenbasis."""
        weights, vectors = self.weights[self.weights > 0], self.vectors[:, self.weights > 0]
        rotation: Gates = []
        if np.count_nonzero(vectors) == len(weights):
            levels = [self.codes[k] for k in np.abs(vectors).argmax(axis=0)]
        else:
            limits.SYNTHESIS_QUBITS.check((len(self.qubits) + qubits_for(len(weights))) // 2)
            levels = list(range(len(weights)))
            columns = np.zeros((1 << len(self.qubits), len(weights)), dtype=complex)
            columns[self.codes] = vectors
            rotation = isometry(columns, self.qubits)
        gates = prepare(dict(zip(levels, np.sqrt(weights).tolist(), strict=True)), self.qubits)
        for place, qubit in enumerate(reversed(self.qubits)):
            if any((level ^ levels[0]) >> place & 1 for level in levels):
                gates += [CX(qubit, self.ancilla), Reset(self.ancilla)]
        return gates + rotation
