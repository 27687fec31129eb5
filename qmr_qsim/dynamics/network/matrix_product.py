"""A state or an observable of a chain as a product of matrices, and how a channel changes it."""

from __future__ import annotations

from bisect import bisect_left
from dataclasses import dataclass, replace
from functools import reduce
from math import exp, log, prod, sqrt

import numpy as np
from scipy.linalg import eigh

from ... import limits
from ...arrays import Array
from .relay import Relay
from .stages import Channel, Stage

RESOLVED = 1e-14
"""Weights below this share of the whole are rounding."""
_OVERHEAD = 1e6
"""The fixed cost of one factorisation, in multiplications."""
_MERGED = 64
"""The sites that a channel passes over are merged with its own, up to this many coordinates."""
_ADVICE = "The dynamics builds up too much entanglement. Ask for shorter times."


@dataclass
class Truncation:
    """The weight that may be cut away at a bond, and a record of what was."""

    cutoff: float
    work: limits.Meter
    discarded: float = 0.0
    """The sum of the weights that were cut away, each as a share of the whole."""
    discarded_amplitude: float = 0.0
    """The sum of their square roots, which is what they add up to if they are all in phase."""


@dataclass
class MatrixProduct:
    """The coordinates in `basis` are exp(`log_norm`) times the product of the tensors.

    A tensor's axes are the left bond, the coordinate and the right bond. Only the sites from
    `first` on have tensors. Elsewhere an observable is the identity, which channels leave alone.
    The tensors on either side of `centre` are isometries, and that one has norm 1.
    """

    sizes: list[int]
    """The number of coordinates of each site of the chain."""
    first: int
    tensors: list[Array]
    centre: int
    log_norm: float = 0.0

    @classmethod
    def of(cls, sizes: list[int], first: int, tensors: list[Array]) -> MatrixProduct:
        found = cls(sizes, first, list(tensors), first)
        found.move_centre(found.last)
        found._set_centre(found.last, found[found.last])
        return found

    def __getitem__(self, place: int) -> Array:
        if self.first <= place <= self.last:
            return self.tensors[place - self.first]
        return np.eye(self.sizes[place], 1)[None]

    @property
    def last(self) -> int:
        return self.first + len(self.tensors) - 1

    @property
    def cost(self) -> float:
        """About the multiplications for a layer of channels."""
        return sum(_split_cost(*[t.size // min(t.shape[::2])] * 2) for t in self.tensors) / 2

    def evolved(self, stage: Stage, truncation: Truncation, *, backwards: bool) -> MatrixProduct:
        """A state after the stage or, `backwards`, an observable before it."""
        found = replace(self, tensors=list(self.tensors))
        for layer in reversed(stage.layers) if backwards else stage.layers:
            ends = found.first - stage.reach, found.last + 1
            start, stop = (bisect_left(layer, end, key=lambda c: c.places[0]) for end in ends)
            start = 0 if isinstance(layer[0], Relay) else start
            rightwards = 2 * found.centre <= found.first + found.last
            for channel in layer[start:stop] if rightwards else layer[start:stop][::-1]:
                if isinstance(channel, Relay):
                    relay = channel.transposed if backwards else channel
                    found._relay(relay, truncation, stage.tightening)
                elif any(found.first <= place <= found.last for place in channel.places):
                    turned = Channel(channel.places, channel.matrix.T) if backwards else channel
                    found._apply(turned, truncation, stage.tightening, rightwards)
            if backwards:
                found._trim(truncation.cutoff * stage.tightening)
        return found

    def compress(self, truncation: Truncation) -> None:
        """Cut every bond."""
        self.move_centre(self.last)
        for place in range(self.last - 1, self.first - 1, -1):
            self._split(place, self._merged(place, place + 1), truncation, None, False)

    def move_centre(self, target: int) -> None:
        while self.centre != target:
            here, tensor = self.centre - self.first, self[self.centre]
            if self.centre < target:
                isometry, rest = np.linalg.qr(tensor.reshape(-1, tensor.shape[2]))
                self.tensors[here] = isometry.reshape(*tensor.shape[:2], -1)
                self._set_centre(self.centre + 1, np.tensordot(rest, self[self.centre + 1], 1))
            else:
                isometry, rest = np.linalg.qr(tensor.reshape(len(tensor), -1).T)
                self.tensors[here] = isometry.T.reshape(-1, *tensor.shape[1:])
                self._set_centre(self.centre - 1, self[self.centre - 1] @ rest.T)

    def _set_centre(self, place: int, tensor: Array) -> None:
        norm = float(np.linalg.norm(tensor)) or 1.0
        self.tensors[place - self.first], self.centre = tensor / norm, place
        self.log_norm += log(norm)

    def _apply(
        self, channel: Channel, truncation: Truncation, tightening: Array, rightwards: bool
    ) -> None:
        """Far sites are swapped up to the channel's first site, and back afterwards."""
        places, swaps = list(channel.places), []
        start, stop = min(self.first, places[0]), max(self.last, places[-1])
        self.tensors, self.first = [self[place] for place in range(start, stop + 1)], start
        for k in range(1, len(places)):
            while places[k] > places[k - 1] + 1 and self._size(places[0], places[-1]) > _MERGED:
                places[k] -= 1
                swaps.append(places[k])
                self._swap(places[k], truncation, tightening, False)
        axes = [1 + place - places[0] for place in places]
        merged = np.moveaxis(self._merged(places[0], places[-1]), axes, range(len(axes)))
        merged = (channel.matrix @ merged.reshape(len(channel.matrix), -1)).reshape(merged.shape)
        merged = np.moveaxis(merged, range(len(axes)), axes)
        self._split(places[0], merged, truncation, tightening, rightwards or bool(swaps))
        for place in reversed(swaps):
            self._swap(place, truncation, tightening, True)

    def _relay(self, relay: Relay, truncation: Truncation, tightening: Array) -> None:
        """From left to right, as far as it changes anything. An even observable does not spread."""
        entered, bond = relay.entry(self.first)
        if entered == len(relay.legs):
            return
        start = relay.legs[entered].places.start
        window = range(min(self.first, start), max(self.last, start) + 1)
        self.tensors, self.first = [self[place] for place in window], window.start
        self.move_centre(start)
        done = self.tensors[: start - self.first]
        # The axes are the new bond, the relay's bond and the old bond.
        rest = np.eye(len(self[start]))[:, None] * bond[:, None]
        for leg, leaving in zip(relay.legs[entered:], relay.exits[entered:], strict=False):
            if leg.places.start > self.last:
                left = rest[:, :, 0] @ leaving
                if np.sum(left[:, 1:] ** 2) <= RESOLVED * np.sum(left**2):
                    rest = left[:, :1, None]
                    break
            merged = reduce(lambda a, b: np.tensordot(a, b, 1), (self[p] for p in leg.places))
            rest = np.tensordot(rest, merged.reshape(len(merged), -1, merged.shape[-1]), 1)
            rest = np.tensordot(rest, leg.tensor, ([1, 2], [0, 2])).transpose(0, 2, 3, 1)
            for place in leg.places:
                matrix = rest.reshape(len(rest) * self.sizes[place], -1)
                columns = _leading_columns(
                    matrix, tightening[place] * truncation.cutoff, truncation
                )
                done.append(columns.reshape(len(rest), self.sizes[place], -1))
                rest = columns.T @ matrix
            rest = rest.reshape(len(rest), leg.tensor.shape[3], -1)
        self.tensors[: len(done)] = done
        self._set_centre(self.first + len(done) - 1, done[-1] @ rest[:, 0])

    def _size(self, first: int, last: int) -> int:
        return prod(self[place].shape[1] for place in range(first, last + 1))

    def _swap(self, place: int, truncation: Truncation, tightening: Array, right: bool) -> None:
        merged = self._merged(place, place + 1).transpose(0, 2, 1, 3)
        self._split(place, merged, truncation, tightening, right)

    def _merged(self, first: int, last: int) -> Array:
        self.move_centre(min(max(self.centre, first), last))
        tensors = (self[place] for place in range(first, last + 1))
        return reduce(lambda left, right: np.tensordot(left, right, 1), tensors)

    def _split(
        self,
        first: int,
        merged: Array,
        truncation: Truncation,
        tightening: Array | None,
        rightwards: bool,
    ) -> None:
        """Take a merged tensor apart, leaving the centre at its right or its left end."""
        places = list(range(first, first + merged.ndim - 2))
        if not rightwards:
            places, merged = places[::-1], merged.T
        for place in places[:-1]:
            share = 1 if tightening is None else tightening[place - (not rightwards)]
            matrix = merged.reshape(prod(merged.shape[:2]), -1)
            isometry = _leading_columns(matrix, share * truncation.cutoff, truncation)
            tensor = isometry.reshape(*merged.shape[:2], -1)
            self.tensors[place - self.first] = tensor if rightwards else tensor.T
            merged = (isometry.T @ matrix).reshape(-1, *merged.shape[2:])
        self._set_centre(places[-1], merged if rightwards else merged.T)

    def _trim(self, cutoffs: Array) -> None:
        """Drop the sites at either end on which an observable is still the identity."""
        for end, inwards in ((0, 1), (-1, -1)):
            while len(self.tensors) > 1 and self.tensors[end].shape[::2] == (1, 1):
                place, vector = (self.first, self.last)[end], self.tensors[end].ravel()
                if vector[1:] @ vector[1:] > RESOLVED * cutoffs[place]:
                    break
                self.tensors.pop(end)
                self.first += not end
                self.centre += inwards * (self.centre == place)
                self.tensors[end] = self.tensors[end] * np.sign(vector[0])


def _split_cost(rows: int, columns: int) -> float:
    return _OVERHEAD + rows * columns * min(rows, columns) + 8.0 * min(rows, columns) ** 3


def _leading_columns(matrix: Array, cutoff: float, truncation: Truncation) -> Array:
    """The fewest orthonormal columns that hold all of a matrix but that share of its weight."""
    truncation.work.spend(_split_cost(*matrix.shape), _ADVICE)
    is_tall = matrix.shape[0] > matrix.shape[1]
    # The Gram matrix is several times quicker than a singular value decomposition.
    gram = matrix.T @ matrix if is_tall else matrix @ matrix.T
    weights, vectors = eigh(gram, driver="evd", overwrite_a=True, check_finite=False)
    tails = np.cumsum(weights) / (weights.sum() or 1)
    dropped = min(int(np.count_nonzero(tails <= max(cutoff, RESOLVED))), len(weights) - 1)
    limits.NETWORK_BOND.check(len(weights) - dropped, _ADVICE)
    if dropped and tails[dropped - 1] > RESOLVED / 10:
        truncation.discarded += tails[dropped - 1]
        truncation.discarded_amplitude += sqrt(tails[dropped - 1])
    kept = vectors[:, dropped:]
    return np.linalg.qr(matrix @ kept)[0] if is_tall else kept


class Traces:
    """A state with the sites on either side of each bond traced out."""

    def __init__(self, state: MatrixProduct) -> None:
        self.state = state
        self.left = _running([tensor[:, 0] for tensor in state.tensors])
        self.right = _running([tensor[:, 0].T for tensor in reversed(state.tensors)])[::-1]

    def expectation(self, observable: MatrixProduct) -> float:
        """tr(Oρ) / tr ρ."""
        plain = self.left[observable.first]
        seen = plain[None]
        for place, tensor in enumerate(observable.tensors, observable.first):
            own = self.state[place]
            seen = np.tensordot(tensor, np.tensordot(seen, own, 1), ([0, 1], [0, 1]))
            plain = plain @ own[:, 0]
            norm = np.linalg.norm(plain) or 1
            seen, plain = seen / norm, plain / norm
        right = self.right[observable.last + 1]
        return float(seen[0] @ right / (plain @ right or 1)) * exp(observable.log_norm)


def _running(matrices: list[Array]) -> list[Array]:
    """The products of the first few, each scaled to norm 1."""
    vectors = [np.ones(1)]
    for matrix in matrices:
        vector = vectors[-1] @ matrix
        vectors.append(vector / (np.linalg.norm(vector) or 1))
    return vectors
