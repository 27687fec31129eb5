"""Operators as the user writes them: sums of products of small matrices on numbered sites."""

from __future__ import annotations

import cmath
from collections.abc import Hashable, Iterable
from functools import lru_cache
from numbers import Integral, Number
from typing import Any, TypeAlias, TypeVar, cast

import numpy as np

from ... import limits
from ...arrays import ROUNDING
from ...errors import InputError
from ...text import counted
from ..dims import Dims, Restricted, Reversed, check_dims, shown
from ..interop.foreign import PauliTerm, pauli_terms, unwrapped
from ..rounding import DOUBLE
from .local import FERMIONS, Local, Symbol, checked_local, symbol_adjoint

PlacedSymbol: TypeAlias = tuple[tuple[int, ...], Symbol]
"""The sites, and the symbol that acts on them. With no sites, it acts on the whole system."""
Product: TypeAlias = tuple[PlacedSymbol, ...]
Key = TypeVar("Key", bound=Hashable)

_PAULI_PRODUCTS: dict[tuple[Symbol, Symbol], tuple[complex, str | None]] = {
    **{(a, a): (1, None) for a in "XYZ"},
    **{(a, b): (1j, c) for a, b, c in ("XYZ", "YZX", "ZXY")},
    **{(b, a): (-1j, c) for a, b, c in ("XYZ", "YZX", "ZXY")},
}


class Operator:
    """A sum of products of local operators, which needs no matrix and no dimensions yet.

    Combine them with `+ - * / ** @`. A number stands for that multiple of the identity, and a
    matrix for an operator on the whole system.
    """

    __array_ufunc__ = None  # so that `numpy_number * operator` comes here

    def __init__(
        self,
        terms: dict[Product, complex],
        earlier: Operator | None = None,
        carried: Dims | None = None,
    ) -> None:
        self.carried = carried  # the whole system's dimensions, from a QuTiP or Qiskit object
        self._terms = terms
        self._earlier = earlier  # a summand not merged yet, which keeps `sum` linear in time

    @property
    def terms(self) -> dict[Product, complex]:
        if self._earlier is not None:
            chain: list[dict[Product, complex]] = []
            link: Operator | None = self
            while link is not None:
                chain.append(link._terms)
                link = link._earlier
            self._terms = collect(term for terms in reversed(chain) for term in terms.items())
            self._earlier = None
            limits.TERMS.check(len(self._terms))
        return self._terms

    def __getstate__(self) -> dict[str, Any]:
        """With the sum merged: a long chain of summands would exhaust the stack in `pickle`."""
        merged = self.terms
        return vars(self) | {"_terms": merged}

    def __add__(self, other: Any) -> Operator:
        summand = as_operator(other)
        return Operator(summand.terms, earlier=self, carried=_common_dims(self, summand))

    __radd__ = __add__

    def __sub__(self, other: Any) -> Operator:
        return self + -as_operator(other)

    def __rsub__(self, other: Any) -> Operator:
        return -self + as_operator(other)

    def __neg__(self) -> Operator:
        return self * -1

    def __pos__(self) -> Operator:
        return self

    def __mul__(self, other: Any) -> Operator:
        if getattr(other, "takes_operators", False):  # a state, which forms A * state itself
            return NotImplemented
        factor = _as_factor(other)
        left, right = self.terms, factor.terms
        limits.TERMS.check(len(left) * len(right))
        return Operator(
            collect(_multiply(p, q, a * b) for p, a in left.items() for q, b in right.items()),
            carried=_common_dims(self, factor),
        )

    def __rmul__(self, other: Any) -> Operator:
        return _as_factor(other) * self

    __matmul__ = __mul__
    __rmatmul__ = __rmul__

    def __truediv__(self, divisor: Any) -> Operator:
        if not isinstance(divisor, Number) or not divisor:
            raise InputError("an operator can be divided only by a number other than zero.")
        return self * (1 / cast(complex, divisor))

    def __pow__(self, exponent: int) -> Operator:
        if not isinstance(exponent, Integral) or exponent < 0:
            raise InputError(f"an operator's power must be 0, 1, 2, …, but got {exponent!r}.")
        limits.POWER.check(exponent * max(map(len, self.terms), default=1))
        result = Operator({(): 1}, carried=self.carried)
        for _ in range(exponent):
            result = result * self
        return result

    def __repr__(self) -> str:
        return f"<Operator of {counted(len(self.terms), 'term')}>"


def _common_dims(first: Operator, second: Operator) -> Dims | None:
    if first.carried:
        check_dims(second.carried, first.carried)
    if isinstance(second.carried, Reversed | Restricted):
        return second.carried
    return first.carried or second.carried


