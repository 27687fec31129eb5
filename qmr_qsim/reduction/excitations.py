"""The support pass: follow sparse states to the basis states they can reach, with no full matrix.

A basis state is the set of its (site, level) pairs that differ from a uniform background, so the
work for each grows with its excitations rather than with the number of sites.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from functools import cache, reduce
from itertools import product
from math import prod
from typing import TypeAlias

import numpy as np
from scipy import sparse

from .. import limits
from ..arrays import Matrix, Sparse, csr
from ..model.model import Model, counted
from ..model.operators import collect, dag
from ..model.parts import InitialState
from ..model.terms import Terms, bind
from .factors import factors, listed
from .step import Step
from .tidy import tidy_model

_Ket: TypeAlias = frozenset[tuple[int, int]]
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


class _Operators:
    """Several operators, applied together to one basis state."""

    def __init__(self, operators: Sequence[Terms], background: list[int]) -> None:
        self.background = background
        self.always: list[tuple[int, _Product]] = []
        self.near: dict[int, list[tuple[int, _Product]]] = defaultdict(list)
        for owner, operator in enumerate(operators):
            for term in _products(operator):
                if term.column(tuple(background[site] for site in term.sites)):
                    self.always.append((owner, term))
                else:
                    for site in term.sites:
                        self.near[site].append((owner, term))

    def apply(self, ket: _Ket) -> dict[tuple[int, _Ket], complex]:
        return collect(self._images(ket))

    def _images(self, ket: _Ket) -> Iterator[tuple[tuple[int, _Ket], complex]]:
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


def excitations(model: Model) -> Step | None:
    background = _background(model)
    forward = _Operators([model.hamiltonian, *model.jumps], background)
    backward = [_Operators([bind(dag(jump), model.dims)], background) for jump in model.jumps]
    index: dict[_Ket, int] = {}
    kets: list[_Ket] = []

    def place(ket: _Ket) -> int:
        if ket not in index:
            limits.SUPPORT_LEVELS.check(len(kets) + 1)
            index[ket] = len(kets)
            kets.append(ket)
        return index[ket]

    for state in model.states.values():
        for labels, _ in _listed_branches(state, background):
            for ket in labels:
                place(ket)
    entries = []
    returns = cache(lambda jump, ket: backward[jump].apply(ket))
    for column, ket in enumerate(kets):  # which grows as it is read
        images = forward.apply(ket)
        entries += [(owner, place(image), column, v) for (owner, image), v in images.items()]
        decay = collect(
            (end, a * b)
            for (owner, image), a in images.items()
            if owner
            for (_, end), b in returns(owner - 1, image).items()
        )
        for end in decay:
            place(end)
    if len(kets) == model.levels:
        return None
    seen = _Operators(list(model.observables.values()), background)
    readings = [
        (owner, index[image], column, value)
        for column, ket in enumerate(kets)
        for (owner, image), value in seen.apply(ket).items()
        if image in index
    ]

    def picker(labels: list[_Ket]) -> Sparse:
        columns = [k for k, ket in enumerate(labels) if ket in index]
        places = [index[labels[k]] for k in columns], columns
        return sparse.csr_array((np.ones(len(columns)), places), shape=(len(kets), len(labels)))

    def restrict(state: InitialState) -> Sparse:
        branches = ((picker(labels), m) for labels, m in _listed_branches(state, background))
        return sum(pick @ matrix @ pick.T for pick, matrix in branches)

    def inject(matrix: Matrix) -> Sparse:
        levels = [[dict(ket).get(s, level) for s, level in enumerate(background)] for ket in kets]
        rows = np.ravel_multi_index(np.transpose(levels), model.dims)
        spread = sparse.eye_array(model.levels, format="csr")[rows]
        return spread.T @ csr(matrix) @ spread

    hamiltonian, *jumps = _matrices(entries, 1 + len(model.jumps), len(kets))
    observables = _matrices(readings, len(model.observables), len(kets))
    reduced = tidy_model(
        model,
        [len(kets)],
        hamiltonian,
        jumps,
        dict(zip(model.observables, observables, strict=True)),
        {name: restrict(state) for name, state in model.states.items()},
    )
    found = f"the states reach {counted(len(kets), 'basis state')}"
    return Step(
        "support",
        "states",
        found,
        reduced,
        [{0: 1}],
        lambda state: InitialState.of_matrix(restrict(state)),
        inject,
    )


def _products(operator: Terms) -> Iterator[_Product]:
    dims = operator.dims
    for sites, group in operator.by_support().items():
        if len(group.products) > 1 and sites and prod(dims[s] for s in sites) <= _MERGED_LEVELS:
            yield _Product([(sites, group.on(sites))], 1, dims)
        else:
            for term, value in group.products.items():
                yield _Product([(places, local.matrix) for places, local in term], value, dims)


def _background(model: Model) -> list[int]:
    """Every site in the level that most sites start in."""
    _, parts = next(iter(model.states.values())).branches[0]
    starts = (
        listed(factor, model.dims).levels[0].tolist() for factor in factors(parts, model.dims)
    )
    ((common, _),) = Counter(level for start in starts for level in start).most_common(1)
    return [min(common, size - 1) for size in model.dims]


def _listed_branches(
    state: InitialState, background: list[int]
) -> Iterator[tuple[list[_Ket], Sparse]]:
    for weight, parts in state.branches:
        lists = [listed(part, state.dims) for part in parts]
        limits.SUPPORT_LEVELS.check(prod(len(part.levels) for part in lists))
        choices = (
            [
                [
                    (s, level)
                    for s, level in zip(p.sites, row, strict=True)
                    if level != background[s]
                ]
                for row in p.levels.tolist()
            ]
            for p in lists
        )
        labels = [frozenset(pair for part in row for pair in part) for row in product(*choices)]
        matrices = [csr(part.matrix) for part in lists]
        limits.SPARSE_ENTRIES.check(prod(matrix.nnz for matrix in matrices))
        yield labels, weight * reduce(lambda a, b: sparse.kron(a, b, "csr"), matrices)


def _matrices(entries: list[tuple[int, int, int, complex]], count: int, size: int) -> list[Sparse]:
    owners, rows, columns, values = map(np.array, zip(*entries, (0, 0, 0, 0j), strict=True))
    shape = (max(count, 1) * size, size)
    stacked = sparse.csr_array((values, (owners * size + rows, columns)), shape=shape)
    return [stacked[k * size : (k + 1) * size] for k in range(count)]
