"""Two-qubit unitaries in the fewest CX gates, by the Cartan decomposition.

U = (A₀ ⊗ A₁) exp(i(a XX + b YY + c ZZ)) (B₀ ⊗ B₁), up to a phase.
"""

import math
from dataclasses import dataclass

import numpy as np

from ...arrays import PAULIS, ROUNDING, Array, adjoint, largest
from ..checks import NEGLIGIBLE
from ..circuits.gates import CX, CYCLE, Gates, H, Single, rx, ry, rz

MAGIC = np.array([[1, 1j, 0, 0], [0, 0, 1j, 1], [0, 0, 1j, -1], [1, -1j, 0, 0]]) / math.sqrt(2)
"""In this basis local gates are real, and XX, YY and ZZ are diagonal."""
DOUBLED = np.array([np.kron(pauli, pauli) for pauli in PAULIS[1:]])
SIGNS = np.array([np.diag(adjoint(MAGIC) @ pair @ MAGIC).real.round() for pair in DOUBLED])
ZZ = np.array([1, -1, -1, 1])
_UNMAGIC = adjoint(MAGIC)
_FRAMES = [np.linalg.matrix_power(adjoint(CYCLE), cycles) for cycles in range(3)]
_CLEAR = 1e-9
"""An invariant this far from its special value is not that value by rounding."""


@dataclass(frozen=True)
class Cartan:
    after: tuple[Array, Array]
    angles: Array
    """(a, b, c), each within ±π/4."""
    before: tuple[Array, Array]

    @property
    def cost(self) -> int:
        sizes = sorted(np.abs(self.angles).tolist())
        if sizes[2] <= NEGLIGIBLE:
            return 0
        if sizes[1] <= NEGLIGIBLE and math.pi / 4 - sizes[2] <= NEGLIGIBLE:
            return 1
        return 2 if sizes[0] <= NEGLIGIBLE else 3

    def gates(self, first: int, second: int) -> Gates:
        cost = self.cost
        if cost == 0:
            return [
                Single(qubit, after @ before)
                for qubit, after, before in zip(
                    (first, second), self.after, self.before, strict=True
                )
            ]
        # Cycle the axes until the only angle is on ZZ, or the missing one on YY.
        sizes = np.abs(self.angles)
        cycles = (int(sizes.argmax()) + 1) % 3 if cost == 1 else (int(sizes.argmin()) - 1) % 3
        a, b, c = (self.angles.tolist() * 2)[cycles : cycles + 3]
        frame = _FRAMES[cycles]
        start = [adjoint(frame) @ matrix for matrix in self.before]
        end = [matrix @ frame for matrix in self.after]
        middle: Gates
        if cost == 1:
            start[1], middle = H @ start[1], [CX(first, second)]
            end = [end[0] @ rz(-2 * c), end[1] @ rz(-2 * c) @ H]
        elif cost == 2:
            rotations = [Single(first, rx(-2 * a)), Single(second, rz(-2 * c))]
            middle = [CX(first, second), *rotations, CX(first, second)]
        else:
            quarter = math.pi / 2
            start[1], end[0] = rz(-quarter) @ start[1], end[0] @ rz(quarter)
            middle = [
                CX(second, first),
                Single(first, rz(quarter - 2 * c)),
                Single(second, ry(2 * a - quarter)),
                CX(first, second),
                Single(second, ry(quarter - 2 * b)),
                CX(second, first),
            ]
        return [
            *(Single(first, start[0]), Single(second, start[1])),
            *middle,
            *(Single(first, end[0]), Single(second, end[1])),
        ]


def least_cost(matrix: Array) -> int:
    """A floor on the CX gates, which is exact for most input and far quicker than `cartan`.

    The trace of M = UᵀU in the magic basis is real for two CX gates, and M² = ±1 for fewer.
    """
    magic = _in_magic_basis(matrix)
    square = magic.T.dot(magic)
    if abs(square.trace().imag) > _CLEAR:
        return 3
    return 2 if abs(square.dot(square).trace()) < 4 - _CLEAR else 0


def _in_magic_basis(matrix: Array) -> Array:
    return np.asarray(_UNMAGIC.dot(matrix).dot(MAGIC) / complex(np.linalg.det(matrix)) ** 0.25)


def cartan(matrix: Array) -> Cartan:
    magic = _in_magic_basis(matrix)
    basis, values = _real_eigenbasis(magic.T @ magic)
    halves = np.angle(values) / 2
    halves[0] -= halves.sum()
    left = (magic @ basis * np.exp(-1j * halves)).real
    angles = SIGNS @ halves / 4
    quarters = np.round(angles / (math.pi / 2))
    before = MAGIC @ basis.T @ _UNMAGIC
    for pair in DOUBLED[quarters % 2 == 1]:
        before = pair @ before
    after = MAGIC @ left @ _UNMAGIC
    return Cartan(_factors(after), angles - quarters * (math.pi / 2), _factors(before))


def shed_diagonal(matrix: Array, form: Cartan) -> tuple[Cartan, Array]:
    """A form with two CX gates and a diagonal that, applied after it, gives `matrix`.

    The usual trace formula for the angle cancels near the identity. Written in the Cartan angles
    it keeps its relative accuracy, and a second round mends what rounding leaves.
    """
    total = 0.0
    for _ in range(3):
        if form.cost < 3:
            break
        sin, cos = np.sin(2 * form.angles), np.cos(2 * form.angles)
        axes = [
            np.einsum("pij,ji->p", PAULIS[1:], adjoint(each) @ PAULIS[3] @ each).real / 2
            for each in form.after
        ]
        slope = float((axes[0] * axes[1] * cos / sin).sum())
        total += math.atan2(-math.copysign(1, slope), abs(slope)) / 2
        form = cartan(np.exp(1j * total * ZZ)[:, None] * matrix)
    return form, np.exp(-1j * total * ZZ)


def _real_eigenbasis(symmetric: Array) -> tuple[Array, Array]:
    """A rotation that diagonalises a symmetric unitary, and the eigenvalues.

    Its real and imaginary parts commute, so a mixture of them serves, unless that happens to merge
    two eigenvalues. Six pairs can spoil at most six of the seven directions tried.
    """
    best = np.inf, np.eye(4), np.ones(4)
    for attempt in range(7):
        basis = np.linalg.eigh((np.exp(1j * (0.3 + attempt * 3 * math.pi / 7)) * symmetric).real)[1]
        rotated = basis.T @ symmetric @ basis
        error = largest(rotated - np.diag(rotated.diagonal()))
        if error < best[0]:
            best = error, basis, rotated.diagonal()
        if error < ROUNDING / 4:
            break
    _, basis, values = best
    basis[:, 0] *= np.sign(np.linalg.det(basis))
    return basis, values


def _factors(product: Array) -> tuple[Array, Array]:
    table = product.reshape(2, 2, 2, 2).transpose(0, 2, 1, 3).reshape(4, 4)
    second = table[np.abs(table).argmax() // 4]
    first = table @ second.conj()
    scales = [math.sqrt(2 / np.vdot(each, each).real) for each in (first, second)]
    return first.reshape(2, 2) * scales[0], second.reshape(2, 2) * scales[1]
