"""The unique expansion of an operator in products of basis matrices.

On a qubit, labels 1, 2, 3 are X, Y, Z. On d > 2 levels, label i·d + j is |i⟩⟨j|, and the identity
takes the place of |0⟩⟨0|. A string lists (site, label) for the sites that hold no identity.
"""

from collections.abc import Iterator, Mapping
from functools import lru_cache
from itertools import product
from math import prod
from typing import TypeAlias

import numpy as np
from scipy import sparse

from ... import limits
from ...arrays import PAULIS, ROUNDING, Array, Matrix, Sparse, largest, split_offset
from ..rounding import DOUBLE
from .local import SHARED_LEVELS, Local, symbol_matrix
from .symbolic import collect

String: TypeAlias = tuple[tuple[int, int], ...]
Strings: TypeAlias = dict[String, complex]
_PlacedMatrix: TypeAlias = tuple[tuple[int, ...], Local]


def label_matrix(label: int, size: int) -> Matrix:
    return PAULIS[label] if size == 2 else symbol_matrix(divmod(label, size), size)


def labels_matrix(weights: Mapping[int, complex], size: int) -> Sparse:
    """A sum of basis matrices other than the identity, on more than two levels."""
    places = np.divmod(list(weights), size)
    return sparse.csr_array((list(weights.values()), places), shape=(size, size))


def by_large_site(
    strings: Strings, dims: tuple[int, ...]
) -> dict[tuple[int | None, String], dict[int, complex]]:
    """From a string's largest site and its other entries, to the weights of that site's labels.

    So a cavity's operator is one matrix, not a term for each level. Small sites count as None.
    """
    groups: dict[tuple[int | None, String], dict[int, complex]] = {}
    for string, weight in strings.items():
        large = [entry for entry in string if dims[entry[0]] > SHARED_LEVELS]
        site, label = max(large, key=lambda entry: dims[entry[0]]) if large else (None, 0)
        others = tuple(entry for entry in string if entry[0] != site)
        groups.setdefault((site, others), {})[label] = weight
    return groups


def expand(terms: Mapping[tuple[_PlacedMatrix, ...], complex], dims: tuple[int, ...]) -> Strings:
    placed: dict[_PlacedMatrix, list[tuple[String, complex]]] = {}

    def options(factor: _PlacedMatrix) -> list[tuple[String, complex]]:
        if factor not in placed:
            sites, local = factor
            shape = tuple(dims[site] for site in sites)
            strings = _shared_strings if local.size <= SHARED_LEVELS else matrix_strings
            placed[factor] = [
                (tuple((sites[k], label) for k, label in string), weight)
                for string, weight in strings(local, tuple(range(len(sites))), shape).items()
            ]
        return placed[factor]

    def pieces() -> Iterator[tuple[String, complex]]:
        for term, value in terms.items():
            for choice in product(*map(options, term)):
                string = sorted(entry for part, _ in choice for entry in part)
                yield tuple(string), value * prod(weight for _, weight in choice)

    limits.TERMS.check(sum(prod(len(options(factor)) for factor in term) for term in terms))
    return collect(pieces())


def matrix_strings(local: Local, sites: tuple[int, ...], dims: tuple[int, ...]) -> Strings:
    """Expand a matrix on `sites`. A weight below the last bit of its largest entry is noise."""
    offset, rest = split_offset(local.matrix)
    varying = Local(rest) if offset else local
    strings = significant_strings(varying, sites, dims, ROUNDING, 2 * DOUBLE * largest(rest))
    return collect([((), offset), *strings.items()]) if offset else strings


def significant_strings(
    local: Local, sites: tuple[int, ...], dims: tuple[int, ...], rounding: float, floor: float
) -> Strings:
    """The weights above `floor` and above the `rounding` of the entries that they are the sum of.

    It takes one site at a time, so that a sparse matrix stays small.
    """
    shape = [dims[site] for site in sites]
    entries = local.entries
    rows, columns = np.unravel_index(entries.row, shape), np.unravel_index(entries.col, shape)
    squares = [d * d for d in shape]
    pairs = [i * d + j for i, j, d in zip(rows, columns, shape, strict=True)]
    keys, values = np.ravel_multi_index(pairs, squares), entries.data
    bounds = np.abs(values)
    for k, size in enumerate(shape):
        stride = prod(squares[k + 1 :])
        pair = keys // stride % size**2
        others, row = np.unique(keys - pair * stride, return_inverse=True)
        source, label, weight = _to_labels(pair, size)
        places, extent = (row[source], label), (len(others), size**2)
        table = sparse.csr_array((values[source] * weight, places), extent).tocoo()
        parts = sparse.csr_array((bounds[source] * np.abs(weight), places), extent).data
        kept = np.abs(table.data) > np.maximum(floor, rounding * parts)
        keys = others[table.row[kept]] + table.col[kept].astype(np.int64) * stride
        values, bounds = table.data[kept], parts[kept]
    limits.TERMS.check(len(values))
    labels = np.transpose(np.unravel_index(keys, squares)).tolist()
    return {
        tuple(sorted((s, label) for s, label in zip(sites, row, strict=True) if label)): value
        for row, value in zip(labels, values.tolist(), strict=True)
    }


_shared_strings = lru_cache(maxsize=1024)(matrix_strings)


def _to_labels(pairs: Array, size: int) -> tuple[Array, Array, Array]:
    """Each |i⟩⟨j| as a sum of basis matrices: its index in `pairs`, a label, and the weight."""
    if size == 2:
        table = sparse.csr_array(PAULIS.reshape(4, 4).conj().T / 2)[pairs].tocoo()
        return table.row, table.col, table.data
    # |0⟩⟨0| = 1 − Σ |k⟩⟨k|. A sparse product would need a dense row of size² entries for this.
    (first,) = np.nonzero(pairs == 0)
    limits.SPARSE_ENTRIES.check(len(first) * size)
    diagonal = np.arange(1, size) * (size + 1)
    source = np.concatenate([np.arange(len(pairs)), np.repeat(first, size - 1)])
    labels = np.concatenate([pairs, np.tile(diagonal, len(first))])
    return source, labels, np.where(np.arange(len(source)) < len(pairs), 1.0, -1.0)
