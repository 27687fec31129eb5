"""Ranks over a prime field. They need no threshold, and never exceed the rank over the reals.

Residues are floats between −p/2 and p/2, so that products of matrices are exact and fast.
"""

import numpy as np

from ..arrays import Array, Sparse
from .prime_numbers import LARGEST_PRIME

LONGEST_ROW = 2**53 // (LARGEST_PRIME // 2 + 1) ** 2 - 1
"""The most products of residues whose sum a float holds exactly."""
_BATCH = 64


def centred(values: Array, prime: int) -> Array:
    return np.asarray(values - prime * np.rint(values / prime))


class Span:
    """Independent rows, each of which is 1 at its own pivot and 0 at the pivots before it."""

    def __init__(self, length: int, capacity: int, prime: int) -> None:
        self.prime = prime
        self._pivots: list[int] = []
        self._rows = np.zeros((capacity, length))
        self._inverse = np.zeros((capacity, capacity))
        """The inverse of the rows' triangle of pivot columns."""

    @property
    def rows(self) -> Array:
        return self._rows[: len(self._pivots)]

    def add(self, rows: Array) -> Array:
        """Take in rows, while there is room. Returns what was new in them."""
        before = len(self._pivots)
        for start in range(0, len(rows), _BATCH):
            self._add_batch(rows[start : start + _BATCH])
        return self.rows[before:]

    def _add_batch(self, rows: Array) -> None:
        prime, old = self.prime, len(self._pivots)
        inverse = self._inverse[:old, :old]
        weights = centred(rows[:, self._pivots] @ inverse, prime)
        rows = centred(rows - weights @ self.rows, prime)
        kept: list[int] = []
        for k, row in enumerate(rows):
            if len(self._pivots) < len(self._rows) and row.any():
                pivot = int(np.argmax(row != 0))
                unit = centred(row * pow(int(row[pivot]), -1, prime), prime)
                rows[:] = centred(rows - np.outer(rows[:, pivot], unit), prime)
                rows[k] = unit
                kept.append(k)
                self._pivots.append(pivot)
        new = slice(old, len(self._pivots))
        self._rows[new] = rows[kept]
        self._inverse[new, new] = np.eye(len(kept))
        self._inverse[:old, new] = centred(-inverse @ self._rows[:old, self._pivots[new]], prime)


def invariant_span(matrix: Sparse, seeds: Array, prime: int, most: int) -> Array:
    """A basis of the rows seeds · matrixᵏ, or its first `most` rows."""
    span = Span(matrix.shape[0], min(most, matrix.shape[0]), prime)
    fresh = span.add(seeds)
    while len(fresh):
        fresh = span.add(centred(fresh @ matrix, prime))
    return span.rows


def rank(matrix: Array, prime: int) -> int:
    return len(Span(matrix.shape[1], min(matrix.shape), prime).add(centred(matrix, prime)))
