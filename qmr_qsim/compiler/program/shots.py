"""Share shots among circuits, and count those that a precision needs."""

from collections import defaultdict
from collections.abc import Sequence
from math import ceil, hypot

import numpy as np

from ...errors import InputError
from ...model.operators.symbolic import whole_number
from .estimates import Distribution, Measured, half_range, is_calibration, moments, unweighted

FEWEST_SHOTS = 2
"""Each circuit needs these for a variance."""
_MOST_SHOTS = 2**53
"""Shares of more are not whole numbers in double precision."""
_CALIBRATION_SHARE = 0.1
"""Of all shots. It is near the best share if readings are wrong a few times in a hundred."""
_MISREAD = 0.02
"""The chance of a wrong reading that the shots of a mitigated program are counted for."""


def shared_shots(
    circuits: Sequence[Measured], shots: int, pilot: Sequence[Distribution] | None = None
) -> list[int]:
    """`shots` for each state and time, in proportion to each circuit's standard deviation.

    That is bounded from the readout, weights included, unless a `pilot` run has measured it.
    Calibration circuits take their shots from every state and time alike.
    """
    equal_share(circuits, shots)
    variances = [sum(half_range(t) ** 2 for t in c.readout.values()) for c in circuits]
    if pilot is not None:
        pairs = zip(circuits, pilot, strict=True)
        variances = [sum(moments(t, found)[1] for t in c.readout.values()) for c, found in pairs]
    counts = np.zeros(len(circuits), dtype=int)
    groups = [(members, shots) for members in _points(circuits)]
    if calibrations := [k for k, circuit in enumerate(circuits) if is_calibration(circuit)]:
        least = FEWEST_SHOTS * _calibrations_each(circuits)
        free = shots - least - FEWEST_SHOTS * max(len(members) for members, _ in groups)
        taken = least + int(_CALIBRATION_SHARE * free)
        groups = [*((m, shots - taken) for m, _ in groups), (calibrations, taken * len(groups))]
    for members, total in groups:
        shares = np.cumsum([variances[number] ** 0.5 + 1e-300 for number in members])
        spare = total - FEWEST_SHOTS * len(members)
        counts[members] = FEWEST_SHOTS + np.diff(np.round(shares / shares[-1] * spare), prepend=0)
    return [int(count) for count in counts]


def equal_share(circuits: Sequence[Measured], shots: int) -> int:
    """The most that every circuit can have, if no state and time has more than `shots`."""
    most = max(map(len, _points(circuits))) + _calibrations_each(circuits)
    if whole_number(shots, "shots", 1) < (needed := FEWEST_SHOTS * most):
        raise InputError(f"shots: one state and time has circuits that need {needed}, not {shots}.")
    if shots > _MOST_SHOTS:
        raise InputError(f"shots: expected at most {_MOST_SHOTS:.0e}.")
    return int(shots) // most


def shots_for(circuits: Sequence[Measured], precision: float) -> int:
    """Shots for each state and time which, once shared, keep every standard error to `precision`.

    This holds whatever the outcomes are, so values near an end of their range need fewer. With
    calibration, it holds if no qubit is misread more often than `_MISREAD`.
    """
    points, calibrations = _points(circuits), sum(map(is_calibration, circuits))
    share = _CALIBRATION_SHARE if calibrations else 0
    most = 0
    for members in points:
        total = 0.0
        variances: dict[str, float] = defaultdict(float)
        for circuit in (circuits[number] for number in members):
            ranges = {name: half_range(t) / precision for name, t in circuit.readout.items()}
            total += (part := hypot(*ranges.values()))
            for name, terms in circuit.readout.items():
                bound = ranges[name] * _magnification(circuit, terms)
                variances[name] += bound and bound * (bound / part)
        needed = {name: total * variance / (1 - share) for name, variance in variances.items()}
        for name, variance in _calibration_variances([circuits[k] for k in members]).items():
            needed[name] += variance / precision**2 * calibrations / (share * len(points))
        fewest = FEWEST_SHOTS * (len(members) + _calibrations_each(circuits))
        most = max(most, ceil(max(needed.values(), default=0)) + fewest)
    return most


def _magnification(circuit: Measured, terms: Sequence[tuple[float, Sequence[int]]]) -> float:
    """By how much the correction of readout can widen the spread of the shots."""
    corrected = circuit.role.corrected if circuit.role else {}
    longest = max((sum(bit in corrected for bit in chosen) for _, chosen in terms), default=0)
    return (1 - 2 * _MISREAD) ** -longest


def _calibration_variances(circuits: Sequence[Measured]) -> dict[str, float]:
    """A bound on what calibrations of one shot add to each value of one state and time."""
    slopes: dict[tuple[str, int], float] = defaultdict(float)
    for circuit in circuits:
        for bit, qubit in circuit.role.corrected.items() if circuit.role else ():
            for name, terms in unweighted(circuit).items():
                slopes[name, qubit] += half_range([term for term in terms if bit in term[1]])
    variances: dict[str, float] = defaultdict(float)
    for (name, _), slope in slopes.items():
        variances[name] += 4 * _MISREAD * (slope / (1 - 2 * _MISREAD)) ** 2
    return variances


def _calibrations_each(circuits: Sequence[Measured]) -> int:
    """The calibration circuits that fall to each state and time, rounded up."""
    return ceil(sum(map(is_calibration, circuits)) / len(_points(circuits)))


def _points(circuits: Sequence[Measured]) -> list[list[int]]:
    """The numbers of the circuits of each state and time, other than those for calibration."""
    points: dict[tuple[str, float], list[int]] = defaultdict(list)
    for number, circuit in enumerate(circuits):
        if not is_calibration(circuit):
            points[circuit.state, circuit.time].append(number)
    return list(points.values())
