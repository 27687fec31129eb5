"""Operators on a model whose sets of interchangeable qubits have become total spins."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from itertools import product
from math import prod
from typing import TypeAlias

import numpy as np

from .... import limits
from ....algebra.spins import STABLE_WEIGHT, Counts, Spins, multiplicity, recursion_depth
from ....arrays import Array, Sparse, cancelling_sum, csr, identity
from ....errors import LimitError
from ....model.operators.strings import String, Strings
from ....model.operators.symbolic import collect
from ....model.operators.terms import Terms
from ...factors import kron

Shape: TypeAlias = tuple[String, tuple[tuple[int, Counts], ...]]
"""A string up to permutations: its part on other sites, and its counts on each set it touches."""


class Sets:
    """Sets of interchangeable qubits among some of a model's sites."""

    def __init__(
        self, sets: Sequence[Sequence[int]], sites: Iterable[int], dims: tuple[int, ...]
    ) -> None:
        self.sets, self.dims = sets, dims
        self.home = {site: k for k, members in enumerate(sets) for site in members}
        self.others = [site for site in sites if site not in self.home]
        self.other_levels = prod(dims[site] for site in self.others)

    def shape(self, string: String) -> Shape:
        counts: dict[int, list[int]] = {}
        for site, label in string:
            if site in self.home:
                counts.setdefault(self.home[site], [0, 0, 0])[label - 1] += 1
        rest = tuple(entry for entry in string if entry[0] not in self.home)
        return rest, tuple((k, (x, y, z)) for k, (x, y, z) in sorted(counts.items()))

    def averaged(self, strings: Strings) -> dict[Shape, complex]:
        """The average over all permutations, as coefficients of mean strings."""
        values: dict[Shape, list[complex]] = defaultdict(list)
        for string, value in strings.items():
            values[self.shape(string)].append(value)
        sums = {shape: (complex(np.sum(v)), np.abs(v).sum()) for shape, v in values.items()}
        return collect((s, total) for s, (total, size) in sums.items() if abs(total) > 1e-14 * size)


class Layout:
    """Levels run over the other sites first, then over the spins of each set."""

    def __init__(self, sets: Sets, spins: Sequence[Spins]) -> None:
        self.sets, self.spins = sets, spins
        self.levels = sets.other_levels * prod(space.levels for space in spins)
        limits.SPARSE_LEVELS.check(self.levels)

    @cached_property
    def labels(self) -> Array:
        """The block of each level, numbered as in `blocks`."""
        labels = np.zeros(self.sets.other_levels, dtype=int)
        for space in self.spins:
            own = np.repeat(np.arange(len(space.blocks)), space.sizes)
            labels = np.add.outer(labels * len(space.blocks), own).ravel()
        return labels

    @cached_property
    def blocks(self) -> list[tuple[int, ...]]:
        return list(product(*(space.blocks.tolist() for space in self.spins)))

    @cached_property
    def multiplicities(self) -> list[int]:
        counts = ([multiplicity(s.n, k) for k in s.blocks.tolist()] for s in self.spins)
        return [prod(row) for row in product(*counts)]

    def operator(self, shapes: Mapping[Shape, complex]) -> Sparse:
        return cancelling_sum(self._parts(shapes), self.levels)

    def joined(self, rest: Strings, on_sets: Mapping[int, Sparse]) -> Sparse:
        others = csr(Terms.of_strings(rest, self.sets.dims).on(self.sets.others))
        parts = [on_sets.get(k, identity(space.levels)) for k, space in enumerate(self.spins)]
        return kron([others, *parts])

    def _parts(self, shapes: Mapping[Shape, complex]) -> Iterator[Sparse]:
        grouped: dict[tuple[tuple[int, Counts], ...], Strings] = defaultdict(dict)
        for (rest, counts), value in shapes.items():
            grouped[counts][rest] = value
        for counts, rests in grouped.items():
            if any(recursion_depth(self.spins[k].n, c) > STABLE_WEIGHT for k, c in counts):
                raise LimitError(f"a term mixes more than {STABLE_WEIGHT} unlike factors in a set.")
            yield self.joined(rests, {k: self.spins[k].mean_string(c) for k, c in counts})
