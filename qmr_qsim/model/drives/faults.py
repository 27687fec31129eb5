"""Refuse a drive that has no meaning at some time, and name the term and the time."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from scipy.linalg import qr

from ...arrays import Array
from ...errors import InputError, located
from ..generator import Combination
from ..operators.sizes import norm_bound
from ..operators.terms import Terms, bind
from .cells import NARROWEST, cell_edges, nodes
from .coefficient import Coefficient, squared_size, values_of
from .signals import Samples

_ROUNDING = 1e-12
_POLE = 1e-5
"""A coefficient that turns by this much within the narrowest cell is taken to be infinite there."""


@dataclass(eq=False)
class WrittenDrives:
    """The Hamiltonian and the jumps that depend on time, as written, under their places."""

    terms: dict[str, Combination] = field(default_factory=dict)
    _checked: float = 0.0

    def check(self, end: float) -> None:
        if end <= self._checked:
            return
        seen = set()
        for place, term in self.terms.items():
            if term.coefficients not in seen or place == "hamiltonian":
                seen.add(term.coefficients)
                with located(place):
                    _check(term, end, is_jump=place != "hamiltonian")
        self._checked = end


def _check(term: Combination, end: float, *, is_jump: bool) -> None:
    looks = []
    for operator, coefficient in zip(term.operators, term.coefficients, strict=True):
        acting = squared_size(coefficient) if is_jump else coefficient
        if not isinstance(coefficient, Coefficient) or not isinstance(acting, Coefficient):
            continue
        weight = 2 * norm_bound(operator) ** (1 + is_jump)
        edges = cell_edges(acting, weight, end)
        looks.append(times := nodes(edges[:-1], edges[1:]))
        widths, sizes = np.diff(edges)[:, None], weight * np.abs(acting(times))
        is_pole = ~np.isfinite(sizes) | (widths < 8 * NARROWEST * end) & (sizes * widths > _POLE)
        if fault := _first_fault(coefficient, times.ravel()):
            raise InputError(fault)
        if is_pole.any():
            raise InputError(f"from time {times[is_pole][0]:.6g}, a coefficient is not finite.")
    if not is_jump and looks:
        _check_hermitian(term, np.unique(np.concatenate(looks)))


def _first_fault(coefficient: Coefficient, times: Array) -> str | None:
    """The looks are repeated, ever closer, before the first one that shows a fault."""
    fault = None
    for _ in range(4):
        found = [(bad[0], why) for bad, why in _faults(coefficient, times) if len(bad)]
        if not found:
            break
        time, why = min(found, key=lambda pair: pair[0])
        before = times[times < time].max(initial=0)
        fault, times = f"from time {before:.6g}, {why}", np.linspace(before, time, 1000)[1:]
    return fault


def _faults(value: Coefficient, times: Array) -> Iterator[tuple[Array, str]]:
    """Each kind of fault, innermost first, with the times at which it is seen."""
    if value.operation == "if":
        condition, *branches = value.arguments
        holds = values_of(condition, times) != 0
        pairs = zip((condition, *branches), (times, times[holds], times[~holds]), strict=True)
        for branch, own in pairs:
            yield from _faults(branch, own) if isinstance(branch, Coefficient) and len(own) else ()
        return
    for inner in value.inner:
        yield from _faults(inner, times)
    if isinstance(samples := value.signal, Samples):
        first, last = samples.times[[0, -1]]
        moments, slack = values_of(value.arguments[0], times), _ROUNDING * (last - first)
        why = f"the time is outside the samples, which run from {first:g} to {last:g}."
        yield times[(moments < first - slack) | (moments > last + slack)], why
    if value.operation in ("sqrt", "log") and value.is_real:
        inside = values_of(value.arguments[0], times)
        why = f"the number under {value.operation}() is negative. A rate cannot be negative."
        yield times[inside < -_ROUNDING * np.abs(inside).max()], why


def _check_hermitian(term: Combination, times: Array) -> None:
    """H − H† is linear in the coefficients, so a few times that span them speak for all."""
    pairs = list(zip(term.operators, term.coefficients, strict=True))
    if all(not f.imag and operator.is_hermitian() for operator, f in pairs):
        return
    sizes = [norm_bound(operator) for operator in term.operators]
    values = np.array([values_of(f, times) + 0j * times for f in term.coefficients])
    weighted = values * np.array(sizes)[:, None]
    triangle, order = qr(np.vstack([weighted.real, weighted.imag]), mode="r", pivoting=True)
    diagonal = np.abs(triangle.diagonal())

    def fails(column: int) -> bool:
        # Terms that nearly cancel are judged beside the largest that the Hamiltonian ever has.
        parts = (f * a for f, a in zip(values[:, column].tolist(), term.operators, strict=True))
        total = bind(sum(parts, start=Terms({}, term.operators[0].dims)), term.operators[0].dims)
        return total.asymmetry(_ROUNDING)[2] > 1e3 * _ROUNDING * largest

    entries = [max(operator.sizes.values()) for operator in term.operators]
    largest = float((np.abs(values).max(axis=1) * entries).max())
    for bad in sorted(order[: np.count_nonzero(diagonal > _ROUNDING * diagonal[0])].tolist()):
        if fails(bad):
            good = -1
            while bad - good > 1:
                middle = (good + bad) // 2
                good, bad = (good, middle) if fails(middle) else (middle, bad)
            raise InputError(
                f"it is not Hermitian at time {times[bad]:.6g}. Add the adjoint of each driven "
                "term, with the conjugate coefficient: f * A + dag(f * A)."
            )
