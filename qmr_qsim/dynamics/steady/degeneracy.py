"""Tell equal energies of a closed model from a splitting too small to see, as by tunnelling."""

from contextlib import suppress

import numpy as np
from scipy import sparse

from ...algebra.prime_numbers import Exact, Unrecognised, fitting_prime
from ...algebra.prime_ranks import centred, invariant_span
from ...algebra.wedderburn import runs
from ...arrays import ROUNDING, Array, Sparse, dense, largest
from ...model.model import Model
from ...model.operators.terms import Terms
from .conservation import FAINT, fine_splittings

_EQUAL = 1e-11
"""Energies this close, beside the largest, are equal once all terms are of one size."""
_BARRIER = (1e-22, 1e-11)
"""Tunnelling that is too slow to see passes through weights between these. Rounding lies below."""


def is_degenerate(
    model: Model, levels: Array, hamiltonian: Sparse, basis: Array, labels: Array
) -> bool:
    """Whether the eigenvectors in `basis` that share a label have exactly the same energy.

    `hamiltonian` is the model's on `levels`, up to a multiple of the identity.
    """
    count = len(np.unique(labels))
    if count == len(labels):
        return True
    if largest(fine_splittings(model)[levels]):
        return False
    terms = model.hamiltonian
    sizes, entries = np.array([*terms.sizes.values()]), np.abs(hamiltonian.data)
    faint = any((x[x > 0] < FAINT * x.max(initial=0)).any() for x in (sizes, entries))
    if not faint:
        with suppress(Unrecognised):
            return _distinct_energies(hamiltonian, count + 1) <= count
    # With no exact form, the energies must stay equal when no term is small, and show no barrier.
    if len(sizes) > 1 and _distinct_when_levelled(terms, levels) > count:
        return False
    shared = np.bincount(labels)[labels] > 1
    members = labels[shared][:, None] == np.unique(labels[shared])
    weights = np.abs(basis[:, shared]) ** 2 @ members
    links = sparse.triu(hamiltonian, 1).data
    if (np.abs(links[links != 0]) < FAINT * largest(hamiltonian)).any():
        return False
    return not ((_BARRIER[0] < weights) & (weights < _BARRIER[1])).any()


def _distinct_energies(hamiltonian: Sparse, most: int) -> int:
    """The degree of its minimal polynomial over a prime field, up to `most`."""
    real, imaginary = hamiltonian.real, hamiltonian.imag
    form = (
        sparse.block_array([[real, -imaginary], [imaginary, real]]) if largest(imaginary) else real
    )
    matrix = sparse.csr_array(form, copy=True)
    prime = fitting_prime([exact := Exact(matrix.data)])
    matrix.data = centred(exact.residues(prime), prime)
    seed = np.random.default_rng(0).integers(prime, size=(1, matrix.shape[0]))
    return len(invariant_span(matrix, centred(seed, prime), prime, most))


def _distinct_when_levelled(terms: Terms, levels: Array) -> int:
    """How many energies there are once each size of term is replaced by one between 1 and 2."""
    sizes = terms.sizes
    kinds = runs(np.log([[size] for size in sizes.values()]), ROUNDING)
    targets = np.random.default_rng(0).uniform(1, 2, len(kinds))[kinds]
    scaled = {t: terms.products[t] * x / sizes[t] for t, x in zip(sizes, targets, strict=True)}
    energies = np.linalg.eigvalsh(dense(Terms(scaled, terms.dims).sparse()[levels][:, levels]))
    return int(runs(energies[:, None], _EQUAL * largest(energies)).max()) + 1
