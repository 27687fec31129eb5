"""Models that are no chains, and the means to look at the steps of one formula."""

from unittest.mock import patch

import numpy as np

import qmr_qsim as qq
from qmr_qsim import limits
from qmr_qsim.compiler.budget import ErrorBudget
from qmr_qsim.compiler.options import Options
from qmr_qsim.compiler.problem import Problem
from qmr_qsim.compiler.trotter.circuits import TrotterCircuits
from qmr_qsim.compiler.trotter.error.bracket import Bracket
from qmr_qsim.compiler.trotter.error.estimated import StepEstimator
from qmr_qsim.compiler.trotter.error.measured import MeasuredError
from qmr_qsim.dynamics.offsets import without_offsets
from qmr_qsim.reduction.reference import Reference


def star(count):
    """One excitation, on a leaky hub with unequal couplings to detuned spins."""
    rng = np.random.default_rng(1)
    couplings, detunings = rng.uniform(0.3, 1, count), rng.normal(size=count)
    hamiltonian = sum(
        couplings[k] * (qq.X(0) * qq.X(k) + qq.Y(0) * qq.Y(k)) / 2 + detunings[k] * qq.Z(k) / 2
        for k in range(1, count)
    )
    states = {"hub": qq.ket([1] + [0] * (count - 1))}
    return qq.Model(hamiltonian, [0.5 * qq.Sp(0)], {"z": qq.Z(0)}, states, times=[1, 2])


def all_to_all(count):
    bonds = sum(qq.Z(i) * qq.Z(j) for i in range(count) for j in range(i))
    hamiltonian = 2 * bonds / count + 0.8 * sum(qq.X(i) for i in range(count))
    observables = {"mean": sum(qq.Z(i) for i in range(count)) / count}
    return qq.Model(hamiltonian, [], observables, {"up": qq.ket([0] * count)}, times=[1, 2, 3])


def laid_out(model):
    centred, offsets = without_offsets(model)
    reference = Reference(model, model.times, 0.01)
    problem = Problem(centred, offsets, model.times, Options(), ErrorBudget(0.01), reference)
    return TrotterCircuits(problem, labelled=False)


def estimated_and_measured(model, way, order=1):
    """The steps of the symmetric formula with jumps of this order. The second are within 10%."""
    circuits = laid_out(model)
    scheme = next(circuits.schemes([(True, order)]))
    estimate = getattr(StepEstimator(circuits, is_chain=False), way)(scheme)
    with patch.object(limits, "MEASURING_WORK", limits.Limit("work", 10**12)):
        error = MeasuredError(circuits)
        bracket = Bracket(scheme.order, error.target, estimate.steps if estimate else 1)
        while not (bracket.is_closed or 0 < bracket.enough <= 1.1 * bracket.too_few):
            bracket = bracket.after(error.without_luck(scheme, bracket.trial))
    return estimate and estimate.steps, bracket.enough
