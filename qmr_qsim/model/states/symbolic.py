"""States as the user writes them, before the sites' dimensions are known."""

from __future__ import annotations

import cmath
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from numbers import Complex, Number, Real
from typing import Any, cast

from ... import limits
from ...arrays import Matrix, dense
from ...errors import InputError
from ..dims import Dims
from ..interop.foreign import is_function, kind, unwrapped
from ..operators.local import Local, checked_array, describe
from ..operators.symbolic import Operator, as_operator, whole_number
from ..rounding import check_total

_PAULI_KINDS = ("qiskit.Pauli", "qiskit.SparsePauliOp")


class State:
    """A state. Pure ones add with complex weights, and the sum is normalised in the model."""

    __array_ufunc__ = None  # so that `numpy_number * state` comes here

    @property
    def takes_operators(self) -> bool:
        """Whether `operator * self` is a state."""
        return True

    def __add__(self, other: Any) -> State:
        if isinstance(other, Number) and not other:  # where `sum` starts
            return self
        return Superposition(_summands(self) + _summands(as_state(other)))

    __radd__ = __add__

    def __sub__(self, other: Any) -> State:
        return self + -as_state(other)

    def __rsub__(self, other: Any) -> State:
        return (-self).__add__(other)

    def __neg__(self) -> State:
        return self * -1

    def __mul__(self, weight: complex) -> State:
        if not isinstance(weight, Number):
            raise InputError(
                f"a state can be multiplied only by a number, but got {describe(weight)}. "
                "An operator goes on its left. To put states side by side use tensor(a, b)."
            )
        return Superposition(tuple((weight * w, state) for w, state in _summands(self)))

    def __rmul__(self, factor: Any) -> State:
        if isinstance(factor, Number | State):
            return self * cast(complex, factor)
        return Applied(as_operator(factor), self, kind(factor) in _PAULI_KINDS)

    __rmatmul__ = __rmul__

    def __truediv__(self, divisor: Any) -> State:
        if not isinstance(divisor, Number) or not divisor:
            raise InputError("a state can be divided only by a number other than zero.")
        return self * (1 / cast(complex, divisor))


@dataclass(frozen=True)
class Ket(State):
    levels: tuple[int, ...]


@dataclass(frozen=True)
class DickeKet(State):
    count: int
    excited: int


@dataclass(frozen=True)
class Mixed(State):
    count: int


@dataclass(frozen=True)
class Thermal(State):
    hamiltonian: Operator
    beta: float
    count: int
    own_sites: bool = False
    """Whether the Hamiltonian came whole from Qiskit, and so counts its own qubits from 0."""


@dataclass(frozen=True)
class Coherent(State):
    alpha: complex


@dataclass(frozen=True)
class Ground(State):
    hamiltonian: Operator
    count: int
    own_sites: bool = False


@dataclass(frozen=True)
class Applied(State):
    """A pure state after an operator."""

    operator: Operator
    state: State
    own_sites: bool = False


@dataclass(frozen=True)
class FromModel(State):
    """A density matrix of all sites, which a higher layer computes from the model itself."""

    solve: Callable[[Any], Matrix]


@dataclass(frozen=True, eq=False)
class Explicit(State):
    """A vector or a density matrix, on as many sites as its size fills."""

    array: Matrix
    dims: Dims | None = None


@dataclass(frozen=True)
class OperatorState(State):
    """A density matrix of the whole system, written as an operator."""

    operator: Operator


@dataclass(frozen=True)
class Superposition(State):
    summands: tuple[tuple[complex, State], ...]


@dataclass(frozen=True)
class Mixture(State):
    branches: tuple[tuple[float, State], ...]


@dataclass(frozen=True)
class Tensor(State):
    parts: tuple[State, ...]


def _summands(state: State) -> tuple[tuple[complex, State], ...]:
    return state.summands if isinstance(state, Superposition) else ((1, state),)


def as_state(value: Any) -> State:
    if isinstance(value, State):
        return value
    if is_function(value):
        raise InputError("expected a state, but got a function. Call it, as in ket([0, 1]).")
    if isinstance(value, Operator) or kind(value) in _PAULI_KINDS:
        return _operator_state(as_operator(value))
    value, dims = unwrapped(value)
    array = checked_array(value, "a state, a vector or a density matrix")
    if array.ndim == 1 or (array.ndim == 2 and array.shape[1] == 1):
        return Explicit(dense(array).ravel(), dims)
    if array.ndim == 2 and array.shape[0] == array.shape[1]:
        return Explicit(array, dims)
    got = f"shape {array.shape}" if array.ndim else describe(value)
    advice = " A row is a bra: pass its ket." * (array.shape[:-1] == (1,))
    raise InputError(f"expected a state, a vector or a density matrix, but got {got}.{advice}")


