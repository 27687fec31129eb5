"""e^(At) x as a series of Faber polynomials, which are Chebyshev's on an ellipse.

With the spectrum inside an ellipse of half-axes a (real) and b (imaginary) around c, put
s = (a + b)/2 and q = (a − b)/(a + b). Then Fₖ₊₁ = (A − c)Fₖ/s − qFₖ₋₁ stays bounded, and each term
costs one product. The series converges for any A, so a poor ellipse costs time and not accuracy:
the sizes of the terms are watched, and a step on which they grow is taken again with a larger one.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from math import ceil, log, sqrt

import numpy as np
from scipy import sparse

from ..arrays import Array, Sparse
from ..errors import AccuracyError
from ..progress import announce

_GROWTH = 30.0
"""e^(zt) may reach this on the ellipse, which sticks out to the right of the spectrum."""
_WORST_TERM = 100.0
"""A larger term, beside the vector itself, would lose too many digits in the sum."""
_NEGLIGIBLE = 1e-15
_MOST_TURN = 2000.0
"""s times the longest step. Rounding adds up over the terms of a step."""
_CHUNK = 16
_MARGIN = 1.03
_RETRIES = 40


@dataclass(frozen=True)
class Ellipse:
    centre: float
    real: float
    imaginary: float

    @classmethod
    def around(cls, eigenvalues: Array, time: float) -> Ellipse:
        """The one that takes the fewest terms. Nothing is assumed to decay at the edge."""
        depth = _MARGIN * max(0.0, -eigenvalues.real.min()) / 2
        height = _MARGIN * np.abs(eigenvalues.imag).max()
        depth, height = max(depth, 1e-6 * height), max(height, 1e-6 * depth)
        angles = np.arctan(np.geomspace(0.02, 50, 40))
        corners = (cls(-depth, depth / np.cos(x), height / np.sin(x)) for x in angles.tolist())
        return min(corners, key=lambda ellipse: ellipse.terms(time))

    @property
    def size(self) -> float:
        return (self.real + self.imaginary) / 2

    @property
    def longest_step(self) -> float:
        return 1 / max((self.real + self.centre) / log(_GROWTH), self.size / _MOST_TURN)

    def widened(self) -> Ellipse:
        return Ellipse(1.2 * self.centre, 1.4 * self.real, 1.15 * self.imaginary)

    def terms(self, time: float) -> float:
        """About the products that it takes to reach this time."""
        steps = ceil(time / self.longest_step)
        turn, decay = self.imaginary * time / steps, self.real * time / steps
        return float(steps * (turn + 9 * turn ** (1 / 3) + 8 * sqrt(decay) + 8))

    def coefficients(self, times: tuple[float, ...]) -> Array:
        """A row for each time. They are the Fourier coefficients of e^(zt) around the ellipse."""
        count = 2 ** ceil(np.log2(6 * self.size * times[-1] + 128))
        angles = 2 * np.pi * np.arange(count) / count
        points = self.centre + self.real * np.cos(angles) + 1j * self.imaginary * np.sin(angles)
        values = np.exp(np.outer(times, points))
        series = np.fft.fft(values)[:, : count // 2].real / count
        # The phases of e^(zt) carry rounding in proportion to their size.
        noise = _NEGLIGIBLE * np.abs(values).max() * (1 + sqrt(self.size * times[-1]) / 10)
        return np.asarray(series[:, : 4 + np.flatnonzero(np.abs(series).max(axis=0) > noise)[-1]])


def faber(matrix: Sparse, starts: Array, times: Array, ellipse: Ellipse) -> Iterator[Array]:
    """e^(At) times the columns of `starts`, at each of these rising times."""
    series, retries = _Series(matrix, ellipse), 0
    now, done, state, end = 0.0, 0, starts, float(times[-1])
    while done < len(times):
        announce(f"Solving classically: time {now:.3g} of {end:.3g}")
        # Each time within a step takes a vector, so there are only a few.
        stop = min(now + series.longest, times[: done + _CHUNK][-1])
        inside = times[done : np.searchsorted(times, stop, "right")]
        lengths = (*(inside - now).tolist(), stop - now) if len(inside) else (series.longest,)
        if (found := series.summed(state, lengths)) is not None:
            yield from found[:-1]
            now, done, state = stop, done + len(inside), found[-1]
        elif (retries := retries + 1) < _RETRIES:
            series = _Series(matrix, series.ellipse.widened())
        else:
            raise AccuracyError("the series of the classical solver did not converge.")


class _Series:
    def __init__(self, matrix: Sparse, ellipse: Ellipse) -> None:
        self.ellipse, self.longest = ellipse, ellipse.longest_step
        shifted = matrix - ellipse.centre * sparse.eye_array(matrix.shape[0])
        self.scaled = sparse.csr_array(shifted / ellipse.size)
        self.ratio = (ellipse.real - ellipse.imaginary) / (ellipse.real + ellipse.imaginary)
        self.coefficients = lru_cache(maxsize=2)(ellipse.coefficients)

    def summed(self, start: Array, times: tuple[float, ...]) -> Array | None:
        """The solution after each time, or None if the terms grew too much."""
        rows, scale = self.coefficients(times), float(np.linalg.norm(start)) or 1.0
        vector = start[:, 0] if start.shape[1] == 1 else start
        terms = np.empty((_CHUNK, *vector.shape))
        totals = np.outer(rows[:, 0], start.ravel())
        # F₀ is 1 in the series, and counts as 2 in the recurrence.
        earlier, last = 2 * vector, self.scaled @ vector
        for first in range(1, rows.shape[1], _CHUNK):
            weights = rows[:, first : first + _CHUNK]
            for k in range(weights.shape[1]):
                terms[k] = last
                following = self.scaled @ last
                following -= self.ratio * earlier
                earlier, last = last, following
            totals += weights @ terms[: weights.shape[1]].reshape(weights.shape[1], -1)
            if not np.linalg.norm(last) <= _WORST_TERM * scale:
                return None
        return totals.reshape(len(times), *start.shape)
