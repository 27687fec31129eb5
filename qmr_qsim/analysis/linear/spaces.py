"""The smallest space of rows that holds some seeds and is closed under a matrix of norm about 1.

Arnoldi's method finds a closed space, but often far too large a one: rounding grows in directions
that a symmetry forbids. Removing the unseen modes one eigenvalue at a time has no such growth.
"""

import numpy as np
from scipy.linalg import eig, lapack, schur
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from ...arrays import Array, Matrix
from ...reduction.step import LEAK

_ROUNDS = ((1e-10, 1e-14), (1e-8, 1e-13), (1e-6, 1e-12), (1e-4, 1e-11), (2e-3, 1e-10))
"""How near eigenvalues must be to count as one, and how faint a mode must be to count as unseen.

The clearest cases go first. Rounding splits a Jordan block of size k by its k-th root, and mixes
modes at a distance δ by 1/δ times itself, so both grow.
"""
_SUSPECT = 1e-7
"""A lone eigenvector that is seen more strongly than this needs no closer look."""
_UNSEEN = 1e-13
"""The change of the matrix and the seeds that may go into making a mode exactly unseen."""
_POLISH_WORK = 2e8
"""The sum of the cubed sizes of the factorisations that look for such modes: a few seconds."""


def krylov_rows(matrix: Matrix, seeds: Array, faint: float, most: int) -> Array | None:
    """Orthonormal rows that span seeds · matrixᵏ, unless there are more than `most`."""
    basis, count = np.zeros((most, matrix.shape[0])), 0
    rows, floor = seeds, faint
    while rows.size and count < matrix.shape[0]:
        known = basis[:count]
        for _ in range(2):
            rows = rows - (rows @ known.T) @ known
        _, values, right = np.linalg.svd(rows, full_matrices=False)
        new = right[values > floor][: matrix.shape[0] - count]
        if count + len(new) > most:
            return None
        if len(new) and values[len(new) - 1] < 1e-2 * values[0]:
            # Scaling up a faint direction scales up what is left of the known ones in it.
            new = np.linalg.qr((new - (new @ known.T) @ known).T)[0].T
        basis[count : count + len(new)] = new
        count, rows, floor = count + len(new), new @ matrix, min(faint, LEAK)
    return basis[:count]


def seen_rows(matrix: Array, seeds: Array, fewest: int) -> Array:
    """Orthonormal rows that vanish on the modes which no seed sees; at least `fewest` of them."""
    if len(matrix) <= fewest:
        return np.eye(len(matrix))
    form = _Schur(matrix, seeds)
    for radius, faint in _ROUNDS:
        for members in form.clusters(radius):
            if (spare := len(matrix) - form.dropped - fewest) > 0:
                form.drop_unseen(members, faint, spare)
    # Each reordering of the Schur form costs some orthogonality, which would act as a slow rate.
    rows = np.linalg.qr(form.vectors[:, form.dropped :])[0].T
    return _polished(rows, matrix, seeds, fewest)


def _polished(rows: Array, matrix: Array, seeds: Array, fewest: int) -> Array:
    """Drop the unseen modes that rounding has mixed with seen ones of nearly their eigenvalue.

    Such a mode is still a null vector of A − λ and the seeds together, as in the Hautus test.
    """
    tries = int(_POLISH_WORK / (1 + len(rows) ** 3))
    while len(rows) > fewest and (tries := tries - 1) > 0:
        inner, seen = rows @ matrix @ rows.T, seeds @ rows.T
        values, modes = eig(inner)
        strengths = np.linalg.norm(seen @ modes, axis=0)
        suspects = [k for k in np.argsort(strengths) if strengths[k] < _SUSPECT]
        for value in values[suspects][:tries]:
            tries -= 1
            unseen, rest = _least_seen(inner, seen, value)
            escape = np.linalg.norm(np.vstack([rest.T @ inner, seen]) @ unseen)
            if escape < _UNSEEN and rest.shape[1] >= fewest:
                rows = rest.T @ rows
                break
        else:
            break
    return rows


