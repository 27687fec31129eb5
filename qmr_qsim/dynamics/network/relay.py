"""A channel that runs along the chain, and hands one parity on from each site to the next.

A layer of jumps with Jordan-Wigner strings is one, and so are its gates with their ancilla. It is
an exact matrix product operator, which assumes nothing about the parity of what it acts on.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...arrays import Array, largest
from ...errors import LimitError

_UNTOUCHED = 1e-12
"""A smaller part beside the identity is rounding."""


@dataclass(frozen=True, eq=False)
class Leg:
    places: range
    tensor: Array
    """Its axes are the left bond, the coordinates after and before, and the right bond."""


class Relay:
    """Legs on disjoint places. Between them, the bond passes over sites that are left alone."""

    def __init__(self, legs: Iterable[Leg], sizes: Sequence[int]) -> None:
        self.sizes, self.places = sizes, tuple(range(len(sizes)))
        self.legs: list[Leg] = []
        for leg in sorted(legs, key=lambda leg: leg.places.start):
            reached = self.legs[-1].places.stop if self.legs else leg.places.start
            if reached > leg.places.start:
                raise LimitError("the sites of jumps with strings are interleaved.")
            for place in range(reached, leg.places.start):
                over = np.einsum("ab,st->astb", np.eye(len(leg.tensor)), np.eye(sizes[place]))
                self.legs.append(Leg(range(place, place + 1), over))
            self.legs.append(leg)

    @cached_property
    def transposed(self) -> Relay:
        """The same channel as it acts on observables."""
        turned = (replace(leg, tensor=leg.tensor.swapaxes(1, 2)) for leg in self.legs)
        return Relay(turned, self.sizes)

    def entry(self, first: int) -> tuple[int, Array]:
        """The first leg to matter if there is the identity before `first`, and its left bond."""
        bond = np.ones(1)
        for number, leg in enumerate(self.legs):
            image = np.tensordot(bond, leg.tensor[:, :, 0], 1)
            if leg.places.stop > first or largest(image[1:]) > _UNTOUCHED * largest(image):
                return number, bond
            bond = image[0]
        return len(self.legs), bond

    @cached_property
    def exits(self) -> list[Array]:
        """What each leg and the later ones make of the identity, as a map on the leg's left bond.

        The first column gives the identity's share, and the others the norm of the remainder.
        """
        found = [np.ones((1, 1))]
        for leg in reversed(self.legs):
            image = (leg.tensor[:, :, 0] @ found[-1]).reshape(len(leg.tensor), -1)
            found.append(np.hstack([image[:, :1], np.linalg.qr(image[:, 1:].T).R.T]))
        return found[::-1]
