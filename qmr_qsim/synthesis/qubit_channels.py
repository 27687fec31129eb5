"""One-qubit channels as a few interactions with a single ancilla.

On the Bloch ball a channel is r → T r + t. Between two rotations, most channels of physical
interest have T diagonal and t along z. Such a map is dephasing about x (1 CX), then a channel of
rank 2 (2 CX), then dephasing about z (1 CX), and each part is left out if it does nothing.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy.spatial.transform import Rotation

from ..arrays import PAULIS, ROUNDING, Array, largest
from .checks import NEGLIGIBLE
from .gates import CX, Gates, Reset, Single, controlled_pauli, ry
from .multiplexers import fresh_ry

QUBIT, ANCILLA = 0, 1


def one_ancilla_circuits(kraus: Array) -> Iterator[Gates]:
    """Circuits on qubit 0 with the ancilla 1; none if the channel is not of this form."""
    linear, offset = bloch_map(kraus)
    for after, before in _frames(linear, offset):
        scales, shift = (after.T @ linear @ before.T).diagonal(), float(after[:, 2] @ offset)
        errors = after * scales @ before - linear, after[:, 2] * shift - offset
        if max(map(largest, errors)) <= NEGLIGIBLE:
            for gates in _aligned_circuits(scales, shift):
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
    for turns in range(3):
        yield np.roll(after, turns, axis=1), np.roll(before, turns, axis=0)
    if largest(offset) > ROUNDING:
        after, before = _frame_about(offset), _frame_about(offset @ linear).T
        left, right = np.eye(3), np.eye(3)
        left[:2, :2], right[:2, :2] = principal_axes((after.T @ linear @ before.T)[:2, :2])
        yield after @ left, right @ before


def _frame_about(axis: Array) -> Array:
    """A rotation that takes z to the direction of `axis`."""
    frame = np.roll(np.linalg.qr(axis[:, None], mode="complete")[0], -1, axis=1)
    frame[:, 2] *= math.copysign(1, frame[:, 2] @ axis)
    frame[:, 0] *= np.sign(np.linalg.det(frame))
    return frame


def _aligned_circuits(scales: Array, shift: float) -> Iterator[Gates]:
    """Solve T = (q cos u, q p cos v, p cos u cos v) and t = sin u sin v; p and q are dephasings."""
    x, y, z = scales.tolist()
    for q in [1.0, *([math.sqrt(x * y / z)] if 0 < x * y < z else [])]:
        cos_u = min(1.0, max(-1.0, x / q))
        sin_u = math.sqrt(1 - cos_u**2)
        sin_v = min(1.0, max(-1.0, shift / sin_u)) if sin_u and abs(shift) > ROUNDING else 0.0
        cos_v = math.sqrt(1 - sin_v**2)
        # Near complete damping the shift gives cos v to half the digits, so also try T for it.
        options = [(1.0, math.copysign(math.acos(min(1.0, max(-1.0, y / q))), shift))]
        if cos_v:
            options.append((min(1.0, max(-1.0, y / q / cos_v)), math.asin(sin_v)))
        for p, v in options:
            got = [q * cos_u, q * p * math.cos(v), p * cos_u * math.cos(v), sin_u * math.sin(v)]
            if largest(np.subtract(got, [x, y, z, shift])) <= NEGLIGIBLE:
                middle = _rank_two(math.acos(cos_u), v) if v else _dephasing(2, cos_u)
                yield [*_dephasing(1, p), *middle, *_dephasing(3, q)]


def _dephasing(pauli: int, coherence: float) -> Gates:
    if 1 - coherence <= ROUNDING:
        return []
    turn = Single(ANCILLA, ry(math.acos(coherence)))
    return [turn, *controlled_pauli(ANCILLA, QUBIT, pauli), Reset(ANCILLA)]


def _rank_two(u: float, v: float) -> Gates:
    """T = (cos u, cos v, cos u cos v), t = sin u sin v: a flip whose odds depend on the qubit."""
    turn = fresh_ry(np.array([v - u, v + u]), [QUBIT], ANCILLA)
    return [*turn, CX(ANCILLA, QUBIT), Reset(ANCILLA)]
