"""Apply the gates of a product formula to kets or density matrices, to measure its error.

Each exponential becomes a stage: the Kraus operators of its gates, on the qubits that they touch.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import groupby
from typing import TypeVar

import numpy as np

from .... import limits
from ....arrays import Array, adjoint, dense
from ....synthesis import kraus_of
from ....synthesis.circuits.gates import wires_of
from ...kraus import eigenvectors
from ...preparation import EMPTY
from ..factors.factor import Exponential, Factor, chained, in_parts, needs_no_gates
from ..formula import Block, Formula, Schedule, Steps
from ..system import System

State = TypeVar("State")

OVERHEAD = 3000
"""The fixed cost of an array operation, in updated entries."""
_FINDING_KRAUS = 5 * OVERHEAD
_LITTLE = 4e8
"""Work that takes a few seconds."""


class WorkLimit:
    """Work is counted, not timed, so that the same input always gives the same circuits."""

    def __init__(self, share: float = 1.0) -> None:
        self.left = share * limits.MEASURING_WORK.most

    def check(self, work: float) -> None:
        limits.MEASURING_WORK.check(limits.MEASURING_WORK.most - self.left + work)

    def spend(self, work: float) -> None:
        self.check(work)
        self.left -= work

    def spend_on_gates(self, gates: int, entries: int) -> None:
        self.spend(gates * (entries / 2 + OVERHEAD / 4))

    def ration(self) -> None:
        """With one answer in hand, better ones are worth about as much work again."""
        self.left = min(self.left, max(limits.MEASURING_WORK.most - self.left, _LITTLE))


def states_after(
    start: State,
    schedules: Sequence[Schedule],
    run: Callable[[State, tuple[Exponential, ...], int], State],
) -> Iterator[State]:
    """The state after each schedule. One that continues the last does not start again."""
    state, done = start, tuple[Block, ...]()
    for schedule in schedules:
        if done and not schedule.continues(done):
            state, done = start, ()
        for k in range(max(0, len(done) - 1), len(schedule.trunk)):
            exponentials, rounds = schedule.trunk[k]
            state = run(state, exponentials, rounds - (done[k][1] if k < len(done) else 0))
        done = schedule.trunk
        yield run(state, schedule.tail, 1)


@dataclass(frozen=True, eq=False)
class _Stage:
    qubits: tuple[int, ...]
    kraus: Array

    @classmethod
    def ordered(cls, qubits: tuple[int, ...], kraus: Array) -> _Stage:
        """With its qubits in rising order."""
        order, n = np.argsort(qubits), len(qubits)
        turned = kraus.reshape(-1, *(2,) * 2 * n).transpose(0, *(1 + order), *(1 + n + order))
        return cls(tuple(sorted(qubits)), turned.reshape(kraus.shape))

    @property
    def size(self) -> int:
        return 1 << len(self.qubits)

    @cached_property
    def superoperator(self) -> Array:
        action: Array = np.einsum("kai,kbj->abij", self.kraus, self.kraus.conj())
        return action.reshape(self.size**2, -1)

    def then(self, later: _Stage) -> _Stage | None:
        """Both as one stage, if they are on two qubits together. That saves passes over a state."""
        qubits = sorted({*self.qubits, *later.qubits})
        if len(qubits) > 2:
            return None
        first, second = (stage._widened(qubits) for stage in (self, later))
        products = (second[:, None] @ first).reshape(len(first) * len(second), -1)
        if len(products) > products.shape[1]:
            products = np.linalg.qr(products).R
        return _Stage(tuple(qubits), products.reshape(-1, *first.shape[1:]))

    def _widened(self, qubits: list[int]) -> Array:
        if len(qubits) == len(self.qubits):
            return self.kraus
        one = np.eye(2)[None]
        return np.kron(*((self.kraus, one) if qubits[0] in self.qubits else (one, self.kraus)))

    def weight(self, kets: bool) -> float:
        """About the work for each entry of the state."""
        if kets or len(self.qubits) <= 2:
            return 1 + self.size / 32
        return len(self.kraus) * (1 + self.size / 16)

    def applied(self, state: Array, n: int) -> Array:
        """`state` has an axis for each qubit of a ket or density matrix, then one for a batch."""
        size, rows = self.size, list(self.qubits)
        axes = rows if state.ndim == n + 1 else rows + [n + qubit for qubit in rows]
        front = np.moveaxis(state, axes, range(len(axes)))
        result: Array
        if state.ndim == n + 1:
            result = self.kraus[0] @ front.reshape(size, -1)
        elif len(rows) <= 2:
            result = self.superoperator @ front.reshape(size * size, -1)
        else:
            # With the columns last, each side is one matrix product.
            flat = front.reshape(size, size, -1).transpose(0, 2, 1).reshape(size, -1)
            total = sum((k @ flat).reshape(-1, size) @ adjoint(k) for k in self.kraus)
            result = np.reshape(total, (size, -1, size)).transpose(0, 2, 1)
        return np.moveaxis(result.reshape(front.shape), range(len(axes)), axes)


class DenseSimulator:
    """For a system that is held in qubits alone. Without jumps, it evolves kets."""

    def __init__(self, system: System, work: WorkLimit) -> None:
        self.system, self.work, self.n = system, work, system.registers.count
        self.kets = not system.jumps
        self.entries = 2.0 ** min(self.n * (1 if self.kets else 2), 200)
        # Not even a few steps of a few factors are affordable beyond this.
        limits.MEASURING_WORK.check(1000 * self.entries)
        self.stages = lru_cache(maxsize=8)(self._stages)
        self._stage = lru_cache(maxsize=64)(self._known)

    @cached_property
    def observables(self) -> list[Array]:
        sites = range(len(self.system.registers.dims))
        return [self.system.registers.matrix(o, sites) for o in self.system.observables.values()]

    @cached_property
    def start(self) -> tuple[Array, Array]:
        """A batch of kets or density matrices, and each one's weight in each state."""
        sites = range(len(self.system.registers.dims))
        columns, owners = [], []
        for k, (weight, state) in enumerate(self.system.states.values()):
            matrix = self.system.registers.padded(state.sparse(), sites)
            if self.kets:
                levels = np.unique(matrix.indices)
                self.work.spend(len(levels) ** 3 / 30 + len(levels) * self.entries)
                weights, vectors = eigenvectors(matrix[levels][:, levels], EMPTY)
                columns.append(np.zeros((matrix.shape[0], len(weights)), dtype=complex))
                columns[-1][levels] = vectors * np.sqrt(weights)
            else:
                columns.append(dense(matrix).reshape(-1, 1))
            owners += [weight * (np.arange(len(self.system.states)) == k)] * columns[-1].shape[1]
        shape = (2,) * self.n * (1 if self.kets else 2)
        return np.hstack(columns).reshape(*shape, -1), np.transpose(owners)

    def values(self, formula: Formula, partitions: Sequence[Steps]) -> Array:
        """Weighted expectation values by state, observable and partition, shortest first."""
        (start, owners), found = self.start, []
        schedules = [formula.schedule(partition) for partition in partitions]
        # Refuse hopeless work before any of it is done.
        least = sum(rounds * len(parts) for parts, rounds in schedules[-1].trunk) * (
            start.size + OVERHEAD
        )
        limits.MEASURING_WORK.check(min(least, self.entries**3))
        for state in states_after(start, schedules, self._run):
            final = state.reshape(-1, start.shape[-1])
            if self.kets:
                means = [(final.conj() * (o @ final)).sum(axis=0) for o in self.observables]
            else:
                means = [(o.conj().reshape(1, -1) @ final)[0] for o in self.observables]
            found.append(owners @ np.real(means).T)
        return np.stack(found, axis=-1)

    def _run(self, state: Array, exponentials: tuple[Exponential, ...], rounds: int) -> Array:
        if not rounds or not exponentials:
            return state
        stages, size = self.stages(exponentials), int(self.entries)
        weight = sum(stage.weight(self.kets) for stage in stages)
        stepping = rounds * (weight * state.size + OVERHEAD * len(stages))
        powering = weight * size**2 + (size**3 / 16 + OVERHEAD) * np.log2(rounds + 1)
        if rounds > 1 and powering < stepping / 2:
            self.work.spend(powering)
            matrix = self._run(
                np.eye(size, dtype=complex).reshape(*state.shape[:-1], size), exponentials, 1
            )
            power = np.linalg.matrix_power(matrix.reshape(size, size), rounds)
            return np.asarray(power @ state.reshape(size, -1)).reshape(state.shape)
        self.work.spend(stepping)
        for _ in range(rounds):
            for stage in stages:
                state = stage.applied(state, self.n)
        return state

    def _stages(self, exponentials: tuple[Exponential, ...]) -> list[_Stage]:
        stages: list[_Stage] = []
        latest: dict[int, int] = {}
        for stage in self._unmerged(tuple(in_parts(exponentials))):
            place = max(latest.get(qubit, -1) for qubit in stage.qubits)
            if place >= 0 and (both := stages[place].then(stage)):
                stages[place] = both
            else:
                place = len(stages)
                stages.append(stage)
            latest |= dict.fromkeys(stage.qubits, place)
        return stages

    def _unmerged(self, exponentials: tuple[Exponential, ...]) -> Iterator[_Stage]:
        for is_known, run in groupby(exponentials, needs_no_gates):
            if is_known:
                yield from (self._stage(*exponential) for exponential in run)
                continue
            for gates in chained(run):
                if qubits := tuple(sorted(q for q in wires_of(gates)[0] if q < self.n)):
                    yield _Stage(qubits, kraus_of(gates, qubits, self.work.spend_on_gates))

    def _known(self, factor: Factor, duration: float, direction: int) -> _Stage:
        if factor.kraus:
            self.work.spend(_FINDING_KRAUS + 8 ** len(factor.qubits))
            return _Stage.ordered(factor.qubits, np.array(factor.kraus(duration)))
        assert factor.pulses
        pulses, size = factor.pulses(duration, direction), 1 << len(factor.qubits)
        wires = sorted({qubit for qubits, _ in pulses for qubit in qubits})
        self.work.spend(len(pulses) * (size * 2 ** len(wires) + OVERHEAD))
        columns = np.eye(1 << len(wires), dtype=complex)[:, :: (1 << len(wires)) // size]
        columns = columns.reshape(*(2,) * len(wires), size)
        for qubits, matrix in pulses:
            stage = _Stage(tuple(map(wires.index, qubits)), matrix[None])
            columns = stage.applied(columns, len(wires))
        return _Stage(factor.qubits, columns.reshape(size, -1, size).swapaxes(0, 1).copy())
