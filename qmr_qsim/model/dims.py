"""The dimensions that QuTiP and Qiskit objects carry, and whether they fit a model's sites."""

from collections.abc import Sequence
from math import prod
from typing import TypeAlias

import numpy as np

from ..arrays import Matrix, largest, split_offset
from ..errors import InputError

Dims: TypeAlias = tuple[int, ...]

_SAME = 1e-12
"""Arrays that differ by this share of their largest entry are equal up to rounding."""


class Reversed(tuple[int, ...]):
    """The dimensions of a Qiskit object whose entries moved when site 0 was put leftmost."""


class Restricted(tuple[int, ...]):
    """The dimensions of an excitation-restricted space of QuTiP: one site for all its `modes`."""

    modes: Dims

    def advice(self) -> str:
        return (
            f"An excitation-restricted space of the modes {shown(self.modes)} is one site of "
            f"{self[0]} levels, so site numbers do not reach its modes. Build every operator and "
            "state in that same space, with enr_destroy and enr_fock, or none of them."
        )


def reordered(array: Matrix, dims: Dims) -> Matrix:
    """A vector, operator or superoperator with site 0 moved from the right to the left."""
    order = np.arange(prod(dims)).reshape(dims[::-1]).T.ravel()
    if array.shape[0] > len(order):
        order = np.add.outer(order * len(order), order).ravel()
    return array[order] if array.ndim == 1 else array[order][:, order]


def order_matters(array: Matrix, dims: Dims) -> bool:
    """Whether the array fits these sites, and means something else in Qiskit's order."""
    if len(dims) < 2 or array.shape[0] not in (prod(dims), prod(dims) ** 2):
        return False
    # Neither a vector's sign nor a matrix's offset has any effect.
    array, signs = (array, (1, -1)) if array.ndim == 1 else (split_offset(array)[1], (1,))
    moved = reordered(array, dims)
    return all(largest(moved - sign * array) > _SAME * largest(array) for sign in signs)


def shown(dims: Sequence[int]) -> str:
    """Dimensions as a user would type them, kept short."""
    if len(dims) > 4 and len(set(dims)) == 1:
        return f"[{dims[0]}] * {len(dims)}"
    return f"[{', '.join(map(str, dims[:12]))}{', …' * (len(dims) > 12)}]"


def check_dims(carried: Sequence[int] | None, dims: Sequence[int]) -> None:
    """Refuse an object that was built for other sites than those it is put on."""
    spaces = [own for own in (carried, dims) if isinstance(own, Restricted)]
    if carried is None or (tuple(carried) == tuple(dims) and len({s.modes for s in spaces}) < 2):
        return
    if spaces:
        raise InputError(spaces[0].advice())
    advice = "or put an operator on some of them with matrix(A, *sites)"
    if prod(carried) == prod(dims):
        advice = "or pass its bare array, which carries no dims"
    raise InputError(
        f"it carries dims {shown(carried)}, which conflict with {shown(dims)}. Build every "
        f"object on the same sites, {advice}."
    )
