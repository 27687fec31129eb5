"""Matrix algebras in Wedderburn form, ⊕ M(size) ⊗ τ, inside block-diagonal matrices."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from ..arrays import Array, Matrix, adjoint
from .irreducible import FLOORS, Isotypic, WorkLimit, isotypic_parts

_EMPTY = 1e-13
"""States this small on a subspace, beside their size on its block, are rounding there."""
_UNDERFLOW = 1e-150
"""The squares of smaller entries underflow."""


@dataclass(frozen=True, eq=False)
class Copies:
    """Copies of one of the algebra's blocks, inside one of the ambient blocks."""

    block: int
    ambient: int
    basis: Array
    """Orthonormal vectors, indexed by ambient level, copy and level within the copy."""
    weight: float
    """The eigenvalue of τ on each of these copies."""


@dataclass(frozen=True, eq=False)
class Algebra:
    """Matrices are lists of diagonal blocks. R is `trace` and J is `lift` with weights."""

    ambient: Sequence[int]
    copies: list[Copies]

    @cached_property
    def sizes(self) -> list[int]:
        sizes = {copies.block: copies.basis.shape[2] for copies in self.copies}
        return [sizes[block] for block in range(len(sizes))]

    @cached_property
    def frames(self) -> dict[int, tuple[Array, list[tuple[Copies, slice]]]]:
        """For each ambient block, all its vectors side by side, and which belong to whom."""
        members: dict[int, list[tuple[Copies, slice]]] = {}
        for copies in self.copies:
            found = members.setdefault(copies.ambient, [])
            start = found[-1][1].stop if found else 0
            found.append((copies, slice(start, start + copies.basis[0].size)))
        return {
            ambient: (np.hstack([c.basis.reshape(len(c.basis), -1) for c, _ in found]), found)
            for ambient, found in members.items()
        }

    @property
    def is_everything(self) -> bool:
        return sorted(self.sizes) == sorted(self.ambient)

    def trace(self, blocks: Sequence[Matrix], *, weighted: bool) -> list[Array]:
        """⊕ tr₂(X), or with weights ⊕ tr₂(X τ), which is J†."""
        result = [np.zeros((size, size), dtype=complex) for size in self.sizes]
        for ambient, (frame, members) in self.frames.items():
            image = blocks[ambient] @ frame
            for copies, columns in members:
                size = copies.basis.shape[2]
                left, right = (m[:, columns].reshape(-1, size) for m in (frame, image))
                result[copies.block] += (copies.weight if weighted else 1) * adjoint(left) @ right
        return result

    def lift(self, blocks: Sequence[Array], *, weighted: bool) -> list[Array]:
        """⊕ x ⊗ 1, which is R†, or with weights ⊕ x ⊗ τ."""
        result = [np.zeros((size, size), dtype=complex) for size in self.ambient]
        for ambient, (frame, members) in self.frames.items():
            image = np.empty_like(frame)
            for copies, columns in members:
                block = blocks[copies.block] * (copies.weight if weighted else 1)
                rows = frame[:, columns].reshape(-1, len(block))
                image[:, columns] = (rows @ block).reshape(len(frame), -1)
            result[ambient] = image @ adjoint(frame)
        return result

    def rotated(self, unitaries: Sequence[Array]) -> Algebra:
        """The same algebra with another basis in each block."""
        rotated = [replace(c, basis=c.basis @ unitaries[c.block]) for c in self.copies]
        return Algebra(self.ambient, rotated)


@dataclass(frozen=True, eq=False)
class _Member:
    ambient: int
    part: Isotypic
    scale: float


