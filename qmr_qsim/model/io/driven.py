"""The operations of model files on values that depend on time, and the text that they read back."""

from collections.abc import Callable
from functools import reduce
from numbers import Number
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ..drives.coefficient import TIME, Coefficient, Scalar, added, as_line, below, chosen, is_real
from ..drives.operators import DrivenOperator, parts_of
from ..drives.signals import Samples
from ..operators.local import describe
from ..operators.symbolic import Operator


def arithmetic(sign: str, left: Any, right: Any, product: Callable[[Any, Any], Any]) -> Any:
    """`left sign right`, or None if that has no meaning. `product` is for constant operators."""
    pair = (left, right)
    if all(isinstance(x, Number | Coefficient) for x in pair):
        return _numbers(sign, left, right)
    if not all(isinstance(x, Number | Coefficient | Operator | DrivenOperator) for x in pair):
        return None
    if sign == "/" and isinstance(right, Number | Coefficient):
        sign, right = "*", 1 / right if isinstance(right, Number) else _numbers("/", 1, right)  # type: ignore[operator]
    firsts, seconds = parts_of(left).items(), parts_of(right).items()
    if sign in ("*", "@"):
        return DrivenOperator((f * g, product(a, b)) for f, a in firsts for g, b in seconds)
    if sign in ("+", "-"):
        return DrivenOperator([*firsts, *((g, b if sign == "+" else -b) for g, b in seconds)])
    return None


def _numbers(sign: str, left: Any, right: Any) -> Scalar:
    match sign:
        case "+":
            return added(left, right)
        case "-":
            return added(left, -1 * right)
        case "*" | "@":
            return left * right  # type: ignore[no-any-return]
        case "/" if not isinstance(right, Coefficient):
            return left * (1 / right)  # type: ignore[no-any-return]
        case "**" if right == 0.5:
            return function("sqrt", left)
        case "/" | "**":
            return Coefficient(sign, (left, right))
    whole = Coefficient("floor", (_numbers("/", _real(left), _real(right)),))
    return whole if sign == "//" else added(left, whole * (-1 * right))


def function(name: str, value: Coefficient) -> Scalar:
    match name:
        case "abs" if value.is_real:
            return chosen(below(value, 0), -1 * value, value)
        case "abs":
            return Coefficient("sqrt", ((value.conjugate() * value).real,))
        case "conj":
            return value.conjugate()
        case "real":
            return value.real
        case "imag":
            return value.imag
    return Coefficient(name, (value,))


def comparison(sign: str, left: Scalar, right: Scalar) -> Scalar:
    """1 where it holds, and 0 elsewhere."""
    if sign in ("==", "!="):
        holds: Scalar = Coefficient("==", (left, right))
    else:
        holds = below(*map(_real, (left, right) if sign in ("<", ">=") else (right, left)))
    return negation(holds) if sign in ("!=", "<=", ">=") else holds


def negation(condition: Scalar) -> Scalar:
    return chosen(condition, 0, 1)


def extreme(values: list[Scalar], *, largest: bool) -> Scalar:
    def better(a: Scalar, b: Scalar) -> Scalar:
        return chosen(below(_real(a), _real(b)), *((b, a) if largest else (a, b)))

    return reduce(better, values)


def choice(condition: Coefficient, yes: Any, no: Any) -> Any:
    """`yes if condition else no`."""
    if all(isinstance(x, Number | Coefficient) for x in (yes, no)):
        return chosen(condition, yes, no)
    for value in (yes, no):
        if not isinstance(value, Number | Coefficient | Operator | DrivenOperator):
            raise InputError(
                f"a condition on t chooses between numbers or operators, not {describe(value)}. "
                "Put the condition inside, as in [(L if t < 1 else 0) for L in jumps]."
            )
    return DrivenOperator(
        [
            *((chosen(condition, f, 0), part) for f, part in parts_of(yes).items()),
            *((chosen(condition, 0, f), part) for f, part in parts_of(no).items()),
        ]
    )


def interpolated(time: Any, samples: Samples) -> Scalar:
    if isinstance(time, Coefficient):
        if time != TIME:
            samples = _in_time(samples, time)
        return Coefficient("signal", (TIME,), samples)
    if not isinstance(time, int | float) or not samples.times[0] <= time <= samples.times[-1]:
        raise InputError(f"expected t, or a time among the samples, not {describe(time)}.")
    return samples(np.array(time)).item()  # type: ignore[no-any-return]


def _in_time(samples: Samples, argument: Coefficient) -> Samples:
    """The samples of a + b·t, at the values of t itself."""
    if (line := as_line(argument)) is None or not line[1] or not argument.is_real:
        raise InputError("the first argument must be t, or of the form a + b * t.")
    times = (samples.times - line[0].real) / line[1].real
    if line[1].real > 0:
        return Samples(times, samples.values, samples.order)
    values = samples.values[::-1] if samples.order else np.roll(samples.values[::-1], -1)
    return Samples(times[::-1], values, samples.order)


def _real(value: Scalar) -> Scalar:
    if not is_real(value):
        raise InputError("this needs a real number. Take real(…), imag(…) or abs(…) of it first.")
    return value


def written(value: Scalar, stored: Callable[[Array], str]) -> str:
    """As an expression. `stored` puts an array beside the file, and gives its name."""
    if not isinstance(value, Coefficient):
        number = complex(value)
        return f"({number if number.imag else number.real!r})"
    texts = [written(argument, stored) for argument in value.arguments]
    if isinstance(samples := value.signal, Samples):
        arrays = stored(samples.times), stored(samples.values)
        return f"interp({texts[0]}, {', '.join(arrays)}, {samples.order})"
    match value.operation:
        case "signal":
            raise InputError(
                "a Python function of time cannot be saved. Give the coefficient as an array of "
                "samples, or as an expression in t."
            )
        case "t":
            return "t"
        case "if":
            return f"({texts[1]} if {texts[0]} else {texts[2]})"
        case "floor":
            return f"({texts[0]} // 1)"
        case name if name.isalpha():
            return f"{name}({texts[0]})"
        case sign:
            return f"({f' {sign} '.join(texts)})"
