"""Product formulas: factors in layers, and the steps that reach a time."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from math import floor

from ...arrays import Array
from ...synthesis import Gates, Loop, cx_count, simplify
from .factors.factor import Exponential, Factor, chained, frame_cost, gates_of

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


@dataclass(frozen=True)
class Schedule:
    """The head, the body so many times, and the tail."""

    head: tuple[Exponential, ...]
    body: tuple[Exponential, ...]
    rounds: int
    tail: tuple[Exponential, ...]


class Formula:
    """A B C … for each step, or with `symmetric` A/2 B/2 C B/2 A/2, with the halves of A merged.

    With `alternating`, sweeps go one way in one step and back in the next. `finish` rewrites
    lists of gates without changing their channel.
    """

    def __init__(
        self,
        factors: Sequence[Factor],
        *,
        symmetric: bool,
        alternating: bool,
        finish: Callable[[Gates], Gates],
    ) -> None:
        self.finish = finish
        self.factors, self.symmetric = factors, symmetric
        self.layers = _layers(factors)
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
        body = self.schedule(Partition(self.probe_step, 8)).body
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

    def schedule(self, partition: Partition) -> Schedule:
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
        return Schedule(tuple(head), tuple(body), rounds, tuple(tail))

    def gates(self, partition: Partition) -> Gates:
        schedule = self.schedule(partition)
        if schedule.rounds <= 1:
            return self.joined(schedule.head + schedule.body * schedule.rounds + schedule.tail)
        head, body, tail = map(self.joined, (schedule.head, schedule.body, schedule.tail))
        return [*head, Loop(schedule.rounds, body), *tail]

    def _step(self, step: float, following: float, direction: int) -> Iterator[Exponential]:
        if not self.outer:
            yield from ((factor, step, direction) for layer in self.layers for factor in layer)
            return
        middle = [factor for layer in self.layers[:-1] for factor in layer]
        yield from ((factor, step / 2, int(self.alternating)) for factor in middle)
        yield from ((factor, step, direction) for factor in self.layers[-1])
        yield from ((factor, step / 2, -self.alternating) for factor in reversed(middle))
        yield from ((factor, (step + following) / 2, direction) for factor in self.outer)

    def _joined(self, parts: tuple[Exponential, ...]) -> Gates:
        return self.finish(simplify(gates_of(parts)))


@dataclass(frozen=True, eq=False)
class Scheme:
    """A formula for each family of circuits."""

    formulas: list[Formula]
    order: int
    extrapolated: bool

    @cached_property
    def step_cost(self) -> float:
        return max(formula.step_cost for formula in self.formulas)

    @cached_property
    def rough_cost(self) -> int:
        return max(sum(factor.cost for factor in formula.factors) for formula in self.formulas)

    def partitions(self, times: Array, steps: int) -> list[tuple[float, list[Partition]]]:
        """Weights, and the steps to each time. Richardson's weights cancel the leading error."""
        if not self.extrapolated:
            return [(1.0, [Partition.to(time, times[-1] / steps) for time in times.tolist()])]
        coarse = [Partition.to(time, times[-1] / (steps // 2)) for time in times.tolist()]
        gain = 2**self.order
        return [(-1 / (gain - 1), coarse), (gain / (gain - 1), [s.halved() for s in coarse])]

    def one_way(self) -> "Scheme":
        """With all its steps alike, as the bound on the error assumes."""
        formulas = [
            Formula(f.factors, symmetric=f.symmetric, alternating=False, finish=f.finish)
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
