"""Apply an operator to a product of parts, without touching the parts that it leaves alone."""

from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby, pairwise
from math import sqrt
from typing import Any, TypeAlias, cast

import numpy as np
from scipy import sparse

from ... import limits
from ...arrays import ROUNDING, Array, dense
from ..operators.symbolic import collect
from ..operators.terms import Term, Terms
from .parts import Amplitudes, Dicke, Part

Ket: TypeAlias = dict[tuple[int, ...], complex]
Pure: TypeAlias = Amplitudes | Dicke

_CANCELLED = 1e-11
"""A result below this share of the contributions to it is what rounding leaves of zero."""


def applied(operator: Terms, ket: Ket, start: int) -> Ket:
    """A|ψ⟩, not normalised, for amplitudes on the sites from `start` on. Zero is empty."""
    if not ket or not operator.products:
        return {}
    levels, values = np.array(list(ket), dtype=np.int32), np.array(list(ket.values()), complex)
    # Beside each amplitude goes the sum of the sizes of what was added to make it.
    rows, sums = levels[:0], np.zeros((0, 2), dtype=complex)
    found: list[tuple[Array, Array]] = []
    for number, (term, value) in enumerate(operator.products.items(), 1):
        pair = levels, np.column_stack([value * values, np.abs(value * values)])
        for sites, local in term:
            shape = [operator.dims[site] for site in sites]
            pair = _acted(local.entries, [site - start for site in sites], shape, *pair)
        found.append(pair)
        if number == len(operator.products) or len(found) * len(ket) > limits.AMPLITUDES.most:
            rows, sums = _merged(*map(np.concatenate, zip((rows, sums), *found, strict=True)))
            found = []
    values, sizes = sums[:, 0], sums[:, 1].real
    if np.abs(values).max(initial=0) <= _CANCELLED * sizes.max(initial=0):
        return {}
    kept = np.abs(values) > ROUNDING * sizes
    return dict(zip(map(tuple, rows[kept].tolist()), values[kept].tolist(), strict=True))


def _acted(
    entries: Any, columns: list[int], shape: list[int], levels: Array, values: Array
) -> tuple[Array, Array]:
    by_source = sparse.csr_array(entries.T)
    sources = np.ravel_multi_index(tuple(levels[:, columns].T), shape)
    reached = np.diff(by_source.indptr)[sources].sum()
    limits.SPARSE_ENTRIES.check(reached * levels.shape[1])
    moves = by_source[sources].tocoo()
    moved = levels[moves.row]
    moved[:, columns] = np.transpose(np.unravel_index(moves.col, shape))
    values = values[moves.row] * np.column_stack([moves.data, np.abs(moves.data)])
    return _merged(moved, values) if len(moved) > len(levels) else (moved, values)


def _merged(levels: Array, values: Array) -> tuple[Array, Array]:
    """With the values of equal rows added."""
    if len(levels) < 2:
        return levels, values
    if not levels.shape[1]:
        return levels[:1], values.sum(axis=0, keepdims=True)
    keys = np.ascontiguousarray(levels).view(f"V{levels[0].nbytes}").ravel()
    _, firsts, labels = np.unique(keys, return_index=True, return_inverse=True)
    limits.AMPLITUDES.check(len(firsts))
    sums = np.zeros((len(firsts), 2), dtype=complex)
    np.add.at(sums, labels, values)
    return levels[firsts], sums


def product_ket(parts: Iterable[Pure]) -> Ket:
    """The amplitudes of parts that stand side by side."""
    total: Ket = {(): 1}
    for part in parts:
        ket = part.amplitudes
        limits.AMPLITUDES.check(len(total) * len(ket))
        total = {a + b: x * y for a, x in total.items() for b, y in ket.items()}
    return total


def before_and_after(operator: Terms, parts: Sequence[Pure]) -> tuple[Pure, Pure]:
    """|ψ⟩ and A|ψ⟩, each as one part of the same kind. The second is not normalised."""
    sites = range(parts[0].sites.start, parts[-1].sites.stop)
    if len(parts) == 1 and isinstance(whole := parts[0], Dicke):
        weights = _collective(operator, whole)
        if weights is not None:
            return whole, Dicke(sites, weights)
    ket = product_ket(parts)
    return Amplitudes(sites, ket), Amplitudes(sites, applied(operator, ket, sites.start))


