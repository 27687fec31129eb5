"""Rotations whose angle depends on other qubits, and diagonal gates, as walks over parities."""

from collections.abc import Iterable, Sequence
from itertools import pairwise

import numpy as np

from ...arrays import ROUNDING, Array, largest
from ..circuits.gates import CX, CYCLE, Gates, Single, cx_count, rz
from .walsh import Spectrum, spectra

SEARCHED_TERMS = 300
"""Longer walks follow the Gray code, since the search for a shorter one is quadratic."""


def open_rz(terms: Spectrum, controls: Sequence[int], target: int) -> tuple[Gates, int]:
    """A multiplexed Rz short of its last CX gates, and the mask of the controls that these have.

    The gates are symmetric matrices, so in reverse order they lack their first CX gates instead.
    """
    return _walk(terms, _route(terms, closed=False), controls, target)


def closed_rz(terms: Spectrum, controls: Sequence[int], target: int) -> Gates:
    """Rz on `target`, by the angle that has the spectrum `terms` over `controls`."""
    gates, mask = _walk(terms, _route(terms, closed=True), controls, target)
    return gates + fan_in(mask, controls, target)


def open_ry(terms: Spectrum, controls: Sequence[int], target: int) -> tuple[Gates, int]:
    """A multiplexed Ry short of its last CZ gates, and the mask of the controls that these have."""
    gates, mask = open_rz(terms, controls, target)
    return about_y(gates, target), mask


def fresh_ry(
    angles: Array, controls: Sequence[int], target: int, used: Array | None = None
) -> Gates:
    """Ry(angles[i]) where the controls hold i, for a target in |0⟩, on which a CZ does nothing."""
    walks = (open_rz(terms, controls, target)[0] for terms in spectra(angles, used))
    return about_y(min(walks, key=cx_count)[::-1], target)


def about_y(gates: Gates, target: int) -> Gates:
    """Turn each Rz on the target into Ry, and each CX into CZ."""
    return [Single(target, CYCLE.conj().T), *gates, Single(target, CYCLE)] if gates else []


def fan_in(mask: int, controls: Sequence[int], target: int) -> Gates:
    return [CX(controls[-1 - bit], target) for bit in range(mask.bit_length()) if mask >> bit & 1]


def phase_gates(phases: Array, qubits: Sequence[int], used: Array | None = None) -> Gates:
    """diag(exp(i phases)) on the used levels, up to a global phase."""
    candidates = []
    for terms in spectra(phases, used, 2 * np.pi):
        angles = {mask: -2 * weight for mask, weight in terms.items() if mask}
        candidates.append(_by_target(angles, qubits))
        if all(mask.bit_count() <= 2 for mask in angles):
            candidates.append(_all_pairs(angles, qubits))
    return min(candidates, key=cx_count)


def multiplexed_state(amplitudes: Array, qubits: Sequence[int], controls: int = 0) -> Gates:
    """|i⟩|0⟩ → Σ amplitudes[i, j] |i⟩|j⟩, where i is held by the first `controls` of the qubits.

    One multiplexed Ry for each other qubit, then the phases. Empty levels leave angles free.
    """
    vector = amplitudes.ravel()
    vector = vector * np.exp(-1j * np.angle(vector[np.abs(vector).argmax()]))
    real = largest(vector.imag) <= ROUNDING
    sizes = vector.real if real else np.abs(vector)
    gates = [] if real else phase_gates(np.angle(vector), qubits, vector != 0)
    for place in reversed(range(controls, len(qubits))):
        zero, one = sizes[::2], sizes[1::2]
        sizes = np.hypot(zero, one)
        rotation = fresh_ry(2 * np.arctan2(one, zero), qubits[:place], qubits[place], sizes > 0)
        gates = rotation + gates
    return gates


def _by_target(angles: Spectrum, qubits: Sequence[int]) -> Gates:
    """One multiplexed Rz for each qubit, with the parities that it leads."""
    groups: dict[int, Spectrum] = {}
    for mask, angle in angles.items():
        bit = mask.bit_length() - 1
        groups.setdefault(bit, {})[mask ^ (1 << bit)] = angle
    return [g for bit, terms in groups.items() for g in closed_rz(terms, qubits, qubits[-1 - bit])]


def _all_pairs(angles: Spectrum, qubits: Sequence[int]) -> Gates:
    """One CX for each pair: adding x₀ + x₁ to a wire that holds x₀ + xⱼ leaves x₁ + xⱼ."""
    wires = list(reversed(qubits))
    gates: Gates = [
        Single(wires[b], rz(angles[1 << b])) for b in range(len(wires)) if 1 << b in angles
    ]
    paired = [b for b in range(len(wires)) if any(m >> b & 1 and m != 1 << b for m in angles)]
    for place, low in enumerate(paired):
        for high in paired[place + 1 :]:
            gates.append(CX(wires[low], wires[high]))
            if (mask := 1 << low | 1 << high) in angles:
                gates.append(Single(wires[high], rz(angles[mask])))
    return gates + [CX(wires[low], wires[high]) for low, high in pairwise(paired)]


def _walk(
    terms: Spectrum, route: list[int], controls: Sequence[int], target: int
) -> tuple[Gates, int]:
    gates: Gates = []
    here = 0
    for mask in route:
        gates += fan_in(here ^ mask, controls, target)
        gates.append(Single(target, rz(terms[mask])))
        here = mask
    return gates, here


def _route(masks: Iterable[int], closed: bool) -> list[int]:
    """An order of the masks, starting from 0, in which few bits change."""

    def length(route: list[int]) -> int:
        return sum((a ^ b).bit_count() for a, b in pairwise([0, *route, *([0] * closed)]))

    gray = sorted(masks, key=_gray_rank)
    if length(gray) <= len(gray) - 1 + closed or len(gray) > SEARCHED_TERMS:
        return gray
    nearest, left, here = [], gray.copy(), 0
    while left:
        steps = [(here ^ mask).bit_count() for mask in left]
        here = left.pop(steps.index(min(steps)))
        nearest.append(here)
    return min(gray, nearest, key=length)


def _gray_rank(mask: int) -> int:
    rank = 0
    while mask:
        rank ^= mask
        mask >>= 1
    return rank
