"""Functions of bits as sums of parities: f(i) = Σ w[mask] (−1)^|mask & i|.

Each parity costs CX gates, so where some values are free they are chosen to leave few.
"""

from collections.abc import Iterator
from functools import cache, reduce
from typing import TypeAlias

import numpy as np

from ...arrays import ROUNDING, Array, largest
from ..checks import NEGLIGIBLE

Spectrum: TypeAlias = dict[int, float]

FITTED_TERMS = 64
"""A fit to the used levels gives up beyond this many parities: all pairs of ten bits fit."""

INDEPENDENT = 1e-6
"""Columns of ±1 are dependent exactly or not nearly, so any value far from 0 and 1 serves."""

_TwoByTwo: TypeAlias = tuple[tuple[float, float], tuple[float, float]]
_SIGNS, _SUBSET_SUMS = ((1.0, 1.0), (1.0, -1.0)), ((1.0, 0.0), (1.0, 1.0))
_AT_ONCE = 4
"""The bits that one matrix product transforms."""


def parities(mask: int, size: int) -> Array:
    """(−1)^|mask & i| for each i below `size`."""
    return np.where(np.bitwise_count(np.arange(size) & mask) & 1, -1.0, 1.0)


def transform(values: Array) -> Array:
    """The Walsh–Hadamard transform, without normalisation."""
    return _each_bit(values, _SIGNS)


def spectrum(values: Array) -> Spectrum:
    weights = transform(values) / len(values)
    kept = np.flatnonzero(np.abs(weights) > ROUNDING * max(1, largest(values)))
    return dict(zip(kept.tolist(), weights[kept].tolist(), strict=True))


def values_of(terms: Spectrum, size: int) -> Array:
    weights = np.zeros(size)
    weights[list(terms)] = list(terms.values())
    return transform(weights)


def spectra(
    values: Array, used: Array | None = None, period: float | None = None
) -> Iterator[Spectrum]:
    """Spectra that give `values` on the used levels, up to multiples of `period`."""
    if used is None or used.all():
        yield spectrum(values)
        if period:
            yield spectrum(_polynomial(values, np.ones(len(values), dtype=bool), period))
        return
    values = np.where(used, values, 0)
    yield spectrum(values)
    yield spectrum(_polynomial(values, used, period))
    yield spectrum(_mirrored(values, used))
    for by_order in (True, False):
        if (fitted := _fit(values, used, by_order)) is not None:
            yield fitted


def _each_bit(values: Array, matrix: _TwoByTwo) -> Array:
    bits = len(values).bit_length() - 1
    for low in range(0, bits, _AT_ONCE):
        power = _power(matrix, min(_AT_ONCE, bits - low))
        values = (power @ values.reshape(-1, len(power), 1 << low)).ravel()
    return values


@cache
def _power(matrix: _TwoByTwo, bits: int) -> Array:
    return np.asarray(reduce(np.kron, [np.array(matrix)] * bits))


def _polynomial(values: Array, used: Array, period: float | None) -> Array:
    """The values of a polynomial in the bits with one product for each used level.

    Its coefficients are reduced by the period, which undoes any wrapping of phases.
    """
    orders = np.bitwise_count(np.arange(len(values)))
    coefficients, total = np.zeros(len(values)), np.zeros(len(values))
    noise = NEGLIGIBLE * max(1, largest(values))
    for order in range(int(orders.max()) + 1):
        levels = used & (orders == order)
        rest = (values - total)[levels]
        if period:
            rest -= period * np.round(rest / period)
        coefficients[levels] = np.where(np.abs(rest) > noise, rest, 0)
        total = _each_bit(coefficients, _SUBSET_SUMS)
    return total


def _mirrored(values: Array, used: Array) -> Array:
    """Fill each free level from its nearest used one, so that fewer bits matter."""
    values, levels = values.copy(), np.arange(len(values))
    for bit in reversed(range(len(values).bit_length() - 1)):
        partners = levels ^ (1 << bit)
        values = np.where(used, values, values[partners])
        used = used | used[partners]
    return values


def _fit(values: Array, used: Array, by_order: bool) -> Spectrum | None:
    """Add parities until the used levels fit: lowest order first, or else best match first."""
    size, target = len(values), values[used]
    ranked = np.argsort(np.bitwise_count(np.arange(size)), kind="stable")
    noise = ROUNDING * max(1, largest(values))
    masks: list[int] = []
    levels, residual, spread = np.flatnonzero(used), target.copy(), np.zeros(size)
    room = np.empty((min(FITTED_TERMS, len(target)), len(target)))
    for mask in ranked[: 2 * FITTED_TERMS].tolist():
        if np.abs(residual).max(initial=0) <= noise or len(masks) == len(room):
            break
        if not by_order and masks:
            spread[levels] = residual
            matches = np.abs(transform(spread))[ranked]
            mask = int(ranked[(matches >= matches.max() * (1 - INDEPENDENT)).argmax()])
        column, basis = 1.0 - 2 * (np.bitwise_count(levels & mask) & 1), room[: len(masks)]
        for _ in range(2):
            column -= basis.dot(column).dot(basis)
        if (norm := column.dot(column) ** 0.5) > INDEPENDENT:
            room[len(masks)] = column / norm
            masks.append(mask)
            basis = room[: len(masks)]
            residual -= basis.dot(residual).dot(basis)
    if not masks or largest(residual) > noise:
        return None
    columns = 1.0 - 2 * (np.bitwise_count(levels[:, None] & masks) & 1)
    weights = np.linalg.lstsq(columns, target)[0]
    if largest(columns @ weights - target) > 10 * noise:
        return None
    return {m: w for m, w in zip(masks, weights.tolist(), strict=True) if abs(w) > noise}
