"""The mean parities of some wires after any local channels, by evolving each parity backwards.

Nothing is assumed about ancillas, since noise leaves none of them clean. A parity has tensors only
for the wires on which it is not the identity. A wire joins when a channel spreads the parity to it,
and leaves at the reset that prepared it, so the cost follows the light cone and not the circuit.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import combinations, count
from math import exp, log, sqrt

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, minimum_spanning_tree

from .maps import RESET, Map, fused
from .matrix_product import RESOLVED, MatrixProduct, Truncation
from .stages import Channel, coupling

_Z = np.eye(4)[1].reshape(1, 4, 1)
_FADED = 100
"""As noise shrinks a parity, the share of it that may be cut grows, but at most this many times."""
_SWAPPED = 0.9
"""A map is taken for a swap if exchanging its outputs leaves less than this of its coupling."""


class Parities:
    """`maps` are in time order, and start from |0⟩ on every wire. Only `read` wires are asked for.

    Inside, a wire is the stretch from one reset to the next, and follows its state through swaps.
    Its number is its place along a line on which coupled wires are close.
    """

    def __init__(self, maps: Sequence[Map], read: Collection[int]) -> None:
        wires = sorted({*read, *(wire for step in maps for wire in step.wires)})
        prepared = fused([*(Map((wire,), RESET) for wire in wires), *maps])
        steps, swaps, ends = _followed(fused(_light_cone(prepared, read)))
        places = _line(steps, swaps)
        self.ends = {wire: places[ends[wire]] for wire in read}
        placed = (Map(tuple(places[wire] for wire in s.wires), s.matrix) for s in steps[::-1])
        self.layers = _layers(placed)

    def mean(self, wires: Iterable[int], truncation: Truncation) -> float:
        """⟨Z ⊗ Z ⊗ …⟩ on these wires."""
        places = sorted(self.ends[wire] for wire in wires)
        parity = _Observable([], 0, [_Z] * len(places), 0, places=places)
        for layer in self.layers:
            held = set(parity.places)
            met = [channel for channel in layer if not held.isdisjoint(channel.places)]
            rightwards = 2 * parity.centre <= parity.last
            for channel in met if rightwards else met[::-1]:
                parity.undergo(channel, truncation, rightwards)
        value = np.ones(1)
        for tensor in parity.tensors:
            value = value @ tensor[:, 0]
        return float(value[0]) * exp(parity.log_norm)


@dataclass
class _Observable(MatrixProduct):
    places: list[int] = field(default_factory=list)
    """The wire of each tensor, in rising order."""

    def undergo(self, channel: Channel, truncation: Truncation, rightwards: bool) -> None:
        for place in channel.places:
            if place not in self.places:
                self._admit(place)
        share = exp(min(max(0.0, -2 * self.log_norm), log(_FADED)))
        own = Channel(tuple(map(self.places.index, channel.places)), channel.matrix)
        self._apply(own, truncation, np.full(len(self.places), share), rightwards)
        for place in channel.places[::-1] if rightwards else channel.places:
            if len(self.places) > 1:
                self._dismiss(self.places.index(place), truncation, share)

    def _admit(self, place: int) -> None:
        index = int(np.searchsorted(self.places, place))
        bond = self.tensors[index - 1].shape[2] if index else 1
        self.tensors.insert(index, np.eye(bond)[:, None] * np.eye(4, 1))
        self.places.insert(index, place)
        self.centre += index <= self.centre

    def _dismiss(self, index: int, truncation: Truncation, share: float) -> None:
        """Take a wire out if the observable is the identity on it, within the cutoff."""
        self.move_centre(index)
        weight = float(np.sum(self[index][:, 1:] ** 2))
        if weight > max(share * truncation.cutoff, RESOLVED):
            return
        if weight > RESOLVED / 10:
            truncation.discarded += weight
            truncation.discarded_amplitude += sqrt(weight)
        rest = self.tensors.pop(index)[:, 0]
        del self.places[index]
        if index <= self.last and (not index or len(rest) <= rest.shape[1]):
            self._set_centre(index, np.tensordot(rest, self[index], 1))
        else:
            self._set_centre(index - 1, self[index - 1] @ rest)


def _light_cone(maps: Sequence[Map], read: Collection[int]) -> list[Map]:
    """The maps that the read wires depend on, without the ancillas that live inside one map."""
    needed, kept = set(read), []
    for step in reversed(maps):
        if needed.isdisjoint(step.wires):
            continue
        fresh = {wire for wire in step.wires if step.forgets(wire)}
        wires = tuple(wire for wire in step.wires if wire in needed or wire not in fresh)
        entry = tuple(slice(None) if wire in wires else 0 for wire in step.wires)
        tensor = step.matrix.reshape([4] * 2 * len(step.wires))[2 * entry]
        kept.append(Map(wires, tensor.reshape(4 ** len(wires), -1)))
        needed = needed.union(wires) - fresh
    return kept[::-1]


def _followed(maps: Sequence[Map]) -> tuple[list[Map], set[Map], dict[int, int]]:
    """The maps on new wires, those of them that were swaps, and where each old wire ends."""
    numbers, now = count(), dict[int, int]()
    steps, swaps = [], set()
    for step in maps:
        now |= {w: next(numbers) for w in step.wires if w not in now or step.forgets(w)}
        wires = tuple(now[wire] for wire in step.wires)
        steps.append(Map(wires, step.matrix))
        if len(wires) == 2:
            exchanged = step.matrix.reshape(4, 4, 16).transpose(1, 0, 2).reshape(16, 16)
            if coupling(exchanged, 4) < _SWAPPED * coupling(step.matrix, 4):
                steps[-1] = Map(wires, exchanged)
                swaps.add(steps[-1])
                now |= dict(zip(step.wires, wires[::-1], strict=True))
    return steps, swaps, now


def _line(steps: Sequence[Map], swaps: set[Map]) -> dict[int, int]:
    """Breadth first from a far end. What is left of a swap counts only if nothing else joins."""
    size = 1 + max(wire for step in steps for wire in step.wires)
    lengths: dict[tuple[int, int], float] = {}
    for step in steps:
        length = 3 - coupling(step.matrix, 4) if step in swaps else 1
        for pair in combinations(sorted(step.wires), 2):
            lengths[pair] = min(length, lengths.get(pair, length))
    ends = np.reshape(list(lengths), (-1, 2)).astype(np.int32).T
    graph = sparse.csr_matrix((list(lengths.values()), tuple(ends)), (size, size), dtype=float)
    graph = minimum_spanning_tree(graph) + (graph == 1)
    order: list[int] = []
    left = set(range(size))
    while left:
        far = breadth_first_order(graph, min(left), directed=False)[0][-1]
        order += (reached := breadth_first_order(graph, far, directed=False)[0].tolist())
        left.difference_update(reached)
    return {wire: place for place, wire in enumerate(order)}


def _layers(backwards: Iterable[Map]) -> list[list[Channel]]:
    """The maps as they act on observables, last first, in layers on disjoint wires."""
    depths: dict[int, int] = defaultdict(int)
    layers: dict[int, list[Channel]] = defaultdict(list)
    for step in backwards:
        places = tuple(sorted(step.wires))
        depth = max(depths[place] for place in places)
        layers[depth].append(Channel(places, step.on(places).T))
        depths |= dict.fromkeys(places, depth + 1)
    return [sorted(layer, key=lambda channel: channel.places) for layer in layers.values()]
