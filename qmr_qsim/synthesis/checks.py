"""Tolerances, checks of input and of results, and the cache of finished blocks."""

from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache, wraps
from typing import Any, TypeVar, cast

import numpy as np

from ..arrays import ROUNDING, Array, adjoint, largest
from ..errors import AccuracyError, InputError
from .circuits.gates import Gates, apply, cx_count

NEGLIGIBLE = 1e-13
"""An angle or entry below this is the rounding of a few factorisations, and may be dropped."""

ACCURACY = 1e-9
"""How far a block may miss its matrix: above the rounding of 10⁵ gates, below any fault."""

INPUT_SLACK = 1e-7
"""Input this close to an isometry is projected onto one. Any further, and it is a mistake."""

PROBES = 8
"""Wider matrices are checked on this many random vectors, which a fault cannot hide from."""

CACHED_BLOCKS = 1024
CACHED_ENTRIES = 64 * 64

Function = TypeVar("Function", bound=Callable[..., Any])


def cached(function: Function) -> Function:
    """Remember results by the content of the first argument, an array. Never change a result."""

    @lru_cache(CACHED_BLOCKS)
    def by_content(content: bytes, shape: tuple[int, ...], *rest: Any) -> Any:
        return function(np.frombuffer(content, dtype=complex).reshape(shape), *rest)

    @wraps(function)
    def lookup(array: Array, *rest: Any) -> Any:
        array = np.asarray(array, dtype=complex)
        if array.size > CACHED_ENTRIES:
            return function(array, *rest)
        return by_content(array.tobytes(), array.shape, *rest)

    return cast(Function, lookup)


def check_qubits(qubits: Sequence[int]) -> None:
    if len(set(qubits)) != len(qubits):
        raise InputError(f"qubits: expected distinct qubits, got {list(qubits)}.")


def per_level(name: str, values: Any, qubits: Sequence[int], kind: type) -> Array:
    """`values` as an array with one finite entry for each level of `qubits`."""
    check_qubits(qubits)
    array: Array = np.asarray(values, dtype=kind)
    if array.shape != (1 << len(qubits),):
        raise InputError(f"{name}: expected {1 << len(qubits)} entries, got shape {array.shape}.")
    if not np.isfinite(array).all():
        raise InputError(f"{name}: expected finite numbers.")
    return array


def orthonormal(name: str, matrix: Array) -> Array:
    """The nearest isometry, by a Newton step, which unlike an SVD keeps exact zeros."""
    excess = adjoint(matrix) @ matrix - np.eye(matrix.shape[1])
    if not largest(excess) <= INPUT_SLACK:
        raise InputError(f"{name}: expected V†V = 1, but an entry is off by {largest(excess):.1e}.")
    return np.asarray(matrix - matrix @ excess / 2)


def stacked_kraus(kraus: Iterable[Array], qubits: Sequence[int]) -> Array:
    """Complete Kraus operators on `qubits`, as one array."""
    operators, size = [np.asarray(each, dtype=complex) for each in kraus], 1 << len(qubits)
    shapes = {operator.shape for operator in operators}
    if shapes != {(size, size)}:
        raise InputError(f"kraus: expected {size} × {size} matrices, got shapes {sorted(shapes)}.")
    return without_noise(orthonormal("kraus", np.concatenate(operators)).reshape(-1, size, size))


def without_noise(kraus: Array) -> Array:
    """Restore the zeros of Kraus operators. Those of low weight have rounding far above 10⁻¹⁶."""
    sizes = np.abs(kraus)
    effect = sizes * sizes.max(axis=(1, 2), keepdims=True)
    return np.where((effect <= ROUNDING / 4) & (sizes <= ACCURACY / 100), 0, kraus)


def distance(got: Array, wanted: Array, free_rows: bool = False) -> float:
    """The largest difference, up to a global phase or else a phase on each row."""
    overlap = (wanted.conj() * got).sum(axis=1 if free_rows else None, keepdims=True)
    return largest(got - np.exp(1j * np.angle(overlap)) * wanted)


def miss(gates: Gates, matrix: Array, free_rows: bool = False) -> float:
    """How far gates on the qubits 0, 1, … are from having `matrix` as their first columns."""
    rows, columns = matrix.shape
    probes = np.eye(columns, dtype=complex)
    if columns > PROBES:
        probes = np.exp(2j * np.pi * np.random.default_rng(0).random((columns, PROBES)))
    start = np.zeros((rows, probes.shape[1]), dtype=complex)
    start[:columns] = probes
    got = apply(gates, range(rows.bit_length() - 1), start)
    return distance(got, matrix @ probes, free_rows)


def cheapest(candidates: Iterable[Gates], error: Callable[[Gates], float], what: str) -> Gates:
    """The candidate with the fewest CX gates among those that pass their check; first on a tie."""
    least = np.inf
    for gates in sorted(candidates, key=cx_count):
        least = min(least, error(gates))
        if least <= ACCURACY:
            return gates
    raise AccuracyError(f"every circuit for {what} missed it, the best by {least:.1e}.")
