"""Solve dx/dt = A x at increasing times, by the cheapest of four methods."""

from collections.abc import Callable, Iterator
from math import ceil, log2

import numpy as np
from scipy.integrate import Radau
from scipy.linalg import expm

from .. import limits
from ..arrays import Array, Sparse
from ..errors import AccuracyError
from .faber import Ellipse, faber

TOLERANCE = 1e-11
"""The error aimed at over a whole trajectory, relative to the initial vector."""
_KRYLOV_SIZE = 30
_DENSE_SPEED = 25
"""How many multiplications a dense product does in the time of a sparse product's one."""
_STIFF = 2e4
"""From this ‖A‖t on, implicit steps are tried before explicit ones."""
_LONG = 150
"""From this ‖A‖t on, a Faber series is worth the work of finding where the spectrum lies."""
_HOPE = 5
"""Implicit steps may fail, so they are not tried where explicit ones cost this many times less."""
_IMPLICIT_STEPS = 5000
_IMPLICIT_COST = 100
"""About how many sparse products one implicit step costs, with its share of factorisations."""
TOO_FAST = "The rates are too fast for these times. Use a rotating frame, or shorter times."


def propagate(
    matrix: Sparse, starts: Array, times: Array, *, implicit: bool = True
) -> Iterator[Array]:
    """e^(At) times each column of `starts`, for each time."""
    size, count = starts.shape
    length = float(abs(matrix).sum(axis=0).max(initial=0)) * times[-1]
    if not length:
        return iter([starts] * len(times))
    distinct = len(np.unique(_steps(times)))
    dense_work = size**3 * (log2(2 + length) + 8) * distinct / _DENSE_SPEED
    step_work = matrix.nnz + 5000
    stepping_work, ellipse = _explicit_work(length, step_work, size), None
    is_small = limits.LINEAR_DIMENSION.allows(size)
    if length > _LONG and not (is_small and dense_work < count * step_work * _LONG):
        ellipse = _ellipse(matrix, times[-1])
        stepping_work = ellipse.terms(times[-1]) * (matrix.nnz + 4 * size + 5000 / count)
    implicit_work = _IMPLICIT_STEPS * _IMPLICIT_COST * step_work
    if implicit := implicit and length > _STIFF and stepping_work > implicit_work / _HOPE:
        stepping_work = min(stepping_work, implicit_work)
    if is_small and dense_work < count * stepping_work:
        return _dense(matrix.toarray(), starts, times)
    if ellipse and not implicit:
        limits.SOLVER_WORK.check(count * stepping_work, TOO_FAST)
        return faber(matrix, starts, times, ellipse)

    def solve(start: Array) -> Iterator[Array]:
        if not implicit:
            yield from krylov(matrix.__matmul__, start, times, length / times[-1], step_work)
            return
        done = 0
        for vector in _implicit(matrix, start, times):
            done, start = done + 1, vector
            yield vector
        if done < len(times):
            rest = times[done:] - (times[done - 1] if done else 0)
            yield from (x[:, 0] for x in propagate(matrix, start[:, None], rest, implicit=False))

    return map(np.column_stack, zip(*map(solve, starts.T), strict=True))


def _ellipse(matrix: Sparse, time: float) -> Ellipse:
    """The outer eigenvalues show early in Arnoldi's method."""
    start = np.random.default_rng(0).normal(size=matrix.shape[0])
    floor = 1e-10 * np.abs(matrix.data).max()
    _, projected, _ = _arnoldi(matrix.__matmul__, start / np.linalg.norm(start), floor)
    return Ellipse.around(np.append(np.linalg.eigvals(projected), matrix.diagonal()), time)


