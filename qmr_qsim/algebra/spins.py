"""Operators on n qubits that no permutation changes, as matrices on total spins.

Block k has spin j = n/2 − k. Its levels run from m = j down, so level i has k + i qubits in
level 1. Large binomials stay whole numbers until the last division.
"""

from __future__ import annotations

from collections.abc import Iterable
from fractions import Fraction
from functools import cached_property
from math import comb, sqrt

import numpy as np
from scipy import sparse

from ..arrays import PAULIS, Array, Sparse, cancelling_sum, csr, identity

Counts = tuple[int, int, int]
"""How many X, Y and Z a Pauli string has."""

STABLE_WEIGHT = 16
"""The recursion in `Spins.mean_string` keeps full accuracy for this many steps."""


def multiplicity(n: int, k: int) -> int:
    return comb(n, k) - (comb(n, k - 1) if k else 0)


def arrangements(n: int, counts: Iterable[int]) -> int:
    """The ways to place so many marks of each kind on n sites."""
    ways = 1
    for count in counts:
        ways, n = ways * comb(n, count), n - count
    return ways


def recursion_depth(n: int, counts: Counts) -> int:
    return n - max(n - sum(counts), *counts)


class Spins:
    """The direct sum of some of the total spins of n qubits."""

    def __init__(self, n: int, blocks: Iterable[int]) -> None:
        self.n = n
        self.blocks = np.array(sorted(blocks), dtype=int)
        self.sizes = n - 2 * self.blocks + 1
        self.levels = int(self.sizes.sum())
        self.k = np.repeat(self.blocks, self.sizes)
        starts = np.cumsum(self.sizes) - self.sizes
        self.ones = self.k + np.arange(self.levels) - np.repeat(starts, self.sizes)
        self.j, self.m = n / 2 - self.k, n / 2 - self.ones
        self._starts = np.full(n // 2 + 3, -1)
        self._starts[self.blocks] = starts
        self._means: dict[Counts, Sparse] = {(0, 0, 0): identity(self.levels)}

    @classmethod
    def all(cls, n: int) -> Spins:
        return cls(n, range(n // 2 + 1))

    def index(self, k: Array, ones: Array) -> Array:
        """The level with this block and number of ones, or −1 where there is none."""
        exists = (k >= 0) & (k <= ones) & (ones <= self.n - k) & (self._starts[k] >= 0)
        return np.where(exists, self._starts[k] + ones - k, -1)

    def moved(self, values: Array, k: Array, ones: Array, into: Spins | None = None) -> Sparse:
        """The matrix that takes each level, times its value, to the level (k, ones)."""
        into = into or self
        rows = into.index(k, ones)
        (columns,) = np.nonzero((rows >= 0) & (values != 0))
        shape = (into.levels, self.levels)
        return sparse.csr_array((values[columns], (rows[columns], columns)), shape, dtype=complex)

    @cached_property
    def collective(self) -> tuple[Sparse, Sparse, Sparse]:
        """ΣX, ΣY and ΣZ."""
        up = self.moved(np.sqrt((self.j - self.m) * (self.j + self.m + 1)), self.k, self.ones - 1)
        return csr(up + up.T), csr(-1j * (up - up.T)), self.moved(2 * self.m, self.k, self.ones)

    def mean_string(self, counts: Counts) -> Sparse:
        """The average of the Pauli strings with these counts."""
        if counts not in self._means:
            mostly_identity = recursion_depth(self.n, counts) == sum(counts)
            self._means[counts] = (self._grown if mostly_identity else self._flipped)(counts)
        return self._means[counts]

    def _grown(self, counts: Counts) -> Sparse:
        """Multiplying a string by Σσ puts σ on a free site, or changes one of its factors."""
        a = int(np.argmax(counts))
        b, c = (a + 1) % 3, (a + 2) % 3
        unit = np.eye(3, dtype=int)
        base = counts - unit[a]
        parts = [self.collective[a] @ self.mean_string(tuple(base.tolist()))]
        for axis, factor, gain in ((a, 1, 0), (b, 1j, unit[c]), (c, -1j, unit[b])):
            if base[axis]:
                other = self.mean_string(tuple((base - unit[axis] + gain).tolist()))
                parts.append(-factor * base[axis] * other)
        return cancelling_sum(parts, self.levels) / (self.n - base.sum())

    def _flipped(self, counts: Counts) -> Sparse:
        """A string that is mostly one σ is σ on every site, times a short string."""
        a = int(np.argmax(counts))
        b, c = (a + 1) % 3, (a + 2) % 3
        short = [0, 0, 0]
        short[a], short[b], short[c] = self.n - sum(counts), counts[c], counts[b]
        x = self.moved((-1.0) ** self.k, self.k, self.n - self.ones)
        z = self.moved((-1.0) ** self.ones, self.k, self.ones)
        everywhere = (x, 1j ** (self.n % 4) * x @ z, z)[a]
        phase = 1j ** ((counts[b] - counts[c]) % 4)
        return phase * everywhere @ self.mean_string((short[0], short[1], short[2]))

    def local_jumps(self) -> list[list[Sparse]]:
        """What X, Y, Z on each qubit become, less their collective part, for each change of j.

        Identical local jumps v·σ act as the three jumps v·(these), plus Σ v·σ / √n.
        """
        j, m, half = self.j, self.m, self.n / 2
        safe = np.maximum(j, 0.5)
        z_squared = {
            0: np.maximum((half + 1) / (2 * safe * (j + 1)) - 1 / self.n, 0) * (self.k > 0) * m**2,
            1: (half + j + 1) / (2 * safe * (2 * j + 1)) * (j**2 - m**2),
            -1: (half - j) / (2 * (j + 1) * (2 * j + 1)) * ((j + 1) ** 2 - m**2),
        }
        x, y, _ = self.collective
        vectors = []
        for step, squares in z_squared.items():
            values = 2 * np.sqrt(squares) * (1 if step else np.sign(m))
            z = self.moved(values, self.k + step, self.ones)
            # The other components of a vector operator follow from its commutators with the spin.
            vectors.append([csr((y @ z - z @ y) / 2j), csr((z @ x - x @ z) / 2j), z])
        return vectors

    def with_qubit(self) -> tuple[Spins, list[Sparse]]:
        """Kraus operators that join one more qubit, given as the rightmost factor."""
        blocks = {k + s for k in self.blocks.tolist() for s in (0, 1) if 2 * (k + s) <= self.n + 1}
        larger = Spins(self.n + 1, blocks)
        up = np.sqrt((self.j + self.m + 1) / (2 * self.j + 1))
        down = np.sqrt((self.j - self.m + 1) / (2 * self.j + 1))
        lowered = np.sqrt((self.j - self.m) / (2 * self.j + 1))
        raised = np.sqrt((self.j + self.m) / (2 * self.j + 1))
        kraus = []
        for step, by_level in ((0, (up, down)), (1, (-lowered, raised))):
            parts = (
                sparse.kron(self.moved(values, self.k + step, self.ones + level, larger), [row])
                for level, (values, row) in enumerate(zip(by_level, PAULIS[0], strict=True))
            )
            kraus.append(csr(sum(parts)))
        return larger, kraus


def averaged_unit(n: int, rows: int, columns: int, shared: int) -> dict[int, float]:
    """The entry that |x⟩⟨y| puts in each block, summed over the copies.

    x and y have `rows` and `columns` ones, `shared` of them in the same places. The formula is
    from Schrijver, "New code upper bounds from the Terwilliger algebra and semidefinite
    programming".
    """
    pairs = arrangements(n, (shared, rows - shared, columns - shared))
    entries = {}
    for k in range(min(rows, columns, n - rows, n - columns) + 1):
        total = sum(
            (-1) ** (u - shared)
            * comb(u, shared)
            * comb(n - 2 * k, u - k)
            * comb(n - k - u, rows - u)
            * comb(n - k - u, columns - u)
            for u in range(max(shared, k), min(rows, columns) + 1)
        )
        norms = comb(n - 2 * k, rows - k) * comb(n - 2 * k, columns - k)
        square = Fraction((total * multiplicity(n, k)) ** 2, pairs**2 * norms)
        entries[k] = sqrt(square) * (1 if total > 0 else -1)
    return entries


def schur_basis(n: int) -> dict[int, Array]:
    """For each block, its vectors indexed by basis state, copy and level. Small n only."""
    bases = {0: np.ones((1, 1, 1))}
    for count in range(n):
        grown: dict[int, list[Array]] = {}
        for k, basis in bases.items():
            larger, kraus = Spins(count, [k]).with_qubit()
            doubled = np.einsum("scl,ab->saclb", basis, np.eye(2))
            doubled = doubled.reshape(2 * len(basis), basis.shape[1], -1)
            for block in larger.blocks.tolist():
                rows = kraus[block - k].toarray().real[larger.k == block]
                grown.setdefault(block, []).append(doubled @ rows.T)
        bases = {k: np.concatenate(parts, axis=1) for k, parts in grown.items()}
    return bases