def _operator_state(operator: Operator) -> State:
    """A matrix that names no sites can cover some of them. Any other operator covers all."""
    match list(operator.terms.items())[:2]:
        case [((((), Local() as local),), value)]:
            return Explicit(local.matrix if value == 1 else value * local.matrix, operator.carried)
    return OperatorState(operator)


def ket(levels: Iterable[int]) -> State:
    """The basis state |l₀ l₁ …⟩.

    Args:
        levels: The level of each site, from left to right, counted from 0.

    Returns:
        A pure state. Pure states add with complex weights, and the model normalises the sum.
    """
    if not isinstance(levels, Iterable) or isinstance(levels, str):
        raise InputError(f"ket() takes a list such as [0, 1], but got {describe(levels)}.")
    return Ket(tuple(whole_number(level, "a level") for level in levels))


def dicke(n: int, k: int) -> State:
    """The Dicke state: the equal superposition of all ways to put `k` of `n` qubits in level 1."""
    if whole_number(k, "dicke()'s k") > _site_count(n):
        raise InputError(f"dicke(n, k) needs k ≤ n, but got n = {n} and k = {k}.")
    return DickeKet(int(n), int(k))


def mixed(n: int) -> State:
    """The maximally mixed state of `n` sites, which is the identity divided by its trace."""
    return Mixed(_site_count(n))


def thermal(hamiltonian: Any, beta: float, n: int) -> State:
    """The thermal state exp(−βH)/Z.

    Args:
        hamiltonian: H, written with the model's site numbers. A bare matrix acts on the n sites.
        beta: The inverse temperature β.
        n: The number of sites that the state covers.

    Returns:
        A mixed state of n sites.
    """
    if not isinstance(beta, Real) or not math.isfinite(beta):
        raise InputError(f"thermal()'s beta must be a finite real number, not {describe(beta)}.")
    own_sites = kind(hamiltonian) in _PAULI_KINDS
    return Thermal(as_operator(hamiltonian), float(beta), _site_count(n), own_sites)


def coherent(alpha: complex) -> State:
    """The coherent state |α⟩ of one site, for the complex number `alpha`.

    Its amplitudes are the exact ones, ∝ αⁿ/√n!, cut to the site's levels and normalised. There is
    a warning if that cuts off a weight above 0.001.
    """
    if not isinstance(alpha, Complex) or not cmath.isfinite(alpha):
        raise InputError(f"coherent()'s alpha must be a finite number, not {describe(alpha)}.")
    return Coherent(complex(alpha))


def ground(hamiltonian: Any, n: int) -> State:
    """The ground state of a Hamiltonian. If it is degenerate, making the model is an error.

    Args:
        hamiltonian: H, written with the model's site numbers. A bare matrix acts on the n sites.
        n: The number of sites that the state covers.

    Returns:
        A pure state of n sites, whose largest amplitude is real and positive.
    """
    return Ground(as_operator(hamiltonian), _site_count(n), kind(hamiltonian) in _PAULI_KINDS)


def solved(state: State, matrix: Callable[[FromModel], State]) -> State:
    """The state, with this in place of each part that is computed from the model."""
    match state:
        case FromModel():
            return matrix(state)
        case Tensor(parts):
            return Tensor(tuple(solved(part, matrix) for part in parts))
        case Mixture(branches):
            return Mixture(tuple((p, solved(branch, matrix)) for p, branch in branches))
    return state


def mixture(branches: Iterable[tuple[float, Any]]) -> State:
    """The statistical mixture Σ p ρ.

    Args:
        branches: Pairs (p, state) of states on the same sites, whose probabilities add to 1.

    Returns:
        A mixed state of those sites.
    """
    pairs = list(branches) if isinstance(branches, Iterable) else []
    if not pairs or not all(isinstance(p, tuple | list) and len(p) == 2 for p in pairs):
        raise InputError("mixture() takes a list of pairs: mixture([(0.3, a), (0.7, b)]).")
    if not all(isinstance(p, Real) and p >= 0 for p, _ in pairs):
        raise InputError("mixture() needs a probability from 0 to 1 first in each pair.")
    total = math.fsum(p for p, _ in pairs)
    check_total(total, "mixture()'s probabilities must add to 1, but add to")
    return Mixture(tuple((float(p) / total, as_state(state)) for p, state in pairs if p))


def tensor(*parts: Any) -> State:
    """The tensor product of states.

    Args:
        *parts: States, vectors or density matrices, which take the sites from left to right.

    Returns:
        A state of all their sites.
    """
    listed = parts[0] if len(parts) == 1 and isinstance(parts[0], list | tuple) else ()
    if listed and not any(isinstance(part, Number | list | tuple) for part in listed):
        parts = tuple(listed)
    joined = tuple(map(as_state, parts))
    if any(isinstance(part, OperatorState) and not part.operator.carried for part in joined):
        raise InputError("tensor() joins states. Operators on different sites multiply: A * B.")
    return Tensor(joined)


def _site_count(n: int) -> int:
    limits.SITES.check(whole_number(n, "the number of sites"))
    return int(n)
