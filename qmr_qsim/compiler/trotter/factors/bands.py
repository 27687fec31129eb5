"""A sparse Hermitian matrix as a sum of classes, each of which couples disjoint pairs of levels.

The entries (i, j) with the same i XOR j form a class, whose exponential is one multiplexed
rotation. A band such as a + a† couples i to i + 1, and would need a class for every length of
binary carry. In the frame where 1 is added to the register, all the pairs that carry differ only in
the last bit, so two classes are enough.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate

import numpy as np
from scipy import sparse

from ....arrays import Array, Sparse, groups, largest
from ....synthesis import Gates, cx_count, diagonal, pair_rotation, shift
from ....synthesis.rotations.walsh import transform
from .factor import Factor, Frame, entering

REAL = 1e-14
"""Imaginary parts this small beside the largest entry are rounding."""
MANY_CLASSES = 40
"""With more, a matrix is nearly dense, and a sample of its classes speaks for all."""
_QUICK_QUBITS = 9
"""A class on more qubits is slow to synthesise, so it is compared by its estimate."""


@dataclass(frozen=True, eq=False)
class Space:
    """The registers that an operator acts on."""

    registers: Sequence[tuple[int, ...]]
    used: Array
    """Which basis states of their qubits are levels of the model. Gates are free on the rest."""
    directions: Mapping[tuple[int, ...], int]
    """Which way to shift a register, where a jump can then undo it for free."""

    @cached_property
    def qubits(self) -> tuple[int, ...]:
        return tuple(qubit for register in self.registers for qubit in register)

    def digits(self, levels: Array) -> list[Array]:
        ends = accumulate(len(register) for register in self.registers)
        pairs = zip(self.registers, ends, strict=True)
        return [levels >> (len(self.qubits) - end) & (1 << len(r)) - 1 for r, end in pairs]

    def shifted(self, frame: Frame) -> tuple[Array, Array]:
        """Where each level is in the frame, and the sign that it has there."""
        levels, signs = np.arange(len(self.used)), np.ones(len(self.used))
        for qubits, step in frame:
            low, size = len(self.qubits) - 1 - self.qubits.index(qubits[-1]), 1 << len(qubits)
            old = (levels >> low) % size
            new = (old + step) % size
            signs = signs * shift(qubits)[1][old if step > 0 else new]
            levels = levels + ((new - old) << low)
        return levels, signs


@dataclass(frozen=True, eq=False)
class Pairs:
    """One class: the entries of the lower triangle that have the same i XOR j in the frame."""

    space: Space
    frame: Frame
    rows: Array
    columns: Array
    values: Array

    @cached_property
    def _table(self) -> tuple[int, Array, Array]:
        levels, signs = self.space.shifted(self.frame)
        rows, columns = levels[self.rows], levels[self.columns]
        values = self.values * signs[self.rows] * signs[self.columns]
        table, used = np.zeros(len(levels), dtype=complex), np.zeros(len(levels), dtype=bool)
        table[rows], used[levels] = values.conj(), self.space.used
        table[columns] = values
        return int(rows[0] ^ columns[0]), table, used

    @property
    def estimate(self) -> int:
        mask, table, _ = self._table
        lead = self.values[np.argmax(np.abs(self.values))]
        plain = largest((self.values / lead).imag) <= REAL
        lower = table[np.arange(len(table)) & mask & -mask == 0] if mask else table
        terms = int((np.abs(transform(lower)) > 100 * REAL * len(lower) * abs(lead)).sum())
        rotations = min(len(lower), 2 * terms - 2 * (not mask)) if plain else 3 * len(lower)
        return int(rotations + 2 * max(0, mask.bit_count() - 1))

    def factor(self) -> Factor:
        (mask, table, used), qubits = self._table, self.space.qubits

        def gates(duration: float, _: int) -> Gates:
            if mask:
                return pair_rotation(mask, duration * table, qubits, used)
            return diagonal(-duration * table.real, qubits, used)

        generic = (self.estimate, 0) if len(qubits) > _QUICK_QUBITS else None
        if not mask:
            norm = float(np.ptp(table.real[used]))
            return Factor(qubits, gates, norm, dict.fromkeys(qubits, 3), generic=generic)
        return Factor(qubits, gates, 2 * largest(table), frame=self.frame, generic=generic)


def cheapest_classes(matrix: Sparse, space: Space) -> tuple[list[Pairs], int]:
    """The classes, with shifts or without, and about what they cost."""
    entries = sparse.coo_array(sparse.tril(matrix))
    entries.eliminate_zeros()
    options = [list(_classes(entries, space, shifts)) for shifts in (False, True)]
    fewest = min(map(len, options))
    options = [classes for classes in options if len(classes) <= 4 * fewest]
    return min(((classes, _estimate(classes)) for classes in options), key=lambda pair: pair[1])


def _estimate(classes: list[Pairs]) -> int:
    if len(classes) > 256:
        return len(classes) * len(classes[0].space.used)
    shifts = sum(cx_count(entering(frame)) for frame in {pairs.frame for pairs in classes})
    sample = classes[:: 1 + len(classes) // MANY_CLASSES]
    return 2 * shifts + sum(pairs.estimate for pairs in sample) * len(classes) // max(
        1, len(sample)
    )


def _classes(entries: Sparse, space: Space, shifts: bool) -> Iterator[Pairs]:
    rows, columns = entries.row.astype(int), entries.col.astype(int)
    keys, masks = [], np.zeros(len(rows), dtype=int)
    for register, a, b in zip(
        space.registers, space.digits(rows), space.digits(columns), strict=True
    ):
        gap = np.abs(a - b)
        carries = (
            shifts & (np.bitwise_count(gap) == 1) & (a ^ b != gap) & (8 * gap <= 1 << len(register))
        )
        keys.append(np.where(carries, gap, 0))
        masks = masks << len(register) | np.where(carries, gap, a ^ b)
    joined = np.ravel_multi_index(
        [*keys, masks], [*(1 << len(r) for r in space.registers), len(space.used)]
    )
    for group in groups(np.unique(joined, return_inverse=True)[1]) if len(rows) else ():
        gaps = [int(key[group[0]]) for key in keys]
        parts = [
            r[: len(r) + 1 - g.bit_length()]
            for r, g in zip(space.registers, gaps, strict=True)
            if g
        ]
        frame = tuple((qubits, space.directions.get(qubits, 1)) for qubits in parts)
        yield Pairs(space, frame, rows[group], columns[group], entries.data[group])
