"""Apply the gates of a product formula to the few basis states that they reach, at any width.

One or two excitations among many sites stay on a short list of basis states, and the density
matrix is held on that list. Nothing is assumed about the gates: the list is whatever they reach.
A basis state is a whole number, whose bit q is the value of qubit q.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache, reduce
from itertools import compress, groupby
from typing import TypeAlias

import numpy as np
from scipy import sparse

from .... import limits
from ....arrays import Array, Matrix, dense
from ....dynamics.network.convergence import Converged
from ....model.operators.terms import Term
from ....model.states.parts import Dicke, InitialState
from ....reduction.factors import factors, listed
from ....synthesis import Gates, Reset
from ....synthesis.circuits.gates import matrix_of, wires_of
from ..factors.factor import Exponential, chained, in_parts, needs_no_gates
from ..formula import Formula, Steps
from ..system import System
from .dense import OVERHEAD, WorkLimit, states_after

Basis: TypeAlias = tuple[int, ...]
Block: TypeAlias = tuple[tuple[int, ...], Array]
"""Some qubits, and a matrix or a stack of Kraus operators on them."""

_ROUNDING = 1e-11
"""A smaller amplitude is dropped, and is added to the uncertainty."""
_RESET = np.array([[[1, 0], [0, 0]], [[0, 1], [0, 0]]])
_FUSED = 3
"""Gates are multiplied together on up to this many qubits, so that their zeros show."""
_MIDWAY = 8
"""Between two gates of one factor, the list may be this many times as long as its limit."""
_SPARSE = 0.05
"""A Kraus operator with a smaller share of entries that are not zero is stored as sparse."""


@dataclass(frozen=True, eq=False)
class _State:
    basis: Basis
    matrices: list[Array]
    """A density matrix for each initial state."""
    dropped: float = 0.0
    """The amplitude dropped so far, which bounds the trace distance from the true state."""


@dataclass(frozen=True, eq=False)
class _Channels:
    """Sets of Kraus operators in time order, which lead to the states of `basis`."""

    kraus: list[list[Matrix]]
    basis: Basis
    dropped: float


class FewStatesSimulator:
    """For a system that is held in qubits alone. It refuses once it reaches over `most` states."""

    def __init__(self, system: System, work: WorkLimit, most: int) -> None:
        self.system, self.work = system, work
        self.limit = limits.Limit(limits.FEW_STATES.what, min(most, limits.FEW_STATES.most))
        self.channels = lru_cache(maxsize=4)(self._channels)
        self.observables = lru_cache(maxsize=2)(self._observables)
        self.reached: Basis = ()
        """Each run starts on the list that the last one ended on, so that it seldom grows."""

    def values(self, formula: Formula, partitions: Sequence[Steps]) -> Converged:
        """Weighted values by state, observable and partition, and their share of rounding.

        The uncertainty is a trace distance, so the span of an observable is still to multiply it.
        """
        basis = tuple(sorted({*self.reached}.union(*(own for own, _ in self._starts))))
        self.limit.check(len(basis))
        start = _State(basis, [_placed(matrix, own, basis) for own, matrix in self._starts])
        found, dropped = [], 0.0
        for state in states_after(start, [formula.schedule(p) for p in partitions], self._run):
            observables = self.observables(state.basis)
            found.append([[(o * rho.T).sum().real for o in observables] for rho in state.matrices])
            self.reached, dropped = state.basis, max(dropped, state.dropped)
        return Converged(np.stack(found, axis=-1), dropped)

    def _run(self, state: _State, exponentials: tuple[Exponential, ...], rounds: int) -> _State:
        for left in range(rounds if exponentials else 0, 0, -1):
            channels, matrices = self.channels(exponentials, state.basis), state.matrices
            work = len(matrices) * sum(_work(k) for kraus in channels.kraus for k in kraus)
            self.work.check(left * work)
            self.work.spend(work)
            for kraus in channels.kraus:
                matrices = [sum(k @ (k @ m).conj().T for k in kraus) for m in matrices]  # type: ignore[misc]
            state = _State(channels.basis, matrices, state.dropped + channels.dropped)
        return state

    def _channels(self, exponentials: tuple[Exponential, ...], start: Basis) -> _Channels:
        """A channel ends with each exponential that resets an ancilla."""
        found, basis, dropped = [], start, 0.0
        # The axes are the basis state, the Kraus operator and the state that it is applied to.
        amplitudes = np.eye(len(basis), dtype=complex)[:, None]
        for operations in self._operations(exponentials):
            for qubits, kraus in operations:
                is_zero = np.abs(kraus) < _ROUNDING
                dropped += float(np.linalg.norm(kraus[is_zero]))
                basis, amplitudes = _applied(qubits, np.where(is_zero, 0, kraus), basis, amplitudes)
                self.work.spend(amplitudes.size / 2 + 100 * len(basis) + 3 * OVERHEAD)
                basis, amplitudes, lost = _pruned(basis, amplitudes)
                dropped += lost
                self.limit.check(len(basis) / _MIDWAY)
            self.limit.check(len(basis))
            if amplitudes.shape[1] > 1:
                found.append([_stored(kraus) for kraus in amplitudes.swapaxes(0, 1)])
                amplitudes = np.eye(len(basis), dtype=complex)[:, None]
        end = tuple(sorted({*start, *basis}))
        self.limit.check(len(end))
        last = _embedding(basis, end) @ amplitudes[:, 0]
        return _Channels([*found, [_stored(last)]], end, dropped)

    def _operations(self, exponentials: tuple[Exponential, ...]) -> Iterator[Iterable[Block]]:
        """For each exponential, sets of Kraus operators on some qubits."""
        for is_known, run in groupby(in_parts(exponentials), needs_no_gates):
            if not is_known:
                for gates in chained(run):
                    self.work.spend_on_gates(len(gates), OVERHEAD)
                    yield _fused(gates)
                continue
            for factor, duration, direction in run:
                if factor.kraus:
                    yield [(factor.qubits, np.array(factor.kraus(duration)))]
                elif factor.pulses:
                    pulses = [
                        (on, matrix[None]) for on, matrix in factor.pulses(duration, direction)
                    ]
                    ancillas = {qubit for on, _ in pulses for qubit in on} - {*factor.qubits}
                    yield [*pulses, *(((qubit,), _RESET) for qubit in sorted(ancillas))]

    @cached_property
    def _starts(self) -> list[tuple[Basis, Array]]:
        return [self._listed(state, weight) for weight, state in self.system.states.values()]

    def _listed(self, state: InitialState, weight: float) -> tuple[Basis, Array]:
        branches = []
        for share, parts in state.branches:
            basis, matrices = [0], []
            for factor in factors(parts, state.dims):
                if isinstance(factor, Dicke):
                    self.limit.check(len(factor.sites))
                table = listed(factor, state.dims)
                self.limit.check(len(basis) * len(table.levels))
                qubits = self.system.registers.qubits
                own = [
                    sum(
                        _bits(qubits([s]), level) for s, level in zip(table.sites, row, strict=True)
                    )
                    for row in table.levels.tolist()
                ]
                basis = [first | second for first in basis for second in own]
                matrices.append(dense(table.matrix))
            branches.append((tuple(basis), weight * share * reduce(np.kron, matrices)))
        whole = tuple(sorted({code for own, _ in branches for code in own}))
        self.limit.check(len(whole))
        return whole, np.sum([_placed(matrix, own, whole) for own, matrix in branches], axis=0)

    def _observables(self, basis: Basis) -> list[Matrix]:
        return [
            sum(
                (value * self._term(term, basis) for term, value in observable.products.items()),
                sparse.csr_array((len(basis), len(basis))),
            )
            for observable in self.system.observables.values()
        ]

    def _term(self, term: Term, start: Basis) -> Matrix:
        registers, basis, total = self.system.registers, start, _embedding(start, start)
        for sites, local in term:
            limits.DENSE_LEVELS.check(2 ** len(registers.qubits(sites)))
            block = registers.qubits(sites), dense(registers.padded(local.matrix, sites))
            basis, matrix = _action(block, basis)
            self.limit.check(len(basis) / _MIDWAY)
            total = matrix @ total
        return _embedding(basis, start) @ total


def _fused(gates: Gates) -> Iterator[Block]:
    run: Gates = []
    qubits: set[int] = set()
    for gate in [*gates, None]:
        own = wires_of([gate])[0] if gate else set()
        if run and (gate is None or isinstance(gate, Reset) or len(qubits | own) > _FUSED):
            yield tuple(qubits), matrix_of(run, tuple(qubits))[None]
            run, qubits = [], set()
        if isinstance(gate, Reset):
            yield (gate.qubit,), _RESET
        elif gate:
            run, qubits = [*run, gate], qubits | own


def _bits(qubits: Sequence[int], level: int) -> int:
    """The basis state in which these qubits spell the level, and all others are 0."""
    return sum((level >> place & 1) << qubit for place, qubit in enumerate(reversed(qubits)))


def _action(block: Block, basis: Basis) -> tuple[Basis, Matrix]:
    """The states that a block leads to, and its matrix from `basis` to those."""
    qubits, matrix = block
    images, entries, rows, starts = _pattern(qubits, (matrix != 0).tobytes(), basis)
    return images, sparse.csc_array((matrix[entries], rows, starts), (len(images), len(basis)))


@lru_cache(maxsize=2048)
def _pattern(
    qubits: tuple[int, ...], filled: bytes, basis: Basis
) -> tuple[Basis, tuple[Array, Array], Array, Array]:
    """The images, the block's entries that act, and where they stand. Steps share all of these."""
    codes = [0]
    for qubit in qubits:
        codes = [code | bit << qubit for code in codes for bit in (0, 1)]
    level_of, others = {code: level for level, code in enumerate(codes)}, ~codes[-1]
    levels = np.array([level_of[state & codes[-1]] for state in basis], dtype=int)
    columns, targets = np.nonzero(np.frombuffer(filled, bool).reshape(len(codes), -1).T[levels])
    places: dict[int, int] = {}
    rows = [
        places.setdefault(basis[column] & others | codes[target], len(places))
        for column, target in zip(columns.tolist(), targets.tolist(), strict=True)
    ]
    starts = np.searchsorted(columns, np.arange(len(basis) + 1)).astype(np.int32)
    return tuple(places), (targets, levels[columns]), np.array(rows, dtype=np.int32), starts


