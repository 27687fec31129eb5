"""A proved bound on a product formula's error, for models too large to measure it on.

Maps act on observables here, and ‖G‖ is the diamond norm, which is 1 for a channel. The error of
n steps S against the exact steps E is Σⱼ Sⁿ⁻ʲ⁻¹ (S − E) Eʲ O, so each step counts once:

- S − E is a sum of commutators of the factors, between channels (`commutators`).
- The gates of a factor miss its exponential by its defect.
- Either counts only as far as the observable has reached that factor (`light_cone`).

The bound is for exact arithmetic, and for steps that are all alike (`Scheme.one_way`).
"""

from collections.abc import Callable
from math import ceil

import numpy as np

from ....arrays import Array
from ....model.norms import observable_span
from ..circuits import TrotterCircuits
from ..formula import Formula, Scheme
from ..system import System
from .commutators import clashes, splitting_errors
from .light_cone import INTERVALS, reach

_CONES = 64
"""Beyond so many terms of observables, neighbours share a light cone, to keep the work linear."""


def error_bound(circuits: TrotterCircuits, scheme: Scheme) -> Callable[[int], float]:
    """From a number of steps to the most that any observable can be off, at any of the times."""
    span, end = circuits.problem.span, float(circuits.problem.times.max())
    parts = zip(circuits.families, scheme.formulas, strict=True)
    bounds = [_family_bound(family.system, formula, span, end) for family, formula in parts]
    # Sets of blocks share one probability, but sets of sites each add their own error.
    joined = sum if len(circuits.problem.model.dims) > 1 else max
    return lambda steps: joined([bound(steps) for bound in bounds]) + span * circuits.dropped_blocks


def _family_bound(
    system: System, formula: Formula, span: float, end: float
) -> Callable[[int], float]:
    factors = [*formula.outer, *(factor for layer in formula.layers for factor in layer)]
    order = 2 if formula.outer else 1
    graph = clashes(factors)
    splitting = splitting_errors(factors, graph, order)
    halved = range(len(formula.outer), len(factors) - len(formula.layers[-1])) if order == 2 else ()
    inexact = [(k, factor) for k, factor in enumerate(factors) if factor.defect[0]]

    spans, cones = np.array([[span / 2]]), None
    if system.labels is None and graph is not None and factors:
        shares, supports = _terms(system)
        if (cones := reach(factors, graph, supports, end)) is not None:
            spans = shares / 2

    def bound(steps: int) -> float:
        step = end / steps
        errors = splitting * step ** (order + 1)
        for k, factor in inexact:
            errors[k] += 2 * factor.miss(step / 2) if k in halved else factor.miss(step)
        seen = np.full((INTERVALS, spans.shape[1]), errors.sum())
        if cones is not None:
            # Within a step the layers act in turn, so an error looks that much further ahead.
            ahead = ceil((len(formula.layers) + 4) * INTERVALS / steps)
            inside = cones[ahead : ahead + INTERVALS] @ errors
            seen[: len(inside)] = inside
        return steps * float((spans @ seen.mean(axis=0)).max())

    return bound


def _terms(system: System) -> tuple[Array, list[set[tuple[int, int]]]]:
    """The observables' terms in groups: each observable's span in each, and each one's support.

    A support has pairs of a qubit and the axis that the terms commute with there, or else 0.
    """
    terms = []
    for row, observable in enumerate(system.observables.values()):
        for sites, term in observable.without_offset()[1].by_support().items():
            axes = system.axes(term)
            support = tuple((q, axes.get(q, 0)) for q in system.registers.qubits(sites))
            terms.append((support, row, observable_span(term)))
    distinct = sorted({support for support, _, _ in terms})
    count = max(1, min(_CONES, len(distinct)))
    group = {support: k * count // len(distinct) for k, support in enumerate(distinct)}
    spans = np.zeros((len(system.observables), count))
    supports: list[set[tuple[int, int]]] = [set() for _ in range(count)]
    for support, row, span in terms:
        spans[row, group[support]] += span
        supports[group[support]].update(support)
    return spans, supports
