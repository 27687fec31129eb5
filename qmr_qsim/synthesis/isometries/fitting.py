"""Three-qubit isometries near the parameter-counting bound: the shortest pattern that fits."""

import math
from collections.abc import Iterable
from functools import cache

import numpy as np

from ...arrays import Array, adjoint, qubits_for
from ..checks import cached
from ..circuits.gates import Gates
from .descent import CONVERGED, ORDERS, Circuit, seeded_circuit
from .factorisations import eigenbasis

LENGTHS = {(1, False): 5, (2, False): 10, (3, False): 15, (1, True): 4, (2, True): 9, (3, True): 13}
"""The CX gates that fit generic input, by input qubits and by whether row phases are free."""

STARTS = 4
"""At those lengths about four starts in five converge."""
SHORTER_STARTS = 3

SPECIAL = 12
"""Below this length, the order of the pairs matters so much that a shared search tries all."""

SPREAD = 1.5
"""Unitaries exp(iHt) are searched at the t that spreads their eigenphases over this angle."""
DIGITS = 8
"""That unitary is rounded, so that every t gives the very same one."""
NEAR = 1e-6
"""A fit that only serves as the start of another may stop at this error, for a spread of 1."""
STRIDE = 2.0
"""The most by which t is multiplied or divided from one fit to the next."""
SMALLEST_SPREAD = 1e-5
"""Nearer to the identity, rounding hides H."""


def fit(matrix: Array, to_beat: int, free_rows: bool, thorough: bool) -> Gates | None:
    """Fewer than `to_beat` CX gates whose first columns are `matrix`, if any are found.

    Input near the identity can need a longer pattern than generic input does. A `thorough` search
    also tries shorter ones, which structured input may allow.
    """
    found = None
    if thorough and matrix.shape == (8, 8) and not free_rows:
        found = _continued(matrix, to_beat)
    found = found or _search(matrix, to_beat, free_rows, SHORTER_STARTS * thorough, CONVERGED)
    return found.gates() if found else None


def _search(
    matrix: Array, to_beat: int, free_rows: bool, shorter_starts: int, tolerance: float
) -> Circuit | None:
    usual = min(LENGTHS[qubits_for(matrix.shape[1]), free_rows], to_beat - 1)

    @cache
    def attempt(length: int) -> Circuit | None:
        starts = STARTS if length == usual else 2
        if length < usual:
            starts = shorter_starts if length < SPECIAL else SHORTER_STARTS
        circuits = (seeded_circuit(length, number, free_rows) for number in range(starts))
        return next(filter(None, (each.fitted(matrix, tolerance) for each in circuits)), None)

    def first(lengths: Iterable[int]) -> Circuit | None:
        return next(filter(None, (attempt(length) for length in lengths if length > 1)), None)

    # A length can fail where the next shorter one fits, so only two failures end the search.
    best, length = None, usual
    while shorter_starts and (shorter := first([length - 2, length - 1])):
        best, length = shorter, shorter.length
    return best or first(range(usual, to_beat))


def _continued(unitary: Array, to_beat: int) -> Circuit | None:
    """Write it as exp(iHt), search once for each H, and follow that circuit to this t.

    The steps of a product formula differ only in t. They thus share one search, which is made far
    from the identity, where fits converge most often.
    """
    values, basis = eigenbasis(unitary)
    phases = np.angle(values / values.sum()) if abs(values.sum()) > 1 else np.zeros(8)
    if (spread := float(np.ptp(phases))) < SMALLEST_SPREAD:
        return None

    def at(angle: float) -> Array:
        turns = np.exp(1j * (phases - phases.mean()) * angle / spread)
        return np.asarray(basis * turns @ adjoint(basis))

    # Adding zero makes every zero positive, so that equal matrices have equal bytes.
    found = _shared_search(at(SPREAD).round(DIGITS) + 0j, min(to_beat, LENGTHS[3, False] + 1))
    strides = math.ceil(abs(math.log(spread / SPREAD, STRIDE)))
    for angle in np.geomspace(SPREAD, spread, strides + 1)[1:-1].tolist():
        found = found and found.fitted(at(angle), angle * NEAR)
    return found and found.fitted(unitary)


@cached
def _shared_search(unitary: Array, to_beat: int) -> Circuit | None:
    return _search(unitary, to_beat, False, len(ORDERS), NEAR)