def collect(terms: Iterable[tuple[Key, complex]]) -> dict[Key, complex]:
    """Add the coefficients of equal keys, and drop those that cancel."""
    totals: dict[Key, complex] = {}
    scales: dict[Key, float] = {}
    for key, value in terms:
        if key in totals:
            scales[key] = max(scales.get(key, 0), abs(totals[key]), abs(value))
            totals[key] += value
        elif value:
            totals[key] = value
    for key, scale in scales.items():
        # The key () is the identity. A small remainder of large offsets may be meant, so it stays.
        if abs(totals[key]) <= (2 * DOUBLE if key == () else ROUNDING) * scale < cmath.inf:
            del totals[key]
    return totals


def _multiply(left: Product, right: Product, value: complex) -> tuple[Product, complex]:
    factors = left + right
    if not left or not right or any(len(sites) != 1 or s in FERMIONS for sites, s in factors):
        return factors, value
    product: list[PlacedSymbol] = []
    for sites, symbol in sorted(factors, key=lambda factor: factor[0]):
        rule = product and product[-1][0] == sites and _PAULI_PRODUCTS.get((product[-1][1], symbol))
        if rule:
            product.pop()
            value *= rule[0]
            if rule[1]:
                product.append((sites, rule[1]))
        else:
            product.append((sites, symbol))
    return tuple(product), value


def as_operator(value: Any) -> Operator:
    if isinstance(value, Operator):
        return value
    if isinstance(value, Number) and not isinstance(value, bool):
        return Operator({(): complex(value)} if value else {})  # type: ignore[call-overload]
    return matrix(value)


def _as_factor(value: Any) -> Operator:
    """A factor of a product, in which True and False count as 1 and 0, as in (i == j) * X(i)."""
    return as_operator(int(value) if isinstance(value, bool | np.bool_) else value)


def whole_number(value: Any, name: str, least: int = 0) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        advice = " Divide with // to keep a number whole." if isinstance(value, float) else ""
        raise InputError(f"{name} must be a whole number from {least} up, not {value!r}.{advice}")
    return int(value)


def dag(operator: Any) -> Operator:
    """The adjoint A† of `operator`, which may also be a matrix or a QuTiP or Qiskit operator."""
    given = as_operator(operator)
    terms = {
        tuple((sites, symbol_adjoint(s)) for sites, s in reversed(product)): value.conjugate()
        for product, value in given.terms.items()
    }
    return Operator(terms, carried=given.carried)


def matrix(rows: Any, *sites: int) -> Operator:
    """The operator that acts as a given square matrix on some sites.

    Args:
        rows: The matrix, as nested lists or as an object of NumPy, SciPy, QuTiP or Qiskit.
        *sites: The sites that it acts on, the first being its leftmost Kronecker factor. With
            none, it acts on the whole system. Subsystem k of a QuTiP object, or qubit k of a
            Qiskit object, goes on the k-th of these sites.

    Returns:
        An operator, which can be added to and multiplied with others.
    """
    places = tuple(whole_number(site, "a site") for site in sites)
    if len(set(places)) < len(places):
        raise InputError(f"matrix() needs different sites, but got {list(places)}.")
    paulis = pauli_terms(rows)
    array, dims = unwrapped(rows) if paulis is None else (None, (2,) * rows.num_qubits)
    if places and dims and len(places) != len(dims):
        if isinstance(dims, Restricted):
            raise InputError(dims.advice())
        raise InputError(
            f"matrix() got an object with dims {shown(dims)}, so it needs "
            f"{counted(len(dims), 'site')}, not {list(places)}."
        )
    if paulis is None:
        local = array if isinstance(array, Local) else checked_local(array, dims)
        return Operator({((places, local),): 1}, carried=None if places else dims)
    if not places:
        return pauli_operator(paulis, rows.num_qubits)
    return pauli_operator((tuple((places[k], a) for k, a in p), value) for p, value in paulis)


def pauli_operator(terms: Iterable[PauliTerm], qubits: int = 0) -> Operator:
    """A sum of Pauli strings, on a system of so many qubits if that is known."""
    products: list[tuple[Product, complex]] = [
        (tuple(((site,), letter) for site, letter in sorted(string)), value)
        for string, value in terms
    ]
    total = collect(products)
    if not qubits:
        return Operator(total)
    mirrored = {tuple(((qubits - 1 - k,), a) for (k,), a in p[::-1]): v for p, v in total.items()}
    return Operator(total, carried=_qubits(qubits, lopsided=mirrored != total))


@lru_cache(maxsize=8)
def _qubits(count: int, *, lopsided: bool) -> Dims:
    """The dimensions of so many qubits. They are cached, since every jump carries a copy."""
    return Reversed((2,) * count) if lopsided else (2,) * count
