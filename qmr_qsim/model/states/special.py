"""The amplitudes of coherent states and of ground states."""

from collections.abc import Iterator
from math import prod

import numpy as np
from scipy import linalg
from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh
from scipy.special import gammainc, gammaln

from ... import limits
from ...arrays import Array, Sparse, csr
from ...errors import InputError, LimitError, warn
from ..operators.exponential import joined_groups
from ..operators.terms import Terms
from ..rounding import DOUBLE

_NEGLIGIBLE = 1e-20
"""Amplitudes below this share of the largest are left out of a coherent state."""
_CUT = 1e-3
"""A coherent state that loses more weight to the cutoff is told to the user."""
_DEGENERATE = 1e-10
"""With a gap below this share of H, rounding would decide more than 10⁻⁶ of the ground state."""
_DENSE = 512
"""Larger Hamiltonians on several sites go to the Lanczos method."""
_RESTARTS = 1000
_TOO_LARGE = "ground() diagonalises H on all the sites that its terms join."


def coherent_vector(alpha: complex, levels: int, site: int) -> Array:
    """αⁿ/√n! on these levels, normalised."""
    if not alpha:
        return np.eye(1, levels).ravel()
    n = np.arange(levels)
    logarithms = n * np.log(abs(alpha)) - gammaln(n + 1) / 2
    sizes = np.exp(logarithms - logarithms.max())
    sizes[sizes < _NEGLIGIBLE] = 0
    if (lost := gammainc(levels, abs(alpha) * abs(alpha))) > _CUT:
        warn(
            f"the {levels} levels of site {site} cut off a weight of {lost:.2g} from the coherent "
            f"state with |α| = {abs(alpha):.3g}, and the rest was normalised. Give the site more "
            "levels."
        )
    # Powers and not angles, so that the odd levels of |α⟩ + |−α⟩ cancel exactly.
    phases = np.cumprod(np.where(n, alpha / abs(alpha), 1))
    vector = sizes * phases
    return np.asarray(vector / np.linalg.norm(vector))


def ground_vectors(hamiltonian: Terms, sites: range) -> Iterator[tuple[range, Array]]:
    """The ground state on each of the shortest runs of sites that H does not couple."""
    groups = [group for group in joined_groups(hamiltonian) if group.sites][::-1]
    start = sites.start
    while start < sites.stop:
        stop, terms = start + 1, {}
        while groups and groups[-1].sites[0] < stop:
            group = groups.pop()
            stop = max(stop, group.sites[-1] + 1)
            terms.update(group.products)
        run = range(start, stop)
        limits.AMPLITUDES.check(prod(hamiltonian.dims[site] for site in run), _TOO_LARGE)
        yield run, _ground_vector(csr(Terms(terms, hamiltonian.dims).on(run)), run)
        start = stop


def _ground_vector(matrix: Sparse, run: range) -> Array:
    """Its first amplitude of about the largest size is real and positive."""
    if matrix.shape[0] == 1:
        return np.ones(1)
    norm = float(abs(matrix).sum(axis=0).max()) or 1.0
    matrix = (matrix if matrix.data.imag.any() else matrix.real) / norm
    gap, vector = _lowest(matrix, one_site=len(run) == 1)
    if gap <= _DEGENERATE:
        where = f"site {run[0]}" if len(run) == 1 else f"sites {run[0]} to {run[-1]}"
        raise InputError(
            f"the ground state is degenerate on {where}: the gap is {max(gap, 0) * norm:.2g}, "
            f"beside energies of {norm:.2g}. Add a small term that picks one, or use "
            "thermal(H, beta, n) for their mixture."
        )
    sizes = np.abs(vector)
    pivot = np.argmax(sizes > (1 - 1e-6) * sizes.max())
    noise = min(1e-12, 4 * DOUBLE / gap)
    return np.where(sizes > noise, vector * (sizes[pivot] / vector[pivot]), 0)


def _lowest(matrix: Sparse, *, one_site: bool) -> tuple[float, Array]:
    """The gap and the ground state of a Hermitian matrix whose norm is at most 1."""
    size, diagonal = matrix.shape[0], matrix.diagonal().real
    if matrix.count_nonzero() == np.count_nonzero(diagonal):
        first, second = np.argsort(diagonal)[:2]
        return float(diagonal[second] - diagonal[first]), np.eye(1, size, first)[0]
    if size <= _DENSE or (one_site and limits.DENSE_LEVELS.allows(size)):
        energies, vectors = linalg.eigh(matrix.toarray(), subset_by_index=[0, 1])
        return float(energies[1] - energies[0]), vectors[:, 0]
    starts = np.random.default_rng(0).normal(size=(2, size))

    def lanczos(lifted: Array, start: Array) -> tuple[float, Array]:
        # Shifted, since ARPACK's tolerance is relative to the eigenvalue, which may be zero.
        def apply(v: Array) -> Array:
            return np.asarray(matrix @ v - 2 * v + 3 * lifted * np.vdot(lifted, v))

        operator = LinearOperator(matrix.shape, apply, dtype=matrix.dtype)
        try:
            values, vectors = eigsh(operator, 1, which="SA", v0=start, maxiter=_RESTARTS)
        except ArpackError:
            raise LimitError(f"the Lanczos method found no ground state. {_TOO_LARGE}") from None
        return float(values[0]), vectors[:, 0]

    # One run cannot see a second state of the same energy, so the first is lifted out of the way.
    energy, vector = lanczos(np.zeros(size), starts[0])
    return lanczos(vector, starts[1])[0] - energy, vector