def decompose(
    samples: Sequence[Sequence[Array]],
    rng: np.random.Generator,
    *,
    distorted: bool = False,
    limit: WorkLimit | None = None,
) -> tuple[Algebra, bool]:
    """The algebra that Hermitian matrices of norm about 1 generate, and whether that was clear.

    With `distorted`, the matrices are states and their derivatives. Subspaces on which they
    vanish are left out, and blocks on which they are proportional merge, giving τ.
    """
    limit = limit or WorkLimit()
    members, clear, faintest = [], True, 1.0
    for ambient, blocks in enumerate(zip(*samples, strict=True)):
        stack = np.array(blocks)
        unit = float(np.linalg.norm(stack, axis=(1, 2)).max()) if distorted else 1.0
        if unit < _UNDERFLOW:
            continue
        parts, floor = isotypic_parts(stack / unit, rng, limit)
        clear &= floor > FLOORS[-1]
        for part in parts:
            scale = float(np.linalg.norm(part.contents)) if distorted else 1.0
            if scale > _EMPTY:
                faintest = min(faintest, scale)
                unit_part = Isotypic(part.basis, part.contents / scale)
                members.append(_Member(ambient, unit_part, scale * unit))
    copies, classes = [], []
    for alike in _alike(members, FLOORS[-1], rng):
        sorted_out, floor = _equivalent(alike, rng, limit)
        classes += sorted_out
        clear &= floor > FLOORS[-1]
    if (blur := _EMPTY / faintest) > FLOORS[-1]:
        # Rounding blurs a faint block, which may then fail to merge with its like.
        clear &= len(_alike(members, blur, rng)) >= len(classes)
    for block, found in enumerate(sorted(classes, key=lambda f: -f[0].part.basis.shape[2])):
        total = sum(member.scale * member.part.basis.shape[1] for member in found)
        copies += [Copies(block, m.ambient, m.part.basis, m.scale / total) for m in found]
    return Algebra([len(block) for block in samples[0]], copies), clear


def runs(fingerprints: Array, gap: float) -> Array:
    """A label for each row, shared by the rows that agree within `gap` in every column."""
    labels = np.zeros(len(fingerprints), dtype=int)
    for column in fingerprints.T if len(labels) else ():
        order = np.lexsort((column, labels))
        breaks = (np.diff(labels[order]) != 0) | (np.diff(column[order]) > gap)
        labels[order] = np.concatenate([[0], np.cumsum(breaks)])
    return labels


def _alike(members: list[_Member], gap: float, rng: np.random.Generator) -> list[list[_Member]]:
    """Group the members that no cheap invariant tells apart."""
    if not members:
        return []
    weights = rng.normal(size=len(members[0].part.contents))
    fingerprints = []
    for member in members:
        contents = member.part.contents
        size = contents.shape[1]
        spread = np.linalg.norm(np.tensordot(weights, contents, 1)) / np.sqrt(size)
        fingerprints.append([size, spread, *np.trace(contents, axis1=1, axis2=2).real / size])
    found: dict[int, list[_Member]] = {}
    for label, member in zip(runs(np.array(fingerprints), gap), members, strict=True):
        found.setdefault(label, []).append(member)
    return list(found.values())


def _equivalent(
    members: list[_Member], rng: np.random.Generator, limit: WorkLimit
) -> tuple[list[list[_Member]], float]:
    """Sort members into classes that are equal up to a unitary, and apply those unitaries.

    The floor of the weakest evidence comes with them.
    """
    size = members[0].part.basis.shape[2]
    if size == 1 or len(members) == 1:
        return [members], FLOORS[0]
    stacks = zip(*(member.part.contents for member in members), strict=True)
    parts, floor = isotypic_parts(np.array([block_diag(*stack) for stack in stacks]), rng, limit)
    if any(part.basis.shape[2] != size for part in parts):
        return [[member] for member in members], floor
    classes = []
    for part in parts:
        found = []
        for member, rows in zip(members, np.split(part.basis, len(members)), strict=True):
            shares = np.linalg.norm(rows, axis=(0, 2))
            if shares @ shares > size / 2:
                left, _, right = np.linalg.svd(rows[:, np.argmax(shares)])
                aligned = replace(member.part, basis=member.part.basis @ (left @ right))
                found.append(replace(member, part=aligned))
        classes.append(found)
    return classes, floor
