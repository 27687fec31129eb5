"""The modes of a sparse generator of norm about 1 that decay slowest, or not at all."""

from math import inf

import numpy as np
from scipy import sparse
from scipy.linalg import schur
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs, splu

from ... import limits
from ...arrays import Array, Sparse, adjoint, largest
from ...errors import AccuracyError, LimitError
from ...model.model import Model
from ..liouvillian import Liouvillian
from ..solver import TOO_LARGE

_ZERO = 1e-13
"""Rates below this share of the fastest are what rounding leaves of 0."""
_CLEAR = 1e3
"""A rate must exceed `_ZERO` by this factor, or a result that rests on it is mostly rounding."""
_DENSE_NULL, _DENSE_SPECTRUM = 300, 1000
"""Sizes up to which dense factorisations are the faster."""
_SHIFT = 1e-12
"""Makes the generator invertible, and lies a hundred times below any rate that is accepted."""
_FAR = 1e-7
"""Beside modes that decay this fast, two sweeps of inverse iteration find every steady state."""
_CANCELLED = 4e-16
_MOST_MODES = 256
"""More steady states than this are left to the dense method."""
_BAND_WORK = 3e12
"""Size × bandwidth² of a sparse factorisation that takes a minute or two."""
_ARNOLDI_WORK = 5e10
"""Arnoldi's method stops after so many multiplications, or a fifth if a dense one can follow."""
_ARNOLDI_TOLERANCE = 1e-12
"""Over twenty fastest periods, this keeps a rate of 0 below `_ZERO`."""
_REPEATABLE = 1e-4
"""The gap must come out again to this share. Rounding moves a triple eigenvalue by 1e-5."""
_DISTINCT = 1e-4
"""Modes from Arnoldi's method that differ by less are one."""


class Resolution:
    """Tells rates from rounding, and refuses those in between."""

    def __init__(self, leak: float) -> None:
        self.zero = _ZERO + 10 * leak
        if _CLEAR * self.zero > 1:
            raise AccuracyError(
                "rounding in the reduction is too large beside the rates that are left to settle "
                "the long-time limit. Write the full model in a rotating frame."
            )

    def nonzero(self, rates: Array) -> Array:
        moving = rates > self.zero
        if (unclear := rates[moving & (rates < _CLEAR * self.zero)]).size:
            raise self.unresolved(unclear.min())
        return moving

    def slowest(self, rates: Array) -> float:
        return float(rates[self.nonzero(rates)].min(initial=inf))

    def unresolved(self, rate: float) -> AccuracyError:
        return AccuracyError(
            f"a process is {1 / rate:.0e} times slower than the fastest, which is too near to "
            "rounding to settle the long-time limit. If the fastest is a frequency, use a rotating "
            "frame. Otherwise simulate to the times that matter."
        )


def prepared(model: Model) -> tuple[Liouvillian, Resolution]:
    limits.SOLVER_ENTRIES.check(sum(size**2 for size in model.blocks), TOO_LARGE)
    generator = Liouvillian.of(model)
    return generator, Resolution(model.leak / generator.norm if generator.norm else 0)


def require_resolved_jumps(generator: Liouvillian, resolution: Resolution) -> None:
    """Refuse a jump too weak to tell from rounding, since it still decides where a state ends."""
    slowest = min((largest(jump) ** 2 / generator.norm for jump in generator.jumps), default=1)
    if slowest < resolution.zero:
        raise resolution.unresolved(slowest)


def random_combination(columns: Array, rng: np.random.Generator) -> Array:
    return np.asarray(columns @ rng.normal(size=columns.shape[1]))


def null_spaces(matrix: Sparse, swap: Sparse, resolution: Resolution) -> tuple[Array, Array]:
    """Orthonormal columns for the conserved quantities, and for the steady states.

    `swap` takes each coordinate to the one across the diagonal, where both are among these.
    """
    size = matrix.shape[0]
    if size > _DENSE_NULL and (found := _by_inverse_iteration(matrix, swap, resolution)):
        return found
    limits.LINEAR_DIMENSION.check(size, f"There are over {_MOST_MODES} steady states. {TOO_LARGE}")
    left, values, right = np.linalg.svd(matrix.toarray())
    null = ~resolution.nonzero(values)
    return left[:, null], right[null].T


