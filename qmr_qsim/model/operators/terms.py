"""Operators on sites of known dimension, still kept as local terms."""

from __future__ import annotations

import cmath
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property, lru_cache, reduce
from itertools import product as choices
from math import prod
from typing import Any, TypeAlias, cast

import numpy as np
from scipy import sparse

from ... import limits
from ...arrays import (
    Array,
    Matrix,
    Sparse,
    cancelling_sum,
    compact,
    csr,
    dense,
    largest,
    split_offset,
)
from ...errors import InputError, located
from ..interop.foreign import check_dims
from ..rounding import DOUBLE, tolerance
from .local import SHARED_LEVELS, Local, Symbol, normalised, symbol_matrix
from .strings import Strings, by_large_site, expand, label_matrix, labels_matrix, matrix_strings
from .symbolic import Factor, Operator, Product, as_operator, collect, dag

Term: TypeAlias = tuple[tuple[tuple[int, ...], Local], ...]
"""Matrices on disjoint sites, in order of site."""


_EXPANDED_OFFSETS = 8
"""A product of more factors than this, each near the identity, is not multiplied out."""


class Terms(Operator):
    """An operator of a model. `matrix()` and `sparse()` give it with site 0 leftmost."""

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
        return cls(collect(_string_term(s, value, dims) for s, value in strings.items()), dims)

    @cached_property
    def sites(self) -> tuple[int, ...]:
        """The sites that it acts on."""
        return tuple(sorted({site for term in self.products for site in support(term)}))

    @cached_property
    def strings(self) -> Strings:
        """Its unique expansion in products of basis matrices, Pauli matrices on qubits."""
        return expand(self.products, self.dims)

    def sparse(self) -> Sparse:
        return csr(self.on(range(len(self.dims))))

    def matrix(self) -> Array:
        limits.DENSE_LEVELS.check(prod(self.dims))
        return dense(self.on(range(len(self.dims)))).copy()

    def on(self, sites: Sequence[int]) -> Matrix:
        """Its matrix on `sites`, which must include those that it acts on."""
        size = prod(self.dims[site] for site in sites)
        limits.SPARSE_LEVELS.check(size)
        if len(self.products) == 1:
            ((term, value),) = self.products.items()
            if len(term) == 1 and term[0][0] == tuple(sites):
                return term[0][1].matrix if value == 1 else value * term[0][1].matrix
        filled = (size * prod(m.entries.nnz / m.size for _, m in term) for term in self.products)
        limits.SPARSE_ENTRIES.check(sum(filled))
        parts = (_entries(term, value, sites, self.dims) for term, value in self.products.items())
        return compact(cancelling_sum(parts, size))

    def by_support(self) -> dict[tuple[int, ...], Terms]:
        """Its terms, grouped by the sites that they act on."""
        groups: dict[tuple[int, ...], dict[Term, complex]] = {}
        for term, value in self.products.items():
            groups.setdefault(support(term), {})[term] = value
        return {sites: Terms(terms, self.dims) for sites, terms in groups.items()}

    def without_offset(self) -> tuple[complex, Terms]:
        """c and A − c·1, where no multiple of the identity dominates A − c·1.

        That need not be traceless: terms that hide no offset stay as they are.
        """
        pieces = []
        for sites, group in self.by_support().items():
            terms = [p for pair in group.products.items() for p in _offsets_apart(*pair)]
            local: dict[Term, complex] = {
                t: v for t, v in collect(terms).items() if len(t) == 1 and t[0][0] == sites
            }
            diagonal: Any = sum(v * t[0][1].matrix.diagonal() for t, v in local.items())
            # Such as c|0⟩⟨0| + c|1⟩⟨1|, where no term alone shows the offset.
            if len(local) > 1 and np.all(np.abs(diagonal - diagonal[0]) < abs(diagonal[0])):
                whole = Local(Terms(local, self.dims).on(sites))
                if whole.offset:
                    terms = [pair for pair in terms if pair[0] not in local]
                    terms += _offsets_apart(((sites, whole),), 1)
            pieces += terms
        rest = collect(pieces)
        offset = complex(rest.pop((), 0))
        return offset, self if rest == self.products else Terms(rest, self.dims)

    def is_hermitian(self) -> bool:
        _, scale, defect = self.asymmetry(tolerance(DOUBLE))
        return defect <= tolerance(DOUBLE) * scale

    def asymmetry(self, forgiven: float) -> tuple[float, float, float]:
        """The sizes of its offset, of the rest, and of A − A†.

        The last may be overstated while it is within `forgiven` of the second.
        """
        offset, varying = self.without_offset()
        if len(self.dims) == 1:
            matrix = varying.on([0])
            defect = matrix - matrix.conj().T
            diagonal = largest(defect.diagonal() + 2j * offset.imag)
            defect = defect - sparse.diags_array(defect.diagonal())
            return abs(offset), largest(matrix), max(diagonal, largest(defect))
        sizes = (
            abs(v) * prod(largest(m.matrix) for _, m in t) for t, v in varying.products.items()
        )
        scale = max(sizes, default=0.0)
        difference = bind(varying - dag(varying) + 2j * offset.imag, self.dims, split=False)
        return abs(offset), scale, _size(difference, forgiven * scale)

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        return np.asarray(self.matrix(), dtype=dtype)


