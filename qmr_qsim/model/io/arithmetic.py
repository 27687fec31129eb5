"""The arithmetic of model files. Each operation counts its work before doing it."""

import cmath
import math
import operator
from collections.abc import Callable
from numbers import Number
from typing import Any

import numpy as np

from ... import limits
from ...errors import InputError
from ..drives.coefficient import Coefficient, TimeDependent
from ..drives.operators import DrivenOperator
from ..interop.foreign import is_function
from ..operators.local import describe
from ..operators.symbolic import Operator, whole_number
from ..states.symbolic import State
from . import driven
from .hints import DECIMAL_COMMA
from .work import WorkMeter

_OPERATIONS: dict[str, Callable[[Any, Any], Any]] = {
    "+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv,
    "**": operator.pow, "@": operator.mul, "%": operator.mod, "//": operator.floordiv,
}  # fmt: skip
_NEGATIVE_ROOT = "the root of {:g} is not real. A rate cannot be negative; for i, write 1j."


def sequence(value: Any) -> Any:
    if not isinstance(value, list | range | np.ndarray):
        raise InputError(f"expected a list, but got {describe(value)}.")
    return value


def combine(sign: str, left: Any, right: Any, meter: WorkMeter) -> Any:
    """`left sign right`, where `left` is None for a leading + or −."""
    if left is None:
        if isinstance(right, list | range):
            raise _mismatch(sign, -1, right)
        left, right, sign = -1 if sign == "-" else 1, right, "*"
    if isinstance(left, Number) and isinstance(right, Number):
        return _numbers(sign, left, right)
    pair = (left, right)
    if any(isinstance(x, TimeDependent) for x in pair):
        return _driven(sign, left, right, meter)
    if all(isinstance(x, Number | Operator) for x in pair) and sign not in ("%", "//"):
        if sign == "**" and isinstance(left, Operator):
            limits.POWER.check(whole_number(right, "an operator's power"))
            return product_of([left] * right, meter)
        if sign in "+-":
            meter.spend(_size(right))
        elif isinstance(right, Operator) and sign in ("/", "**"):
            raise _mismatch(sign, left, right)
        else:
            meter.spend(_size(left) * _size(right) * max(1, _length(left) + _length(right)))
    elif any(isinstance(x, State) for x in pair) and sign in ("+", "-", "*", "@", "/"):
        meter.spend(1 + sum(len(getattr(x, "summands", ())) for x in pair) // 8)
    elif all(isinstance(x, Number | np.ndarray) for x in pair) and sign != "@":
        meter.spend(np.size(left) + np.size(right))
        with np.errstate(all="raise", under="ignore"):
            return _OPERATIONS[sign](left, right)
    elif sign == "+" and all(isinstance(x, list) for x in pair):
        meter.spend(len(left) + len(right))
    elif sign == "*" and {type(left), type(right)} == {list, int}:
        items, times = pair if isinstance(left, list) else (right, left)
        meter.spend(len(items) * max(1, times))
        if any(isinstance(item, Operator) for item in items):  # it would repeat them, not scale
            raise _mismatch(sign, left, right)
    else:
        raise _mismatch(sign, left, right)
    return _OPERATIONS[sign](left, right)


def _driven(sign: str, left: Any, right: Any, meter: WorkMeter) -> Any:
    if sign == "**" and isinstance(left, DrivenOperator):
        limits.POWER.check(whole_number(right, "an operator's power"))
        return product_of([left] * right, meter)
    meter.spend(sum(len(getattr(x, "parts", getattr(x, "arguments", ()))) for x in (left, right)))
    result = driven.arithmetic(sign, left, right, lambda a, b: combine("*", a, b, meter))
    if result is None:
        raise _mismatch(sign, left, right)
    return result


def _numbers(sign: str, left: Any, right: Any) -> Any:
    if sign == "**":
        if isinstance(left, int) and isinstance(right, int) and abs(left) > 1:
            limits.INTEGER_BITS.check((abs(left).bit_length() - 1) * right)
        if isinstance(left, int | float) and isinstance(right, float) and left < 0 and right % 1:
            raise InputError(_NEGATIVE_ROOT.format(left))
    result = _OPERATIONS[sign](left, right)
    if isinstance(result, int):
        limits.INTEGER_BITS.check(result.bit_length())
    elif not cmath.isfinite(result):
        raise OverflowError
    return result


def _mismatch(sign: str, left: Any, right: Any) -> InputError:
    advice = ""
    if any(isinstance(x, list) and [type(y) for y in x] == [int, int] for x in (left, right)):
        advice = f" If {DECIMAL_COMMA}"
    elif any(isinstance(x, list | range) for x in (left, right)):
        advice = " To act on each entry of a list, write [2 * x for x in items]."
    elif any(is_function(x) for x in (left, right)):
        advice = " A function needs its arguments, as in X(0)."
    return InputError(f"cannot apply {sign} to {describe(left)} and {describe(right)}.{advice}")


def _size(value: Any) -> int:
    return max(1, len(value.terms)) if isinstance(value, Operator) else 1


def _length(value: Any) -> int:
    return max(map(len, value.terms), default=0) if isinstance(value, Operator) else 0


def sum_of(items: Any, meter: WorkMeter) -> Any:
    meter.spend(len(sequence(items)))
    total: Any = 0
    for item in listed(items):
        total = combine("+", total, item, meter)
    return total


def product_of(items: Any, meter: WorkMeter) -> Any:
    """Multiply by halves, so that a long string is not sorted again for each factor."""
    meter.spend(len(sequence(items)))
    factors = listed(items) or [1]
    while len(factors) > 1 and all(_size(factor) == 1 for factor in factors):
        pairs = zip(factors[::2], factors[1::2], strict=False)
        factors = [combine("*", a, b, meter) for a, b in pairs] + factors[len(factors) // 2 * 2 :]
    sites = [{s for p in f.terms for s, _ in p} for f in factors if isinstance(f, Operator)]
    if sum(map(len, sites)) == len(set().union(*sites)):  # no site is shared, so no terms merge
        limits.TERMS.check(2 ** min(60, sum(math.log2(_size(factor)) for factor in factors)))
    total, *rest = factors
    for factor in rest:
        total = combine("*", total, factor, meter)
    return total


def listed(items: Any) -> list[Any]:
    return list(items.tolist() if isinstance(items, np.ndarray) else items)


def scalar_function(name: str, value: Any) -> Any:
    if isinstance(value, Coefficient):
        return driven.function(name, value)
    if not isinstance(value, int | float | complex):
        raise InputError(f"{name}() takes a number, but got {describe(value)}.")
    if name == "abs":
        return abs(value)
    if name in ("conj", "real", "imag"):
        return value.conjugate() if name == "conj" else getattr(value, name)
    if isinstance(value, complex):
        if name == "sqrt" and not value.imag and value.real < 0:
            raise InputError(_NEGATIVE_ROOT.format(value.real))
        return getattr(cmath, name)(value)
    if name == "sqrt" and value < 0:
        raise InputError(_NEGATIVE_ROOT.format(value))
    if name == "log" and value <= 0:
        raise InputError(f"log() needs a positive number, but got {value:g}.")
    return getattr(math, name)(value)
