"""Sort qubits into a few sets whose couplings nearly agree, and make those of a set identical."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import zip_longest

import numpy as np

from ....arrays import Array, groups
from ....errors import LimitError
from ....model.model import Model
from ...step import Context, Needs, Pass, Step
from ..permutation.interchange import EQUAL, Swaps, observable_facts, state_facts
from .changes import (
    LARGEST_ANGLE,
    LARGEST_DRIFT,
    MOST_STEPS,
    Norms,
    changed_step,
    with_unit_coefficients,
)
from .couplings import (
    Couplings,
    Sets,
    coupled_alike,
    differences,
    drift,
    homes,
    norm_of,
    orbits,
    with_same_terms,
)

_SWEEPS = 20
"""Rounds of moving each qubit to the set with the nearest mean. A few usually settle it."""


@dataclass(frozen=True, eq=False)
class _Sortings:
    couplings: Couplings
    symmetric: bool
    """Whether the permutations keep both the states and the observables, or only one of them."""
    sortings: list[tuple[Sets, Couplings]]
    """From coarse to fine, the sets and the couplings averaged over them."""

    @classmethod
    def of(cls, model: Model) -> _Sortings | None:
        if not (classes := coupled_alike(model)):
            return None
        couplings = Couplings.of(model, classes)
        classes = with_same_terms((t for p in couplings.tables[1:] for t in p.values()), classes)
        if couplings.averaged(classes).tables == couplings.tables:
            return None
        classes, symmetric = _prepared_and_observed_alike(model, classes)
        splits = [list(_splits(sites, _features(couplings, sites, classes))) for sites in classes]
        sortings: list[tuple[Sets, Couplings]] = []
        for row in zip_longest(*splits):
            chosen = (split or options[-1] for split, options in zip(row, splits, strict=True))
            sets = [sites for split in chosen for sites in split if len(sites) > 1]
            if (averaged := couplings.averaged(sets)).tables == couplings.tables:
                break
            sortings.append((sets, averaged))
        return cls(couplings, symmetric, sortings)

    def plausible(self, time: float) -> Iterator[tuple[Sets, Couplings, float]]:
        """The sortings that change little up to this time, each with a smaller bound."""
        ceiling: float = LARGEST_DRIFT
        for sets, averaged in self.sortings:
            if time * _largest_change(self.couplings, averaged) <= LARGEST_ANGLE:
                bound = drift(self.couplings, averaged, sets, time, symmetric=self.symmetric)
                if 0 < bound < ceiling:
                    yield sets, averaged, bound
                    ceiling = bound


def sorting(model: Model, context: Context) -> Step | None:
    model = context.once(with_unit_coefficients, model, float(context.times[-1]))
    if (found := context.once(_Sortings.of, model)) is None:
        return None
    for fineness, (sets, averaged, bound) in enumerate(found.plausible(float(context.times[-1]))):
        if fineness == context.fineness:
            words = _described(sets, _largest_change(found.couplings, averaged))
            return changed_step(SORTING, words, model, *averaged.operators(model.dims), bound)
    return None


def _has_several_qubits(model: Model) -> bool:
    return model.dims.count(2) > 1


SORTING = Pass(
    "sorting",
    sorting,
    Needs.TERMS,
    applies=_has_several_qubits,
    keeps_terms=True,
)


def _prepared_and_observed_alike(model: Model, classes: Sets) -> tuple[list[list[int]], bool]:
    """Split the classes by the states and observables, and tell whether both were respected.

    The exact pass needs only one of the two, so one serves where both would leave no class.
    """
    sides = []
    for facts in (observable_facts, state_facts):
        with suppress(LimitError):
            sides.append(Swaps(facts(model)))
    alone = [side.refine(classes) for side in sides]
    if len(sides) == 2 and (both := sides[1].refine(alone[0])):
        return both, True
    return max(alone, key=lambda sets: sum(len(sites) - 1 for sites in sets), default=[]), False


def _features(couplings: Couplings, sites: list[int], classes: Sets) -> Array:
    """A row for each site: its part in each orbit of terms, in units of a rate."""
    norms, home = Norms(), homes(classes)
    rows = {site: row for row, site in enumerate(sites)}
    weights = [1.0, 1.0, *(norm_of(jump.values(), norms) for jump in couplings.collective)]
    columns = [np.zeros(len(sites), dtype=complex)]
    weighted = zip(couplings.tables, weights, strict=True)
    for table, weight in ((table, w) for parts, w in weighted for table in parts.values()):
        for orbit in orbits(table, home):
            if any(place[0] in rows for place, _ in orbit[0]):
                column = np.zeros(len(sites), dtype=complex)
                for term in orbit:
                    for row in (rows[place[0]] for place, _ in term if place[0] in rows):
                        column[row] += table[term]
                columns.append(weight * norms.of_term(orbit[0]) * column)
    return np.hstack([np.real(columns).T, np.imag(columns).T])


def _splits(sites: list[int], features: Array) -> Iterator[list[list[int]]]:
    """The sites in 1, 2, 3, … sets, by k-means. Each starts by halving the widest set before it."""
    labels = np.zeros(len(sites), dtype=int)
    yield [sites]
    for label in range(1, MOST_STEPS):
        centred = features - _means(features, labels)[labels]
        widest = labels == np.bincount(labels, (centred**2).sum(axis=1)).argmax()
        if np.abs(centred[widest]).max() <= EQUAL * np.abs(features).max():
            return
        axis = np.linalg.svd(centred[widest], full_matrices=False)[2][0]
        labels[widest & (centred @ axis > 0)] = label
        for _ in range(_SWEEPS):
            distances = np.linalg.norm(features[:, None] - _means(features, labels), axis=2)
            if len(np.unique(nearest := distances.argmin(axis=1))) <= label:
                break
            labels = nearest
        yield [[sites[k] for k in group] for group in groups(labels)]


def _means(features: Array, labels: Array) -> Array:
    return np.array([features[group].mean(axis=0) for group in groups(labels)])


def _largest_change(old: Couplings, new: Couplings) -> float:
    """The most that one term of the Hamiltonian, or the rate of one term of a jump, changes."""
    norms = Norms()
    changes = [
        abs(change) * norms.of_term(term)
        for before, after in ((old.hamiltonian, new.hamiltonian), (old.rates, new.rates))
        for table in differences(before, after)
        for term, change in table.items()
    ]
    changes += [
        abs(change) * (abs(before[f][term]) + abs(after[f][term])) * norms.of_term(term) ** 2
        for before, after in zip(old.collective, new.collective, strict=True)
        for f, table in zip(before, differences(before, after), strict=True)
        for term, change in table.items()
    ]
    return max(changes)


def _described(sets: Sets, change: float) -> str:
    how = "identical" if len(sets) == 1 else f"{len(sets)} sets of identical ones"
    sites = sum(map(len, sets))
    return f"treated {sites} sites as {how}, changing couplings by up to {change:.2g}"
