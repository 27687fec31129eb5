"""Place the steps of a product formula: short where a drive changes, and long where it rests.

A step of length h errs by about (ρh)³, so the steps are spread evenly over ∫ρ dt. With a and b the
strengths of the two strongest layers of the formula, ρ³ = a²b + |f g′| for two coefficients f
and g. Steps end where a coefficient jumps or has a kink, and on both sides of a short pulse.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import pairwise
from math import ceil, floor, pi

import numpy as np
from numpy.polynomial import legendre

from ... import limits
from ...arrays import Array
from ...model.drives.coefficient import Coefficient, as_line, values_of
from .drive import Drive

_SLICES = 8
_FEWEST_SLICES = 256
_PULSE = 3.0
"""Where ρ is this many times its median, there is a pulse."""
_IDLE = 1e-3
"""Where nothing happens, ρ is still this share of its mean."""
_SMOOTH = 1e-9
"""In radians. A smaller jump, or kink, over one step is rounding."""
_MOST_FEATURES = 32
_SAME = 1e-9
_LOSS = 0.05
"""To make a loop, the steps of a period may be this much longer than they would be otherwise."""


@dataclass(frozen=True, eq=False)
class Timetable:
    """Steps between rising times, from 0."""

    edges: Array
    loops: tuple[tuple[int, int, int], ...] = ()
    """For each stretch that repeats, its first step, the steps of a round, and the rounds."""

    def __len__(self) -> int:
        return len(self.edges) - 1

    @property
    def count(self) -> int:
        return len(self)

    def until(self, time: float) -> "Timetable":
        """The whole steps before this time, and then a shorter one."""
        whole = int(np.searchsorted(self.edges, time * (1 - _SAME))) - 1
        loops = ((first, n, min(rounds, (whole - first) // n)) for first, n, rounds in self.loops)
        edges = np.append(self.edges[: whole + 1], time)
        return Timetable(edges, tuple(loop for loop in loops if loop[2] > 1))

    def halved(self) -> "Timetable":
        edges = np.interp(np.arange(2 * len(self) + 1) / 2, np.arange(len(self) + 1), self.edges)
        return Timetable(edges, tuple((2 * first, 2 * n, r) for first, n, r in self.loops))


class Pace:
    """`strengths` gives, for some times, a row with the strength of each layer of the formula."""

    def __init__(self, drive: Drive, strengths: Callable[[Array], Array]) -> None:
        self.drive, self.norms = drive, (norms := drive.local_norms)
        self.timetable = lru_cache(maxsize=4)(self._timetable)
        cells, shares = drive.edges, np.arange(_SLICES) / _SLICES
        sliced = (cells[:-1, None] + np.outer(np.diff(cells), shares)).ravel()
        self.grid = np.union1d(sliced, np.linspace(0, drive.end, _FEWEST_SLICES + 1))
        self.series = drive.series(cells) * norms[:, None, None]
        middles = (self.grid[:-1] + self.grid[1:]) / 2
        second, first = np.sort(np.vstack([0 * middles, 0 * middles, strengths(middles)]), axis=0)[
            -2:
        ]
        sizes, slopes = (np.abs(self._derivative(order, middles)) for order in (0, 1))
        # A term commutes with itself at other times, so its change counts only beside another.
        runner_up, top = np.sort(np.vstack([0 * middles, sizes]), axis=0)[-2:]
        change = (slopes * np.where(sizes < top, top, runner_up)).max(axis=0)
        density = np.cbrt(first**2 * second + change)
        mean = density @ np.diff(self.grid) / drive.end
        self.density = density + (_IDLE * mean or 1 / drive.end)
        self.phase = np.append(0, np.cumsum(self.density * np.diff(self.grid)))
        """∫ρ dt up to each time of the grid."""

    def _timetable(self, steps: int) -> Timetable:
        limits.DRIVEN_STEPS.check(steps, "Allow a larger error, or use a rotating frame.")
        if period := self._period:
            per_period = steps * self._phase_at(period) / self.phase[-1]
            periods = next(
                q for q in range(1, 10**9) if floor(q * per_period) >= (1 - _LOSS) * q * per_period
            )
            length, count = periods * period, floor(periods * per_period)
            rounds = min(floor(self.drive.end / length + _SAME), steps // count)
            # Steps that are left over, or a part of a period, need time and steps of their own.
            if (rounds * count < steps) != (rounds * length < (1 - _SAME) * self.drive.end):
                rounds -= 1
            if rounds > 2:
                one = self.edges(0, length, count)[:-1]
                looped = np.add.outer(length * np.arange(rounds), one).ravel()
                rest = self.edges(rounds * length, self.drive.end, steps - rounds * count)
                return Timetable(np.append(looped, rest), ((0, count, rounds),))
        edges = self.edges(0, self.drive.end, steps)
        return Timetable(edges, tuple(self._constant_stretches(edges)))

    def edges(self, start: float, stop: float, steps: int) -> Array:
        """The edges of so many steps between these times."""
        if not steps:
            return np.array([stop])
        anchors = [start, *self._anchors(start, stop, steps), stop]
        shares = np.diff(self._phase_at(np.array(anchors))) / self.turn(start, stop)
        counts = 1 + np.floor(shares * (steps - len(shares))).astype(int)
        for _ in range(steps - counts.sum()):
            counts[np.argmax(shares / counts)] += 1
        inner = map(self._evenly, anchors, anchors[1:], counts)
        return np.concatenate([*inner, [stop]])

    def edges_at_features(self, start: float, stop: float, steps: int, least: int) -> Array:
        """At least so many steps. Between any two features that matter, there are `least`."""
        anchors = [start, *self._anchors(start, stop, max(steps, _MOST_FEATURES)), stop]
        whole, found = self.turn(start, stop), []
        for a, b in pairwise(anchors):
            count = max(least, ceil(steps * self.turn(a, b) / whole))
            found.append(self._evenly(a, b, count))
        return np.concatenate([*found, [stop]])

    def _evenly(self, start: float, stop: float, steps: int) -> Array:
        """Where each step starts."""
        phases = np.linspace(self._phase_at(start), self._phase_at(stop), steps + 1)[1:-1]
        return np.append(start, np.interp(phases, self.phase, self.grid))

    def turn(self, start: float, stop: float) -> float:
        return float(self._phase_at(stop) - self._phase_at(start))

    def _phase_at(self, times: Array | float) -> Array:
        return np.asarray(np.interp(times, self.grid, self.phase))

    def _derivative(self, order: int, times: Array, side: int = 0) -> Array:
        """By function and time. With `side` −1, a time on an edge counts to the cell before it."""
        edges = self.drive.edges
        cells = np.searchsorted(edges, times, "right").clip(1, len(edges) - 1) - 1 + side
        widths = edges[cells + 1] - edges[cells]
        series = legendre.legder(self.series, order, axis=2)[:, cells]
        powers = legendre.legvander(2 * (times - edges[cells]) / widths - 1, series.shape[2] - 1)
        return np.asarray((series * powers).sum(axis=2) * (2 / widths) ** order)

    @cached_property
    def _features(self) -> tuple[Array, Array, Array]:
        """The times at which a step should end, with the jump and the kink at each."""
        breaks = self.drive.edges[1:-1]
        jumps, kinks = (
            np.abs(self._derivative(n, breaks) - self._derivative(n, breaks, -1)).max(axis=0)
            for n in (0, 1)
        )
        order = np.argsort(self.density)
        lasting = np.cumsum(np.diff(self.grid)[order])
        median = self.density[order[np.searchsorted(lasting, self.drive.end / 2)]]
        sides = self.grid[1:-1][np.diff(self.density > _PULSE * median)]
        # Beside a step that is far longer, a pulse is as sudden as a jump of its height.
        heights = np.full(len(sides), self.density.max())
        return np.append(breaks, sides), np.append(jumps, heights), np.append(kinks, 0 * sides)

    def _anchors(self, start: float, stop: float, steps: int) -> list[float]:
        """The features that would spoil a step by more than a step errs anyway, if they are few."""
        times, jumps, kinks = self._features
        turn = self.turn(start, stop) / steps
        phases = self._phase_at(times)
        around = [np.interp(phases + side * turn / 2, self.phase, self.grid) for side in (-1, 1)]
        length = around[1] - around[0]
        harm = jumps * length + kinks * length**2
        margin = _SAME * (stop - start)
        is_felt = (
            (harm > max(_SMOOTH, turn**2 / 100))
            & (times > start + margin)
            & (times < stop - margin)
        )
        chosen: list[float] = []
        for k in np.flatnonzero(is_felt)[np.argsort(-harm[is_felt], kind="stable")][: 4 * steps]:
            # A feature within a small part of a step from an earlier one is served by that.
            is_apart = all(abs(self.turn(other, times[k])) > turn / 1000 for other in chosen[-50:])
            if is_apart and len(chosen) < steps - 1 and times[k] not in chosen:
                chosen.append(float(times[k]))
        return sorted(chosen)

    def _constant_stretches(self, edges: Array) -> Iterator[tuple[int, int, int]]:
        lengths = np.diff(edges)
        means = (self.drive.integral(g, edges[:-1], edges[1:]).real for g in self.drive.functions)
        angles = np.array(list(means)) * self.norms[:, None]
        tolerance = _SAME * np.abs(angles).max(axis=0)
        first = 0
        for step in range(1, len(edges)):
            if (
                step == len(lengths)
                or abs(lengths[step] - lengths[first]) > _SAME * lengths[first]
                or np.abs(angles[:, step] - angles[:, first]).max() > tolerance[first]
            ):
                if step - first > 3:
                    yield first, 2, (step - first) // 2
                first = step

    @cached_property
    def _period(self) -> float | None:
        """The expression suggests periods, and the values must confirm one."""
        varying = [g for g in self.drive.functions if isinstance(g, Coefficient)]
        longest = max((_own_period(node) for g in varying for node in g.nodes()), default=0)
        for period in longest * np.arange(1, 13):
            if not 0 < 3 * period < self.drive.end:
                return None
            # A lone pulse shows only in the looks of its own period, so each is moved both ways.
            looks = self.drive.looks()
            early = looks[looks < period]
            later, first = np.append(looks, early + period), np.append(looks % period, early)
            pairs = ((values_of(g, later), values_of(g, first)) for g in varying)
            if all(np.abs(a - b).max() <= _SAME * np.abs(a).max() for a, b in pairs):
                return float(period)
        return None


def _own_period(node: Coefficient) -> float:
    if node.operation not in ("sin", "cos", "exp", "floor"):
        return 0
    _, slope = as_line(node.arguments[0]) or (0, 0)
    rate = abs(slope.imag if node.operation == "exp" else slope.real)
    return rate and (1 if node.operation == "floor" else 2 * pi) / rate
