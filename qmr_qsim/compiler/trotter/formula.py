"""Product formulas: factors in layers, and the steps that reach a time."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import groupby
from math import floor
from typing import TypeAlias

from ...arrays import Array
from ...dynamics.driven.timetable import Pace, Timetable
from ...synthesis import Gate, Gates, Loop, cx_count, simplify
from .factors.factor import Exponential, Factor, chained, frame_cost, gates_of
from .parallel import staggered

_WHOLE = 1e-9
"""A time within this share of a step from a whole number of steps is that number."""


@dataclass(frozen=True)
class Partition:
    """`count` equal steps, and then shorter ones."""

    step: float
    count: int
    rest: tuple[float, ...] = ()

    @classmethod
    def to(cls, time: float, step: float) -> "Partition":
        count = floor(time / step * (1 + 1e-15) + _WHOLE) if time else 0
        rest = time - count * step
        whole = count and rest <= max(_WHOLE * step, 1e-15 * time)
        return cls(step, count, () if whole or not time else (rest,))

    def halved(self) -> "Partition":
        return Partition(
            self.step / 2, 2 * self.count, tuple(r / 2 for r in self.rest for _ in "ab")
        )

    def __len__(self) -> int:
        return self.count + len(self.rest)


Steps: TypeAlias = Partition | Timetable
Block: TypeAlias = tuple[tuple[Exponential, ...], int]
"""Some exponentials, and how often they are repeated."""


@dataclass(frozen=True)
class Schedule:
    """The schedules to later times usually go on from this one's trunk."""

    trunk: tuple[Block, ...]
    tail: tuple[Exponential, ...]

    def continues(self, trunk: tuple[Block, ...]) -> bool:
        """Whether it starts with these blocks, though it may repeat the last more often."""
        last = len(trunk) - 1
        if last >= len(self.trunk) or self.trunk[:last] != trunk[:last]:
            return False
        return self.trunk[last][0] == trunk[last][0] and self.trunk[last][1] >= trunk[last][1]


