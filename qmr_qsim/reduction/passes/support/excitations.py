"""The support pass: the basis states that sparse states can reach, found with no full matrix."""

from collections import Counter
from collections.abc import Hashable, Iterator, Sequence
from functools import cache, partial
from itertools import accumulate, pairwise, product
from math import prod

import numpy as np
from scipy import sparse

from .... import limits
from ....arrays import Matrix, Sparse, csr
from ....model.model import Model
from ....model.operators.symbolic import collect, dag
from ....model.operators.terms import Terms, bind
from ....model.states.parts import InitialState
from ....text import counted
from ...expansion import is_expandable
from ...factors import factors, kron, listed
from ...parts import Parts, parts_of
from ...step import (
    SMALL_LEVELS,
    Context,
    Needs,
    Pass,
    StandAside,
    Step,
    Symmetry,
)
from ...tidy import tidy_model
from .kets import Ket, KetOperators

_Entry = tuple[int, int, int, complex]
"""The number of an operator, a row, a column and a value."""


def excitations(model: Model, context: Context) -> Step | None:
    # Where sparse matrices can take over, they are faster for a large share of the levels.
    has_matrices = SMALL_LEVELS < model.levels <= limits.REDUCTION_LEVELS.most
    most = model.levels // 8 if has_matrices else limits.SUPPORT_LEVELS.most
    background = _background(model)
    terms = [parts_of(term) for term in (model.generator.hamiltonian, *model.generator.jumps)]
    index, entries = _reached(model, terms, background, most)
    if len(kets := list(index)) == model.levels:
        return None
    seen = KetOperators(list(model.observables.values()), background)
    readings = [
        (owner, index[image], column, value)
        for column, ket in enumerate(kets)
        for (owner, image), value in seen.apply(ket).items()
        if image in index
    ]
    restrict = partial(_restricted, index, background)
    matrices = iter(_matrices(entries, sum(map(len, terms)), len(kets)))
    hamiltonian, *jumps = ({f: next(matrices) for f in parts} for parts in terms)
    observables = _matrices(readings, len(model.observables), len(kets))
    reduced = tidy_model(
        model,
        [len(kets)],
        hamiltonian,
        jumps,
        dict(zip(model.observables, observables, strict=True)),
        {name: restrict(state).sparse() for name, state in model.states.items()},
    )
    found = f"the states reach {counted(len(kets), 'basis state')}"
    inject = partial(_injected, kets, background, model.dims)
    return Step(EXCITATIONS, "states", found, reduced, [{0: 1}], restrict, inject)


def _is_large(model: Model) -> bool:
    return model.levels > SMALL_LEVELS and is_expandable(model)


EXCITATIONS = Pass(
    "support",
    excitations,
    Needs.TERMS,
    ("states",),
    _is_large,
    Symmetry.SUBSPACE,
)


def _restricted(index: dict[Ket, int], background: list[int], state: InitialState) -> InitialState:
    parts = []
    for labels, matrix in _listed_branches(state, background):
        columns = [k for k, ket in enumerate(labels) if ket in index]
        places = [index[labels[k]] for k in columns], columns
        pick = sparse.csr_array((np.ones(len(columns)), places), shape=(len(index), len(labels)))
        parts.append(pick @ matrix @ pick.T)
    return InitialState.of_matrix(sum(parts))


def _injected(
    kets: list[Ket], background: list[int], dims: tuple[int, ...], matrix: Matrix
) -> Sparse:
    levels = [[dict(ket).get(s, level) for s, level in enumerate(background)] for ket in kets]
    rows = np.ravel_multi_index(np.transpose(levels), dims)
    spread = sparse.eye_array(prod(dims), format="csr")[rows]
    return spread.T @ csr(matrix) @ spread


def _reached(
    model: Model, terms: Sequence[Parts[Terms]], background: list[int], most: int
) -> tuple[dict[Ket, int], list[_Entry]]:
    """The place of each basis state, and the entries of the parts of the Hamiltonian and jumps."""
    index: dict[Ket, int] = {}
    kets: list[Ket] = []
    entries: list[_Entry] = []

    def place(ket: Ket) -> int:
        if ket not in index:
            if len(kets) == most:
                raise StandAside(f"the states reach more than {most:,} basis states")
            index[ket] = len(kets)
            kets.append(ket)
        return index[ket]

    for state in model.states.values():
        for labels, _ in _listed_branches(state, background):
            for ket in labels:
                place(ket)
    count, moved = len(terms[0]), 0
    hamiltonian = KetOperators(list(terms[0].values()), background, centred=range(count))
    jumps = _Jumps(terms[1:], background)
    for column, ket in enumerate(kets):  # which grows as it is read
        # The Hamiltonian runs ahead, as it is the cheapest way to find that there are too many.
        while moved < len(kets):
            found = hamiltonian.apply(kets[moved]).items()
            entries += [(part, place(image), moved, value) for (part, image), value in found]
            moved += 1
        images = jumps.forward.apply(ket)
        entries += [(count + part, place(end), column, v) for (part, end), v in images.items()]
        for end in jumps.decayed(images):
            place(end)
    return index, entries


class _Jumps:
    """The parts of all jumps, numbered in order."""

    def __init__(self, jumps: Sequence[Parts[Terms]], background: list[int]) -> None:
        parts = [part for jump in jumps for part in jump.values()]
        numbers: dict[Hashable, int] = {}
        self._coefficients = [numbers.setdefault(f, len(numbers)) for jump in jumps for f in jump]
        bounds = pairwise(accumulate(map(len, jumps), initial=0))
        self._same_jump = [range(a, b) for a, b in bounds for _ in range(a, b)]
        # An offset in one of several parts would act on the others.
        alone = {k for k, members in enumerate(self._same_jump) if len(members) == 1}
        self.forward = KetOperators(parts, background, centred=alone)
        # A centred jump is Hermitian, so it is its own adjoint, with the same offset.
        adjoints = (part if part.is_hermitian() else bind(dag(part), part.dims) for part in parts)
        backward = [
            KetOperators([adjoint], background, centred={0} if k in alone else ())
            for k, adjoint in enumerate(adjoints)
        ]
        self._returns = cache(lambda part, ket: backward[part].apply(ket))

    def decayed(self, images: dict[tuple[int, Ket], complex]) -> list[Ket]:
        """Where ΣL†L leads from the ket with these images, for some values of the coefficients."""
        ends = (
            ((self._coefficients[other], self._coefficients[part], end), a * b)
            for (part, image), a in images.items()
            for other in self._same_jump[part]
            for (_, end), b in self._returns(other, image).items()
        )
        return [end for _, _, end in collect(ends)]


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
) -> Iterator[tuple[list[Ket], Sparse]]:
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
        yield labels, weight * kron([csr(part.matrix) for part in lists])


def _matrices(entries: list[_Entry], count: int, size: int) -> list[Sparse]:
    owners, rows, columns, values = map(np.array, zip(*entries, (0, 0, 0, 0j), strict=True))
    shape = (max(count, 1) * size, size)
    stacked = sparse.csr_array((values, (owners * size + rows, columns)), shape=shape)
    return [stacked[k * size : (k + 1) * size] for k in range(count)]
