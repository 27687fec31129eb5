"""The error of splitting a generator into its factors, from their commutators.

For generators A and B of channels, and a step t,

    ‖e^(At) e^(Bt) − e^((A+B)t)‖ ≤ t² ‖[A, B]‖ / 2,
    ‖e^(At/2) e^(Bt) e^(At/2) − e^((A+B)t)‖ ≤ t³ (‖[B, [B, A]]‖ / 12 + ‖[A, [A, B]]‖ / 24).

To see it for the product S, integrate S′ − (A + B)S, and use [e^(At), B] = ∫ e^(A(t−s)) [A, B]
e^(As) ds once or twice. Only channels stand around the commutators, never their inverses. Taking
each factor in turn as A, and all the later ones as B, bounds the whole step.
"""

from collections.abc import Collection, Hashable, Sequence

import numpy as np
from scipy import sparse

from ....arrays import Array, Sparse, adjoint
from ..factors.factor import Factor

_MOST_PAIRS = 10_000_000
"""Listing more pairs of factors that share a qubit takes too much memory."""
_REFINED_PAIRS = 30_000
"""So many pairs get a closer look. The product of their norms serves for the rest."""
_DISTINCT_PAIRS = 300
"""So many different commutators are computed as matrices, at a few milliseconds each."""

_Supports = Sequence[Collection[tuple[int, int]]]


def support_of(factor: Factor) -> list[tuple[int, int]]:
    return [(qubit, factor.axes.get(qubit, 0)) for qubit in factor.qubits]


def clashing(rows: _Supports, columns: _Supports) -> Sparse:
    """1 where two supports share a qubit, and have no common axis on it."""
    own = [(k, 4 * q + axis) for k, support in enumerate(rows) for q, axis in support]
    opposed = [
        (4 * q + other, k)
        for k, support in enumerate(columns)
        for q, axis in support
        for other in range(4)
        if not axis or other != axis
    ]
    width = 1 + max([0, *(slot for _, slot in own), *(slot for slot, _ in opposed)])
    return (_ones(own, (len(rows), width)) @ _ones(opposed, (width, len(columns)))).sign()


def clashes(factors: Sequence[Factor]) -> Sparse | None:
    """1 for two different factors that may not commute, or None if there are too many to list."""
    crowds = np.bincount(np.array([q for factor in factors for q in factor.qubits], dtype=int))
    if min((crowds**2).sum(), len(factors) ** 2) > _MOST_PAIRS:
        return None
    supports = [support_of(factor) for factor in factors]
    upper = sparse.triu(clashing(supports, supports), 1)
    return sparse.csr_array(upper + upper.T).sorted_indices()


def splitting_errors(factors: Sequence[Factor], graph: Sparse | None, order: int) -> Array:
    """For each factor, c such that the step's error is at most Σ c t^(order + 1).

    The factors come outermost first. At order 2, ‖[c, [b, a]]‖ ≤ 2‖c‖‖[b, a]‖ if c clashes with a
    or b, and is 0 otherwise. It is charged to that one of the two.
    """
    norms = np.array([factor.norm for factor in factors])
    if graph is None:
        on = _ones([(k, q) for k, factor in enumerate(factors) for q in factor.qubits], None)
        near = np.minimum(on @ (on.T @ norms[: on.shape[0]]), norms.sum()).max()
        return np.asarray(norms * near * (1 / 2 if order == 1 else near / 3))
    rows, columns = graph.tocoo().coords
    is_pair = columns < rows
    a, b = columns[is_pair], rows[is_pair]
    sizes = 2 * norms[a] * norms[b]
    known: dict[Hashable, float] = {}
    for k in range(min(len(a), _REFINED_PAIRS)):
        sizes[k] = min(sizes[k], _commutator(factors[a[k]], factors[b[k]], known))
    if order == 1:
        return np.bincount(a, sizes / 2, len(factors)).astype(float)
    # The norms of the factors after a that clash with a, and of those that clash only with b.
    with_a = np.bincount(a, norms[b], len(factors))[a]
    running = np.cumsum(norms[columns])
    with_b = (running[graph.indptr[rows + 1] - 1] - running)[is_pair]
    with_b = np.maximum(0, np.minimum(with_b, (norms.sum() - np.cumsum(norms))[a] - with_a))
    charged = np.bincount(a, sizes * (with_a / 6 + norms[a] / 12), len(factors))
    return (charged + np.bincount(b, sizes * with_b / 6, len(factors))).astype(float)


def _commutator(a: Factor, b: Factor, known: dict[Hashable, float]) -> float:
    """A bound on ‖[a, b]‖ from what the factors are made of, or infinity.

    If the pieces of a jump L on the other's qubits have the share s of its size, the rest R
    commutes with the other, and ‖D[L] − D[R]‖ ≤ (1 − (1 − s)²) times the jump's `norm`.
    """
    if a.shares or b.shares:
        jump, other = sorted((a, b), key=lambda factor: -len(factor.shares))
        share = min(1, sum(jump.shares.get(qubit, 0) for qubit in other.qubits))
        return 2 * a.norm * b.norm * share * (2 - share)
    if not a.operators or not b.operators:
        return np.inf
    qubits = list(dict.fromkeys(a.qubits + b.qubits))
    key = (
        tuple(map(qubits.index, b.qubits)),
        *(tuple(matrix.tobytes() for matrix in factor.operators) for factor in (a, b)),
    )
    if key not in known and len(known) < _DISTINCT_PAIRS:
        first, second = _generator(a, qubits), _generator(b, qubits)
        known[key] = _diamond_bound(first @ second - second @ first, 1 << len(qubits))
    return known.get(key, np.inf)


def _generator(factor: Factor, qubits: list[int]) -> Array:
    """Its superoperator on these qubits, which include its own."""
    others = [qubit for qubit in qubits if qubit not in factor.qubits]
    n, one = len(qubits), np.eye(1 << len(qubits))
    places = [[*factor.qubits, *others].index(qubit) for qubit in qubits]
    hamiltonian, *jumps = (
        np.kron(matrix, np.eye(1 << len(others)))
        .reshape((2,) * 2 * n)
        .transpose(places + [n + place for place in places])
        .reshape(one.shape)
        for matrix in factor.operators
    )
    drift = -1j * hamiltonian - sum(adjoint(jump) @ jump for jump in jumps) / 2
    jumping = sum(np.kron(jump, jump.conj()) for jump in jumps)
    return np.asarray(np.kron(drift, one) + np.kron(one, drift.conj()) + jumping)


def _diamond_bound(superoperator: Array, size: int) -> float:
    """‖Σ λ K · K†‖ ≤ ‖Σ |λ| K†K‖, with λ and K from the Hermitian Choi matrix."""
    choi = superoperator.reshape((size,) * 4).transpose(0, 2, 1, 3).reshape(size**2, -1)
    values, vectors = np.linalg.eigh(choi)
    stacked = (vectors * np.sqrt(np.abs(values))).T.reshape(-1, size)
    return float(np.linalg.eigvalsh(adjoint(stacked) @ stacked)[-1])


def _ones(places: list[tuple[int, int]], shape: tuple[int, int] | None) -> Sparse:
    rows, columns = np.array(places, dtype=int).reshape(-1, 2).T
    return sparse.csr_array((np.ones(len(places)), (rows, columns)), shape)
