"""The functions and arithmetic of model files, each paying for its work before doing it."""

import cmath
import math
import operator
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from numbers import Number, Real
from typing import Any

import numpy as np

from ... import limits
from ...arrays import Matrix
from ...errors import InputError
from .. import outputs
from ..operators import symbolic as operators
from ..operators.local import Local, checked_local, describe
from ..operators.symbolic import Operator, whole_number
from ..states import symbolic as states
from ..states.symbolic import State
from .hints import DECIMAL_COMMA

_OPERATIONS: dict[str, Callable[[Any, Any], Any]] = {
    "+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv,
    "**": operator.pow, "@": operator.mul, "%": operator.mod, "//": operator.floordiv,
}  # fmt: skip
_NEGATIVE_ROOT = "the root of {:g} is not real. A rate cannot be negative; for i, write 1j."


class Budget:
    """The work that reading one file has cost."""

    def __init__(self) -> None:
        self.spent = 0

    def spend(self, work: int) -> None:
        self.spent += work
        if self.spent > limits.EVALUATION.most:
            limits.EVALUATION.check(self.spent)

    def paced(self, items: Sequence[Any]) -> Iterator[Any]:
        """The items of a loop, which is refused as soon as its first rounds show it hopeless."""
        start, cheapest = self.spent, math.inf
        for done, item in enumerate(items, 1):
            before = self.spent
            yield item
            cheapest = min(cheapest, self.spent - before)
            if done >= 8 and self.spent - start > limits.EVALUATION.most // 100:
                # A third, since the rounds of a loop over pairs i < j get cheaper.
                limits.EVALUATION.check(cheapest * (len(items) - done) / 3)

    def weigh(self, value: Any, depth: int = 0) -> None:
        """Pay for all that a value holds, since lists that share their entries cost nothing."""
        limits.NESTING.check(depth)
        match value:
            case list() | tuple():
                self.spend(len(value))
                for item in value:
                    if not isinstance(item, int | float | complex):
                        self.weigh(item, depth + 1)
            case range() | np.ndarray():
                self.spend(len(value))
            case Operator():
                self.spend(len(value.terms))
            case states.Tensor() | states.Superposition() | states.Mixture() | states.Ket():
                self.weigh(next(iter(vars(value).values())), depth + 1)
            case states.Mixed() | states.DickeKet() | states.Thermal():
                self.spend(value.count)


def sequence(value: Any) -> Any:
    if not isinstance(value, list | range | np.ndarray):
        raise InputError(f"expected a list, but got {describe(value)}.")
    return value


