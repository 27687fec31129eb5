"""One term of an operator: a product of matrices on disjoint sites, and how it is made."""

from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache, reduce
from itertools import product as choices
from math import prod
from typing import TypeAlias, cast

import numpy as np
from scipy import sparse

from ... import limits
from ...arrays import (
    Array,
    Matrix,
    Sparse,
    cancelling_sum,
    compact,
    largest,
    split_offset,
)
from ...errors import InputError, located
from ..dims import check_dims
from .fermions import jordan_wigner
from .local import Deferred, Local, Symbol, normalised, symbol_matrix
from .strings import by_large_site, label_matrix, labels_matrix, matrix_strings
from .symbolic import PlacedSymbol, Product

Term: TypeAlias = tuple[tuple[tuple[int, ...], Local], ...]
"""Matrices on disjoint sites, in order of site."""


_EXPANDED_OFFSETS = 8
"""A product of more factors than this, each near the identity, is not multiplied out."""


def support(term: Term) -> tuple[int, ...]:
    return tuple(sorted(site for sites, _ in term for site in sites))


def terms_matrix(terms: dict[Term, complex], sites: Sequence[int], dims: tuple[int, ...]) -> Matrix:
    """The matrix of a sum of terms on `sites`, which must include those that they act on."""
    size = prod(dims[site] for site in sites)
    limits.SPARSE_LEVELS.check(size)
    if len(terms) == 1:
        ((term, value),) = terms.items()
        if len(term) == 1 and term[0][0] == tuple(sites):
            return term[0][1].matrix if value == 1 else value * term[0][1].matrix
    filled = (size * prod(m.entries.nnz / m.size for _, m in term) for term in terms)
    limits.SPARSE_ENTRIES.check(sum(filled))
    parts = (_entries(term, value, sites, dims) for term, value in terms.items())
    return compact(cancelling_sum(parts, size))


def offsets_apart(term: Term, value: complex) -> list[tuple[Term, complex]]:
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


def bind_product(product: Product, value: complex, dims: tuple[int, ...]) -> tuple[Term, complex]:
    factors = []
    product, value = _without_deferred(product, value, dims)
    for sites, word in _words(jordan_wigner(product, dims), dims).items():
        try:
            scale, local = _word_matrix(word, prod(dims[site] for site in sites))
        except InputError:
            with located(f"site{'s' * (len(sites) > 1)} {', '.join(map(str, sites))}"):
                raise
        value *= scale
        if local is not None:
            factors.append((sites, local))
    return tuple(sorted(factors, key=lambda factor: factor[0])), value


def _without_deferred(
    product: Product, value: complex, dims: tuple[int, ...]
) -> tuple[Product, complex]:
    factors: list[PlacedSymbol] = []
    for factor in product:
        if isinstance(factor[1], Deferred):
            found, scale = factor[1].term(dims)
            factors += found
            value *= scale
        else:
            factors.append(factor)
    return tuple(factors), value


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


def _widened(factor: PlacedSymbol, sites: tuple[int, ...], dims: tuple[int, ...]) -> Local:
    term, value = bind_product((factor,), 1, dims)
    return Local(terms_matrix({term: value}, sites, dims))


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


def local_terms(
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
        factors, scale = string_term(others, value, dims)
        if site is None:
            found.append((factors, scale * weights[0]))
        else:
            large = ((site,), Local(labels_matrix(weights, dims[site])))
            found.append((tuple(sorted([*factors, large], key=lambda factor: factor[0])), scale))
    return found


def string_term(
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
