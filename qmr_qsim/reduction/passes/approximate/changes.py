"""What the passes that change a model's coefficients share: their limits, and their step.

Their bounds rest on Duhamel's formula. If two Lindblad generators differ by D, a state evolved by
each differs by at most t‖D‖ in trace norm. An expectation value then differs by at most t‖D‖ times
half the span of its observable. A term T of the Hamiltonian adds at most 2‖T‖ to ‖D‖, and a
jump L adds at most 2‖L‖². With a drive, t‖D‖ stands for the integral of ‖D‖.
"""

from collections.abc import Iterable, Mapping
from math import prod
from typing import TypeVar

import numpy as np

from ....arrays import Array
from ....dynamics.driven.drive import Drive
from ....model.drives.coefficient import Scalar, squared_size
from ....model.model import Model, derived
from ....model.norms import span
from ....model.operators.local import Local
from ....model.operators.sizes import matrix_norm
from ....model.operators.terms import Term, Terms
from ...parts import Parts, generator_of, rescaled, separated
from ...step import Pass, Step

T = TypeVar("T")

MOST_STEPS = 4
"""A pass offers no more, since each step costs a classical solution and an exact reduction."""
LARGEST_ANGLE = 0.5
"""A change of one coupling or rate that, times the last time, exceeds this is not a small one."""
LARGEST_DRIFT = 100
"""Duhamel's bound on the trace distance is often this much too large, but seldom more."""
_OFF = 1e-30
"""Stands for the size of a coefficient that is 0 up to the last time."""


class Norms(dict[Local, float]):
    """Bounds on spectral norms. Each local matrix is measured once."""

    def __missing__(self, local: Local) -> float:
        self[local] = matrix_norm(local.matrix)
        return self[local]

    def of_term(self, term: Term) -> float:
        return prod(self[local] for _, local in term)

    def of_sum(self, terms: Mapping[Term, complex]) -> float:
        return sum(abs(value) * self.of_term(term) for term, value in terms.items())


def with_unit_coefficients(model: Model, end: float) -> Model:
    """The same model, whose coefficients may be taken as 1 in a bound up to this time.

    The mean of |f| is at most 1 in the Hamiltonian, and that of |f|² is 1 in a jump. So a short
    pulse counts with its area. The Cauchy-Schwarz inequality covers a kink in |f|, and products of
    the parts of jumps.
    """
    if not model.generator.is_driven:
        return model
    model = separated(model)
    generator, drive = model.generator, Drive.of(model, end)
    starts, stops = drive.edges[:-1], drive.edges[1:]

    def squares(f: Scalar) -> Array:
        return np.abs(drive.integral(squared_size(f), starts, stops))

    coherent = {
        f: max(_OFF, float(np.sqrt(squares(f) * (stops - starts)).sum()) / drive.end)
        for f in generator.hamiltonian.coefficients
        if f != 1
    }
    dissipative = {
        f: max(_OFF, float(np.sqrt(squares(f).sum() / drive.end)))
        for f in {f for jump in generator.jumps for f in jump.coefficients} - {1}
    }
    return rescaled(model, coherent, dissipative)


def changed_step(
    origin: Pass,
    found: str,
    model: Model,
    hamiltonian: Parts[Terms],
    jumps: Iterable[Parts[Terms]],
    drift: float,
) -> Step:
    """The step to another generator, which moves an observable of norm 1 by at most `drift`."""
    changed = separated(derived(model, generator=generator_of(hamiltonian, jumps, model.dims)))
    copies = [{block: 1} for block in range(len(model.blocks))]
    bound = drift * span(model) / 2
    return Step(origin, "both", found, changed, copies, _unchanged, _unchanged, bound=bound)


def _unchanged(value: T) -> T:
    return value
