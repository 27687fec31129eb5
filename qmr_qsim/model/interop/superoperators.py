"""Turn a Liouvillian that is given as one superoperator into a Hamiltonian and jumps."""

from contextlib import suppress
from math import isqrt
from typing import Any

import numpy as np
from scipy import sparse

from ...arrays import ROUNDING, Sparse, adjoint, csr, dense, largest
from ...errors import InputError, warn
from ..dims import Dims
from ..operators.local import Local, checked_matrix
from ..operators.rate_matrices import LINDBLAD, Weights, rate_vectors
from ..operators.strings import String, significant_strings
from ..operators.symbolic import collect
from ..operators.terms import Terms
from ..rounding import SINGLE, TINY, precision
from .foreign import unwrapped_superoperator

_NEAR_NOISE = 100
"""Damping within this factor of the noise may be real, and cannot be read accurately."""


def checked_superoperator(value: Any) -> tuple[Sparse, Dims | None, float]:
    """A column-stacked generator, the dimensions that it carries, and its precision."""
    array, dims = unwrapped_superoperator(value)
    generator = csr(checked_matrix(array))
    if isqrt(generator.shape[0]) ** 2 != generator.shape[0]:
        raise InputError(f"on n levels it has n² rows, but this has {generator.shape[0]}.")
    return generator, dims, precision(array)


def lindblad_form(generator: Sparse, dims: Dims, rounding: float) -> tuple[Terms, list[Terms]]:
    """H and jumps, read at the finest precision at which the generator is of Lindblad form.

    So a weak process is kept beside a strong one, unless the generator itself shows noise.
    """
    single = rounding >= SINGLE
    levels = (SINGLE, TINY) if single else (ROUNDING, LINDBLAD)
    with suppress(InputError):
        return _read(generator, dims, *levels, noise=0)
    noise = (SINGLE if single else 10 * ROUNDING) * largest(generator)
    try:
        found = _read(generator, dims, *levels, noise)
    except InputError:
        if single:
            raise
        found = _read(generator, dims, 2 * SINGLE, TINY, noise)
        warn("it is of Lindblad form only to single precision. The rest was taken for rounding.")
    if noise / _NEAR_NOISE < largest(generator.diagonal().real) < noise * _NEAR_NOISE:
        warn(f"its rates are near its rounding, {noise:.1g}, and those below that are dropped.")
    return found


def _read(
    generator: Sparse, dims: Dims, rounding: float, forgiven: float, noise: float
) -> tuple[Terms, list[Terms]]:
    """From L(ρ) = Σ χ[a, b] F_a ρ F_b† in the basis of strings, where F_0 = 1.

    Entries are known to a relative `rounding` and an absolute `noise`. A defect is `forgiven`
    up to that share of the entries in which it arises.
    """
    size = isqrt(generator.shape[0])
    populations = generator[np.arange(size) * (size + 1)]
    loss = np.abs(populations.sum(axis=0))
    if np.any(loss > np.maximum(forgiven * abs(populations).sum(axis=0), 10 * noise)):
        raise InputError(
            f"it does not preserve trace: tr ρ changes at a rate of up to {loss.max():.3g}. "
            "Pass the generator of dρ/dt, not a channel, with both LρL† and −½{L†L, ρ} of every "
            "jump. For a generator of observables, pass its adjoint."
        )
    basis, chi = _process_matrix(generator, dims, rounding, noise / 10)
    if largest(chi - adjoint(chi)) > max(forgiven * largest(chi), 10 * noise):
        raise InputError(
            "it does not keep ρ Hermitian, so it is not a Lindblad generator. "
            "Check that H is Hermitian, and that its part is −i[H, ρ], with the factor −i."
        )

    def operator(weights: Weights) -> Terms:
        return Terms.of_strings({basis[k + 1]: weight for k, weight in weights}, dims)

    def strength(weights: Weights) -> float:
        jump = operator(weights)
        return largest(jump.on(jump.sites)) ** 2

    sites = [{site for site, _ in string} for string in basis[1:]]
    jumps = map(operator, rate_vectors(chi[1:, 1:], sites, rounding, forgiven, noise, strength))
    # The terms with F_0 on one side are Kρ + ρK†, and H = i(K − K†)/2.
    hamiltonian = collect(
        (key, 0.5j * part)
        for string, value in zip(basis[1:], dense(chi[1:, [0]]).ravel().tolist(), strict=True)
        for key, part in ((string, value), (_adjoint(string, dims), -value.conjugate()))
    )
    kept = {string: value for string, value in hamiltonian.items() if abs(value) > noise / 10}
    found = [Terms.of_strings(kept, dims), *jumps]
    if len(dims) == 1:
        found = [Terms.of_matrix(terms.on([0])) for terms in found]
    return found[0], found[1:]


def _process_matrix(
    generator: Sparse, dims: Dims, rounding: float, floor: float
) -> tuple[list[String], Sparse]:
    """With stacked columns the generator is Σ χ[a, b] conj(F_b) ⊗ F_a, on twice the sites."""
    count = len(dims)
    entries = []
    # The real part holds the rates. Expanding it alone keeps out the rounding of large frequencies.
    halves = (
        significant_strings(Local(half), tuple(range(2 * count)), dims * 2, rounding, floor)
        for half in (generator.real, 1j * generator.imag)
    )
    for string, value in collect(item for half in halves for item in half.items()).items():
        left = tuple((site - count, label) for site, label in string if site >= count)
        right = string[: len(string) - len(left)]
        conjugated_ys = sum(label == 2 and dims[site] == 2 for site, label in right)
        entries.append((left, right, value * (-1) ** conjugated_ys))
    basis = sorted({(), *(string for entry in entries for string in entry[:2])})
    index = {string: k for k, string in enumerate(basis)}
    rows, columns = ([index[entry[side]] for entry in entries] for side in (0, 1))
    values = [value for _, _, value in entries]
    return basis, sparse.csr_array((values, (rows, columns)), (len(basis),) * 2, dtype=complex)


def _adjoint(string: String, dims: Dims) -> String:
    return tuple(
        (site, label if (d := dims[site]) == 2 else label % d * d + label // d)
        for site, label in string
    )
