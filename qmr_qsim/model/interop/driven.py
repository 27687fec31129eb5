"""QuTiP's forms of time dependence: `QobjEvo`, and lists such as [H0, [H1, f]]."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from numbers import Number
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ..drives.coefficient import TIME, Coefficient, Scalar, Signal, plain
from ..drives.operators import DrivenOperator, parts_of
from ..drives.signals import Function, Samples
from .foreign import is_driven_pair, is_function, kind

_SPLINE = 3
"""QuTiP joins an array's samples by a spline of this order."""
_SAME = 1e-10


def is_driven(value: Any) -> bool:
    """Whether it is one operator that depends on time."""
    if kind(value) == "qutip.QobjEvo":
        factors = (part[-1] for part in value.to_list() if isinstance(part, list))
        return any(kind(factor) != "qutip.ConstantCoefficient" for factor in factors)
    if isinstance(value, list | tuple):
        return any(map(is_driven_pair, [value, *value]))
    return isinstance(value, DrivenOperator | Coefficient)


@dataclass(frozen=True)
class DriveReader:
    times: Array | None
    """The times of a bare array's samples."""
    resolution: float | None
    read_text: Callable[[str], Any]
    _signals: dict[int, tuple[Any, Signal]] = field(default_factory=dict)
    """By the identity of a function, so that a reduction sees which terms share it."""

    def operator(self, value: Any) -> DrivenOperator:
        if kind(value) == "qutip.QobjEvo":
            value = value.to_list()
            if any(isinstance(part, list) and kind(part[0]) != "qutip.Qobj" for part in value):
                raise InputError(
                    "this QobjEvo calls a function that returns a whole operator. Write it as "
                    "fixed operators with coefficients, [H0, [H1, f]], so that it can be reduced."
                )
        elif is_driven_pair(value) or not isinstance(value, list | tuple):
            value = [value]
        return DrivenOperator(pair for member in value for pair in self._pairs(member))

    def _pairs(self, member: Any) -> list[tuple[Scalar, Any]]:
        factor: Scalar = 1
        if is_driven_pair(member) or _is_scaled(member):
            member, factor = member[0], self._coefficient(member[1])
        parts = self.operator(member).parts if kind(member) == "qutip.QobjEvo" else parts_of(member)
        return [(factor * f, part) for f, part in parts.items()]

    def _coefficient(self, given: Any) -> Scalar:
        if isinstance(given, Number) or kind(given) == "qutip.ConstantCoefficient":
            return plain(complex(given(0) if callable(given) else given))
        if isinstance(given, str):
            return self._expression(given)
        if not is_function(given):
            if self.times is None or len(given) != len(self.times):
                raise InputError(
                    f"an array of {len(given)} samples needs as many times. Give them as "
                    "Model(…, times=tlist), or pass qutip.QobjEvo([H0, [H1, array]], tlist=tlist)."
                )
            return Coefficient("signal", (TIME,), Samples(self.times, given, _SPLINE))
        if id(given) not in self._signals:
            signal = _samples(given) or Function(_of_time_alone(given), self.resolution)
            self._signals[id(given)] = given, signal
        return Coefficient("signal", (TIME,), self._signals[id(given)][1])

    def _expression(self, text: str) -> Scalar:
        try:
            value = self.read_text(text)
        except InputError as error:
            raise InputError(
                f"{error} For parameters or other functions in a text, pass "
                "qutip.QobjEvo([H0, [H1, text]], args=args)."
            ) from None
        if not isinstance(value, int | float | complex | Coefficient):
            raise InputError(f"the coefficient {text!r} is not a number.")
        return value


def _is_scaled(member: Any) -> bool:
    is_pair = isinstance(member, list | tuple) and len(member) == 2
    return is_pair and isinstance(member[1], Number) and not isinstance(member[0], Number)


def _samples(coefficient: Any) -> Samples | None:
    """The samples of QuTiP's interpolation, if a spline of ours is seen to be the same function."""
    if kind(coefficient) != "qutip.InterCoefficient":
        return None
    match coefficient.__reduce__():
        case _, (np.ndarray() as times, np.ndarray() as polynomials, *_):
            samples = Samples(times, polynomials[-1], min(5, len(polynomials) - 1))
            between = times[:-1] + 0.4 * np.diff(times)
            miss = np.abs(samples(between) - [coefficient(time) for time in between]).max()
            return samples if miss <= _SAME * np.abs(samples.values).max() else None
    return None


def _of_time_alone(function: Callable[..., complex]) -> Callable[[float], complex]:
    """QuTiP also takes f(t, args). A model has no args, so such a function gets an empty one."""
    try:
        inspect.signature(function).bind(0.0)
    except TypeError:
        return partial(_without_args, function)
    except ValueError:  # a built-in function, with no signature to read
        pass
    return function


def _without_args(function: Callable[..., complex], time: float) -> complex:
    try:
        return function(time, {})
    except (KeyError, TypeError) as error:
        raise InputError(
            f"the function needs more than the time ({type(error).__name__}: {error}). "
            "Pass qutip.QobjEvo([H0, [H1, f]], args=args)."
        ) from None
