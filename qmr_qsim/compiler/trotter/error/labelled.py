"""Measure the error of steps that branch on a label, by applying their gates block by block."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import groupby
from typing import TypeAlias

import numpy as np

from ....arrays import Array, adjoint, largest, qubits_for
from ....synthesis import CX, Branch, Gate, Measure, Reset, Single
from ....synthesis.circuits.gates import apply, wires_of
from ..factors.factor import Exponential, gates_of
from ..formula import Formula, Partition
from .dense import IMPOSSIBLE, OVERHEAD, WorkLimit, marched

_Path: TypeAlias = tuple[int, Array]
"""The classical bits as a number, and the image of each level, on the qubits and the ancillas."""
_Stage: TypeAlias = list[tuple[int, int, Array]]
"""Kraus operators, each with the label after it and before it."""


class LabelledSimulator:
    """A state has an array for each label, by initial state, row and column."""

    def __init__(
        self,
        start: list[Array],
        observables: list[Array],
        used: Sequence[Array],
        label: Sequence[int],
        work: WorkLimit,
    ) -> None:
        """`used` marks the basis states of the qubits that are each block's levels."""
        self.start, self.observables, self.used = start, observables, used
        self.label, self.work = label, work
        self.stage = lru_cache(maxsize=64)(self._stage)

    def values(self, formula: Formula, partitions: Sequence[Partition]) -> Array:
        """Weighted expectation values by state, observable and partition. Partitions grow."""
        means = []
        for final in marched(self.start, [formula.schedule(s) for s in partitions], self._run):
            pairs = zip(self.observables, final, strict=True)
            means.append(sum(np.einsum("oij,sji->so", *pair).real for pair in pairs))
        return np.stack(means, axis=-1)

    def _run(self, state: list[Array], turns: tuple[Exponential, ...], rounds: int) -> list[Array]:
        stages = [self.stage(turn) for turn in turns] if rounds else []
        products = (state[source].size * len(kraus) for s in stages for _, source, kraus in s)
        self.work.spend(rounds * sum(product / 32 + OVERHEAD / 4 for product in products))
        for stage in (stage for _ in range(rounds) for stage in stages):
            before, state = state, [np.zeros_like(block) for block in state]
            for target, source, kraus in stage:
                state[target] += kraus @ before[source] @ adjoint(kraus)
        return state

    def _stage(self, turn: Exponential) -> _Stage:
        gates = gates_of([turn])
        size, places, stage = len(self.used[0]), list(enumerate(reversed(self.label))), []
        ancillas = max(0, max(wires_of(gates)[0], default=0) + 1 - qubits_for(size))
        columns = np.kron(np.eye(size), np.eye(1 << ancillas, 1))
        for source, levels in enumerate(self.used):
            start = sum((source >> k & 1) << bit for k, bit in places)
            for record, image in self._followed(gates, [(start, columns[:, levels])]):
                target = sum((record >> bit & 1) << k for k, bit in places)
                stage.append((target, source, image[:: 1 << ancillas][self.used[target]]))
        return stage

    def _followed(self, gates: Sequence[Gate], paths: list[_Path]) -> list[_Path]:
        for plain, group in groupby(gates, lambda gate: isinstance(gate, Single | CX)):
            run = list(group)
            if not plain:
                for gate in run:
                    paths = [found for path in paths for found in self._forked(gate, *path)]
                continue
            self.work.spend(len(run) * sum(image.size / 2 + OVERHEAD / 4 for _, image in paths))
            paths = [(r, apply(run, range(qubits_for(len(image))), image)) for r, image in paths]
        return paths

    def _forked(self, gate: Gate, record: int, image: Array) -> Iterator[_Path]:
        if isinstance(gate, Branch):
            arm = gate.if_one if record >> gate.bit & 1 else gate.if_zero
            yield from self._followed(arm, [(record, image)])
            return
        assert isinstance(gate, Measure | Reset)
        halves = image.reshape(1 << gate.qubit, 2, -1)
        for value in (value for value in (0, 1) if largest(halves[:, value]) > IMPOSSIBLE):
            kept = np.zeros_like(halves)
            kept[:, value * isinstance(gate, Measure)] = halves[:, value]
            after = (
                record & ~(1 << gate.bit) | value << gate.bit
                if isinstance(gate, Measure)
                else record
            )
            yield after, kept.reshape(image.shape)
