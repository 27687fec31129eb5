"""Leave out weak terms and jumps, and give one strength to those that nearly agree.

The strength of a term T of the Hamiltonian is ‖T‖, and that of a jump L is its rate ‖L‖². Each
is only multiplied by a factor, so signs and phases stay. With a drive, a strength is its mean over
time, and only those that share their coefficients are averaged.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import repeat
from math import inf, sqrt

import numpy as np

from ....arrays import Array
from ....model.model import Model
from ....model.operators.terms import Terms, support
from ....text import counted
from ...parts import Parts, parts_of
from ...step import Context, Needs, Pass, Step
from ..permutation.interchange import EQUAL
from .changes import (
    LARGEST_ANGLE,
    LARGEST_DRIFT,
    MOST_STEPS,
    Norms,
    changed_step,
    with_unit_coefficients,
)

_SHARES = (0.15, 0.06, 0.03, 0.01, 3e-3, 1e-3, 1e-4, 1e-5, 1e-6, 1e-8)
"""From coarse to fine, the share by which strengths may differ, or below which one is weak."""
_GAP = 2
"""Weak terms lie this factor below all others. A cut through similar terms restores nothing."""
_FEW_VALUES = 3
"""Among more distinct strengths than this, two that nearly agree do so by accident."""
_FINER = 0.5
"""A step is worth offering if it changes at most this share of what the one before it did."""


@dataclass(frozen=True, eq=False)
class _Strengths:
    """The strengths of the Hamiltonian's terms, followed by those of the jumps."""

    model: Model
    values: Array

    @classmethod
    def of(cls, model: Model) -> "_Strengths":
        norms = Norms()
        parts, jumps = model.generator.hamiltonian.operators, model.generator.jumps
        terms = [abs(v) * norms.of_term(term) for h in parts for term, v in h.products.items()]
        rates = [sum(norms.of_sum(a.products) for a in jump.operators) ** 2 for jump in jumps]
        return cls(model, np.array(terms + rates))

    @cached_property
    def families(self) -> list[list[Array]]:
        """The indices that may be averaged, in rising strength: all of a kind, or else by sites.

        A kind is the terms, or the jumps, on equally many sites of the same dimensions.
        """
        model = self.model
        parts = parts_of(model.generator.hamiltonian).values()
        places: list[tuple[Hashable, tuple[int, ...]]] = [
            (number, support(term)) for number, part in enumerate(parts) for term in part.products
        ]
        places += [(frozenset(jump.coefficients), jump.sites) for jump in model.generator.jumps]
        kinds: dict[Hashable, list[int]] = defaultdict(list)
        for k in np.argsort(self.values).tolist():
            role, sites = places[k]
            kinds[role, *sorted(model.dims[site] for site in sites)].append(k)
        families = []
        for members in kinds.values():
            by_sites: dict[Hashable, list[int]] = defaultdict(list)
            for k in members:
                by_sites[places[k]].append(k)
            if self._differ(members):
                uneven = filter(self._differ, by_sites.values())
                families.append([np.array(indices) for indices in (members, *uneven)])
        return families

    def _differ(self, rising: list[int]) -> bool:
        return bool(self.values[rising[-1]] > (1 + EQUAL) * self.values[rising[0]])

    def rounded(self, share: float, largest_change: float) -> Array:
        """The new strengths, with 0 for what is left out."""
        new = np.where(self.values > self._weak(share, largest_change), self.values, 0)
        for whole, *parts in self.families:
            runs = _runs(new, whole, share)
            if runs is None:
                runs = [run for part in parts for run in _runs(new, part, share) or ()]
            for run in runs:
                if EQUAL * new[run[0]] < new[run[-1]] - new[run[0]] <= largest_change:
                    new[run] = new[run].mean()
        return new

    def _weak(self, share: float, largest_change: float) -> float:
        """The largest strength that is weak, and lies below a gap."""
        rising = np.unique(self.values)
        ceiling = min(share * rising[-1], largest_change)
        below_gap = rising[:-1][_GAP * rising[:-1] <= rising[1:]]
        return float(below_gap[below_gap <= ceiling].max(initial=0))