def support(term: Term) -> tuple[int, ...]:
    return tuple(sorted(site for sites, _ in term for site in sites))


def _size(terms: Terms, negligible: float) -> float:
    """The largest entry or string of an operator whose terms may cancel."""
    dims, factors = terms.dims, [factor for term in terms.products for factor in term]
    # Large matrices never cancel as terms, and have too many strings. Try them site by site.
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


def _offsets_apart(term: Term, value: complex) -> list[tuple[Term, complex]]:
    """The term multiplied out, with each factor that an offset dominates written as c + A."""
    if not 0 < sum(bool(local.offset) for _, local in term) <= _EXPANDED_OFFSETS:
        return [(term, value)]
    options: list[list[tuple[Term, complex]]] = []
    for sites, local in term:
        offset, rest = split_offset(local.matrix)
        scale, varying = normalised(rest) if offset else (1, local)
        options.append([((), offset)] if offset else [])
        if varying is not None and largest(rest):
            options[-1].append((((sites, varying),), scale))
    return [
        (sum((factor for factor, _ in choice), ()), value * prod(scale for _, scale in choice))
        for choice in choices(*options)
    ]


def bind(value: Any, dims: tuple[int, ...], *, split: bool = True) -> Terms:
    """Give an operator its sites' dimensions.

    With `split`, find offsets and local terms in matrices.
    """
    if isinstance(value, Terms) and value.dims == dims:
        return value
    operator = as_operator(value)
    check_dims(operator.carried, dims)
    pairs = (_bind_product(p, c, dims) for p, c in operator.terms.items())
    if split:
        pairs = (piece for pair in pairs for piece in _offsets_apart(*pair))
        pairs = (piece for pair in pairs for piece in _local_terms(*pair, dims))
    terms = collect(pairs)
    if not all(map(cmath.isfinite, terms.values())):
        raise InputError("a coefficient is infinite or undefined (NaN).")
    return Terms(terms, dims)


def _bind_product(product: Product, value: complex, dims: tuple[int, ...]) -> tuple[Term, complex]:
    factors = []
    for sites, word in _words(product, dims).items():
        try:
            scale, local = _word_matrix(word, prod(dims[site] for site in sites))
        except InputError:
            with located(f"site{'s' * (len(sites) > 1)} {', '.join(map(str, sites))}"):
                raise
        value *= scale
        if local is not None:
            factors.append((sites, local))
    return tuple(sorted(factors, key=lambda factor: factor[0])), value