def krylov(
    apply: Callable[[Array], Array], start: Array, times: Array, norm: float, cost: float
) -> Iterator[Array]:
    """Arnoldi steps, each as long as its residual allows. `cost` is that of one `apply`."""
    limits.SOLVER_WORK.check(_explicit_work(norm * times[-1], cost, len(start)), TOO_FAST)
    allowed = max(TOLERANCE / (times[-1] or 1), 1e-16 * norm) * np.linalg.norm(start)
    now, step, vector = 0.0, 8 / (norm or 1), start
    pending = list(times[::-1])
    while pending:
        length = float(np.linalg.norm(vector))
        if pending[-1] <= now or not length:
            pending.pop()
            yield vector
            continue
        basis, projected, residual = _arnoldi(apply, vector / length, allowed / length)
        step = min(1.5 * step, times[-1] - now) if residual else times[-1] - now
        while residual * length * _peak(projected, step) > allowed:
            step *= 0.75
        end = times[-1] if step >= times[-1] - now else now + step
        while pending and pending[-1] <= end:
            yield length * expm(projected * (pending.pop() - now))[:, 0] @ basis
        now, vector = end, length * expm(projected * (end - now))[:, 0] @ basis


def _peak(projected: Array, step: float) -> float:
    """The largest weight of the last Krylov vector during a step, early moments included."""
    halvings = int(log2(2 + np.abs(projected).sum(axis=0).max() * step))
    power, peak = expm(projected * (step / 2**halvings)), 0.0
    for _ in range(halvings):
        power = power @ power
        peak = max(peak, abs(power[-1, 0]))
    return peak


def _arnoldi(
    apply: Callable[[Array], Array], unit: Array, negligible: float
) -> tuple[Array, Array, float]:
    basis = np.empty((_KRYLOV_SIZE + 1, len(unit)))
    projected = np.zeros((_KRYLOV_SIZE + 1, _KRYLOV_SIZE))
    basis[0] = unit
    for k in range(1, _KRYLOV_SIZE + 1):
        vector = apply(basis[k - 1])
        for _ in range(2):
            before = np.linalg.norm(vector)
            overlaps = basis[:k] @ vector
            vector = vector - overlaps @ basis[:k]
            projected[:k, k - 1] += overlaps
            rest = float(np.linalg.norm(vector))
            if rest > 0.1 * before:
                break
        if rest <= negligible:
            return basis[:k], projected[:k, :k], 0.0
        projected[k, k - 1] = rest
        basis[k] = vector / rest
    return basis[:-1], projected[:-1], rest


def _dense(matrix: Array, starts: Array, times: Array) -> Iterator[Array]:
    last, propagator = 0.0, np.eye(len(matrix))
    for step in _steps(times):
        if step != last:
            last, propagator = step, _exponential(matrix * step)
        yield (starts := propagator @ starts)


def _exponential(matrix: Array) -> Array:
    """e^A, scaled further than SciPy does before squaring.

    SciPy scales to a norm near 5, where it can lose 1e-13, and each squaring doubles that error.
    """
    squarings = ceil(log2(max(1, np.linalg.norm(matrix, 1) / 2)))
    power = expm(matrix / 2**squarings)
    for _ in range(squarings):
        power = power @ power
    return np.asarray(power)


def _implicit(matrix: Sparse, start: Array, times: Array) -> Iterator[Array]:
    """The solution by implicit steps, which stops early if fast oscillation takes too many."""
    tolerance = 10 * TOLERANCE
    solver = Radau(
        lambda _, x: matrix @ x, 0, start, times[-1], rtol=tolerance, atol=TOLERANCE, jac=matrix
    )
    steps = 0
    for time in times:
        while solver.t < time:
            if (steps := steps + 1) > _IMPLICIT_STEPS:
                return
            if failure := solver.step():
                raise AccuracyError(f"the classical solver failed: {failure}")
        yield solver.dense_output()(time) if time else start


def _steps(times: Array) -> Array:
    """The gaps between times, made equal where they differ only by rounding."""
    steps = np.diff(times, prepend=0)
    typical = np.median(steps)
    return np.where(np.abs(steps - typical) <= 1e-15 * times[-1], typical, steps)


def _explicit_work(length: float, cost: float, size: int) -> float:
    return (_KRYLOV_SIZE + length) * (cost + 8 * size + 30_000)