def combine(sign: str, left: Any, right: Any, budget: Budget) -> Any:
    """`left sign right`, where `left` is None for a leading + or −."""
    if left is None:
        if isinstance(right, list | range):
            raise _mismatch(sign, -1, right)
        left, right, sign = -1 if sign == "-" else 1, right, "*"
    if isinstance(left, Number) and isinstance(right, Number):
        return _numbers(sign, left, right)
    pair = (left, right)
    if all(isinstance(x, Number | Operator) for x in pair) and sign not in ("%", "//"):
        if sign == "**" and isinstance(left, Operator):
            limits.POWER.check(whole_number(right, "an operator's power"))
            return _product([left] * right, budget)
        if sign in "+-":
            budget.spend(_size(right))
        elif isinstance(right, Operator) and sign in ("/", "**"):
            raise _mismatch(sign, left, right)
        else:
            budget.spend(_size(left) * _size(right) * max(1, _length(left) + _length(right)))
    elif any(isinstance(x, State) for x in pair) and sign in ("+", "-", "*", "/"):
        budget.spend(1 + sum(len(getattr(x, "summands", ())) for x in pair) // 8)
    elif all(isinstance(x, Number | np.ndarray) for x in pair) and sign != "@":
        budget.spend(np.size(left) + np.size(right))
        with np.errstate(all="raise", under="ignore"):
            return _OPERATIONS[sign](left, right)
    elif sign == "+" and all(isinstance(x, list) for x in pair):
        budget.spend(len(left) + len(right))
    elif sign == "*" and {type(left), type(right)} == {list, int}:
        items, times = pair if isinstance(left, list) else (right, left)
        budget.spend(len(items) * max(1, times))
        if any(isinstance(item, Operator) for item in items):  # it would repeat them, not scale
            raise _mismatch(sign, left, right)
    else:
        raise _mismatch(sign, left, right)
    return _OPERATIONS[sign](left, right)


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
    elif any(callable(x) for x in (left, right)):
        advice = " A function needs its arguments, as in X(0)."
    return InputError(f"cannot apply {sign} to {describe(left)} and {describe(right)}.{advice}")


def _size(value: Any) -> int:
    return max(1, len(value.terms)) if isinstance(value, Operator) else 1


def _length(value: Any) -> int:
    return max(map(len, value.terms), default=0) if isinstance(value, Operator) else 0


def _sum(items: Any, budget: Budget) -> Any:
    budget.spend(len(sequence(items)))
    total: Any = 0
    for item in _listed(items):
        total = combine("+", total, item, budget)
    return total


def _product(items: Any, budget: Budget) -> Any:
    """Multiply by halves, so that a long string is not sorted again for each factor."""
    budget.spend(len(sequence(items)))
    factors = _listed(items) or [1]
    while len(factors) > 1 and all(_size(factor) == 1 for factor in factors):
        pairs = zip(factors[::2], factors[1::2], strict=False)
        factors = [combine("*", a, b, budget) for a, b in pairs] + factors[len(factors) // 2 * 2 :]
    sites = [{s for p in f.terms for s, _ in p} for f in factors if isinstance(f, Operator)]
    if sum(map(len, sites)) == len(set().union(*sites)):  # no site is shared, so no terms merge
        limits.TERMS.check(2 ** min(60, sum(math.log2(_size(factor)) for factor in factors)))
    total, *rest = factors
    for factor in rest:
        total = combine("*", total, factor, budget)
    return total


def _listed(items: Any) -> list[Any]:
    return list(items.tolist() if isinstance(items, np.ndarray) else items)


def _scalar(name: str, value: Any) -> Any:
    if not isinstance(value, int | float | complex):
        raise InputError(f"{name}() takes a number, but got {describe(value)}.")
    if name == "abs":
        return abs(value)
    if isinstance(value, complex):
        if name == "sqrt" and not value.imag and value.real < 0:
            raise InputError(_NEGATIVE_ROOT.format(value.real))
        return getattr(cmath, name)(value)
    if name == "sqrt" and value < 0:
        raise InputError(_NEGATIVE_ROOT.format(value))
    if name == "log" and value <= 0:
        raise InputError(f"log() needs a positive number, but got {value:g}.")
    return getattr(math, name)(value)


def vocabulary(budget: Budget, read_array: Callable[[str], Matrix]) -> dict[str, Any]:
    """Every built-in name of the language."""

    def extreme(choose: Callable[[Any], Any], *items: Any) -> Any:
        values = sequence(items[0]) if len(items) == 1 else list(items)
        budget.spend(len(values))
        if not len(values) or not all(isinstance(value, Real) for value in values):
            raise InputError("expected at least one real number.")
        return choose(_listed(values))

    def span(*ends: Any) -> range:
        if not all(isinstance(end, int) for end in ends):
            raise InputError("range() takes whole numbers. Divide with // to keep a number whole.")
        result = range(*ends)
        limits.EVALUATION.check((result.stop - result.start) // result.step)
        return result

    def linspace(first: Any, last: Any, count: Any) -> Any:
        budget.spend(whole_number(count, "linspace()'s count"))
        return np.linspace(float(first), float(last), count)

    def matrix(rows: Any, *sites: int) -> Operator:
        budget.weigh(rows)
        return operators.matrix(stored_matrix(rows) if isinstance(rows, str) else rows, *sites)

    def ket(levels: Any) -> State:
        budget.weigh(levels)
        return stored_ket(levels) if isinstance(levels, str) else states.ket(levels)

    @cache
    def stored_matrix(reference: str) -> Local:
        return checked_local(read_array(reference))

    @cache
    def stored_ket(reference: str) -> State:
        state = states.as_state(read_array(reference))
        if not isinstance(state, states.Explicit) or state.array.ndim != 1:
            raise InputError("expected a vector. Read a density matrix with matrix(…).")
        return state

    def weighed(function: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            budget.weigh(arguments)
            return function(*arguments)

        return call

    local = "X Y Z Sx Sy Sz Sp Sm destroy create num transition"
    compound: list[Callable[..., Any]] = [
        *(operators.dag, states.dicke, states.mixed, states.thermal, states.mixture),
        *(states.tensor, outputs.subsystem, outputs.probabilities, outputs.complex_valued),
    ]
    return {
        "pi": math.pi,
        **{name: partial(_scalar, name) for name in ("sqrt", "exp", "log", "sin", "cos", "abs")},
        "min": partial(extreme, min),
        "max": partial(extreme, max),
        "len": lambda items: len(sequence(items)),
        "range": span,
        "sum": lambda items: _sum(items, budget),
        "prod": lambda items: _product(items, budget),
        "linspace": linspace,
        "matrix": matrix,
        "ket": ket,
        **{name: getattr(operators, name) for name in local.split()},
        **{function.__name__: weighed(function) for function in compound},
    }
