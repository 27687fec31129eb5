"""Bound how far an expression can move when time moves within a disc of the complex plane.

A function that stays small on such a disc is close to a polynomial on the disc's middle, by
Bernstein's theorem. So it can hide no pulse there. Each switch keeps the value at the centre.
"""

from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array
from .coefficient import OPERATIONS, SWITCHES, Coefficient, Scalar

REACH = 3
"""The radius of the disc around a cell, in half-widths of the cell."""
_ROUGH = 1e9
"""Around a branch point no polynomial does better than a constant. Elsewhere one is this much."""
_PROBES = np.array([-0.99, -0.5, 0.5, 0.99]) / REACH


class Disc(NamedTuple):
    centre: Any
    radius: Any


def image(value: Scalar, times: Disc) -> Disc:
    """A disc that holds the value at every time in each of these discs."""
    if not isinstance(value, Coefficient):
        return Disc(value, 0.0)
    if value.operation == "t":
        return times
    if value.signal:
        # Its own edges keep it smooth within each cell, so a few values show its range.
        centre, near = value(times.centre), value(times.centre + np.outer(_PROBES, times.radius))
        return Disc(centre, (REACH + 1) * np.abs(near - centre).max(axis=0))
    discs = [image(argument, times) for argument in value.arguments]
    with np.errstate(all="ignore"):
        centre = OPERATIONS[value.operation](*(disc.centre for disc in discs))
        return Disc(centre, _radius(value, centre, discs))


def may_switch(switch: Coefficient, times: Disc) -> Array:
    """Whether one of the `SWITCHES` may change its value within each disc."""
    first, *others = (image(argument, times) for argument in switch.arguments)
    other = others[0] if others else Disc(np.round(first.centre), 0.0)
    with np.errstate(all="ignore"):
        gap, radius = np.abs(first.centre - other.centre), first.radius + other.radius
        return np.asarray(np.isfinite(gap) & ~(gap > radius) & (radius != 0))


def _radius(value: Coefficient, centre: Any, discs: list[Disc]) -> Any:
    name, (z, r) = value.operation, discs[0]
    if name in SWITCHES:
        return np.zeros(np.shape(centre))
    match name:
        case "+":
            return sum(disc.radius for disc in discs)
        case "*":
            return reduce(_product, discs).radius
        case "/":
            return _product(discs[0], _power(discs[1], -1)).radius
        case "**" if isinstance(exponent := value.arguments[1], int | float):
            return _power(discs[0], exponent).radius
        case "**":
            return _exponential(_product(discs[1], _logarithm(discs[0]))).radius
        case "sqrt":
            return _power(discs[0], 0.5).radius
        case "if":
            return np.where(z, discs[1].radius, discs[2].radius)
        case "exp":
            return _exponential(discs[0]).radius
        case "log":
            return _logarithm(discs[0]).radius
        case "sin" | "cos":
            return np.cosh(np.imag(z)) * np.expm1(r)
        case "tanh":
            # tanh z = ±(2/(1 + e^(∓2z)) − 1), with the sign for which the exponential is small.
            small = _exponential(Disc(-2 * np.where(np.real(z) < 0, -z, z), 2 * r))
            return 2 * _power(Disc(1 + small.centre, small.radius), -1).radius
    return r


def _product(a: Disc, b: Disc) -> Disc:
    radius = np.abs(a.centre) * b.radius + a.radius * (np.abs(b.centre) + b.radius)
    return Disc(a.centre * b.centre, radius)


def _exponential(disc: Disc) -> Disc:
    z, r = disc
    return Disc(np.exp(z), -np.exp(np.real(z) + r) * np.expm1(-r))


def _logarithm(disc: Disc) -> Disc:
    z, r = disc
    return Disc(np.log(z + 0j), np.where(r < np.abs(z), -np.log1p(-r / np.abs(z)), np.inf))


def _power(disc: Disc, exponent: float) -> Disc:
    (z, r), size = disc, np.abs(disc.centre)
    centre = np.float_power(z, exponent)
    if exponent >= 0 and exponent % 1 == 0:
        return Disc(centre, (size + r) ** exponent - size**exponent)
    apart = size**exponent * np.expm1(-abs(exponent) * np.log1p(-r / size))
    around = _ROUGH * (size + r) ** exponent if exponent > 0 else np.inf
    return Disc(centre, np.where(r == 0, 0, np.where(r < size, apart, around)))
