"""A state on plain sites and on total spins, which qubits join one at a time."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from math import prod

import numpy as np

from ....algebra.spins import Spins
from ....arrays import Sparse, adjoint, identity
from ...factors import kron

WEIGHTLESS = 1e-17
"""A spin whose weight is below the rounding of the total is left out."""


@dataclass(eq=False)
class Joint:
    """A density matrix on plain sites, followed by the spins of what has joined each set."""

    matrix: Sparse
    sites: dict[int, int]
    """The number of levels of each."""
    spins: dict[int, Spins]

    @property
    def shape(self) -> list[int]:
        return [*self.sites.values(), *(space.levels for space in self.spins.values())]

    def ordered(self, sites: Sequence[int], sets: Sequence[int]) -> Joint:
        old = [*self.sites, *(-1 - k for k in self.spins)]
        matrix = _transposed(self.matrix, self.shape, old, [*sites, *(-1 - k for k in sets)])
        return Joint(matrix, {s: self.sites[s] for s in sites}, {k: self.spins[k] for k in sets})

    def times(self, other: Joint) -> Joint:
        axes = [[*joint.sites, *(-1 - k for k in joint.spins)] for joint in (self, other)]
        sites, spins = self.sites | other.sites, self.spins | other.spins
        matrix, new = kron([self.matrix, other.matrix]), [*sites, *(-1 - k for k in spins)]
        return Joint(
            _transposed(matrix, self.shape + other.shape, axes[0] + axes[1], new), sites, spins
        )

    def absorb(self, site: int, k: int) -> Joint:
        sites = {s: size for s, size in self.sites.items() if s != site}
        spins = {key: space for key, space in self.spins.items() if key != k}
        old = [*self.sites, *(-1 - key for key in self.spins)]
        new = [*sites, *(-1 - key for key in (*spins, k)), site]
        matrix = _transposed(self.matrix, self.shape, old, new)
        larger, kraus = self.spins[k].with_qubit()
        others = identity(matrix.shape[0] // (2 * self.spins[k].levels))
        matrix = sum(a @ matrix @ adjoint(a) for a in (kron([others, part]) for part in kraus))
        return Joint(matrix, sites, spins | {k: larger}).trimmed()

    def trimmed(self) -> Joint:
        sizes = abs(self.matrix).sum(axis=0) + abs(self.matrix).sum(axis=1)
        sizes, spaces = sizes.reshape(self.shape), []
        for axis, space in enumerate(self.spins.values(), len(self.sites)):
            weights = np.bincount(
                space.k, np.moveaxis(sizes, axis, 0).reshape(space.levels, -1).sum(1)
            )
            spaces.append(Spins(space.n, np.flatnonzero(weights >= WEIGHTLESS * weights.max())))
        return self.on(spaces)

    def on(self, spaces: Sequence[Spins]) -> Joint:
        """The same state on other choices of spins."""
        pairs = list(zip(self.spins.values(), spaces, strict=True))
        if all(np.array_equal(old.blocks, new.blocks) for old, new in pairs):
            return self
        moves = [old.moved(np.ones(old.levels), old.k, old.ones, new) for old, new in pairs]
        move = kron([identity(prod(self.sites.values())), *moves])
        return Joint(
            move @ self.matrix @ move.T, self.sites, dict(zip(self.spins, spaces, strict=True))
        )


def _transposed(matrix: Sparse, shape: list[int], old: list[int], new: list[int]) -> Sparse:
    kept = [axis for axis, size in zip(old, shape, strict=True) if size > 1]
    axes = [kept.index(axis) for axis in new if axis in kept]
    if axes == sorted(axes):
        return matrix
    order = np.arange(prod(shape)).reshape([s for s in shape if s > 1]).transpose(axes).ravel()
    return matrix[order][:, order]
