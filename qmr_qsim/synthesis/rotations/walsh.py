"""Functions of bits as sums of parities: f(i) = Σ w[mask] (−1)^|mask & i|.

Each parity costs CX gates, so where some values are free they are chosen to leave few.
"""

from collections.abc import Iterator
from typing import TypeAlias

import numpy as np

from ...arrays import ROUNDING, Array, largest
from ..checks import NEGLIGIBLE

Spectrum: TypeAlias = dict[int, float]

FITTED_TERMS = 64
"""A fit to the used levels gives up beyond this many parities: all pairs of ten bits fit."""

INDEPENDENT = 1e-6
"""Columns of ±1 are dependent exactly or not nearly, so any value far from 0 and 1 serves."""


def parities(mask: int, size: int) -> Array:
    """(−1)^|mask & i| for each i below `size`."""
    return np.where(np.bitwise_count(np.arange(size) & mask) & 1, -1.0, 1.0)


def transform(values: Array) -> Array:
    """The Walsh–Hadamard transform, without normalisation."""
    return _each_bit(values, np.array([[1.0, 1.0], [1.0, -1.0]]))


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


def _each_bit(values: Array, matrix: Array) -> Array:
    for bit in range(len(values).bit_length() - 1):
        values = (matrix @ values.reshape(-1, 2, 1 << bit)).ravel()
    return values


def _polynomial(values: Array, used: Array, period: float | None) -> Array:
    """The values of a polynomial in the bits with one product for each used level.

    Its coefficients are reduced by the period, which undoes any wrapping of phases.
    """
    orders = np.bitwise_count(np.arange(len(values)))
    subset_sums = np.array([[1.0, 0.0], [1.0, 1.0]])
    coefficients, total = np.zeros(len(values)), np.zeros(len(values))
    noise = NEGLIGIBLE * max(1, largest(values))
    for order in range(int(orders.max()) + 1):
        levels = used & (orders == order)
        rest = (values - total)[levels]
        if period:
            rest -= period * np.round(rest / period)
        coefficients[levels] = np.where(np.abs(rest) > noise, rest, 0)
        total = _each_bit(coefficients, subset_sums)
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
    basis, residual = np.zeros((0, len(target))), values.copy()
    for mask in ranked[: 2 * FITTED_TERMS].tolist():
        if largest(residual) <= noise or len(masks) == FITTED_TERMS:
            break
        if not by_order and masks:
            matches = np.abs(transform(residual))[ranked]
            mask = int(ranked[np.argmax(matches >= matches.max() * (1 - INDEPENDENT))])
        column = parities(mask, size)[used]
        for _ in range(2):
            column -= basis @ column @ basis
        if (norm := np.linalg.norm(column)) > INDEPENDENT:
            masks.append(mask)
            basis = np.vstack([basis, column / norm])
            residual[used] -= basis @ residual[used] @ basis
    if not masks or largest(residual) > noise:
        return None
    columns = np.array([parities(mask, size)[used] for mask in masks]).T
    weights = np.linalg.lstsq(columns, target)[0]
    if largest(columns @ weights - target) > 10 * noise:
        return None
    return {m: w for m, w in zip(masks, weights.tolist(), strict=True) if abs(w) > noise}