def _applied(
    qubits: tuple[int, ...], kraus: Array, basis: Basis, amplitudes: Array
) -> tuple[Basis, Array]:
    """Each operator in `amplitudes`, followed by each of `kraus`."""
    images, matrix = _action(
        (qubits, np.abs(kraus).sum(axis=0) if len(kraus) > 1 else kraus[0]), basis
    )
    flat, shape = amplitudes.reshape(len(basis), -1), (len(images), *amplitudes.shape[1:])
    if len(kraus) == 1:
        return images, (matrix @ flat).reshape(shape)
    parts = []
    for operator in kraus:
        own, matrix = _action((qubits, operator), basis)
        parts.append((_embedding(own, images) @ (matrix @ flat)).reshape(shape))
    joined = np.concatenate(parts, axis=1)
    return images, joined[:, joined.any(axis=(0, 2))]


def _pruned(basis: Basis, amplitudes: Array) -> tuple[Basis, Array, float]:
    """Without the states whose amplitudes are rounding, and with the norm of those."""
    parts = np.ascontiguousarray(amplitudes).reshape(len(basis), -1).view(float)
    weights = np.einsum("ij,ij->i", parts, parts)
    kept = weights > _ROUNDING**2
    if kept.all():
        return basis, amplitudes, 0.0
    states = tuple(compress(basis, kept.tolist()))
    return states, amplitudes[kept], float(np.sqrt(weights[~kept].sum()))


def _embedding(basis: Basis, other: Basis) -> Matrix:
    """The matrix that takes each state of `basis` to its place in `other`, if it has one."""
    places = {state: k for k, state in enumerate(other)}
    columns = [k for k, state in enumerate(basis) if state in places]
    rows = [places[basis[k]] for k in columns]
    return sparse.csr_array((np.ones(len(rows)), (rows, columns)), (len(other), len(basis)))


def _placed(matrix: Array, basis: Basis, wider: Basis) -> Array:
    embedding = _embedding(basis, wider)
    return np.asarray(embedding @ matrix @ embedding.T)


def _stored(kraus: Array) -> Matrix:
    is_sparse = np.count_nonzero(kraus) < _SPARSE * kraus.size - OVERHEAD / 10
    return sparse.csr_array(kraus) if is_sparse else np.ascontiguousarray(kraus)


def _work(kraus: Matrix) -> float:
    """That of K ρ K†. The size of a sparse matrix is its number of entries."""
    return float(kraus.size * kraus.shape[0] / (1 if sparse.issparse(kraus) else 16)) + OVERHEAD / 3
