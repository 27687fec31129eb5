"""Turn measured bits into expectation values with standard errors."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from math import prod
from typing import Protocol, TypeAlias

import numpy as np

from ...arrays import Array
from ...dynamics.simulation import Series, Values
from .correction import Calibration, Role, Signs

Readout: TypeAlias = dict[str, list[tuple[float, tuple[int, ...]]]]
"""For each observable, terms (c, bits) that add c × the mean of (−1)^(parity of those bits)."""
Distribution: TypeAlias = tuple[Array, Array]
"""Outcomes as rows of bits, with the probability or count of each."""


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
            mean, variance = moments(terms, found, signs)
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
            variances[state][name][times == time] += moments(terms, found)[1] / found[1].sum()
    errors = {s: {name: np.sqrt(v) for name, v in found.items()} for s, found in variances.items()}
    return Estimates(times, {state: dict(found) for state, found in means.items()}, errors)


def moments(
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
