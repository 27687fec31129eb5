"""Turn measured bits into expectation values with standard errors, and share out shots."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil, hypot
from typing import Protocol, TypeAlias

import numpy as np

from ...arrays import Array
from ...dynamics.simulation import Series, Values
from ...errors import InputError
from ...model.operators.symbolic import whole_number

Readout: TypeAlias = dict[str, list[tuple[float, tuple[int, ...]]]]
"""For each observable, terms (c, bits) that add c × the mean of (−1)^(parity of those bits)."""
Distribution: TypeAlias = tuple[Array, Array]
"""Outcomes as rows of bits, with the probability or count of each."""

FEWEST_SHOTS = 2
"""Each circuit needs these for a variance."""
_MOST_SHOTS = 2**53
"""Shares of more are not whole numbers in double precision."""


class Measured(Protocol):
    """What decoding needs to know of a circuit."""

    @property
    def state(self) -> str: ...
    @property
    def time(self) -> float: ...
    @property
    def readout(self) -> Readout: ...


@dataclass(frozen=True, eq=False, repr=False)
class Estimates(Series):
    """Expectation values from circuits.

    Attributes:
        standard_errors: Those of sampling, laid out like `expectations`. Without it, they are 0.
    """

    standard_errors: Values


def decoded(
    times: Array, circuits: Sequence[Measured], outcomes: Sequence[Distribution], *, sampled: bool
) -> Estimates:
    means: Values = defaultdict(lambda: defaultdict(lambda: np.zeros(len(times))))
    variances: Values = defaultdict(lambda: defaultdict(lambda: np.zeros(len(times))))
    for circuit, found in zip(circuits, outcomes, strict=True):
        when = times == circuit.time
        for name, terms in circuit.readout.items():
            mean, variance = _moments(terms, found)
            means[circuit.state][name][when] += mean
            variances[circuit.state][name][when] += sampled * variance / found[1].sum()
    errors = {s: {name: np.sqrt(v) for name, v in found.items()} for s, found in variances.items()}
    return Estimates(times, {state: dict(found) for state, found in means.items()}, errors)


def _moments(
    terms: Sequence[tuple[float, Sequence[int]]], outcomes: Distribution
) -> tuple[float, float]:
    """The mean of one shot and, if the weights are counts, its variance."""
    values, total = shot_values(terms, outcomes[0]), outcomes[1].sum()
    mean = values @ outcomes[1] / total
    spread = (values - mean) ** 2 @ outcomes[1] / max(total - 1, 1)
    # Equal shots do not prove a zero variance: the next might have differed.
    return float(mean), float(spread + half_range(terms) ** 2 / total)


def shot_values(terms: Sequence[tuple[float, Sequence[int]]], bits: Array) -> Array:
    values = np.zeros(len(bits))
    for weight, chosen in terms:
        values += weight * (1 - 2.0 * (bits[:, list(chosen)].sum(axis=1) % 2))
    return values


def half_range(terms: Sequence[tuple[float, Sequence[int]]]) -> float:
    """A bound on the standard deviation of one shot."""
    used = sorted({bit for _, chosen in terms for bit in chosen})
    if len(terms) <= 2 or len(terms) << len(used) > 1 << 22:
        return sum(abs(weight) for weight, chosen in terms if chosen)
    place = {bit: k for k, bit in enumerate(used)}
    bits = np.arange(1 << len(used))[:, None] >> np.arange(len(used)) & 1
    return float(np.ptp(shot_values([(w, [place[b] for b in c]) for w, c in terms], bits))) / 2


def shared_shots(
    circuits: Sequence[Measured], shots: int, pilot: Sequence[Distribution] | None = None
) -> list[int]:
    """`shots` for each state and time, in proportion to each circuit's standard deviation.

    That is bounded from the readout, weights included, unless a `pilot` run has measured it.
    """
    equal_share(circuits, shots)
    variances = [sum(half_range(t) ** 2 for t in c.readout.values()) for c in circuits]
    if pilot is not None:
        pairs = zip(circuits, pilot, strict=True)
        variances = [sum(_moments(t, found)[1] for t in c.readout.values()) for c, found in pairs]
    counts = np.zeros(len(circuits), dtype=int)
    for members in _points(circuits):
        shares = np.cumsum([variances[number] ** 0.5 + 1e-300 for number in members])
        spare = shots - FEWEST_SHOTS * len(members)
        counts[members] = FEWEST_SHOTS + np.diff(np.round(shares / shares[-1] * spare), prepend=0)
    return [int(count) for count in counts]


def equal_share(circuits: Sequence[Measured], shots: int) -> int:
    """The most that every circuit can have, if no state and time has more than `shots`."""
    most = max(map(len, _points(circuits)))
    if whole_number(shots, "shots", 1) < (needed := FEWEST_SHOTS * most):
        raise InputError(f"shots: one state and time has circuits that need {needed}, not {shots}.")
    if shots > _MOST_SHOTS:
        raise InputError(f"shots: expected at most {_MOST_SHOTS:.0e}.")
    return int(shots) // most


def shots_for(circuits: Sequence[Measured], precision: float) -> int:
    """Shots for each state and time which, once shared, keep every standard error to `precision`.

    This holds whatever the outcomes are, so values near an end of their range need fewer.
    """
    most = 0
    for members in _points(circuits):
        total = 0.0
        variances: dict[str, float] = defaultdict(float)
        for number in members:
            readout = circuits[number].readout
            bounds = {name: half_range(terms) / precision for name, terms in readout.items()}
            total += (share := hypot(*bounds.values()))
            for name, bound in bounds.items():
                variances[name] += bound and bound * (bound / share)
        spare = ceil(total * max(variances.values(), default=0))
        most = max(most, spare + FEWEST_SHOTS * len(members))
    return most


def _points(circuits: Sequence[Measured]) -> list[list[int]]:
    """The numbers of the circuits of each state and time."""
    points: dict[tuple[str, float], list[int]] = defaultdict(list)
    for number, circuit in enumerate(circuits):
        points[circuit.state, circuit.time].append(number)
    return list(points.values())
