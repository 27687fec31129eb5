"""Read floats as the exact numbers that they round, and map those to a prime field.

A float is itself a fraction, but the wrong one: sqrt(0.3)² is not 0.3, and that would break the
relations on which a rank depends. So each must be recognised as a simple fraction or its root.
"""

from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import cache
from math import floor, isqrt, log10, prod

import numpy as np

from ..arrays import Array

Surd = tuple[Fraction, frozenset[int]]
"""A fraction times the square roots of some primes."""

LARGEST_PRIME = 10**6
"""Sums of 36,000 products of residues are then exact in floats, so BLAS can do them."""
_SMALLEST_PRIME = 10**5
"""A prime loses rank by accident about once in this many models."""
_ROUNDING = 4e-15
"""What a few operations leave on a number, beside the largest one that it was computed with."""
_CHANCE = 1e-4
"""A number is recognised only if a random one would fit as well with at most this probability."""
_DECIMALS = 10
_DISTINCT = 50_000


class Unrecognised(Exception):
    """The numbers have no exact form that fits in a prime field."""


class Exact:
    """Real numbers as surds, up to one common factor, which no rank depends on."""

    def __init__(self, values: Array) -> None:
        distinct, self._places = np.unique(values, return_inverse=True)
        if len(distinct) > _DISTINCT:
            raise Unrecognised
        largest = float(np.abs(distinct).max(initial=0)) or 1.0
        for unit in (10.0 ** floor(log10(largest)), 1.0, largest):
            try:
                slack = _ROUNDING * largest / unit
                self.surds = [_surd(value / unit, slack) for value in distinct.tolist()]
            except Unrecognised:
                continue
            return
        raise Unrecognised

    def residues(self, prime: int) -> Array:
        """The numbers modulo a prime from `fitting_prime`, as floats of the same shape."""
        residues = [
            fraction.numerator
            * pow(fraction.denominator, -1, prime)
            * prod(pow(root, (prime + 1) // 4, prime) for root in roots)
            % prime
            for fraction, roots in self.surds
        ]
        return np.array(residues, dtype=float)[self._places]


def fitting_prime(numbers: Sequence[Exact]) -> int:
    """A prime of the form 4k + 3 modulo which all their roots and inverses exist."""
    surds = [surd for exact in numbers for surd in exact.surds]
    roots = {root for _, found in surds for root in found}
    denominators = {fraction.denominator for fraction, _ in surds}
    for prime in _primes():
        if all(pow(root, (prime - 1) // 2, prime) == 1 for root in roots) and all(
            denominator % prime for denominator in denominators
        ):
            return prime
    raise Unrecognised


@cache
def _primes() -> list[int]:
    sieve = np.ones(LARGEST_PRIME, dtype=bool)
    for factor in range(2, isqrt(LARGEST_PRIME) + 1):
        sieve[factor * factor :: factor] = False
    return [p for p in np.flatnonzero(sieve)[::-1].tolist() if p % 4 == 3 and p > _SMALLEST_PRIME]


def _surd(value: float, slack: float) -> Surd:
    if (fraction := _fraction(value, slack)) is not None:
        return fraction, frozenset()
    if not (square := _fraction(value * value, 2 * abs(value) * slack)):
        raise Unrecognised
    # √(a/b) = √(ab)/b
    whole, roots = 1, set[int]()
    for factor in (*_factors(square.numerator), *_factors(square.denominator)):
        whole *= factor if factor in roots else 1
        roots ^= {factor}
    return Fraction(whole if value > 0 else -whole, square.denominator), frozenset(roots)


def _fraction(value: float, slack: float) -> Fraction | None:
    """The simple fraction, or else the short decimal, within `slack` of a value."""
    if slack > _CHANCE:
        return None
    rest, last, now = value, (0, 1), (1, 0)
    while True:
        whole = floor(rest)
        last, now = now, (whole * now[0] + last[0], whole * now[1] + last[1])
        if slack * now[1] ** 2 > _CHANCE:
            break
        if abs(value - now[0] / now[1]) <= slack:
            return Fraction(*now)
        if rest == whole:
            break
        rest = 1 / (rest - whole)
    scale = 10 ** min(_DECIMALS, floor(log10(_CHANCE / slack)))
    digits = round(value * scale)
    return Fraction(digits, scale) if abs(value - digits / scale) <= slack else None


def _factors(number: int) -> Iterator[int]:
    factor = 2
    while factor * factor <= number:
        if factor > _SMALLEST_PRIME:
            raise Unrecognised
        if number % factor:
            factor += 1
        else:
            number //= factor
            yield factor
    if number > 1:
        yield number
