"""Turn measured bits into expectation values with standard errors, and share out shots."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from math import ceil, hypot, prod
from typing import Protocol, TypeAlias

import numpy as np

from ...arrays import Array
from ...dynamics.simulation import Series, Values
from ...errors import InputError
from ...model.operators.symbolic import whole_number
from .correction import Calibration, Role, Signs

Readout: TypeAlias = dict[str, list[tuple[float, tuple[int, ...]]]]
"""For each observable, terms (c, bits) that add c × the mean of (−1)^(parity of those bits)."""
Distribution: TypeAlias = tuple[Array, Array]
"""Outcomes as rows of bits, with the probability or count of each."""

FEWEST_SHOTS = 2
"""Each circuit needs these for a variance."""
_MOST_SHOTS = 2**53
"""Shares of more are not whole numbers in double precision."""
_CALIBRATION_SHARE = 0.1
"""Of all shots. It is near the best share if readings are wrong a few times in a hundred."""
_MISREAD = 0.02
"""The chance of a wrong reading that the shots of a mitigated program are counted for."""


class Measured(Protocol):
    """What decoding needs to know of a circuit."""

    @property
    def state(self) -> str: ...
    @property
    def time(self) -> float: ...
    @property
    def readout(self) -> Readout: ...
    @property
    def role(self) -> Role | None: ...


@dataclass(frozen=True, eq=False, repr=False)
class Estimates(Series):
    """Expectation values from circuits.

    Attributes:
        standard_errors: Those of sampling, laid out like `expectations`. Without it, they are 0.
        unmitigated: With `mitigate`, what the unfolded circuits of the same run give uncorrected.
    """

    standard_errors: Values
    unmitigated: "Estimates | None" = field(default=None, kw_only=True)


def decoded(
    times: Array, circuits: Sequence[Measured], outcomes: Sequence[Distribution], *, sampled: bool
) -> Estimates:
    runs = list(zip(circuits, outcomes, strict=True))
    parts = [(c.state, c.time, c.readout, c.role, found) for c, found in runs]
    calibrations = [(c.role, found) for c, found in runs if c.role and is_calibration(c)]
    estimates = _summed(times, parts, calibrations, sampled)
    if not any(circuit.role for circuit in circuits):
        return estimates
    parts = [(c.state, c.time, unweighted(c), None, found) for c, found in runs]
    return replace(estimates, unmitigated=_summed(times, parts, [], sampled))


def is_calibration(circuit: Measured) -> bool:
    return circuit.role is not None and circuit.role.prepared is not None


def unweighted(circuit: Measured) -> Readout:
    """What a circuit would add if there were no extrapolation, and so no folded circuits."""
    role = circuit.role or Role(())
    readout = circuit.readout if role.scale == 1 else {}
    return {name: [(c / role.weight, bits) for c, bits in terms] for name, terms in readout.items()}


def _summed(
    times: Array,
    parts: Sequence[tuple[str, float, Readout, Role | None, Distribution]],
    calibrations: Sequence[tuple[Role, Distribution]],
    sampled: bool,
) -> Estimates:
    """The sampling error of the calibration is carried into each value to first order."""
    calibration = Calibration.of(
        (role, 1 - 2 * (counts @ bits) / counts.sum()) for role, (bits, counts) in calibrations
    )
    means: Values = defaultdict(lambda: defaultdict(lambda: np.zeros(len(times))))
    variances: Values = defaultdict(lambda: defaultdict(lambda: np.zeros(len(times))))
    slopes: dict[tuple[str, str, float], dict[tuple[int, int | None], float]] = {}
    for state, time, readout, role, found in parts:
        when, signs, total = times == time, calibration.signs(role), found[1].sum()
        changes = list(calibration.slopes(role)) if sampled else []
        for name, terms in readout.items():
            mean, variance = _moments(terms, found, signs)
            means[state][name][when] += mean
            variances[state][name][when] += sampled * variance / total
            for bit, source, slope in changes:
                moved = [term for term in terms if bit in term[1]]
                values = shot_values(moved, found[0], signs | {bit: slope})
                own = slopes.setdefault((state, name, time), defaultdict(float))
                own[source] += values @ found[1] / total
    for (state, name, time), own in slopes.items():
        for role, found in calibrations:
            terms = [(own[q, role.prepared], (bit,)) for bit, q in role.corrected.items()]
            variances[state][name][times == time] += _moments(terms, found)[1] / found[1].sum()
    errors = {s: {name: np.sqrt(v) for name, v in found.items()} for s, found in variances.items()}
    return Estimates(times, {state: dict(found) for state, found in means.items()}, errors)


def _moments(
    terms: Sequence[tuple[float, Sequence[int]]], outcomes: Distribution, signs: Signs | None = None
) -> tuple[float, float]:
    """The mean of one shot and, if the weights are counts, its variance."""
    values, total = shot_values(terms, outcomes[0], signs), outcomes[1].sum()
    mean = values @ outcomes[1] / total
    spread = (values - mean) ** 2 @ outcomes[1] / max(total - 1, 1)
    # Equal shots do not prove a zero variance: the next might have differed.
    return float(mean), float(spread + half_range(terms) ** 2 / total)


def shot_values(
    terms: Sequence[tuple[float, Sequence[int]]], bits: Array, signs: Signs | None = None
) -> Array:
    values, signs = np.zeros(len(bits)), signs or {}
    for weight, chosen in terms:
        plain = [bit for bit in chosen if bit not in signs]
        corrected = (signs[bit][bits[:, bit]] for bit in chosen if bit in signs)
        values += weight * prod(corrected, start=1 - 2.0 * (bits[:, plain].sum(axis=1) % 2))
    return values


def half_range(terms: Sequence[tuple[float, Sequence[int]]]) -> float:
    """A bound on the standard deviation of one shot."""
    used = sorted({bit for _, chosen in terms for bit in chosen})
    are_apart = len(used) == sum(len(chosen) for _, chosen in terms)
    if are_apart or len(terms) <= 2 or len(terms) << len(used) > 1 << 22:
        return sum(abs(weight) for weight, chosen in terms if chosen)
    place = {bit: k for k, bit in enumerate(used)}
    bits = np.arange(1 << len(used))[:, None] >> np.arange(len(used)) & 1
    return float(np.ptp(shot_values([(w, [place[b] for b in c]) for w, c in terms], bits))) / 2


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
        variances = [sum(_moments(t, found)[1] for t in c.readout.values()) for c, found in pairs]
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
