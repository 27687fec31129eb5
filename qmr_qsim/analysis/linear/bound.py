"""An exact lower bound on the dimension of any linear model with the same outputs."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from math import isqrt

import numpy as np

from ... import limits
from ...algebra.prime_numbers import Exact, Unrecognised, fitting_prime
from ...algebra.prime_ranks import LONGEST_ROW, centred, invariant_span, rank
from ...errors import LimitError
from ...reduction.result import Reduction
from .systems import System, entry_system

_WORK = 7.5e10
"""Multiplications for one basis: a minute or so, and enough for the largest dense linear model."""
_EXACT_ENTRIES = 300_000
"""Larger generators take longer to build than a proof is worth."""


def largest_basis(length: int) -> int:
    """How many vectors of this length are worth orthogonalising."""
    affordable = min(isqrt(int(_WORK / (length + 1))), limits.SPARSE_ENTRIES.most // (length + 1))
    return min(length, limits.LINEAR_DIMENSION.most, affordable)


def exact_systems(reduction: Reduction, by: str) -> Iterator[System]:
    """The models before any pass that rests on a tolerance, smallest first."""
    models = [reduction.full]
    for step in reduction.steps:
        if step.leak or step.origin.changes_basis:
            break
        models.append(step.model)
    for model in reversed(models):
        if sum(size**2 for size in model.blocks) <= _EXACT_ENTRIES:
            with suppress(LimitError):
                yield entry_system(model, by)


def lower_bound(systems: Iterable[System], by: str) -> int | None:
    """The dimension over a prime field of the first system whose numbers have an exact form."""
    for system in systems:
        if system.size <= LONGEST_ROW:
            with suppress(Unrecognised):
                return _prime_dimension(system, by)
    return None


def _prime_dimension(system: System, by: str) -> int:
    generator = Exact(system.matrix.data)
    seeds = {
        side: [Exact(parts) for parts in found]
        for side, found in system.seeds.items()
        if by in (side, "both")
    }
    prime = fitting_prime([generator, *(seed for found in seeds.values() for seed in found)])
    matrix = system.matrix.copy()
    matrix.data = centred(generator.residues(prime), prime)
    bases = []
    for side, found in seeds.items():
        rows = centred(np.array([seed.residues(prime).sum(axis=0) for seed in found]), prime)
        acting = matrix if side == "observables" else matrix.T
        bases.append(invariant_span(acting, rows, prime, largest_basis(system.size)))
    return len(bases[0]) if len(bases) == 1 else rank(bases[0] @ bases[1].T, prime)
