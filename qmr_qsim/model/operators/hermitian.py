"""Operators that must be Hermitian, and are so only up to their rounding."""

from math import inf

from ...arrays import ROUNDING, adjoint
from ...errors import InputError, warn
from ..rounding import DOUBLE, SINGLE, TINY, tolerance
from .local import Local
from .symbolic import Operator, dag
from .terms import Terms, bind

_UNREMARKABLE = 1e-12
"""Double precision rarely leaves more. A larger defect may be a weak term with no adjoint."""
_BESIDE_OFFSET = 1e-2
"""The rounding of a large offset may excuse a defect of at most this share of the other terms."""


def hermitian(operator: Operator, dims: tuple[int, ...], refusal: str) -> Terms:
    """(A + A†)/2, if A differs from that by no more than the precision of its matrices explains."""
    terms = bind(operator, dims)
    symbols = (symbol for product in operator.terms for _, symbol in product)
    precisions = [symbol.precision for symbol in symbols if isinstance(symbol, Local)]
    rounding = max(precisions, default=DOUBLE)
    forgiven = tolerance(rounding)
    offset, scale, defect = terms.asymmetry(forgiven)
    # Named operators carry no rounding, so a defect among them is compared with the terms on its
    # own sites. It is then likely to be a weak term whose adjoint was forgotten.
    unmatched = defect and not precisions and defect > _UNREMARKABLE * _unmatched_scale(terms)
    if defect <= ROUNDING * scale and not unmatched:
        return terms
    from_offset = max(4 * rounding * offset, min(forgiven * offset, _BESIDE_OFFSET * scale))
    size = f"A − A† reaches {defect:.3g}, beside terms of size {scale:.3g}"
    if defect > max(forgiven * scale, from_offset):
        raise InputError(f"{refusal} ({size}. If that is rounding, pass (A + dag(A)) / 2.)")
    silent = TINY if rounding >= SINGLE else _UNREMARKABLE
    if unmatched or defect > silent * min(scale + offset, scale / _BESIDE_OFFSET):
        warn(f"it is not quite Hermitian: {size}. This was taken for rounding, and removed.")
    parts = (_hermitian_part(group) for group in terms.by_support().values())
    return bind(sum(parts, start=Operator({})), dims, split=False)


def _unmatched_scale(terms: Terms) -> float:
    """The size of the terms on those sites where they are not Hermitian by themselves."""
    sizes = (group.asymmetry(tolerance(DOUBLE)) for group in terms.by_support().values())
    scales = (scale for _, scale, defect in sizes if defect > tolerance(DOUBLE) * scale > 0)
    return max(scales, default=inf)


def _hermitian_part(group: Terms) -> Operator:
    """(A + A†)/2 for terms on the same sites. A single matrix stays a single term."""
    match list(group.products):
        case [((sites, _),)]:
            matrix = group.on(sites)
            return Operator({((sites, Local((matrix + adjoint(matrix)) / 2)),): 1})
    return (group + dag(group)) / 2
