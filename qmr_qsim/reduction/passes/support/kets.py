"""Apply operators to one basis state at a time, with no full matrix.

A basis state is the set of its (site, level) pairs that differ from a uniform background, so the
work for each grows with its excitations rather than with the number of sites.
"""

from collections import defaultdict
from collections.abc import Container, Iterator, Sequence
from functools import cache
from math import prod
from typing import TypeAlias

import numpy as np
from scipy import sparse

from .... import limits
from ....arrays import ROUNDING, Matrix
from ....model.operators.symbolic import collect
from ....model.operators.terms import Terms

Ket: TypeAlias = frozenset[tuple[int, int]]
_MERGED_LEVELS = 64
"""Terms on the same few sites are added first, so that XX + YY is seen to leave |00⟩ alone."""


class _Product:
    """Matrices on disjoint sites, as a map from their levels to new levels and amplitudes."""

    def __init__(
        self, parts: list[tuple[Sequence[int], Matrix]], value: complex, dims: tuple[int, ...]
    ) -> None:
        self.sites = [site for sites, _ in parts for site in sites]
        self._parts = [([dims[site] for site in sites], matrix) for sites, matrix in parts]
        self._value = value
        self.offset = 0.0
        """A multiple of the identity that is left out."""
        self.column = cache(self._column)

    def _column(self, levels: tuple[int, ...]) -> list[tuple[tuple[int, ...], complex]]:
        found: list[tuple[tuple[int, ...], complex]] = [((), self._value)]
        for shape, matrix in self._parts:
            index, levels = np.ravel_multi_index(levels[: len(shape)], shape), levels[len(shape) :]
            column = matrix[:, [index]]
            column = (column.toarray() if sparse.issparse(column) else column).ravel()
            (rows,) = np.nonzero(column)
            limits.SUPPORT_LEVELS.check(len(found) * len(rows))
            targets = np.transpose(np.unravel_index(rows, shape)).tolist()
            steps = list(zip(targets, column[rows].tolist(), strict=True))
            found = [((*old, *new), a * b) for old, a in found for new, b in steps]
        return found


class KetOperators:
    """Several operators, applied together to one basis state.

    Hermitian ones whose number is in `centred` lose a multiple of the identity, which changes no
    dynamics. Then a term such as Z acts only where there is an excitation.
    """

    def __init__(
        self, operators: Sequence[Terms], background: list[int], *, centred: Container[int] = ()
    ) -> None:
        self.background = background
        self.always: list[tuple[int, _Product]] = []
        self.near: dict[int, list[tuple[int, _Product]]] = defaultdict(list)
        for owner, operator in enumerate(operators):
            movable = owner in centred and operator.is_hermitian()
            for term in _products(operator):
                rest = tuple(background[site] for site in term.sites)
                column = term.column(rest)
                if movable and [target for target, _ in column] == [rest]:
                    term.offset = column[0][1].real
                    column = [] if abs(column[0][1].imag) <= ROUNDING * abs(term.offset) else column
                if column:
                    self.always.append((owner, term))
                else:
                    for site in term.sites:
                        self.near[site].append((owner, term))

    def apply(self, ket: Ket) -> dict[tuple[int, Ket], complex]:
        return collect(self._images(ket))

    def _images(self, ket: Ket) -> Iterator[tuple[tuple[int, Ket], complex]]:
        excited, background = dict(ket), self.background
        near = dict.fromkeys(entry for site in sorted(excited) for entry in self.near[site])
        for owner, term in (*self.always, *near):
            levels = tuple(excited.get(site, background[site]) for site in term.sites)
            for target, value in term.column(levels):
                image = ket
                if target != levels:
                    pairs = (excited | dict(zip(term.sites, target, strict=True))).items()
                    image = frozenset(pair for pair in pairs if pair[1] != background[pair[0]])
                yield (owner, image), value
            if term.offset:
                yield (owner, ket), -term.offset


def _products(operator: Terms) -> Iterator[_Product]:
    dims = operator.dims
    for sites, group in operator.by_support().items():
        if len(group.products) > 1 and sites and prod(dims[s] for s in sites) <= _MERGED_LEVELS:
            yield _Product([(sites, group.on(sites))], 1, dims)
        else:
            for term, value in group.products.items():
                yield _Product([(places, local.matrix) for places, local in term], value, dims)
