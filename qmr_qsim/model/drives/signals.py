"""Functions of time that have no expression: samples, and Python functions."""

from collections.abc import Callable
from math import ceil
from typing import Any

import numpy as np
from numpy.polynomial import legendre
from scipy.interpolate import make_interp_spline

from ... import limits
from ...arrays import Array
from ...errors import InputError
from .cells import NARROWEST, TO_LEGENDRE, nodes
from .coefficient import Signal

DEFAULT_LOOKS = 20_000
"""Unless a resolution is set, a Python function is looked at so often up to the last time."""
_MISSED = 1e-11
"""The share of a function's whole area that a polynomial may miss on one cell."""
_OFF_NODES = np.array([-1 + 1e-9, -0.45, 0.0, 0.45, 1 - 1e-9])


class Samples(Signal):
    """A spline through samples. Of order 0 it holds each value, and of order 1 it is linear."""

    def __init__(self, times: Any, values: Any, order: int = 1) -> None:
        self.times, self.values = _numbers(times, "times"), _numbers(values, "values")
        if np.iscomplexobj(self.times) or len(self.times) < 2 or np.diff(self.times).min() <= 0:
            raise InputError("the times of the samples must be real and rise, with at least two.")
        if len(self.values) != len(self.times):
            raise InputError(f"there are {len(self.values)} samples for {len(self.times)} times.")
        if order not in range(6):
            raise InputError(f"the order of interpolation must be 0 to 5, not {order!r}.")
        self.order, self.is_real = min(order, len(self.times) - 1), np.isrealobj(self.values)
        self._spline = make_interp_spline(self.times, self.values, self.order)
        self._key = self.times.tobytes(), self.values.tobytes(), self.order

    def __call__(self, times: Array) -> Array:
        return np.asarray(self._spline(np.clip(times, self.times[0], self.times[-1])))

    def edges(self, end: float) -> Array:
        return np.unique(self._spline.t)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Samples) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)


def _numbers(given: Any, what: str) -> Array:
    array = np.asarray(given)
    if array.ndim != 1 or array.dtype.kind not in "biufc" or not np.isfinite(array).all():
        raise InputError(f"the {what} of the samples must be a list of finite numbers.")
    return array.astype(complex) if np.imag(array).any() else np.real(array).astype(float)


class Function(Signal):
    """A Python function of time. A pulse much shorter than the `resolution` may be missed."""

    is_real = False

    def __init__(self, function: Callable[[float], complex], resolution: float | None) -> None:
        self.function, self.resolution = function, resolution
        self._edges: dict[float, Array] = {}

    def __call__(self, times: Array) -> Array:
        values = [self._value(time) for time in np.ravel(times).tolist()]
        return np.reshape(np.array(values, dtype=complex), np.shape(times))

    def spacing(self, end: float) -> float:
        return self.resolution or end / DEFAULT_LOOKS

    def edges(self, end: float) -> Array:
        if end not in self._edges:
            self._edges[end] = self._resolved(end)
        return self._edges[end]

    def _value(self, time: float) -> complex:
        try:
            return complex(self.function(time))
        except (ArithmeticError, ValueError, TypeError, LookupError) as error:
            raise InputError(
                f"at time {time:.6g} the function gave no number ({type(error).__name__}: {error})."
            ) from error

    def _resolved(self, end: float) -> Array:
        """Cells are halved until a polynomial agrees with every look that falls in them."""
        limits.FUNCTION_LOOKS.check(end / self.spacing(end), "Set a larger resolution.")
        count = ceil(end / self.spacing(end))
        looks = (np.arange(count) + 0.5) * (end / count)
        seen = self._finite(looks)
        allowed, found, pending = _MISSED * end * np.abs(seen).mean(), [end], [(0.0, end)]
        while pending:
            start, stop = pending.pop()
            middle, half = (start + stop) / 2, (stop - start) / 2
            series = self._finite(nodes(np.array([start]), np.array([stop]))[0]) @ TO_LEGENDRE
            inside = slice(*np.searchsorted(looks, [start, stop]))
            places = np.append((looks[inside] - middle) / half, _OFF_NODES)
            values = np.append(seen[inside], self._finite(middle + half * _OFF_NODES))
            miss = np.abs(legendre.legval(places, series) - values).max()
            if miss * half > allowed and half > NARROWEST * end:
                pending += [(middle, stop), (start, middle)]
            else:
                found.append(start)
                limits.DRIVE_CELLS.check(len(found), "The function of time is too rough.")
        return np.sort(found)

    def _finite(self, times: Array) -> Array:
        values = self(times)
        if not (is_finite := np.isfinite(values)).all():
            raise InputError(
                f"at time {times[is_finite.argmin()]:.6g} the coefficient is not finite. "
                "If it is the root of a rate, that rate may have turned negative."
            )
        return values
