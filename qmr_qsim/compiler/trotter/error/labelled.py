"""Apply the gates of steps that branch on a block's label, to measure their error.

Only the diagonal blocks of the density matrix are stored, on their own levels. `DenseSimulator`
would need the label as further qubits, and so hold the coherences between blocks, which are zero.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import TypeAlias

import numpy as np

from ....arrays import Array, adjoint, qubits_for
from ....synthesis import kraus_by_record
from ..factors.factor import Exponential, gates_of
from ..formula import Formula, Steps
from .dense import OVERHEAD, WorkLimit, states_after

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

    def values(self, formula: Formula, partitions: Sequence[Steps]) -> Array:
        """Weighted expectation values by state, observable and partition, shortest first."""
        means = []
        for final in states_after(self.start, [formula.schedule(s) for s in partitions], self._run):
            pairs = zip(self.observables, final, strict=True)
            means.append(sum(np.einsum("oij,sji->so", *pair).real for pair in pairs))
        return np.stack(means, axis=-1)

    def _run(
        self, state: list[Array], exponentials: tuple[Exponential, ...], rounds: int
    ) -> list[Array]:
        stages = [self.stage(exponential) for exponential in exponentials] if rounds else []
        products = (state[source].size * len(kraus) for s in stages for _, source, kraus in s)
        self.work.spend(rounds * sum(product / 32 + OVERHEAD / 4 for product in products))
        for stage in (stage for _ in range(rounds) for stage in stages):
            before, state = state, [np.zeros_like(block) for block in state]
            for target, source, kraus in stage:
                state[target] += kraus @ before[source] @ adjoint(kraus)
        return state

    def _stage(self, exponential: Exponential) -> _Stage:
        gates, size = gates_of([exponential]), len(self.used[0])
        qubits, places = range(qubits_for(size)), list(enumerate(reversed(self.label)))
        stage: _Stage = []
        for source, levels in enumerate(self.used):
            start = sum((source >> k & 1) << bit for k, bit in places)
            columns = np.eye(size)[:, levels]
            ends = kraus_by_record(gates, qubits, columns, start, self.work.spend_on_gates)
            for record, operators in ends.items():
                target = sum((record >> bit & 1) << k for k, bit in places)
                stage += [(target, source, kraus[self.used[target]]) for kraus in operators]
        return stage