def _least_seen(matrix: Array, seeds: Array, value: complex) -> tuple[Array, Array]:
    """Real orthonormal columns for the least seen mode with this eigenvalue, and for the rest."""
    width = 2 if abs(value.imag) > _UNSEEN else 1
    shifted = matrix - (value if width == 2 else value.real) * np.eye(len(matrix))
    mode = np.linalg.svd(np.vstack([shifted, seeds]), full_matrices=False)[2][-1]
    rotation = np.linalg.qr(np.transpose([mode.real, mode.imag][:width]), mode="complete")[0]
    return rotation[:, :width], rotation[:, width:]


class _Schur:
    """A real Schur form whose first `dropped` vectors span a closed space that no seed sees."""

    def __init__(self, matrix: Array, seeds: Array) -> None:
        self.triangle, self.vectors = map(np.asfortranarray, schur(matrix))
        self.seeds, self.dropped = seeds, 0
        self.names = np.arange(len(matrix))
        """Which of the original places each vector has come from."""
        values, modes = eig(self.triangle)
        strengths = np.linalg.norm(seeds @ self.vectors @ modes, axis=0)
        self.suspect = strengths[KDTree(_points(values)).query(self._eigenvalues())[1]] < _SUSPECT

    def clusters(self, radius: float) -> list[Array]:
        """The names in each cluster of eigenvalues, with its conjugate, that may hide a mode."""
        points, names = self._eigenvalues()[self.dropped :], self.names[self.dropped :]
        if not len(names):
            return []
        pairs = KDTree(points).query_pairs(radius, output_type="ndarray")
        graph = csr_array((np.ones(len(pairs)), pairs.T), shape=(len(names),) * 2)
        count, labels = connected_components(graph, directed=False)
        members = (np.flatnonzero(labels == label) for label in range(count))
        return [
            names[found]
            for found in members
            if len(found) > 1 + (points[found[0], 1] > radius) or self.suspect[names[found]].any()
        ]

    def drop_unseen(self, members: Array, faint: float, spare: int) -> None:
        chosen = np.isin(self.names, members)
        chosen[: self.dropped] = True
        *_, failed = result = lapack.dtrsen(
            chosen, self.triangle, self.vectors, job="N", overwrite_t=True, overwrite_q=True
        )
        self.triangle, self.vectors = result[:2]
        if failed:  # Two eigenvalues were too near to swap. A later round takes them together.
            return
        self.names = np.concatenate([self.names[chosen], self.names[~chosen]])
        part = slice(self.dropped, int(result[4]))
        block = self.triangle[part, part]
        seen = krylov_rows(block, self.seeds @ self.vectors[:, part], faint, len(block))
        if seen is None or not 0 < (unseen := len(block) - len(seen)) <= spare:
            return
        rotation = np.linalg.qr(seen.T, mode="complete")[0][:, ::-1].copy()
        halves, forms = (slice(0, unseen), slice(unseen, len(block))), []
        for half in halves:
            form, inner = schur(rotation[:, half].T @ block @ rotation[:, half])
            rotation[:, half] = rotation[:, half] @ inner
            forms.append(form)
        self.vectors[:, part] = self.vectors[:, part] @ rotation
        self.triangle[:, part] = self.triangle[:, part] @ rotation
        self.triangle[part] = rotation.T @ self.triangle[part]
        block[unseen:, :unseen] = 0
        for half, form in zip(halves, forms, strict=True):
            block[half, half] = form
        self.suspect[self.names[part]] = True
        self.dropped += unseen

    def _eigenvalues(self) -> Array:
        """The real part and the modulus of the imaginary part, for each place on the diagonal."""
        pairs = np.sqrt(np.abs(np.diagonal(self.triangle, 1) * np.diagonal(self.triangle, -1)))
        imaginary = np.append(pairs, 0) + np.append(0, pairs)
        return np.column_stack([np.diagonal(self.triangle), imaginary])


def _points(values: Array) -> Array:
    return np.column_stack([values.real, np.abs(values.imag)])
