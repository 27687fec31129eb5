"""Rate matrices and Liouvillians, turned into a Hamiltonian and jumps."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from math import isqrt, sqrt
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .. import limits
from ..arrays import ROUNDING, Array, Matrix, Sparse, adjoint, csr, dense, largest
from ..errors import InputError, located
from .foreign import Dims, unwrapped_superoperator
from .local import Local, checked_array, checked_matrix, describe
from .operators import Operator, as_operator, pauli_operator
from .strings import String, Strings, matrix_strings
from .terms import Terms

_LINDBLAD = 1e-12
"""A defect this small beside the largest entry is rounding in how the user computed the matrix."""

_Weights = list[tuple[int, complex]]
"""One jump, as the weights of some basis operators."""


def jumps_from_rates(rates: Any, operators: Iterable[Any]) -> list[Operator]:
    """Jumps for the dissipator Σ rates[j, k] (A_j ρ A_k† − ½{A_k† A_j, ρ}).

    `rates` is a Hermitian matrix with no negative eigenvalue, or one rate for each operator.
    Operators that no rate connects stay in separate jumps.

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
        if largest(table - adjoint(table)) > _LINDBLAD * largest(table):
            raise InputError("the matrix is not Hermitian: rates[k, j] must be conj(rates[j, k]).")
        sites = [
            {s for p in operator.terms for places, _ in p for s in places} for operator in basis
        ]
        jumps = _factors(table, sites, noise=0, strength=lambda weights: 1)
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


def checked_superoperator(value: Any) -> tuple[Sparse, Dims | None]:
    """A column-stacked generator that preserves trace, and the dimensions that it carries."""
    array, dims = unwrapped_superoperator(value)
    generator = csr(checked_matrix(array))
    size = isqrt(generator.shape[0])
    if size**2 != generator.shape[0]:
        raise InputError(f"on n levels it has n² rows, but this has {generator.shape[0]}.")
    loss = largest(generator[np.arange(size) * (size + 1)].sum(axis=0))
    if loss > _LINDBLAD * largest(generator):
        raise InputError(
            f"it does not preserve trace: tr ρ changes at a rate of up to {loss:.3g}. "
            "Pass the generator of dρ/dt, not a channel, with the −½{L†L, ρ} of every jump."
        )
    return generator, dims


def lindblad_form(generator: Sparse, dims: Dims) -> tuple[Terms, list[Terms]]:
    """H and jumps, from L(ρ) = Σ χ[a, b] F_a ρ F_b† in the basis of strings, where F_0 = 1."""
    basis, chi = _process_matrix(generator, dims)
    scale = largest(generator)
    if largest(chi - adjoint(chi)) > _LINDBLAD * scale:
        raise InputError("it does not keep ρ Hermitian, so it is not a Lindblad generator.")

    def operator(weights: _Weights) -> Terms:
        return Terms.of_strings({basis[k + 1]: weight for k, weight in weights}, dims)

    def strength(weights: _Weights) -> float:
        jump = operator(weights)
        return largest(jump.on(jump.sites)) ** 2

    sites = [{site for site, _ in string} for string in basis[1:]]
    jumps = map(operator, _factors(chi[1:, 1:], sites, 10 * ROUNDING * scale, strength))
    # The terms with F_0 on one side are Kρ + ρK†, and H = i(K − K†)/2.
    hamiltonian: Strings = {}
    for string, value in zip(basis[1:], dense(chi[1:, [0]]).ravel().tolist(), strict=True):
        for key, part in ((string, value), (_adjoint(string, dims), -value.conjugate())):
            hamiltonian[key] = hamiltonian.get(key, 0) + 0.5j * part
    kept = {string: value for string, value in hamiltonian.items() if abs(value) > ROUNDING * scale}
    found = [Terms.of_strings(kept, dims), *jumps]
    if len(dims) == 1:
        found = [Terms.of_matrix(terms.on([0])) for terms in found]
    return found[0], found[1:]