class Formula:
    """A B C … for each step, or with `symmetric` A/2 B/2 C B/2 A/2, with the halves of A merged.

    With `alternating`, sweeps go one way in one step and back in the next. `finish` rewrites
    lists of gates without changing their channel. With `parallel`, the factors of a layer are
    ordered so that they can run side by side.
    """

    def __init__(
        self,
        factors: Sequence[Factor],
        *,
        symmetric: bool,
        alternating: bool,
        finish: Callable[[Gates], Gates],
        parallel: bool = False,
    ) -> None:
        self.finish, self.parallel = finish, parallel
        self.factors, self.symmetric = factors, symmetric
        self.layers = [staggered(layer) if parallel else layer for layer in _layers(factors)]
        self.alternating = alternating and any(factor.sweeps for factor in factors)
        self.outer: list[Factor] = []
        if symmetric and len(self.layers) > 1:
            # The outermost and the innermost layer come once in a step, so they take the dearest.
            ranked = sorted(self.layers, key=frame_cost)
            self.outer, centre = ranked[-1], ranked[-2]
            others = [x for x in self.layers if x is not self.outer and x is not centre]
            self.layers = [*others, centre]
        self.joined = lru_cache(maxsize=16)(self._joined)

    @cached_property
    def step_cost(self) -> float:
        """The CX gates that each further step adds."""
        body, _ = self.schedule(Partition(self.probe_step, 8)).trunk[-1]
        return sum(cx_count(self.finish(gates)) for gates in chained(body)) / (1 + self.alternating)

    @cached_property
    def probe_step(self) -> float:
        norms = sorted(factor.norm for factor in self.factors) or [1.0]
        return 0.137 / norms[len(norms) // 2]

    def seen_from(self, qubits: Iterable[int], steps: int) -> "Formula":
        """Without the factors that cannot affect these qubits within so many steps.

        Factors of one layer commute, so an influence crosses only one of them at a time.
        """
        live = set(qubits)
        sweep = [*self.layers, *self.layers[-2::-1]] if self.outer else self.layers
        for _ in range(steps + 1):
            for layer in (self.outer, *sweep[::-1]):
                live |= {q for f in layer if not live.isdisjoint(f.qubits) for q in f.qubits}
            if all(live.issuperset(factor.qubits) for factor in self.factors):
                return self
        near = copy(self)
        near.outer, *near.layers = (
            [factor for factor in layer if not live.isdisjoint(factor.qubits)]
            for layer in (self.outer, *self.layers)
        )
        near.joined = lru_cache(maxsize=16)(near._joined)
        return near if bool(near.outer) == bool(self.outer) else self

    def schedule(self, partition: Steps) -> Schedule:
        if isinstance(partition, Timetable):
            return self._timed(partition)
        directions = (1, -1) if self.alternating else (0,)
        rounds = max(0, partition.count - bool(self.outer)) // len(directions)
        steps = [partition.step] * (partition.count - rounds * len(directions)) + list(
            partition.rest
        )
        body = [
            part for way in directions for part in self._step(partition.step, partition.step, way)
        ]
        pairs = zip(steps, [*steps[1:], 0.0], strict=False)
        tail = [part for step, following in pairs for part in self._step(step, following, 0)]
        head = [(factor, steps[0] / 2, 0) for factor in self.outer] if steps else []
        return Schedule(((tuple(head), 1), (tuple(body), rounds)), tuple(tail))

    def gates(self, partition: Steps) -> Gates:
        schedule, gates = self.schedule(partition), list[Gate]()
        blocks = (*schedule.trunk, (schedule.tail, 1))
        for is_loop, run in groupby(blocks, lambda block: block[1] > 1):
            if is_loop:
                gates += [Loop(rounds, self.joined(body)) for body, rounds in run]
            else:
                gates += self.joined(tuple(part for parts, once in run for part in parts * once))
        return gates

    def _step(self, step: float, following: float, direction: int) -> Iterator[Exponential]:
        for factor, start, stop, way in self._windows(direction):
            is_outer = stop > 1
            yield factor, (step + following) / 2 if is_outer else (stop - start) * step, way

    def _windows(self, direction: int) -> Iterator[tuple[Factor, float, float, int]]:
        """The factors of a step, each with the part of the step that it covers, and its direction.

        The outer layer covers the second half of this step and the first half of the next.
        """
        if not self.outer:
            yield from ((factor, 0, 1, direction) for layer in self.layers for factor in layer)
            return
        middle = [factor for layer in self.layers[:-1] for factor in layer]
        yield from ((factor, 0, 0.5, int(self.alternating)) for factor in middle)
        yield from ((factor, 0, 1, direction) for factor in self.layers[-1])
        yield from ((factor, 0.5, 1, -self.alternating) for factor in reversed(middle))
        yield from ((factor, 0.5, 1.5, direction) for factor in self.outer)

    def _timed(self, timetable: Timetable) -> Schedule:
        """Each step is a block of its own, unless it is in a loop."""
        edges, count = [*timetable.edges.tolist(), timetable.edges[-1]], len(timetable)
        if not count:
            return Schedule((((), 1),), ())
        # Sweeps cancel in pairs of steps. The last steps may be unequal, so they go there and back.
        paired = (count - 1) // 2 * 2 if self.alternating else 0

        def step(k: int) -> tuple[Exponential, ...]:
            start, stop, following = edges[k : k + 3]
            at = {0: start, 0.5: (start + stop) / 2, 1: stop, 1.5: (stop + following) / 2}
            windows = self._windows((1, -1)[k % 2] if k < paired else 0)
            return tuple(part for f, a, b, way in windows for part in f.during(at[a], at[b], way))

        head = (part for f in self.outer for part in f.during(0, edges[1] / 2, 0))
        trunk, k, last = [(tuple(head), 1)], 0, max(0, count - 2)
        for first, length, rounds in timetable.loops:
            if self.alternating and length % 2:
                length, rounds = 2 * length, rounds // 2
            # The step after a round must be like its first, so a loop ends before its stretch does.
            rounds = min(rounds - bool(self.outer), (last - first) // length)
            if rounds > 1:
                trunk += [(step(j), 1) for j in range(k, first)]
                body = (part for j in range(first, first + length) for part in step(j))
                trunk.append((tuple(body), rounds))
                k = first + rounds * length
        trunk += [(step(j), 1) for j in range(k, last)]
        return Schedule(tuple(trunk), tuple(part for j in range(last, count) for part in step(j)))

    def _joined(self, parts: tuple[Exponential, ...]) -> Gates:
        return self.finish(simplify(gates_of(parts)))


@dataclass(frozen=True, eq=False)
class Scheme:
    """A formula for each family of circuits."""

    formulas: list[Formula]
    order: int
    extrapolated: bool
    pace: Pace | None = None
    """For a driven model, what places the steps."""

    @cached_property
    def step_cost(self) -> float:
        return max(formula.step_cost for formula in self.formulas)

    @cached_property
    def rough_cost(self) -> int:
        return max(sum(factor.cost for factor in formula.factors) for formula in self.formulas)

    def partitions(self, times: Array, steps: int) -> list[tuple[float, list[Steps]]]:
        """Weights, and the steps to each time. Richardson's weights cancel the leading error."""
        if not self.extrapolated:
            return [(1.0, self._to_each(times, steps))]
        coarse = self._to_each(times, steps // 2)
        gain = 2**self.order
        return [(-1 / (gain - 1), coarse), (gain / (gain - 1), [s.halved() for s in coarse])]

    def _to_each(self, times: Array, steps: int) -> list[Steps]:
        if self.pace is None:
            return [Partition.to(time, times[-1] / steps) for time in times.tolist()]
        whole = self.pace.timetable(steps)
        return [whole.until(time) for time in times.tolist()]

    def one_way(self) -> "Scheme":
        """With all its steps alike, as the bound on the error assumes."""
        formulas = [
            Formula(
                f.factors,
                symmetric=f.symmetric,
                alternating=False,
                finish=f.finish,
                parallel=f.parallel,
            )
            if f.alternating
            else f
            for f in self.formulas
        ]
        return replace(self, formulas=formulas)

    @cached_property
    def fastest(self) -> float:
        split = (formula for formula in self.formulas if len(formula.factors) > 1)
        return max((factor.norm for formula in split for factor in formula.factors), default=0)


def _layers(factors: Sequence[Factor]) -> list[list[Factor]]:
    """Sets of factors that commute, found greedily. Bit k of a mask stands for layer k.

    Colouring with rustworkx needs an edge for each pair that clashes, which takes 25 s for a
    central spin with 2,000 neighbours, where this takes 0.004 s.
    """
    layers: list[list[Factor]] = []
    masks: dict[int, list[int]] = defaultdict(lambda: [0, 0, 0, 0])
    for factor in factors:
        blocked = 0
        for qubit in factor.qubits:
            axis = factor.axes.get(qubit, 0)
            for other, mask in enumerate(masks[qubit]):
                blocked |= mask if not axis or other != axis else 0
        free = ~blocked & (blocked + 1)
        if free.bit_length() > len(layers):
            layers.append([])
        layers[free.bit_length() - 1].append(factor)
        for qubit in factor.qubits:
            masks[qubit][factor.axes.get(qubit, 0)] |= free
    return layers
