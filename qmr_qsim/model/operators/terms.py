"""Operators on sites of known dimension, still kept as local terms."""

from __future__ import annotations

import cmath
from collections.abc import Sequence
from functools import cached_property
from math import prod
from typing import Any, cast

import numpy as np
from scipy import sparse

from ... import limits
from ...arrays import (
    Array,
    Matrix,
    Sparse,
    csr,
    dense,
    largest,
)
from ...errors import InputError
from ..dims import check_dims
from ..rounding import DOUBLE, tolerance
from .local import SHARED_LEVELS, Local
from .strings import Strings, expand
from .symbolic import Operator, Product, as_operator, collect, dag
from .term import Term as Term
from .term import bind_product, local_terms, offsets_apart, string_term, terms_matrix
from .term import support as support


class Terms(Operator):
    """An operator of a model: a sum of products of matrices on sites of known dimension.

    Attributes:
        dims: The number of levels of each of the model's sites.
    """

    def __init__(self, terms: dict[Term, complex], dims: tuple[int, ...]) -> None:
        super().__init__(cast(dict[Product, complex], terms))
        self.products = terms
        self.dims = dims

    @classmethod
    def of_matrix(cls, matrix: Matrix) -> Terms:
        """A matrix as an operator on a single site."""
        return cls({(((0,), Local(matrix)),): 1} if largest(matrix) else {}, (matrix.shape[0],))

    @classmethod
    def of_strings(cls, strings: Strings, dims: tuple[int, ...]) -> Terms:
        return cls(collect(string_term(s, value, dims) for s, value in strings.items()), dims)

    @cached_property
    def sites(self) -> tuple[int, ...]:
        """The sites that it acts on."""
        return tuple(sorted({site for term in self.products for site in support(term)}))

    @cached_property
    def strings(self) -> Strings:
        """Its unique expansion in products of basis matrices, Pauli matrices on qubits."""
        return expand(self.products, self.dims)

    @cached_property
    def sizes(self) -> dict[Term, float]:
        """The largest entry of each term."""
        return {
            term: abs(value) * prod(largest(local.matrix) for _, local in term)
            for term, value in self.products.items()
        }

    def sparse(self) -> Sparse:
        """Its matrix on the whole system as a SciPy CSR array, with site 0 leftmost."""
        return csr(self.on(range(len(self.dims))))

    def matrix(self) -> Array:
        """Its matrix on the whole system as a NumPy array, with site 0 leftmost."""
        limits.DENSE_LEVELS.check(prod(self.dims))
        return dense(self.on(range(len(self.dims)))).copy()

    def on(self, sites: Sequence[int]) -> Matrix:
        """Its matrix on `sites`, which must include those that it acts on."""
        return terms_matrix(self.products, sites, self.dims)

    def by_support(self) -> dict[tuple[int, ...], Terms]:
        """Its terms, grouped by the sites that they act on."""
        groups: dict[tuple[int, ...], dict[Term, complex]] = {}
        for term, value in self.products.items():
            groups.setdefault(support(term), {})[term] = value
        return {sites: Terms(terms, self.dims) for sites, terms in groups.items()}

    def without_offset(self) -> tuple[complex, Terms]:
        """The number c and the operator A − c·1, which no multiple of the identity dominates.

        A − c·1 need not be traceless, since terms that hide no large offset are left unchanged.
        """
        pieces = []
        for sites, group in self.by_support().items():
            terms = [p for pair in group.products.items() for p in offsets_apart(*pair)]
            local: dict[Term, complex] = {
                t: v for t, v in collect(terms).items() if len(t) == 1 and t[0][0] == sites
            }
            diagonal: Any = sum(v * t[0][1].matrix.diagonal() for t, v in local.items())
            # Such as c|0⟩⟨0| + c|1⟩⟨1|, where no term alone shows the offset.
            if len(local) > 1 and np.all(np.abs(diagonal - diagonal[0]) < abs(diagonal[0])):
                whole = Local(Terms(local, self.dims).on(sites))
                if whole.offset:
                    terms = [pair for pair in terms if pair[0] not in local]
                    terms += offsets_apart(((sites, whole),), 1)
            pieces += terms
        rest = collect(pieces)
        offset = complex(rest.pop((), 0))
        return offset, self if rest == self.products else Terms(rest, self.dims)

    def is_hermitian(self) -> bool:
        _, scale, defect = self.asymmetry(tolerance(DOUBLE))
        return defect <= tolerance(DOUBLE) * scale

    def asymmetry(self, forgiven: float) -> tuple[float, float, float]:
        """The sizes of its offset c, of A − c·1, and of A − A†.

        The third may be an overestimate when it is below `forgiven` times the second.
        """
        offset, varying = self.without_offset()
        if len(self.dims) == 1:
            matrix = varying.on([0])
            defect = matrix - matrix.conj().T
            diagonal = largest(defect.diagonal() + 2j * offset.imag)
            defect = defect - sparse.diags_array(defect.diagonal())
            return abs(offset), largest(matrix), max(diagonal, largest(defect))
        scale = max(varying.sizes.values(), default=0.0)
        difference = bind(varying - dag(varying) + 2j * offset.imag, self.dims, split=False)
        return abs(offset), scale, _size(difference, forgiven * scale)

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        return np.asarray(self.matrix(), dtype=dtype)


def _size(terms: Terms, negligible: float) -> float:
    """The largest entry or string of an operator whose terms may cancel."""
    dims, factors = terms.dims, [factor for term in terms.products for factor in term]
    # Terms with large matrices are never merged, and their expansion in strings is too long.
    # So first see whether the terms on each set of sites cancel as matrices.
    if any(local.size > SHARED_LEVELS for _, local in factors):
        groups = terms.by_support()
        if all(limits.SPARSE_LEVELS.allows(prod(dims[k] for k in sites)) for sites in groups):
            size = max(largest(group.on(sites)) for sites, group in groups.items())
            if size <= negligible:
                return size
    if any(len(sites) > 1 for sites, _ in factors) and (
        limits.DENSE_LEVELS.allows(prod(dims[site] for site in terms.sites))
    ):
        return largest(terms.on(terms.sites))
    return max(map(abs, terms.strings.values()), default=0.0)


def bind(value: Any, dims: tuple[int, ...], *, split: bool = True) -> Terms:
    """The operator `value` on sites of dimensions `dims`.

    With `split`, each matrix is taken apart into its offset and its local terms.
    """
    if isinstance(value, Terms) and value.dims == dims:
        return value
    operator = as_operator(value)
    check_dims(operator.carried, dims)
    pairs = (bind_product(p, c, dims) for p, c in operator.terms.items())
    if split:
        pairs = (piece for pair in pairs for piece in offsets_apart(*pair))
        pairs = (piece for pair in pairs for piece in local_terms(*pair, dims))
    terms = collect(pairs)
    if not all(map(cmath.isfinite, terms.values())):
        raise InputError("a coefficient is infinite or undefined (NaN).")
    return Terms(terms, dims)


def bind_unsplit(operator: Operator, dims: tuple[int, ...]) -> Terms:
    """As `bind`, but a product of matrices on single sites stays one term, whatever its offsets."""
    whole = bind(operator, dims, split=False)
    is_local = all(len(sites) == 1 for term in whole.products for sites, _ in term)
    return whole if is_local else bind(operator, dims)
