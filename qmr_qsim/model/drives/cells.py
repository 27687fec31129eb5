"""Cut time into cells, on each of which a coefficient is a polynomial but for rounding."""

from functools import lru_cache
from math import ceil, log2

import numpy as np
from numpy.polynomial import legendre

from ... import limits
from ...arrays import Array
from .coefficient import SWITCHES, Coefficient
from .discs import REACH, Disc, image, may_switch

TERMS = 14
"""The terms of each polynomial. By Bernstein's theorem it then misses by 10⁻¹⁰ of its disc."""
NARROWEST = 2.0**-48
"""As a share of the last time. Narrower cells would be lost in the rounding of the time itself."""
_NODES, _WEIGHTS = legendre.leggauss(TERMS)
TO_LEGENDRE: Array = legendre.legvander(_NODES, TERMS - 1) * np.outer(
    _WEIGHTS, np.arange(TERMS) + 0.5
)
"""Takes a row of values at the `nodes` of a cell to its Legendre series."""
_PARTS = 32
"""A cell in which a switch may lie is cut into so many."""
_DOUBTFUL = 10_000
"""With more such cells, the two sides of a comparison run together, and only samples can tell."""


def nodes(starts: Array, stops: Array) -> Array:
    """A row of Gauss points for each cell."""
    return np.asarray(starts[:, None] + np.outer(stops - starts, (_NODES + 1) / 2))


def cell_edges(coefficient: Coefficient, weight: float, end: float) -> Array:
    """From 0 to `end`. The coefficient multiplies a generator whose norm is `weight`."""
    # A rounded weight lets the models that are made from one another share their cells.
    return _edges(coefficient, 16.0 ** ceil(log2(weight or 1) / 4), end)


@lru_cache(maxsize=256)
def _edges(coefficient: Coefficient, weight: float, end: float) -> Array:
    known = [np.array([0, end]), _smooth_pieces(coefficient, end)]
    starts, stops = known[1][:-1], known[1][1:]
    while len(starts):
        middles, halves = (starts + stops) / 2, (stops - starts) / 2
        centre, radius = image(coefficient, Disc(middles, REACH * halves))
        is_resolved = (radius <= np.abs(centre)) | (weight * radius * halves <= 1)
        # Where the value itself is undefined, `faults` has enough to go on.
        is_cut = ~is_resolved & (halves > NARROWEST * end) & _is_defined(coefficient, starts, stops)
        known.append(middles[is_cut])
        limits.DRIVE_CELLS.check(sum(map(len, known)), "Use a rotating frame, or shorter times.")
        starts, stops = np.append(starts[is_cut], known[-1]), np.append(known[-1], stops[is_cut])
    return np.unique(np.concatenate(known))


def _is_defined(coefficient: Coefficient, starts: Array, stops: Array) -> Array:
    """A lone point such as 0/0 does not count, so two are tried."""
    inside = starts + np.outer([0.382, 0.618], stops - starts)
    return np.asarray(np.isfinite(coefficient(inside)).any(axis=0))


@lru_cache(maxsize=256)
def _smooth_pieces(coefficient: Coefficient, end: float) -> Array:
    """The edges of its signals, and the times at which its switches flip."""
    found = np.array([0, end])
    for node in dict.fromkeys(coefficient.nodes()):
        if node.signal:
            found = _with(found, node.signal.edges(end))
        elif node.operation in SWITCHES:
            found = _with(found, _flips(node, found))
    return found


def _with(edges: Array, more: Array) -> Array:
    end = edges[-1]
    inside = more[(more > 4 * NARROWEST * end) & (more < (1 - 4 * NARROWEST) * end)]
    limits.DRIVE_CELLS.check(len(edges) + len(inside))
    return np.union1d(edges, inside)


def _flips(switch: Coefficient, edges: Array) -> Array:
    starts, stops, found = edges[:-1], edges[1:], [np.zeros(0)]
    while len(starts):
        halves = (stops - starts) / 2
        kept = may_switch(switch, Disc(starts + halves, REACH * halves))
        is_narrow = halves <= NARROWEST * edges[-1] / 4
        is_seen = kept & (switch(starts) != switch(stops))
        found.append(stops[is_seen & is_narrow])
        kept = (is_seen if kept.sum() > _DOUBTFUL else kept) & ~is_narrow
        limits.DRIVE_CELLS.check(kept.sum())
        parts = np.linspace(starts[kept], stops[kept], _PARTS + 1)
        starts, stops = parts[:-1].ravel(), parts[1:].ravel()
    return np.concatenate(found)
