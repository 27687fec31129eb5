"""The small matrices that operators are made of."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from ... import limits
from ...arrays import PAULIS, Matrix, adjoint, compact, csr, dense, split_offset
from ...errors import InputError
from ..interop.foreign import is_function
from ..rounding import DOUBLE, precision

SHARED_LEVELS = 16
"""Equal matrices up to this size become one object, so that their terms merge."""


class Local:
    """A matrix that can be a dictionary key, with its sites' dimensions if it came with them."""

    shared = False

    def __init__(
        self, matrix: Matrix, dims: tuple[int, ...] | None = None, precision: float = DOUBLE
    ) -> None:
        self.dims = dims
        self.precision = precision
        self.matrix = compact(matrix)
        self.size: int = matrix.shape[0]

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy of a shared matrix is shared again, so that its terms still merge."""
        if self.shared:
            return _shared, (self.matrix.tobytes(), self.size)
        return Local, (self.matrix, self.dims, self.precision)

    @cached_property
    def entries(self) -> Any:
        return sparse.coo_array(self.matrix)

    @cached_property
    def adjoint(self) -> Local:
        return Local(adjoint(self.matrix), self.dims, self.precision)

    @cached_property
    def offset(self) -> complex:
        """The multiple of the identity that dominates it, or 0."""
        return split_offset(self.matrix)[0]


class Deferred(ABC):
    """A factor that names no sites, and becomes matrices once the dimensions are known."""

    @property
    @abstractmethod
    def adjoint(self) -> Deferred: ...

    @abstractmethod
    def term(
        self, dims: tuple[int, ...]
    ) -> tuple[Sequence[tuple[tuple[int, ...], Local]], complex]:
        """Its matrices, each with its sites, and its coefficient."""


Symbol: TypeAlias = str | tuple[int, int] | Local | Deferred
"""A name such as "Sx", the levels of a transition, a matrix, or an exponential."""

FERMIONS: dict[Symbol, Symbol] = {"fdestroy": "destroy", "fcreate": "create"}
"""Each fermion operator, and what it does on its own site. Their order in a product matters."""

_ADJOINT_NAMES = {"Sp": "Sm", "Sm": "Sp", "destroy": "create", "create": "destroy"}
_ADJOINT_NAMES |= {"fdestroy": "fcreate", "fcreate": "fdestroy"}


def symbol_adjoint(symbol: Symbol) -> Symbol:
    if isinstance(symbol, Local | Deferred):
        return symbol.adjoint
    return symbol[::-1] if isinstance(symbol, tuple) else _ADJOINT_NAMES.get(symbol, symbol)


def symbol_matrix(symbol: Symbol, size: int) -> Matrix:
    """What a symbol means on `size` levels."""
    assert not isinstance(symbol, Deferred)
    if isinstance(symbol, Local):
        if symbol.size != size:
            advice = " For a superoperator use Model.from_liouvillian." * (symbol.size == size**2)
            raise InputError(
                f"the matrix has {symbol.size} rows, but acts on {size} levels.{advice}"
            )
        return symbol.matrix
    if isinstance(symbol, tuple):
        if max(symbol) >= size:
            raise InputError(f"there is no level {max(symbol)}: levels run from 0 to {size - 1}.")
        return sparse.csr_array(([1.0], ([symbol[0]], [symbol[1]])), shape=(size, size))
    if symbol in ("X", "Y", "Z"):
        if size != 2:
            raise InputError(
                f"{symbol} needs a qubit, but the site has {size} levels. "
                f"For a larger spin use S{symbol.lower()}."
            )
        return PAULIS["IXYZ".index(symbol)]
    n = np.arange(size, dtype=float)
    if symbol in ("num", "Sz"):
        return sparse.diags_array(n if symbol == "num" else (size - 1) / 2 - n)
    steps = n if symbol in ("destroy", "create") else n * (size - n)
    up = sparse.diags_array(np.sqrt(steps[1:]), offsets=1, shape=(size, size))
    ladders = {"destroy": up, "create": up.T, "Sp": up, "Sm": up.T}
    return {**ladders, "Sx": (up + up.T) / 2, "Sy": (up - up.T) / 2j}[symbol]


def normalised(matrix: Matrix) -> tuple[complex, Local | None]:
    """Split off a scale, so that multiples of a matrix are equal. The identity is None."""
    size = matrix.shape[0]
    if size > SHARED_LEVELS:
        return 1, Local(matrix)
    array = dense(matrix)
    scale = complex(array.flat[np.argmax(np.abs(array))])
    if not scale or np.array_equal(array, scale * np.eye(size)):
        return scale, None
    if split_offset(array)[0]:  # dividing would round away what stands beside the offset
        return 1, _shared((array + 0.0).tobytes(), size)
    return scale, _shared((array / scale + 0.0).tobytes(), size)


@lru_cache(maxsize=4096)
def _shared(content: bytes, size: int) -> Local:
    local = Local(np.frombuffer(content, dtype=complex).reshape(size, size))
    local.shared = True
    return local


def checked_array(value: Any, expected: str) -> Matrix:
    """A private complex copy of the user's array."""
    if sparse.issparse(value):
        limits.SPARSE_LEVELS.check(max(value.shape))
    try:
        if isinstance(value, str | bytes | bool) or value is None:
            raise TypeError
        array = csr(value).copy() if sparse.issparse(value) else np.array(value, dtype=complex)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"expected {expected}, but got {describe(value)}.") from None
    if not np.isfinite(array.data if sparse.issparse(array) else array).all():
        raise InputError("the array holds an infinite or undefined (NaN) entry.")
    return array


def checked_matrix(value: Any) -> Matrix:
    if describe(value) == "a state" and not hasattr(value, "__array__"):
        raise InputError(
            "expected an operator, but got a state. tensor() joins only states; "
            "operators on different sites multiply: matrix(A, 0) * matrix(B, 1). "
            "The projector on a level k is transition(site, k, k)."
        )
    array = checked_array(value, "an operator or a square matrix of numbers")
    if array.ndim != 2 or array.shape[0] != array.shape[1] or not array.shape[0]:
        is_vector = array.ndim == 1 or array.shape[1:] == (1,)
        advice = " For the projector on a state vector, pass |ψ⟩⟨ψ|." * is_vector
        raise InputError(
            f"expected an operator or a square matrix, but got shape {array.shape}.{advice}"
        )
    return array


def checked_local(value: Any, dims: tuple[int, ...] | None = None) -> Local:
    return Local(checked_matrix(value), dims, precision(value))


def describe(value: Any) -> str:
    """What a value is, in a user's words."""
    if isinstance(value, list | tuple | range):
        return "a list"
    if isinstance(value, str):
        return f"the text {value[:40]!r}"
    if value is None or isinstance(value, int | float | complex):
        return repr(value)
    kinds = {kind.__name__ for kind in type(value).__mro__}
    if "TimeDependent" in kinds:
        return f"{'a number' if 'Coefficient' in kinds else 'an operator'} that depends on time"
    if "State" in kinds:
        return "a state"
    if is_function(value):
        return "a function"
    return "an operator" if "Operator" in kinds else f"an object of type {type(value).__name__}"
