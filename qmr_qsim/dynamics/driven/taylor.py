"""Solve dx/dt = Σ gₘ(t) Aₘ x by Taylor series, on steps where each gₘ is a polynomial.

With x = Σ xₙsⁿ and gₘ = Σ gₘⱼsʲ over a step of length h, (n + 1) xₙ₊₁ = h Σ gₘⱼ Aₘ xₙ₋ⱼ. Each term
costs one sparse product, and the series is summed until its terms are rounding.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from math import comb, sqrt

import numpy as np
from scipy import sparse

from ... import limits
from ...arrays import Array, Sparse
from ...errors import AccuracyError
from ...model.drives.cells import TERMS
from ...progress import announce
from ..propagation import TOO_FAST, propagate
from .drive import Drive

_TURN = 8.0
"""The norm of the generator times the longest step. Larger terms would cancel, and lose digits."""
_NEGLIGIBLE = 1e-13
_MOST_TERMS = 120
_LONG = 40
"""A cell with constant coefficients and more steps than this goes to the solver for constants."""
_DENSE = 20_000
"""A matrix with fewer entries multiplies faster as a dense one."""
_TO_POWERS = np.array(
    [[(-1) ** (n + k) * comb(n, k) * comb(n + k, k) for k in range(TERMS)] for n in range(TERMS)]
)
"""Takes a Legendre series to powers of a variable that runs from 0 to 1 over the same cell."""


def propagate_driven(
    matrices: Sequence[Sparse], drive: Drive, starts: Array, times: Array
) -> Iterator[Array]:
    """The columns of `starts` at each time. There is a matrix for each function of the drive."""
    norms = np.array([abs(matrix).sum(axis=0).max(initial=0) for matrix in matrices])
    series = drive.series(drive.edges)
    counts = np.ceil(norms @ np.abs(series).sum(axis=2) * np.diff(drive.edges) / _TURN).clip(1)
    is_left = (counts > _LONG) & ~series[:, :, 1:].any(axis=(0, 2)) & np.isrealobj(starts)
    joined = sparse.hstack(matrices, format="csr")
    work = (
        40 * counts[~is_left].sum() * ((joined.nnz + 10 * len(starts)) * starts.shape[1] + 30_000)
    )
    limits.SOLVER_WORK.check(work, TOO_FAST)
    stacked = joined.toarray() if np.prod(joined.shape) < _DENSE else joined
    yield from [starts] * int(np.count_nonzero(times <= 0))
    state = starts
    for cell, (start, stop) in enumerate(pairwise(drive.edges.tolist())):
        if start >= times[-1]:
            return
        if is_left[cell]:
            matrix = sum(g * a for g, a in zip(series[:, cell, 0], matrices, strict=True))
            inside = np.append(times[(times > start) & (times <= stop)], stop) - start
            *found, state = propagate(matrix, state, inside)
            yield from found
            continue
        edges = np.linspace(start, stop, int(counts[cell]) + 1)
        own = series[:, cell : cell + 1] if len(edges) == 2 else drive.series(edges)
        for (a, b), powers in zip(pairwise(edges), (own @ _TO_POWERS).swapaxes(0, 1), strict=True):
            announce(f"Solving classically: time {a:.3g} of {times[-1]:.3g}")
            terms = _series(stacked, (b - a) * powers, norms, state)
            for time in times[slice(*np.searchsorted(times, [a, b], "right"))]:
                yield (((time - a) / (b - a)) ** np.arange(len(terms)) @ terms).reshape(state.shape)
            state = terms.sum(axis=0).reshape(state.shape)


def _series(stacked: Sparse, powers: Array, norms: Array, start: Array) -> Array:
    """The terms xₙ as rows. `powers` has a row of h·gₘⱼ for each matrix."""
    degree = int(np.flatnonzero(powers.any(axis=0)).max(initial=0))
    backwards = np.ascontiguousarray(powers[:, degree::-1])
    # A polynomial can skip powers, so one small term does not end the series. This is how much
    # each of the last terms can still add to later ones.
    reach = np.cumsum(norms @ np.abs(backwards))
    terms = np.empty((degree + _MOST_TERMS, start.size), dtype=start.dtype)
    terms[:degree], terms[degree] = 0, start.ravel()
    sizes = [0.0] * degree + [sqrt(np.vdot(start, start).real)]
    floor = _NEGLIGIBLE * sizes[-1]
    for n in range(1, _MOST_TERMS):
        mixed = (backwards @ terms[n - 1 : n + degree]).reshape(-1, start.shape[1])
        terms[degree + n] = term = (stacked @ mixed).ravel() / n
        sizes.append(sqrt(np.vdot(term, term).real))
        if sizes[-1] <= floor and reach @ sizes[n:] <= n * floor:
            return terms[degree : degree + n + 1]
    raise AccuracyError("the series of the classical solver did not converge on a drive.")
