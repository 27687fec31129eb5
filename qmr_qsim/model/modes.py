"""Which sites are modes: oscillators that were cut off at some number of levels."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from ..errors import InputError, located
from .operators.local import Local, describe
from .operators.symbolic import Operator, whole_number
from .operators.terms import Terms

_SAME_LADDER = 1e-6
"""Entries that agree this well are a ladder operator's, even if held in single precision."""


def written_modes(operators: Iterable[Operator], dims: tuple[int, ...]) -> set[int]:
    """The sites of three or more levels on which `create` or `destroy` was written."""
    factors = (factor for operator in operators for term in operator.terms for factor in term)
    return {on[0] for on, symbol in factors if symbol in ("create", "destroy") and dims[on[0]] > 2}


def ladder_sites(operators: Iterable[Terms]) -> set[int]:
    """The sites on which some factor is the matrix of a power of `create` or `destroy`."""
    factors: set[tuple[tuple[int, ...], Local]] = set()
    for operator in operators:
        factors.update(factor for term in operator.products for factor in term)
        # A matrix of the whole system was taken apart into basis matrices, so add those up again.
        if len(on := operator.sites) == 1 and len(operator.products) > 1:
            factors.add((on, Local(operator.on(on))))
    return {on[0] for on, local in factors if len(on) == 1 and _is_ladder(local)}


def checked_modes(modes: Any, dims: tuple[int, ...]) -> tuple[int, ...]:
    with located("modes"):
        if not isinstance(modes, list | tuple | range | set) and np.ndim(modes) != 1:
            raise InputError(f"expected a list of sites, such as [0] or [], not {describe(modes)}.")
        sites = sorted({whole_number(site, "a site") for site in modes})
        if sites and sites[-1] >= len(dims):
            raise InputError(f"there is no site {sites[-1]}: sites run from 0 to {len(dims) - 1}.")
    return tuple(site for site in sites if dims[site] > 2)


def _is_ladder(local: Local) -> bool:
    if local.size < 3:
        return False
    entries = local.entries
    shifts = np.unique((entries.col - entries.row)[entries.data != 0])
    # One entry alone could be any transition.
    if len(shifts) != 1 or not 0 < (power := abs(int(shifts[0]))) < local.size - 1:
        return False
    band = local.matrix.diagonal(int(shifts[0]))
    n = np.arange(1, len(band))
    return np.allclose(band[1:], band[:-1] * np.sqrt(1 + power / n), rtol=_SAME_LADDER, atol=0)