def pure_after(operator: Terms, whole: Sequence[Part]) -> list[Pure] | None:
    """The parts of A|ψ⟩, each up to a factor, or None if it is zero."""
    parts = cast(list[Pure], list(set_apart(whole, operator.sites)))
    if not operator.sites:
        return parts if operator.products else None
    factors = [(covering(parts, operator.sites), operator)]
    if len(operator.products) == 1:
        factors = clusters(next(iter(operator.products)), parts, operator.dims)
    for run, factor in reversed(factors):
        _, after = before_and_after(factor, parts[run])
        if not entries_of(after):
            return None
        parts[run] = with_entries(after, entries_of(after))
    return _rejoined(parts)


def _rejoined(parts: Iterable[Pure]) -> list[Pure]:
    """With neighbours that are in basis states as one part again."""
    found: list[Pure] = []
    for is_basis, group in groupby(parts, _is_basis_state):
        run = list(group)
        if is_basis:
            levels = tuple(level for part in run for level in next(iter(part.amplitudes)))
            run = [Amplitudes(range(run[0].sites.start, run[-1].sites.stop), {levels: 1})]
        found += run
    return found


def _is_basis_state(part: Part) -> bool:
    return isinstance(part, Amplitudes) and len(part.amplitudes) == 1


def _collective(operator: Terms, part: Dicke) -> dict[int, complex] | None:
    """c + Σ bₖ, with one matrix b on every qubit, keeps a state symmetric. Otherwise None."""
    groups, n = operator.by_support(), len(part.sites)
    groups.pop((), None)
    if groups.keys() != {(site,) for site in part.sites}:
        return None
    b, *others = (dense(group.on(sites)) for sites, group in groups.items())
    if not all(np.array_equal(b, other) for other in others):
        return None
    return collect(
        (target, weight * complex(entry))
        for k, weight in part.weights.items()
        for target, entry in (
            (k, operator.products.get((), 0)),
            (k, b[0, 0] * (n - k)),
            (k, b[1, 1] * k),
            (k + 1, b[1, 0] * sqrt((k + 1) * (n - k))),
            (k - 1, b[0, 1] * sqrt(k * (n - k + 1))),
        )
    )


def entries_of(part: Pure) -> dict[Any, complex]:
    """Its components in an orthonormal basis."""
    return part.weights if isinstance(part, Dicke) else part.amplitudes


def with_entries(part: Pure, entries: dict[Any, complex]) -> list[Pure]:
    """A part of the same kind, with sites at its ends set apart if they are in one level."""
    if isinstance(part, Dicke):
        return [Dicke(part.sites, entries)]
    levels = np.array(list(entries))
    (varying,) = np.nonzero((levels != levels[0]).any(axis=0))
    if not len(varying):
        return [Amplitudes(part.sites, entries)]
    a, b, first = int(varying[0]), int(varying[-1]) + 1, next(iter(entries))
    pieces = (
        Amplitudes(part.sites[:a], {first[:a]: 1}),
        Amplitudes(part.sites[a:b], {key[a:b]: value for key, value in entries.items()}),
        Amplitudes(part.sites[b:], {first[b:]: 1}),
    )
    return [piece for piece in pieces if piece.sites]


def set_apart(parts: Iterable[Part], sites: Iterable[int]) -> Iterator[Part]:
    """The parts, with each of these sites as a part of its own where it is in a basis state."""
    cuts = {site + side for site in sites for side in (0, 1)}
    for part in parts:
        if not isinstance(part, Amplitudes) or len(part.amplitudes) > 1:
            yield part
            continue
        (levels,), start = part.amplitudes, part.sites.start
        inner = [site - start for site in part.sites[1:] if site in cuts]
        for a, b in pairwise([0, *inner, len(levels)]):
            yield Amplitudes(part.sites[a:b], {levels[a:b]: 1})


def covering(parts: Sequence[Part], sites: Sequence[int]) -> slice:
    """The run of parts from the first of these sites to the last."""
    ends = min(sites), max(sites)
    first, last = (bisect_right(parts, site, key=lambda part: part.sites.start) for site in ends)
    return slice(first - 1, last)


def clusters(term: Term, parts: Sequence[Part], dims: tuple[int, ...]) -> list[tuple[slice, Terms]]:
    """A term as factors on runs of parts that do not overlap, from left to right."""
    found: list[tuple[slice, Term]] = []
    for factor in sorted(term, key=lambda factor: min(factor[0])):
        run = covering(parts, factor[0])
        if found and run.start < found[-1][0].stop:
            earlier, factors = found.pop()
            found.append((slice(earlier.start, max(run.stop, earlier.stop)), (*factors, factor)))
        else:
            found.append((run, (factor,)))
    return [(run, Terms({factors: 1}, dims)) for run, factors in found]
