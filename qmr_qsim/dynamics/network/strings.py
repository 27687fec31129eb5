"""Jumps with long Jordan-Wigner strings, as layers of the tensor network's product formula.

Z · Z changes the sign of the coordinates X and Y. So a string only changes the sign of L · L†, by
the parity of the coordinates under it, and that one bit is all that has to travel along the chain.
"""

from collections.abc import Iterable, Sequence
from functools import lru_cache, reduce
from math import prod

import numpy as np
from scipy.linalg import expm

from ... import limits
from ...arrays import Array, adjoint, dense
from ...errors import LimitError
from ...model.generator import Generator
from ...model.operators.parity import ODD, Block, nested, parity, string_of
from ...model.operators.terms import Terms
from .basis import transfer_matrix
from .encoding import Chain
from .relay import Leg, Relay
from .stages import chain_order, check_support

_FLIPS = np.array([0, 0, 1, 1])
"""The parity of each of a qubit's coordinates."""
_QUICK = 3
"""On more sites, a jump's matrix is slower than a pass from the end of the chain."""
_ONE_SIDED = "the strings of the jumps do not all run to one end of the chain."


def chain_of(generator: Generator, dims: Sequence[int]) -> Chain:
    """The sites in a good order. Long strings fix it, and are made to run to the left."""
    supports, to_left = list(generator.supports), set()
    for number, jump in enumerate(generator.jumps, len(supports) - len(generator.jumps)):
        if _is_wide(jump.sites, dims) and (string := string_of(*jump.operators)):
            supports[number] = own = tuple(site for site in jump.sites if site not in string)
            to_left |= {min(string) < own[0], max(string) < own[0]}
    if len(to_left) > 1:
        raise LimitError(_ONE_SIDED)
    for sites in supports:
        check_support(dims[site] for site in sites)
    places = chain_order(len(dims), supports, as_numbered=bool(to_left))
    return Chain(dims, places[::-1] if to_left == {False} else places)


def _is_wide(sites: Iterable[int], dims: Sequence[int]) -> bool:
    return not limits.NETWORK_TERM_LEVELS.allows(prod(dims[site] for site in sites))


def string_layers(
    chain: Chain, jumps: Sequence[Terms], sign: int = 1
) -> tuple[list["StringLayer"], list[Terms]]:
    """The layers for `sign` times the dissipator, and the jumps that are narrow enough without."""
    rows, others = nested(jumps)
    layers = []
    for row in rows:
        own = [jump for block in row for jump in block.jumps]
        is_wide = any(_is_wide(jump.sites, chain.dims) for jump in own)
        is_slow = len(own[0].sites) > _QUICK and min(chain.places[s] for s in row[0].string) == 0
        try:
            found = [StringLayer(chain, row, sign)] if is_wide or is_slow else []
        except LimitError:
            if is_wide:
                raise
            found = []
        layers += found
        others += [] if found else own
    return layers, others


class StringLayer:
    """The dissipator of a row of blocks, which commute."""

    def __init__(self, chain: Chain, row: Sequence[Block], sign: int) -> None:
        self.chain, self.places = chain, tuple(range(len(chain.dims)))
        self._sites = np.argsort(chain.places).tolist()
        self._under = {chain.places[site] for site in row[0].string}
        self._generators: dict[range, Array] = {}
        """For the places of each block, its generator after an even and after an odd string."""
        for block in row:
            own = [chain.places[site] for site in block.sites]
            span = range(min(own), max(own) + 1)
            before = {place for place in self._under if place < span.start}
            if before != {chain.places[site] for site in block.string}:
                raise LimitError(_ONE_SIDED)
            self._generators[span] = sign * self._generator(block, span)
        self.matrix = max((pair[0] for pair in self._generators.values()), key=np.linalg.norm)
        """The generator of the fastest block."""
        for place in self._under.difference(*self._generators):
            self._generators[range(place, place + 1)] = np.zeros((2, 4, 4))
        self.exponential = lru_cache(maxsize=16)(self._exponential)

    def _generator(self, block: Block, span: range) -> Array:
        sites = [self._sites[place] for place in span]
        dims = tuple(self.chain.dims[site] for site in sites)
        check_support(dims)
        totals = np.zeros((2, prod(dims) ** 2, prod(dims) ** 2), dtype=complex)
        for jump in block.local_parts:
            matrix = dense(jump.on(sites))
            drift, one = -adjoint(matrix) @ matrix / 2, np.eye(len(matrix))
            signs = [1, -1 if parity(jump) == ODD else 1]
            totals += np.kron(drift, one) + np.kron(one, drift.conj())
            totals += np.multiply.outer(signs, np.kron(matrix, matrix.conj()))
        return np.array([transfer_matrix(total, dims) for total in totals])

    def _exponential(self, duration: float) -> Relay:
        spans, legs = sorted(self._generators, key=lambda span: span.start), []
        for span in spans:
            flips = (_FLIPS if p in self._under else np.zeros(self.chain.sizes[p]) for p in span)
            own = reduce(np.add.outer, flips).ravel()
            handed_on = np.add.outer([0, 1], own)[:, None, :, None] % 2 == [0, 1]
            tensor = expm(duration * self._generators[span])[..., None] * handed_on
            tensor = tensor[:1] if span == spans[0] else tensor
            legs.append(Leg(span, tensor.sum(3, keepdims=True) if span == spans[-1] else tensor))
        return Relay(legs, self.chain.sizes)