def _words(product: Product, dims: tuple[int, ...]) -> dict[tuple[int, ...], tuple[Symbol, ...]]:
    """The factors in order, on disjoint sets of sites."""
    factors = [(sites or tuple(range(len(dims))), symbol) for sites, symbol in product]
    words: dict[tuple[int, ...], tuple[Symbol, ...]] = {}
    for sites, symbol in factors:
        words[sites] = (*words.get(sites, ()), symbol)
    touched = [site for sites in words for site in sites]
    if max(touched, default=0) >= len(dims):
        raise InputError(f"there is no site {max(touched)}: sites run from 0 to {len(dims) - 1}.")
    for sites, symbol in factors:
        if isinstance(symbol, Local):
            check_dims(symbol.dims, [dims[site] for site in sites])
    if len(set(touched)) == len(touched):
        return words
    union = tuple(sorted(set(touched)))
    return {union: tuple(_widened(factor, union, dims) for factor in factors)}


def _widened(factor: Factor, sites: tuple[int, ...], dims: tuple[int, ...]) -> Local:
    term, value = _bind_product((factor,), 1, dims)
    return Local(Terms({term: value}, dims).on(sites))


def _word_matrix(word: tuple[Symbol, ...], size: int) -> tuple[complex, Local | None]:
    # The cache must not keep users' large matrices alive.
    return (_small_word if size <= 256 else _small_word.__wrapped__)(word, size)


@lru_cache(maxsize=1024)
def _small_word(word: tuple[Symbol, ...], size: int) -> tuple[complex, Local | None]:
    return normalised(reduce(_times, (compact(symbol_matrix(symbol, size)) for symbol in word)))


def _times(left: Matrix, right: Matrix) -> Matrix:
    if sparse.issparse(left) and sparse.issparse(right):
        widest = int(np.diff(right.indptr).max())
        limits.SPARSE_ENTRIES.check(min(left.nnz * widest, left.shape[0] ** 2))
    return left @ right


def _local_terms(
    term: Term, value: complex, dims: tuple[int, ...]
) -> Iterable[tuple[Term, complex]]:
    """A matrix on several sites as the local terms that it is the sum of, if there are few."""
    if len(term) != 1 or len(term[0][0]) == 1:
        return [(term, value)]
    ((sites, local),) = term
    filled = np.count_nonzero(local.entries.data)
    if filled > local.size * max(64, len(sites) ** 2):
        return [(term, value)]
    strings = matrix_strings(local, sites, dims)
    groups = by_large_site(strings, dims)
    if len(groups) > 16 * len(sites) ** 2 and max(map(len, strings)) == len(sites):
        return [(term, value)]
    found = []
    for (site, others), weights in groups.items():
        factors, scale = _string_term(others, value, dims)
        if site is None:
            found.append((factors, scale * weights[0]))
        else:
            large = ((site,), Local(labels_matrix(weights, dims[site])))
            found.append((tuple(sorted([*factors, large], key=lambda factor: factor[0])), scale))
    return found


def _string_term(
    string: tuple[tuple[int, int], ...], value: complex, dims: tuple[int, ...]
) -> tuple[Term, complex]:
    factors = []
    for site, label in string:
        scale, local = _label_local(label, dims[site])
        value *= scale
        factors.append(((site,), cast(Local, local)))
    return tuple(factors), value


@lru_cache(maxsize=4096)
def _label_local(label: int, size: int) -> tuple[complex, Local | None]:
    return normalised(label_matrix(label, size))


def _entries(term: Term, value: complex, sites: Sequence[int], dims: tuple[int, ...]) -> Sparse:
    strides, size = {}, 1
    for site in reversed(sites):
        strides[site], size = size, size * dims[site]

    def offsets(group: Iterable[int]) -> Array:
        steps: Iterator[Array] = (strides[site] * np.arange(dims[site]) for site in group)
        return reduce(lambda a, b: np.add.outer(a, b).ravel(), steps, np.zeros(1, dtype=int))

    rows = columns = offsets(sorted(set(sites).difference(support(term))))
    values = np.full(len(rows), value, dtype=complex)
    for group, local in term:
        places, entries = offsets(group), local.entries
        rows = np.add.outer(places[entries.row], rows).ravel()
        columns = np.add.outer(places[entries.col], columns).ravel()
        values = np.multiply.outer(entries.data, values).ravel()
    return sparse.coo_array((values, (rows, columns)), shape=(size, size))
