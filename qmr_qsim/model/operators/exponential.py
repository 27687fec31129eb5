"""The exponential of an operator, which waits until the sites' dimensions are known."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from math import prod
from typing import Any

import numpy as np
from scipy import linalg, sparse

from ... import limits
from ...arrays import Matrix, adjoint, csr, dense, largest
from ...errors import InputError, located
from ..rounding import DOUBLE
from .local import Deferred, Local
from .symbolic import Operator, as_operator, dag
from .terms import Term, Terms, bind, support

_TOO_WIDE = "It is taken on all the sites that the operator's terms join."


def expm(operator: Any) -> Operator:
    """The exponential e^A of `operator`, on the levels that the model's sites have.

    Terms on sites that no other term joins are exponentiated apart, so a rotation of many spins
    needs no large matrix.

    >>> import qmr_qsim as qq
    >>> parity = qq.Model(0, [], {"p": qq.expm(3.141592653589793j * qq.num(0))}, dims=[3])
    >>> parity.observables["p"].matrix().diagonal().real.tolist()
    [1.0, -1.0, 1.0]
    """
    given = as_operator(operator)
    factors = [factor for product in given.terms for factor in product]
    sizes = [symbol.size for on, symbol in factors if not on and isinstance(symbol, Local)]
    if sizes and len(sizes) == len(factors):
        whole = bind(given, given.carried or (sizes[0],), split=False).sparse()
        local = Local(_of_matrix(whole), given.carried)
        return Operator({(((), local),): 1}, carried=given.carried)
    if given.carried or not factors:
        product, value = _exponential(given, given.carried or (1,))
        return Operator({product: value}, carried=given.carried)
    return Operator({(((), _Exponential(given)),): 1})


class _Exponential(Deferred):
    def __init__(self, argument: Operator, of: _Exponential | None = None) -> None:
        self.argument, self._adjoint_of = argument, of
        self._known: dict[tuple[int, ...], tuple[Term, complex]] = {}

    @property
    def adjoint(self) -> _Exponential:
        """It shares the matrices, so that e^A + (e^A)† is Hermitian to the last digit."""
        return self._adjoint_of or _Exponential(dag(self.argument), self)

    def term(self, dims: tuple[int, ...]) -> tuple[Term, complex]:
        if self._adjoint_of:
            factors, value = self._adjoint_of.term(dims)
            return tuple((sites, local.adjoint) for sites, local in factors), value.conjugate()
        if dims not in self._known:
            self._known[dims] = _exponential(self.argument, dims)
        return self._known[dims]


def with_arguments(operators: Iterable[Operator]) -> Iterator[Operator]:
    """These operators, and those inside their exponentials."""
    for operator in operators:
        yield operator
        symbols = dict.fromkeys(symbol for product in operator.terms for _, symbol in product)
        yield from with_arguments(s.argument for s in symbols if isinstance(s, _Exponential))


def joined_groups(operator: Terms) -> list[Terms]:
    """Its terms, in groups that share no site. A multiple of the identity is a group by itself."""
    homes: dict[int, set[int]] = {}
    for sites in operator.by_support():
        union = set(sites).union(*(homes.get(site, ()) for site in sites))
        homes |= dict.fromkeys(union, union)
    firsts = {site: min(home) for site, home in homes.items()}
    found: dict[int, Terms] = {}
    for term, value in operator.products.items():
        first = firsts[support(term)[0]] if term else -1
        found.setdefault(first, Terms({}, operator.dims)).products[term] = value
    return [found[first] for first in sorted(found)]


def _exponential(argument: Operator, dims: tuple[int, ...]) -> tuple[Term, complex]:
    factors, scale = [], 1 + 0j
    with located("expm()"):
        for group in joined_groups(bind(argument, dims)):
            limits.SPARSE_LEVELS.check(prod(dims[site] for site in group.sites), _TOO_WIDE)
            found = _of_matrix(group.on(group.sites))
            if group.sites:
                factors.append((group.sites, Local(found)))
            else:
                scale = dense(found).item()
    return tuple(factors), scale


def _of_matrix(exponent: Matrix) -> Matrix:
    diagonal = exponent.diagonal()
    with np.errstate(over="ignore", invalid="ignore"):
        if not largest(csr(exponent) - sparse.diags_array(diagonal)):
            found = csr(sparse.diags_array(np.exp(diagonal)))
        else:
            limits.DENSE_LEVELS.check(len(diagonal), _TOO_WIDE)
            found = csr(linalg.expm(dense(exponent)))
    if not np.isfinite(found.data).all():
        raise InputError("the exponential is too large for a floating-point number.")
    if not largest(exponent + adjoint(exponent)):
        # A unitary is known to this absolute precision, and rounding would hide its zeros.
        noise = 2 * DOUBLE * min(100, largest(exponent))
        for values in (found.data.real, found.data.imag):
            values[np.abs(values) < noise] = 0
        found.eliminate_zeros()
    return found
