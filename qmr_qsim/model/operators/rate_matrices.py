"""Rate matrices, turned into jumps."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from math import sqrt
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ... import limits
from ...arrays import ROUNDING, Array, Matrix, Sparse, adjoint, csr, dense, groups, largest
from ...errors import InputError, located
from ..rounding import SINGLE, TINY, precision
from .local import checked_array, describe
from .symbolic import Operator, as_operator, pauli_operator

LINDBLAD = 1e-12
"""A defect below this share of the largest entry is rounding in the user's own computation."""

Weights = list[tuple[int, complex]]
"""One jump, as the weights of some basis operators."""


def jumps_from_rates(rates: Any, operators: Iterable[Any]) -> list[Operator]:
    """Jumps for the dissipator Σ rates[j, k] (A_j ρ A_k† − ½{A_k† A_j, ρ}).

    Args:
        rates: A Hermitian matrix with no negative eigenvalue, or one rate for each operator.
        operators: The operators A_j.

    Returns:
        Jump operators for a `Model`. Operators that no rate connects stay in separate jumps.

    Raises:
        InputError: The rates have the wrong shape, are not Hermitian, or are negative.

    Examples:
        >>> import qmr_qsim as qq
        >>> len(jumps_from_rates([[1, 1], [1, 1]], [qq.Sm(0), qq.Sm(1)]))
        1
    """
    with located("operators"):
        if not isinstance(operators, list | tuple | Iterator | np.ndarray):
            raise InputError(f"expected a list of operators, but got {describe(operators)}.")
        basis = [as_operator(operator) for operator in operators]
    with located("rates"):
        table = checked_array(rates, "a matrix or a list of rates")
        if table.shape not in ((len(basis),), (len(basis),) * 2):
            raise InputError(
                f"expected one rate, or one row and column, for each of the {len(basis)} "
                f"operators, but got shape {table.shape}."
            )
        if not basis:
            return []
        table = csr(sparse.diags_array(dense(table)) if table.ndim == 1 else table)
        single = precision(rates) >= SINGLE
        rounding, forgiven = (SINGLE, TINY) if single else (ROUNDING, LINDBLAD)
        if largest(table - adjoint(table)) > forgiven * largest(table):
            raise InputError("the matrix is not Hermitian: rates[k, j] must be conj(rates[j, k]).")
        sites = [
            {s for p in operator.terms for places, _ in p for s in places} for operator in basis
        ]
        jumps = rate_vectors(table, sites, rounding, forgiven, noise=0, strength=lambda weights: 1)
    return [sum((basis[k] * w for k, w in jump), start=Operator({})) for jump in jumps]


def pauli_lindblad_jumps(noise: Any) -> list[Operator]:
    """The jumps of a Qiskit `PauliLindbladMap`, which is their evolution over a time of 1."""
    jumps = []
    for letters, qubits, rate in noise.to_sparse_list():
        if rate < 0:
            raise InputError(_negative(rate, f" for {letters} on qubits {list(qubits)}"))
        term = tuple(zip(map(int, qubits), letters, strict=True)), complex(sqrt(rate))
        jumps.append(pauli_operator([term], noise.num_qubits))
    return jumps or [pauli_operator([], noise.num_qubits)]


def rate_vectors(
    rates: Sparse,
    sites: Sequence[set[int]],
    rounding: float,
    forgiven: float,
    noise: float,
    strength: Callable[[Weights], float],
) -> list[Weights]:
    """Vectors v with rates = Σ v v†, found for each connected group of operators alone.

    Entries are known to a relative `rounding` and an absolute `noise`, and a negative rate is
    `forgiven` up to that share of its group's largest.
    `strength` is the squared size of an eigenvector's operator, for reporting its rate.
    """
    if not rates.nnz:
        return []
    _, labels = connected_components(rates != 0, directed=False)
    jumps = []
    for members in groups(labels):
        limits.DENSE_LEVELS.check(len(members), "The rates connect too many operators.")
        block = dense(rates[members][:, members])
        block = (block + adjoint(block)) / 2
        values, vectors = np.linalg.eigh(block)
        top = np.abs(values).max()
        if values[0] < -max(noise * sqrt(len(members)), forgiven * top):
            raise InputError(_negative(values[0] * strength(_weights(members, vectors[:, 0]))))
        # A negative rate shows how large the noise is among the positive ones.
        floor = max(noise, rounding * top * sqrt(len(members)), -2 * values[0])
        kept = values > floor
        options = [(vectors[:, kept] * np.sqrt(values[kept])).T[::-1]]
        if len({frozenset(sites[k]) for k in members}) > 2:
            options += _triangular(block, floor)
        if not noise and len(graded := _graded(block, rounding)) > kept.sum():
            options = [graded]
        candidates = [[_weights(members, vector) for vector in option] for option in options]
        jumps += min(candidates, key=lambda found: _widest(found, sites))
    return jumps


def _graded(block: Array, rounding: float) -> Array:
    """The vectors, from the matrix scaled to a unit diagonal, so that a weak rate is not lost.

    There are none if the rates are alike, or if the scaled matrix has a negative eigenvalue.
    """
    rates = block.diagonal().real
    if not 0 < rates.min() < sqrt(rounding) * rates.max():
        return block[:0]
    sizes = np.sqrt(rates)
    values, vectors = np.linalg.eigh(block / np.outer(sizes, sizes))
    floor = rounding * values[-1] * sqrt(len(block))
    kept = (values > floor) & (values[0] >= -floor)
    return np.asarray((vectors[:, kept] * np.sqrt(values[kept])).T[::-1] * sizes)


def _triangular(block: Array, floor: float) -> list[Matrix]:
    """Cholesky's vectors, if they are accurate. On a chain they stay local; eigenvectors spread."""
    vectors = np.zeros_like(block)
    for k in range(len(block)):
        column = block[k:, k] - vectors[:k, k].conj() @ vectors[:k, k:]
        if column[0].real > floor:
            vectors[k, k:] = np.where(np.abs(column) > floor, column, 0) / sqrt(column[0].real)
    accurate = largest(vectors.T @ vectors.conj() - block) <= floor
    return [vectors[vectors.any(axis=1)]] if accurate else []


def _weights(members: Array, vector: Array) -> Weights:
    """The entries that are more than rounding, with the first of them positive."""
    (kept,) = np.nonzero(np.abs(vector) > ROUNDING * largest(vector))
    phase = vector[kept[0]] / abs(vector[kept[0]])
    return list(zip(members[kept].tolist(), (vector[kept] / phase).tolist(), strict=True))


def _widest(jumps: list[Weights], sites: Sequence[set[int]]) -> int:
    return max((len({s for k, _ in jump for s in sites[k]}) for jump in jumps), default=0)


def _negative(rate: float, which: str = "") -> str:
    return (
        f"it has the negative rate {rate:.6g}{which}, so it is not a Lindblad generator. "
        "Check the signs: no rate, and no eigenvalue of a rate matrix, may be below 0."
    )
