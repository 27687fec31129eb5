"""What the passes that change a model's coefficients share: their limits, and their step.

Their bounds rest on Duhamel's formula. If two Lindblad generators differ by D, a state evolved by
each differs by at most t‖D‖ in trace norm. An expectation value then differs by at most t‖D‖ times
half the span of its observable. A term T of the Hamiltonian adds at most 2‖T‖ to ‖D‖, and a
jump L adds at most 2‖L‖².
"""

from collections.abc import Iterable, Mapping
from math import prod
from typing import TypeVar

from ....model.model import Model, derived
from ....model.norms import matrix_norm, span
from ....model.operators.local import Local
from ....model.operators.terms import Term, Terms
from ...step import Pass, Step

T = TypeVar("T")

MOST_STEPS = 4
"""A pass offers no more, since each step costs a classical solution and an exact reduction."""
LARGEST_ANGLE = 0.5
"""A change of one coupling or rate that, times the last time, exceeds this is not a small one."""
LARGEST_DRIFT = 100
"""Duhamel's bound on the trace distance is often this much too large, but seldom more."""


class Norms(dict[Local, float]):
    """Bounds on spectral norms. Each local matrix is measured once."""

    def __missing__(self, local: Local) -> float:
        self[local] = matrix_norm(local.matrix)
        return self[local]

    def of_term(self, term: Term) -> float:
        return prod(self[local] for _, local in term)

    def of_sum(self, terms: Mapping[Term, complex]) -> float:
        return sum(abs(value) * self.of_term(term) for term, value in terms.items())


def changed_step(
    origin: Pass,
    found: str,
    model: Model,
    hamiltonian: Terms,
    jumps: Iterable[Terms],
    drift: float,
) -> Step:
    """The step to another generator, which moves an observable of norm 1 by at most `drift`."""
    changed = derived(model, hamiltonian=hamiltonian, jumps=tuple(jumps))
    copies = [{block: 1} for block in range(len(model.blocks))]
    bound = drift * span(model) / 2
    return Step(origin, "both", found, changed, copies, _unchanged, _unchanged, bound=bound)


def _unchanged(value: T) -> T:
    return value