def _by_inverse_iteration(
    matrix: Sparse, swap: Sparse, resolution: Resolution
) -> tuple[Array, Array] | None:
    size, rng = matrix.shape[0], np.random.default_rng(0)
    # In the complex entries of the density matrix the factors are far sparser, since frequencies
    # then stand on the diagonal, and no entry is coupled to its mirror image.
    paired = sparse.diags_array(swap.sum(axis=1))
    to_entries = sparse.eye_array(size) + (1j - 1) / 2 * (paired - swap)
    entries = sparse.csc_array(to_entries @ matrix @ adjoint(to_entries))
    sizes = abs(to_entries) @ abs(matrix) @ abs(to_entries)
    entries = sparse.csc_array(entries.multiply(abs(entries) > _CANCELLED * sizes))
    # The ordering adds the matrix to its transpose, in which signed entries would cancel.
    places = np.argsort(reverse_cuthill_mckee(abs(matrix)))
    rows, columns = matrix.nonzero()
    if size * float(np.abs(places[rows] - places[columns]).max()) ** 2 > _BAND_WORK:
        raise LimitError(
            f"{size:,} entries of the density matrix are coupled too widely to solve for the "
            "steady state. Simulate it to a long time, or reduce it if that is not yet done."
        )
    factors = splu(
        sparse.csc_array(entries - _SHIFT * sparse.eye_array(size)), diag_pivot_thresh=0.1
    )

    def null_space(width: int, side: str) -> Array:
        block = rng.normal(size=(size, width))
        for sweep in range(6):
            solved = adjoint(to_entries) @ factors.solve(to_entries @ block, trans=side)
            block = np.linalg.qr(solved.real)[0]
            image = (matrix.T if side == "H" else matrix) @ block
            _, values, turn = np.linalg.svd(image, full_matrices=False)
            if sweep and ((values < _ZERO / 100) | (values > _FAR)).all():
                break
        return np.asarray(block @ turn[~resolution.nonzero(values)].T)

    for width in (4, 32, _MOST_MODES):
        if (right := null_space(width, "N")).shape[1] < width:
            if (left := null_space(width, "H")).shape != right.shape:
                raise AccuracyError("the steady states could not be told from the slowest decay.")
            return left, right
    return None


def slowest_decay(
    matrix: Sparse, trace: Array, resolution: Resolution, known: float
) -> tuple[float, int]:
    """The least rate of decay above 0, or infinity, and how many modes seem not to decay.

    Only rates below `known` are checked. `trace` marks the populations.
    """
    size = matrix.shape[0]
    if size > _DENSE_SPECTRUM:
        if found := _by_arnoldi(matrix.T, resolution):
            # Modes with one eigenvalue come as one random mixture, which then is not the trace.
            rate, lasting = found
            columns = np.column_stack([lasting, trace / (np.linalg.norm(trace) or 1)])
            return rate, int(np.linalg.matrix_rank(columns, _DISTINCT)) if lasting.size else 0
        limits.LINEAR_DIMENSION.check(size, f"Sparse iteration did not find the gap. {TOO_LARGE}")
    square = matrix.toarray()
    rate = resolution.slowest(rates := -np.linalg.eigvals(square).real)
    if rate < known * (1 - _REPEATABLE**2):
        order = np.random.default_rng(0).permutation(size)
        again = resolution.slowest(-np.linalg.eigvals(square.T[order][:, order]).real)
        if not abs(again - rate) <= _REPEATABLE * rate:
            raise AccuracyError("the gap is too sensitive to rounding: two computations disagree.")
    return rate, int((rates <= resolution.zero).sum())


def lasting_modes(matrix: Sparse, resolution: Resolution) -> Array:
    """Columns that span the modes that seem not to decay."""
    if matrix.shape[0] > _DENSE_SPECTRUM and (found := _by_arnoldi(matrix, resolution)):
        return found[1]
    limits.LINEAR_DIMENSION.check(matrix.shape[0], TOO_LARGE)
    _, vectors, count = schur(matrix.toarray(), sort=lambda real, _: -real <= resolution.zero)
    return np.asarray(vectors[:, :count])


def _by_arnoldi(matrix: Sparse, resolution: Resolution) -> tuple[float, Array] | None:
    """The slowest rate above 0 and the lasting modes, from the largest eigenvalues of e^(At).

    Those of A nearest 0 would miss modes that turn fast.
    """
    step, steps, terms = 4 / float(abs(matrix).sum(axis=0).max()), 5, 32

    def advance(vector: Array) -> Array:
        for _ in range(steps):
            term = vector
            for order in range(1, terms):
                term = (matrix @ term) * (step / order)
                vector = vector + term
        return vector

    propagator = LinearOperator(matrix.shape, advance, dtype=float)
    start = np.random.default_rng(0).normal(size=matrix.shape[0])
    work = _ARNOLDI_WORK / (5 if limits.LINEAR_DIMENSION.allows(len(start)) else 1)
    for count in (8, 48):
        width = 3 * count + 16
        restarts = int(work / (width * steps * terms * (matrix.nnz + 5000)))
        if not restarts:
            break
        try:
            values, modes = eigs(
                propagator, count, v0=start, ncv=width, maxiter=restarts, tol=_ARNOLDI_TOLERANCE
            )
        except ArpackError:
            break
        rates = -np.log(np.abs(values)) / (step * steps)
        if (rate := resolution.slowest(rates)) < inf:
            lasting = modes[:, rates <= resolution.zero]
            return rate, np.hstack([lasting.real, lasting.imag])
    return None
