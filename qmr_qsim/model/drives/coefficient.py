"""A number that depends on time, kept as the expression that it was written as.

The expression shows where the number jumps, and where it may hide a short pulse.
"""

from __future__ import annotations

import operator
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any, TypeAlias

import numpy as np

from ... import limits
from ...arrays import Array


class TimeDependent:
    """A number or an operator that depends on time."""

    __array_ufunc__ = None  # so that `numpy_number * value` comes here


class Signal(ABC):
    """A function of time that has no expression: samples, or a Python function."""

    is_real: bool

    @abstractmethod
    def __call__(self, times: Array) -> Array: ...

    @abstractmethod
    def edges(self, end: float) -> Array:
        """Times between which it is as smooth as a polynomial of low degree."""


@dataclass(frozen=True)
class Coefficient(TimeDependent):
    """One of the `OPERATIONS` on its arguments, or "t", or a "signal" of its one argument."""

    operation: str
    arguments: tuple[Scalar, ...] = ()
    signal: Signal | None = None

    def __post_init__(self) -> None:
        limits.COEFFICIENT_SIZE.check(self.size)
        limits.NESTING.check(self.depth)

    @cached_property
    def size(self) -> int:
        return 1 + sum(inner.size for inner in self.inner)

    @cached_property
    def depth(self) -> int:
        return 1 + max((inner.depth for inner in self.inner), default=0)

    @property
    def inner(self) -> list[Coefficient]:
        return [argument for argument in self.arguments if isinstance(argument, Coefficient)]

    @cached_property
    def is_real(self) -> bool:
        """Whether its form shows that it is real."""
        if self.signal:
            return self.signal.is_real
        return self.operation in ("real", "imag", *SWITCHES) or all(map(is_real, self.arguments))

    def nodes(self) -> Iterator[Coefficient]:
        """Every part of the expression, with each after those inside it."""
        for inner in self.inner:
            yield from inner.nodes()
        yield self

    def __call__(self, times: Array) -> Array:
        """Its values. Where it is undefined they mean nothing, and `faults` says why."""
        if self.operation == "t":
            return times
        function = self.signal or OPERATIONS[self.operation]
        with np.errstate(all="ignore"):
            return function(*(values_of(argument, times) for argument in self.arguments))

    def __add__(self, other: Scalar) -> Scalar:
        return added(self, other)

    def __radd__(self, other: Scalar) -> Scalar:
        return added(other, self)

    def __mul__(self, other: Scalar) -> Scalar:
        (a, left), (b, right) = factored(self), factored(other)
        rest = left if right == 1 else Coefficient("*", (left, right))
        return rest if a * b == 1 else Coefficient("*", (plain(a * b), rest)) if a * b else 0

    __rmul__ = __mul__

    def conjugate(self) -> Coefficient:
        return self if self.is_real else Coefficient("conj", (self,))

    @property
    def real(self) -> Scalar:
        return self if self.is_real else Coefficient("real", (self,))

    @property
    def imag(self) -> Scalar:
        return 0 if self.is_real else Coefficient("imag", (self,))


Scalar: TypeAlias = complex | Coefficient


def _root(values: Array) -> Array:
    """A real number just below 0 is taken for rounding."""
    return np.sqrt(values if np.iscomplexobj(values) else np.maximum(values, 0))


def _comparison(test: Callable[[Any, Any], Any]) -> Callable[[Array, Array], Array]:
    return lambda left, right: np.asarray(1.0 * test(left, right))


_FUNCTIONS = ("exp", "log", "sin", "cos", "tanh", "conj", "real", "imag")
OPERATIONS: dict[str, Callable[..., Array]] = {
    "+": lambda *terms: reduce(operator.add, terms),
    "*": operator.mul,
    "/": np.divide,
    "**": np.float_power,
    "<": _comparison(operator.lt),
    "==": _comparison(operator.eq),
    "floor": np.floor,
    "if": lambda *arguments: np.asarray(np.where(*arguments)),
    "sqrt": _root,
    **{name: getattr(np, name) for name in _FUNCTIONS},
}
SWITCHES = ("<", "==", "floor")
"""The operations whose values jump. Every jump or kink of an expression comes from one of these."""


def values_of(value: Scalar, times: Array) -> Any:
    return value(times) if isinstance(value, Coefficient) else value


def is_real(value: Scalar) -> bool:
    return value.is_real if isinstance(value, Coefficient) else not isinstance(value, complex)


def plain(number: complex) -> complex:
    return number if number.imag else number.real


def factored(value: Scalar) -> tuple[complex, Scalar]:
    """A constant factor and the rest, so that terms which differ only in strength share a part."""
    if not isinstance(value, Coefficient):
        return value, 1
    if value.operation == "*" and not isinstance(factor := value.arguments[0], Coefficient):
        return factor, value.arguments[1]
    return 1, value


def added(*terms: Scalar) -> Scalar:
    """A long sum stays one level deep."""
    flat: list[Scalar] = []
    for term in terms:
        flat += (
            term.arguments if isinstance(term, Coefficient) and term.operation == "+" else [term]
        )
    constant = plain(sum(term for term in flat if not isinstance(term, Coefficient)))
    kept = [term for term in flat if isinstance(term, Coefficient)] + [constant] * bool(constant)
    return Coefficient("+", tuple(kept)) if len(kept) > 1 else kept[0] if kept else 0


def chosen(condition: Scalar, yes: Scalar, no: Scalar) -> Scalar:
    """`yes if condition else no`."""
    if not isinstance(condition, Coefficient):
        return yes if condition else no
    return Coefficient("if", (condition, yes, no))


def below(left: Scalar, right: Scalar) -> Scalar:
    """1 where `left < right`, and 0 elsewhere."""
    if isinstance(left, Coefficient) or isinstance(right, Coefficient):
        return Coefficient("<", (left, right))
    return int(left.real < right.real)


def as_line(value: Scalar) -> tuple[complex, complex] | None:
    """a and b, if the value has the form a + b·t."""
    factor, rest = factored(value)
    if not isinstance(rest, Coefficient):
        return factor, 0
    if rest.operation == "t":
        return 0, factor
    lines = [line for term in rest.arguments if rest.operation == "+" and (line := as_line(term))]
    if len(lines) < len(rest.arguments):
        return None
    return factor * sum(a for a, _ in lines), factor * sum(b for _, b in lines)


def squared_size(value: Scalar) -> Scalar:
    """|f|². For the root of a rate it is that rate, which is smooth where the root is not."""
    factor, rest = factored(value)
    if not isinstance(rest, Coefficient):
        return abs(factor) ** 2
    if rest.operation == "if":
        condition, *branches = rest.arguments
        return abs(factor) ** 2 * chosen(condition, *map(squared_size, branches))
    if rest.operation == "sqrt" and rest.is_real:
        (rate,) = rest.arguments
        # The comparison makes the time at which a rate turns negative one that is looked at.
        return abs(factor) ** 2 * (rate if _is_positive(rate) else chosen(below(rate, 0), 0, rate))
    return abs(factor) ** 2 * (rest.conjugate() * rest).real


def _is_positive(value: Scalar) -> bool:
    """Whether the form of a real value shows that it is never negative."""
    if not isinstance(value, Coefficient):
        return value.real >= 0
    if value.operation in ("+", "*", "/"):
        return value.is_real and all(map(_is_positive, value.arguments))
    is_square = value.operation == "**" and value.arguments[1] in (2, 4)
    return value.is_real and (is_square or value.operation in ("exp", "sqrt", "<", "=="))


TIME = Coefficient("t")
