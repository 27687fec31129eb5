"""Put operators that depend on time on sites of known dimension."""

from collections import defaultdict
from collections.abc import Hashable, Iterator

from ...arrays import ROUNDING
from ..generator import Combination
from ..operators.symbolic import dag
from ..operators.terms import Terms, bind
from .coefficient import Coefficient, Scalar, added
from .operators import DrivenOperator


def bound(operator: DrivenOperator, dims: tuple[int, ...]) -> Combination:
    return _merged([(bind(part, dims), f) for f, part in operator.parts.items()], dims)


def hermitian_part(written: Combination) -> Combination:
    """(H + H†)/2, as Hermitian operators with real coefficients."""
    pairs = []
    for operator, f in zip(written.operators, written.coefficients, strict=True):
        real, imaginary = halves(operator)
        pairs += [(real, f.real), (imaginary, -1 * f.imag)]
    return _merged(pairs, written.operators[0].dims)


def halves(part: Terms) -> Iterator[Terms]:
    """Hermitian B and C with A = B + iC. One that is only rounding is set to zero."""
    for half in (part, bind(-1j * part, part.dims, split=False)):
        if bind(1j * half, part.dims, split=False).is_hermitian():
            yield Terms({}, part.dims)
        else:
            yield half if half.is_hermitian() else bind((half + dag(half)) / 2, part.dims)


def _merged(pairs: list[tuple[Terms, Scalar]], dims: tuple[int, ...]) -> Combination:
    """Varying parts whose operators are multiples of one another become one. Constants go first."""
    constant = bind(0, dims)
    varying: dict[Terms, Scalar] = {}
    alike: dict[Hashable, list[Terms]] = defaultdict(list)
    for operator, f in pairs:
        if not isinstance(f, Coefficient):
            constant = bind(constant + f * operator, dims, split=False)
        elif any(all(m.entries.nnz for _, m in term) for term in operator.products):
            for earlier in (group := alike[frozenset(operator.products)]):
                ratios = [value / earlier.products[t] for t, value in operator.products.items()]
                if all(abs(ratio / ratios[0] - 1) <= ROUNDING for ratio in ratios):
                    varying[earlier] = added(varying[earlier], f * ratios[0])
                    break
            else:
                group.append(operator)
                varying[operator] = f
    if constant.products or not varying:
        varying = {constant: 1} | varying
    return Combination(tuple(varying), tuple(varying.values()))
