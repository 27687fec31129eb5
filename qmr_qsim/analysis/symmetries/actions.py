"""How a user's unitary or generator changes the operators of a model."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from math import prod, sqrt
from typing import Any

import numpy as np
from scipy import sparse

from ... import limits
from ...arrays import (
    ROUNDING,
    Array,
    Matrix,
    adjoint,
    compact,
    csr,
    dense,
    frobenius,
    identity,
    largest,
)
from ...dynamics.liouvillian import spectral_norm
from ...dynamics.offsets import split_dominant
from ...errors import InputError, LimitError
from ...model.operators.strings import Strings
from ...model.operators.symbolic import Operator, collect, dag
from ...model.operators.terms import Term, Terms, bind, support
from ...reduction.expansion import table

BROKEN = 1e-12
"""A symmetry that changes an operator by more than this share is broken."""
_UNITARY = 1e-10
"""S†S may miss 1 by this much, as when S was typed in. What it misses by is added to `BROKEN`."""


class Action:
    """X → S X S† − X for a unitary, or X → i[G, X] for a generator scaled to norm about 1."""

    def __init__(self, operator: Any, dims: tuple[int, ...], generator: bool | None) -> None:
        self.dims, self.terms = dims, bind(operator, dims)
        self.by_terms = len(dims) > 1 and prod(dims) > limits.SYMMETRY_LEVELS.most
        defect = np.inf if generator else _unitary_defect(self.terms)
        self.unitary = defect <= _UNITARY
        if not self.unitary and (generator is False or not self.terms.is_hermitian()):
            wanted = {None: "unitary or Hermitian", True: "Hermitian", False: "unitary"}[generator]
            raise InputError(f"it is not {wanted}, so it cannot be a symmetry.")
        self.tolerance = BROKEN + (4 * defect if self.unitary else 0)
        if self.by_terms:
            self._pieces = self._local_pieces()
        elif self.unitary:
            self.matrix = compact(self.terms.sparse())
        else:
            whole = split_dominant(self.terms)[1].sparse()
            rest = traceless(whole)
            size = spectral_norm(rest)
            trivial = size <= BROKEN * largest(whole)
            self.matrix = compact(0 * rest if trivial else rest / size)
            self.tolerance += 0 if trivial else ROUNDING * largest(whole) / size

    def change(self, matrix: Matrix) -> Matrix:
        matrix = compact(matrix)
        product = self.matrix @ matrix
        if self.unitary:
            return product @ adjoint(self.matrix) - matrix
        return 1j * (product - matrix @ self.matrix)

    def coordinates(self, operators: Sequence[Terms]) -> tuple[Array, Array, Array]:
        """Rows for the operators less their means, rows for their changes, and the means.

        The rows have the inner products tr(A†B) / levels, in as few columns as will do.
        """
        if self.by_terms:
            strings = [dict(operator.strings) for operator in operators]
            means = [found.pop((), 0) for found in strings]
            rows = table([*strings, *map(self._change_of_terms, operators)])[0]
        else:
            matrices = [operator.sparse() for operator in operators]
            means = [matrix.diagonal().mean() for matrix in matrices]
            matrices = list(map(traceless, matrices))
            flat = [csr(m).reshape(1, -1) for m in (*matrices, *map(self.change, matrices))]
            rows = sparse.vstack(flat, format="coo") / sqrt(prod(self.dims))
        rows = sparse.coo_array(rows)
        used, columns = np.unique(rows.col, return_inverse=True)
        limits.SPARSE_ENTRIES.check(rows.shape[0] * len(used))
        packed = dense(
            sparse.coo_array((rows.data, (rows.row, columns)), (rows.shape[0], len(used)))
        )
        if len(used) > 2 * len(packed):
            packed = np.transpose(np.linalg.qr(packed.T, mode="r"))
        return packed[: len(operators)], packed[len(operators) :], np.array(means, dtype=complex)

    def keeps(self, operator: Terms) -> bool:
        row, change, mean = self.coordinates([operator])
        return frobenius(change) <= self.tolerance * frobenius(row) + ROUNDING * frobenius(mean)

    def keeps_matrix(self, matrix: Matrix) -> bool:
        return frobenius(self.change(matrix)) <= self.tolerance * frobenius(matrix)

    def _local_pieces(self) -> dict[int, list[Terms]]:
        """For each site, the unitary's factors or the generator's terms that touch it."""
        products = {term: value for term, value in self.terms.products.items() if term}
        if not self.unitary:
            size = max((abs(v) * _size(term) for term, v in products.items()), default=1)
            pieces = [Terms({term: value / size}, self.dims) for term, value in products.items()]
        elif len(self.terms.products) > 1:
            pieces = [self.terms]
        else:
            factors = [(factor,) for term in products for factor in term]
            pieces = [Terms({factor: 1 / _size(factor)}, self.dims) for factor in factors]
        touching = defaultdict(list)
        for piece in pieces:
            for site in piece.sites:
                touching[site].append(piece)
        return touching

    def _change_of_terms(self, operator: Terms) -> Strings:
        changes = []
        for term, value in operator.products.items():
            near = {id(p): p for site in support(term) for p in self._pieces.get(site, ())}
            if near:
                old: Operator = Terms({term: value}, self.dims)
                if self.unitary:
                    new = old
                    for piece in near.values():
                        new = piece * new * dag(piece)
                    parts = [new, -1 * old]
                else:
                    parts = [x for g in near.values() for x in (1j * g * old, -1j * old * g)]
                changes += [item for x in parts for item in bind(x, self.dims).strings.items()]
        return {string: value for string, value in collect(changes).items() if string}


def traceless(matrix: Matrix) -> Matrix:
    return csr(matrix) - matrix.diagonal().mean() * identity(matrix.shape[0])


def _size(term: Term) -> float:
    """The root mean square of its singular values."""
    return prod(frobenius(local.matrix) / sqrt(local.size) for _, local in term)


def _unitary_defect(operator: Terms) -> float:
    """How far S†S is from 1, without a matrix on more sites than need one."""

    def defect(matrix: Matrix) -> float:
        return largest(adjoint(matrix) @ matrix - identity(matrix.shape[0]))

    if len(operator.products) == 1:
        ((term, value),) = operator.products.items()
        if not (size := abs(value) * _size(term)):
            return 1.0
        return abs(size - 1) + sum(defect(f[1].matrix / _size((f,))) for f in term)
    levels = prod(operator.dims[site] for site in operator.sites)
    if levels <= limits.SYMMETRY_LEVELS.most or len(operator.sites) == 1:
        return defect(operator.on(operator.sites))
    if all(len(support(term)) <= 1 for term in operator.products):
        return 1.0  # A sum over many sites has too many eigenvalues to be unitary and Hermitian.
    raise LimitError(
        f"it acts on {len(operator.sites)} sites, too many to tell whether it is unitary. Write a "
        "unitary as one product of small matrices, or pass generator=True for a generator."
    )
