"""The matrix factorisations behind synthesis. Each keeps what structure its input has."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
from scipy import linalg
from scipy.optimize import linear_sum_assignment

from ...arrays import ROUNDING, Array, adjoint, largest
from ..checks import NEGLIGIBLE


def nearest_isometry(matrix: Array) -> Array:
    left, _, right = np.linalg.svd(matrix, full_matrices=False)
    return np.asarray(left @ right)


def filled(matrix: Array, known: Array, guess: Array) -> Array:
    """An isometry with the `known` columns of `matrix`, and the others near those of `guess`."""
    result = np.array(matrix, dtype=complex)
    if not known.all():
        rest = np.linalg.qr(result[:, known], mode="complete")[0][:, known.sum() :]
        result[:, ~known] = rest @ nearest_isometry(adjoint(rest) @ guess[:, ~known])
    return result


def widened(matrix: Array, width: int) -> Array:
    """An isometry with `width` columns that starts with those of `matrix`."""
    rows, columns = matrix.shape
    padded = np.hstack([matrix, np.zeros((rows, width - columns))])
    return filled(padded, np.arange(width) < columns, np.eye(rows, width))


def cosine_sine(top: Array, bottom: Array) -> tuple[Array, Array, Array, Array]:
    """(A, B, θ, R) with top = A cos θ R and bottom = B sin θ R, for the parts of an isometry."""
    width = top.shape[1]
    if (plain := _orthogonal_columns(top, bottom)) is not None:
        return plain
    (upper, small_top), (lower, small_bottom) = np.linalg.qr(top), np.linalg.qr(bottom)
    small = np.vstack([small_top, small_bottom])
    square = np.hstack([small, np.linalg.qr(small, mode="complete")[0][:, width:]])
    (first, second), angles, (right, _) = linalg.cossin(square, width, width, separate=True)
    order, phases = _alignment(adjoint(right))
    first, second = (upper @ first)[:, order] * phases, (lower @ second)[:, order] * phases
    return first, second, angles[order], right[order] * phases.conj()[:, None]


def eigenbasis(matrix: Array) -> tuple[Array, Array]:
    """Eigenvalues and orthonormal eigenvectors of a normal matrix, ordered to be near 1."""
    if is_diagonal(matrix):
        return matrix.diagonal(), np.eye(len(matrix), dtype=complex)
    triangle, vectors = linalg.schur(matrix, output="complex", check_finite=False)
    order, phases = _alignment(vectors)
    return triangle.diagonal()[order], vectors[:, order] * phases


def demultiplex(zero: Array, one: Array) -> tuple[Array, Array, Array]:
    """(V, φ, W) with zero = V exp(−iφ/2) W and one = V exp(iφ/2) W, for stacks of unitaries."""
    pairs = [eigenbasis(b @ adjoint(a)) for a, b in zip(zero, one, strict=True)]
    # With the cut just past −1, rounding cannot split that common eigenvalue into ±π.
    angles = np.angle(np.array([values for values, _ in pairs]) * np.exp(-0.01j)) + 0.01
    after = np.array([vectors for _, vectors in pairs])
    return after, angles, np.exp(0.5j * angles)[..., None] * (after.conj().mT @ zero)


def is_diagonal(matrix: Array) -> bool:
    return largest(matrix * (1 - np.eye(matrix.shape[-1]))) <= NEGLIGIBLE


def reordered(matrix: Array, old: Sequence[int], new: Sequence[int]) -> Array:
    """The matrix with its rows indexed by the qubits `new` instead of `old`."""
    axes = [*(old.index(qubit) for qubit in new), len(old)]
    return matrix.reshape(*[2] * len(old), -1).transpose(axes).reshape(matrix.shape)


def tensor_factors(
    matrix: Array, outputs: list[int], inputs: list[int]
) -> list[tuple[Array, list[int], list[int]]]:
    """Two isometries on disjoint qubits, with their outputs and inputs, or none if entangling."""
    tensor = matrix.reshape([2] * (len(outputs) + len(inputs)))
    for size in range(1, len(outputs) // 2 + 1):
        for chosen in combinations(outputs, size):
            inside = np.array([qubit in chosen for qubit in outputs + inputs])
            table = tensor.transpose(np.argsort(~inside, kind="stable")).reshape(
                1 << inside.sum(), -1
            )
            row, column = divmod(int(np.abs(table).argmax()), table.shape[1])
            parts = table[:, column], table[row] / table[row, column]
            if largest(table - np.outer(*parts)) > NEGLIGIBLE:
                continue
            factors = []
            for part, side in zip(parts, (True, False), strict=True):
                outs, ins = (
                    [q for q in wires if (q in chosen) == side] for wires in (outputs, inputs)
                )
                part = part.reshape(1 << len(outs), -1)
                factors.append((part * part.shape[1] ** 0.5 / np.linalg.norm(part), outs, ins))
            return factors
    return []


def _alignment(vectors: Array) -> tuple[Array, Array]:
    """The order and phases of the columns that bring a unitary nearest to the identity."""
    order = linear_sum_assignment(np.abs(vectors), maximize=True)[1]
    return order, np.exp(-1j * np.angle(vectors[np.arange(len(order)), order]))


def _orthogonal_columns(top: Array, bottom: Array) -> tuple[Array, Array, Array, Array] | None:
    """The cosine-sine form with R = 1, if there is one. LAPACK would mix equal angles."""
    norms = [np.linalg.norm(part, axis=0) for part in (top, bottom)]
    units = []
    for part, norm in zip((top, bottom), norms, strict=True):
        unit = part / np.where(norm > ROUNDING, norm, np.inf)
        if not is_diagonal(adjoint(unit) @ unit):
            return None
        units.append(unit)
    alike = top.shape == bottom.shape
    first = filled(units[0], norms[0] > ROUNDING, units[1] if alike else np.eye(*top.shape))
    second = filled(units[1], norms[1] > ROUNDING, first if alike else np.eye(*bottom.shape))
    return first, second, np.arctan2(norms[1], norms[0]), np.eye(top.shape[1], dtype=complex)
