"""One-qubit channels as a few interactions with a single ancilla.

On the Bloch ball a channel is r → T r + t. Between two rotations, most channels of physical
interest have T diagonal and t along z. Such a map is dephasing about x (1 CX), then a channel of
rank 2 (2 CX), then dephasing about z (1 CX), and each part is left out if it does nothing.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy.spatial.transform import Rotation

from ...arrays import PAULIS, ROUNDING, Array, largest
from ..circuits.gates import CX, Gates, Reset, Single, controlled_pauli, ry
from ..rotations.multiplexers import fresh_ry

QUBIT, ANCILLA = 0, 1


def one_ancilla_circuits(kraus: Array, tolerance: float) -> Iterator[Gates]:
    """Circuits on qubit 0 with the ancilla 1; none if the channel is not of this form."""
    linear, offset = bloch_map(kraus)
    for after, before in _frames(linear, offset):
        scales, shift = (after.T @ linear @ before.T).diagonal(), float(after[:, 2] @ offset)
        errors = after * scales @ before - linear, after[:, 2] * shift - offset
        if max(map(largest, errors)) <= tolerance:
            for gates in _aligned_circuits(scales, shift, tolerance):
                yield [Single(QUBIT, spin(before)), *gates, Single(QUBIT, spin(after))]


def bloch_map(kraus: Array) -> tuple[Array, Array]:
    """(T, t)."""
    images = np.einsum("kab,jbc,kdc->jad", kraus, PAULIS, kraus.conj())
    transfer = np.einsum("ida,jad->ij", PAULIS, images).real / 2
    return transfer[1:, 1:], transfer[1:, 0]


def spin(rotation: Array) -> Array:
    """The unitary that rotates the Bloch ball."""
    x, y, z, w = Rotation.from_matrix(rotation).as_quat()
    return np.array([[w - 1j * z, -y - 1j * x], [y - 1j * x, w + 1j * z]])


def principal_axes(linear: Array) -> tuple[Array, Array]:
    """Rotations A and B for which Aᵀ T Bᵀ is diagonal, with any negative entry last."""
    after, _, before = np.linalg.svd(linear)
    after[:, -1] *= np.sign(np.linalg.det(after))
    before[-1] *= np.sign(np.linalg.det(before))
    return after, before


def _frames(linear: Array, offset: Array) -> Iterator[tuple[Array, Array]]:
    """Pairs of rotations that may align the map. Equal singular values leave the axis to t."""
    after, before = principal_axes(linear)
    for cycles in range(3):
        yield np.roll(after, cycles, axis=1), np.roll(before, cycles, axis=0)
    if largest(offset) > ROUNDING:
        after = _frame_about(offset)
        x, y, z = after.T @ linear
        # The axis before the map is known best from whichever of its rows have decayed least.
        for before in (_frame_about(z).T, _frame_about(np.cross(x, y)).T):
            left, right = np.eye(3), np.eye(3)
            left[:2, :2], right[:2, :2] = principal_axes((after.T @ linear @ before.T)[:2, :2])
            yield after @ left, right @ before


def _frame_about(axis: Array) -> Array:
    """A rotation that takes z to the direction of `axis`."""
    frame = np.roll(np.linalg.qr(axis[:, None], mode="complete")[0], -1, axis=1)
    frame[:, 2] *= math.copysign(1, frame[:, 2] @ axis)
    frame[:, 0] *= np.sign(np.linalg.det(frame))
    return frame


def _aligned_circuits(scales: Array, shift: float, tolerance: float) -> Iterator[Gates]:
    """Solve T = (q cos u, q p cos v, p cos u cos v) and t = sin u sin v; p and q are dephasings."""
    x, y, z = scales.tolist()
    splits = [(1.0, x, y)]
    if 0 < x * y < z:
        q = math.sqrt(x * y / z)
        splits.append((q, x / q, y / q))
    if z > 0:
        # Once x and y have all but decayed, their ratio is noise. They are then taken as equal.
        splits.append((_clip((x + y) / 2 / math.sqrt(z)), math.sqrt(z), math.sqrt(z)))
    for q, cos_u, p_cos_v in splits:
        u = math.acos(_clip(cos_u))
        v = math.asin(_clip(shift / math.sin(u))) if u and abs(shift) > ROUNDING else 0.0
        # Near complete damping the shift gives cos v to half the digits, so also try T for it.
        undephased = 1.0, math.copysign(math.acos(_clip(p_cos_v)), shift)
        for p, angle in (undephased, (_clip(p_cos_v / math.cos(v)), v)):
            kept = p * math.cos(angle)
            got = [q * math.cos(u), q * kept, math.cos(u) * kept, math.sin(u) * math.sin(angle)]
            if largest(np.subtract(got, [x, y, z, shift])) <= tolerance:
                middle = _rank_two(u, angle) if angle else _dephasing(2, math.cos(u))
                yield [*_dephasing(1, p), *middle, *_dephasing(3, q)]


def _clip(value: float) -> float:
    return min(1.0, max(-1.0, value))


def _dephasing(pauli: int, coherence: float) -> Gates:
    if 1 - coherence <= ROUNDING:
        return []
    rotation = Single(ANCILLA, ry(math.acos(coherence)))
    return [rotation, *controlled_pauli(ANCILLA, QUBIT, pauli), Reset(ANCILLA)]


def _rank_two(u: float, v: float) -> Gates:
    """T = (cos u, cos v, cos u cos v), t = sin u sin v: a flip whose odds depend on the qubit."""
    rotation = fresh_ry(np.array([v - u, v + u]), [QUBIT], ANCILLA)
    return [*rotation, CX(ANCILLA, QUBIT), Reset(ANCILLA)]