def _runs(strengths: Array, rising: Array, share: float) -> list[Array] | None:
    """The indices in runs of strengths that agree to this share, if a few runs hold them all."""
    rising = rising[strengths[rising] > 0]
    values = strengths[rising]
    (cuts,) = np.nonzero(values[1:] > (1 + share) * values[:-1])
    if len(cuts) >= _FEW_VALUES or not len(rising):
        return None
    runs = np.split(rising, cuts + 1)
    narrow = all(strengths[run[-1]] <= (1 + share) * strengths[run[0]] for run in runs)
    return runs if narrow else None


def rounding(model: Model, context: Context) -> Step | None:
    time = float(context.times[-1])
    model = context.once(with_unit_coefficients, model, time)
    strengths = context.once(_Strengths.of, model)
    if not time or len(strengths.values) < 2:
        return None
    for fineness, (new, hamiltonian, drift) in enumerate(_proposals(strengths, time)):
        if fineness == context.fineness < MOST_STEPS:
            terms = len(new) - len(model.generator.jumps)
            factors = _factors(strengths.values, new)[terms:]
            jumps = [
                jump if factor == 1 else _scaled(jump, repeat(sqrt(factor)))
                for jump, factor in zip(map(parts_of, model.generator.jumps), factors, strict=True)
                if factor
            ]
            found = _described(strengths.values, new, terms)
            return changed_step(ROUNDED_TERMS, found, model, hamiltonian, jumps, drift)
    return None


ROUNDED_TERMS = Pass("rounded terms", rounding, Needs.TERMS, keeps_terms=True)


def _proposals(strengths: _Strengths, time: float) -> Iterator[tuple[Array, Parts[Terms], float]]:
    """From coarse to fine: new strengths, their Hamiltonian, and Duhamel's bound t‖D‖."""
    old, hamiltonian, last = strengths.values, parts_of(strengths.model.generator.hamiltonian), inf
    for share in _SHARES:
        new = strengths.rounded(share, LARGEST_ANGLE / time)
        drift = 2 * time * float(np.abs(new - old).sum())
        if 0 < drift <= min(LARGEST_DRIFT, _FINER * last):
            factors = _factors(old, new)
            # A term and its adjoint share a factor, unless the two were written in different ways.
            change = _scaled(hamiltonian, (factor - 1 for factor in factors))
            if all(part.is_hermitian() for part in change.values()):
                yield new, _scaled(hamiltonian, iter(factors)), drift
                last = drift


def _factors(old: Array, new: Array) -> list[float]:
    return list(np.divide(new, old, out=np.ones_like(old), where=old > 0).tolist())


def _scaled(parts: Parts[Terms], factors: Iterator[float]) -> Parts[Terms]:
    """Each term takes the next factor."""

    def scaled(part: Terms) -> Terms:
        pairs = zip(part.products.items(), factors, strict=False)
        return Terms({term: factor * value for (term, value), factor in pairs if factor}, part.dims)

    return {f: scaled(part) for f, part in parts.items()}


def _described(old: Array, new: Array, terms: int) -> str:
    phrases = []
    for noun, before, after in (
        ("term", old[:terms], new[:terms]),
        ("jump", old[terms:], new[terms:]),
    ):
        measure = "size" if noun == "term" else "rate"
        if len(weak := before[(after == 0) & (before > 0)]):
            phrases.append(
                f"left out {counted(len(weak), noun)} of {measure} up to {weak.max():.2g}"
            )
        if len(shifts := np.abs(after - before)[(after > 0) & (after != before)]):
            phrases.append(
                f"averaged {counted(len(shifts), noun)} of nearly equal {measure}, "
                f"changing each by up to {shifts.max():.2g}"
            )
    return "; ".join(phrases)
