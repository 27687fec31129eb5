"""A driven generator on the entries inside its blocks."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from ...arrays import Array, Sparse
from ...model.generator import Generator
from ...model.model import Model, derived
from ..liouvillian import Liouvillian
from ..offsets import without_offsets
from .drive import Drive
from .taylor import propagate_driven


class _Part(NamedTuple):
    """A `Piece` with its matrix."""

    matrix: Sparse
    is_jump: bool
    weight: float


class DrivenLiouvillian:
    """`typical` is a constant generator with the same entries, which shows the structure alone."""

    def __init__(self, drive: Drive, typical: Liouvillian, parts: list[list[_Part]]) -> None:
        self.drive, self.typical, self.parts = drive, typical, parts
        self.sizes, self.entries, self.flows = typical.sizes, typical.entries, typical.flows
        self.jumps = [
            part.matrix for own in parts for part in own if part.is_jump and part.matrix.nnz
        ]

    @classmethod
    def of(cls, model: Model, end: float) -> DrivenLiouvillian:
        model, _ = without_offsets(derived(model, observables={}))
        drive = Drive.of(model, end)
        parts = [
            [_Part(piece.operator.sparse(), piece.is_jump, piece.weight) for piece in pieces]
            for pieces in drive.pieces.values()
        ]
        return cls(drive, typical_liouvillian(model), parts)

    def within(self, blocks: Array) -> tuple[DrivenLiouvillian, Array]:
        """As for `Liouvillian`."""
        typical, levels = self.typical.within(blocks)
        if typical is self.typical:
            return self, levels
        parts = [[_Part(a[levels][:, levels], j, w) for a, j, w in own] for own in self.parts]
        return DrivenLiouvillian(self.drive, typical, parts), levels

    @cached_property
    def norm(self) -> float:
        """About the fastest rate or frequency, averaged over time."""
        series = self.drive.series(self.drive.edges)
        sizes = np.abs(series).sum(axis=2) @ np.diff(self.drive.edges) / self.drive.end
        return float(self.drive.norms @ sizes)

    @cached_property
    def matrices(self) -> list[Sparse]:
        """That of each Gₘ."""
        return [self._matrix(parts) for parts in self.parts]

    def propagate(self, starts: Array, times: Array) -> Iterator[Array]:
        """As for `Liouvillian`."""
        return propagate_driven(self.matrices, self.drive, starts, times)

    def kets(self, starts: Array, times: Array) -> Iterator[Array]:
        """The columns of `starts` at each time, for a generator with no jumps."""
        centred = (Liouvillian(self.sizes, self._hamiltonian(parts), []) for parts in self.parts)
        matrices = [-1j * generator.hamiltonian for generator in centred]
        return propagate_driven(matrices, self.drive, starts.astype(complex), times)

    def _hamiltonian(self, parts: Sequence[_Part]) -> Sparse:
        zero = sparse.csr_array((self.entries.levels,) * 2, dtype=complex)
        return sum((part.weight * part.matrix for part in parts if not part.is_jump), zero)

    def _matrix(self, parts: Sequence[_Part]) -> Sparse:
        def jumps(sign: int) -> list[Sparse]:
            return [np.sqrt(sign * w) * a for a, is_jump, w in parts if is_jump and sign * w > 0]

        total = Liouvillian(self.sizes, self._hamiltonian(parts), jumps(1)).matrix
        if subtracted := jumps(-1):
            total = total - Liouvillian(self.sizes, self._hamiltonian([]), subtracted).matrix
        return total


AnyLiouvillian: TypeAlias = Liouvillian | DrivenLiouvillian


def typical_liouvillian(model: Model) -> Liouvillian:
    """The model's own if it is constant. For a driven one, it shows the structure alone."""
    generator = model.generator
    if generator.is_driven:
        constant = Generator.of(generator.hamiltonian.typical, (j.typical for j in generator.jumps))
        model = derived(model, generator=constant)
    return Liouvillian.of(model)


def liouvillian_until(model: Model, end: float) -> AnyLiouvillian:
    return DrivenLiouvillian.of(model, end) if model.generator.is_driven else Liouvillian.of(model)
