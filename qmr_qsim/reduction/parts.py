"""The Hamiltonian and each jump as parts: an operator for each coefficient, with 1 for constants.

A reduction takes the coefficients for independent unknowns, and maps the parts one by one. Its
result then serves every pulse shape (Grigoletto et al., arXiv:2510.25546).
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from math import log2
from typing import TypeAlias, TypeVar

from ..model.drives.coefficient import Coefficient, Scalar, factored
from ..model.generator import Combination, Generator
from ..model.model import Model, derived
from ..model.operators.terms import Terms

T = TypeVar("T")
Parts: TypeAlias = Mapping[Scalar, T]

FIXED: tuple[Scalar, ...] = (1,)
"""The coefficients of a jump that does not depend on time."""
_OCTAVES = 10
"""Parts are balanced by powers of 2¹⁰. That rounds nothing, and leaves most parts as they are."""


def parts_of(term: Combination) -> dict[Scalar, Terms]:
    if term.is_fixed:
        return {1: term.operators[0]}
    shared: dict[Scalar, list[tuple[Terms, Scalar]]] = defaultdict(list)
    for operator, f in zip(term.operators, term.coefficients, strict=True):
        is_function = isinstance(f, Coefficient)
        shared[f if is_function else 1].append((operator, 1 if is_function else f))
    sums = {f: Combination(*zip(*pairs, strict=True)).total for f, pairs in shared.items()}
    return {f: operator for f, operator in sums.items() if operator.products}


def generator_of(
    hamiltonian: Parts[Terms], jumps: Iterable[Parts[Terms]], dims: tuple[int, ...]
) -> Generator:
    """Parts that are zero are left out, and the constant part comes first."""

    def combined(parts: Parts[Terms]) -> Combination | None:
        kept = sorted((f for f, part in parts.items() if part.products), key=lambda f: f != 1)
        return Combination(tuple(parts[f] for f in kept), tuple(kept)) if kept else None

    coherent = combined(hamiltonian) or Combination((Terms({}, dims),))
    return Generator(coherent, tuple(filter(None, map(combined, jumps))))


def pruned(generator: Generator, dims: tuple[int, ...]) -> Generator:
    """Without the parts that have become zero."""
    return generator_of(parts_of(generator.hamiltonian), map(parts_of, generator.jumps), dims)


def families(jumps: Iterable[Parts[T]]) -> dict[tuple[Scalar, ...], list[list[T]]]:
    """The jumps by their coefficients. Only those of one family may mix, or change places."""
    orders: dict[frozenset[Scalar], tuple[Scalar, ...]] = {}
    found: dict[tuple[Scalar, ...], list[list[T]]] = defaultdict(list)
    for jump in filter(None, jumps):
        order = orders.setdefault(frozenset(jump), tuple(jump))
        found[order].append([jump[f] for f in order])
    return dict(found)


def separated(model: Model) -> Model:
    """The same model, in which coefficients that differ only by a factor have become one.

    The parts are also brought to about one size. A faint part may have a huge coefficient, and
    must not pass for rounding beside the others.
    """
    if not model.generator.is_driven:
        return model
    hamiltonian = _without_factors(model.generator.hamiltonian)
    jumps = list(map(_without_factors, model.generator.jumps))
    plain = derived(model, generator=generator_of(hamiltonian, jumps, model.dims))
    return rescaled(plain, _balancing([hamiltonian]), _balancing(jumps))


def rescaled(model: Model, coherent: Parts[float], dissipative: Parts[float]) -> Model:
    """The same model, with these factors moved from each coefficient into its operators."""

    def moved(term: Combination, factors: Parts[float]) -> dict[Scalar, Terms]:
        scales = [factors.get(f, 1) for f in term.coefficients]
        operators = tuple(map(_times, term.operators, scales))
        coefficients = tuple(f * (1 / c) for f, c in zip(term.coefficients, scales, strict=True))
        return parts_of(Combination(operators, coefficients))

    hamiltonian = moved(model.generator.hamiltonian, coherent)
    jumps = (moved(jump, dissipative) for jump in model.generator.jumps)
    return derived(model, generator=generator_of(hamiltonian, jumps, model.dims))


def _times(operator: Terms, factor: complex) -> Terms:
    return Combination((operator,), (factor,)).total


def _without_factors(term: Combination) -> dict[Scalar, Terms]:
    factors, rests = zip(*map(factored, term.coefficients), strict=True)
    return parts_of(Combination(tuple(map(_times, term.operators, factors)), rests))


def _balancing(terms: Sequence[Parts[Terms]]) -> dict[Scalar, float]:
    sizes: dict[Scalar, float] = defaultdict(float)
    for f, part in (pair for parts in terms for pair in parts.items()):
        sizes[f] = max([sizes[f], *part.sizes.values()])
    aim = sizes.pop(1, 0) or max(sizes.values(), default=0)
    steps = {f: round(log2(aim / size) / _OCTAVES) for f, size in sizes.items() if size}
    return {f: 2.0 ** (_OCTAVES * count) for f, count in steps.items()}
