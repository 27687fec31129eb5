"""Local channels on a chain, in layers, and the order of the sites along that chain."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import combinations
from math import prod

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from ... import limits
from ...arrays import Array
from .relay import Relay

_WEAKEST = 1e-3
"""A cutoff is tightened for weak couplings, but by no more than the square of this."""


@dataclass(frozen=True, eq=False)
class Channel:
    places: tuple[int, ...]
    """Along the chain, in rising order."""
    matrix: Array
    """The transfer matrix, which acts on a state. Its transpose acts on an observable."""


class Stage:
    """Channels in time order, such as one Trotter step, sorted into layers on disjoint sites."""

    def __init__(self, channels: Iterable[Channel | Relay], sizes: Sequence[int]) -> None:
        self.layers: list[list[Channel | Relay]] = []
        depths, strengths = [0] * len(sizes), defaultdict[tuple[int, ...], float](float)
        for channel in channels:
            depth = max(depths[place] for place in channel.places)
            if depth == len(self.layers):
                self.layers.append([])
            self.layers[depth].append(channel)
            for place in channel.places:
                depths[place] = depth + 1
            if isinstance(channel, Channel):
                strengths[channel.places] += coupling(channel.matrix, sizes[channel.places[0]])
        for layer in self.layers:
            layer.sort(key=lambda channel: channel.places)
        self.reach = max((places[-1] - places[0] for places in strengths), default=0)
        self.tightening = np.ones(len(sizes))
        """A factor on the cutoff at the bond after each site. What a weak coupling adds in one
        stage is small, but it adds up, so it must not be cut away each time."""
        for places, strength in strengths.items():
            bonds = self.tightening[places[0] : places[-1]]
            np.minimum(bonds, max(strength, _WEAKEST) ** 2, out=bonds)


def coupling(matrix: Array, first: int) -> float:
    """How far a channel is from a product of one on its first site and one on the others."""
    rest = len(matrix) // first
    pairs = matrix.reshape(first, rest, first, rest).transpose(0, 2, 1, 3).reshape(first**2, -1)
    weights = np.linalg.eigvalsh(pairs @ pairs.T)
    return float(np.sqrt(max(0.0, 1 - weights[-1] / weights.sum())))


def chain_order(
    count: int, supports: Iterable[Iterable[int]], *, as_numbered: bool = False
) -> list[int]:
    """The place of each site, chosen so that few couplings pass over any one bond.

    A ring is folded flat, and a ladder is taken rung by rung.
    """
    pairs = {pair for sites in supports for pair in combinations(sorted(sites), 2)}
    ends = np.reshape(sorted(pairs), (-1, 2)).astype(np.int32).T
    graph = sparse.csr_matrix((np.ones(len(pairs)), tuple(ends)), shape=(count, count))
    banded = np.argsort(reverse_cuthill_mckee(graph + graph.T, symmetric_mode=True))

    def crossings(places: Array) -> Array:
        left, right = np.sort(places[ends], axis=0)
        return np.cumsum(np.bincount(left, minlength=count) - np.bincount(right, minlength=count))

    orders = [np.arange(count)] if as_numbered else [np.arange(count), banded]
    best = min(orders, key=lambda places: (crossings(places) ** 2).sum())
    limits.NETWORK_CROSSINGS.check(crossings(best).max(), "The model is too far from a chain.")
    return [int(place) for place in best]


def check_support(dims: Iterable[int]) -> None:
    advice = "A term or a jump acts on too many sites at once."
    limits.NETWORK_TERM_LEVELS.check(prod(map(float, dims)), advice)