def _process_matrix(generator: Sparse, dims: Dims) -> tuple[list[String], Sparse]:
    """With stacked columns the generator is Σ χ[a, b] conj(F_b) ⊗ F_a, on twice the sites."""
    count = len(dims)
    entries = []
    for string, value in matrix_strings(
        Local(generator), tuple(range(2 * count)), dims * 2
    ).items():
        left = tuple((site - count, label) for site, label in string if site >= count)
        right = string[: len(string) - len(left)]
        conjugated_ys = sum(label == 2 and dims[site] == 2 for site, label in right)
        entries.append((left, right, value * (-1) ** conjugated_ys))
    basis = sorted({(), *(string for entry in entries for string in entry[:2])})
    index = {string: k for k, string in enumerate(basis)}
    rows, columns = ([index[entry[side]] for entry in entries] for side in (0, 1))
    values = [value for _, _, value in entries]
    return basis, sparse.csr_array((values, (rows, columns)), (len(basis),) * 2, dtype=complex)


def _adjoint(string: String, dims: Dims) -> String:
    return tuple(
        (site, label if (d := dims[site]) == 2 else label % d * d + label // d)
        for site, label in string
    )


def _factors(
    rates: Sparse, sites: Sequence[set[int]], noise: float, strength: Callable[[_Weights], float]
) -> list[_Weights]:
    """Vectors v with rates = Σ v v†, found for each connected group of operators alone.

    `strength` is the squared size of an eigenvector's operator, for reporting its rate.
    """
    if not rates.nnz:
        return []
    count, labels = connected_components(rates != 0, directed=False)
    order = np.argsort(labels, kind="stable")
    jumps = []
    for members in np.split(order, np.cumsum(np.bincount(labels, minlength=count))[:-1]):
        limits.DENSE_LEVELS.check(len(members), "The rates connect too many operators.")
        block = dense(rates[members][:, members])
        block = (block + adjoint(block)) / 2
        values, vectors = np.linalg.eigh(block)
        top = np.abs(values).max()
        if values[0] < -max(noise * sqrt(len(members)), _LINDBLAD * top):
            raise InputError(_negative(values[0] * strength(_weights(members, vectors[:, 0]))))
        floor = max(noise, ROUNDING * top * sqrt(len(members)))
        kept = values > floor
        options = [(vectors[:, kept] * np.sqrt(values[kept])).T[::-1]]
        if len({frozenset(sites[k]) for k in members}) > 2:
            options += _triangular(block, floor)
        candidates = [[_weights(members, vector) for vector in option] for option in options]
        jumps += min(candidates, key=lambda found: _widest(found, sites))
    return jumps


def _triangular(block: Array, floor: float) -> list[Matrix]:
    """Cholesky's vectors, if they are accurate. On a chain they stay local; eigenvectors spread."""
    vectors = np.zeros_like(block)
    for k in range(len(block)):
        column = block[k:, k] - vectors[:k, k].conj() @ vectors[:k, k:]
        if column[0].real > floor:
            vectors[k, k:] = np.where(np.abs(column) > floor, column, 0) / sqrt(column[0].real)
    accurate = largest(vectors.T @ vectors.conj() - block) <= floor
    return [vectors[vectors.any(axis=1)]] if accurate else []


def _weights(members: Array, vector: Array) -> _Weights:
    """The entries that are more than rounding, with the first of them positive."""
    (kept,) = np.nonzero(np.abs(vector) > ROUNDING * largest(vector))
    phase = vector[kept[0]] / abs(vector[kept[0]])
    return list(zip(members[kept].tolist(), (vector[kept] / phase).tolist(), strict=True))


def _widest(jumps: list[_Weights], sites: Sequence[set[int]]) -> int:
    return max((len({s for k, _ in jump for s in sites[k]}) for jump in jumps), default=0)


def _negative(rate: float, which: str = "") -> str:
    return (
        f"it has the negative rate {rate:.6g}{which}, so it is not a Lindblad generator. "
        "Check the signs: no rate, and no eigenvalue of a rate matrix, may be below 0."
    )
