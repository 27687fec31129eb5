"""Measure the error of Trotter steps: their very gates, against the classical solution.

Three engines can apply the gates: to the few basis states that they reach, to a tensor network, or
to a whole ket or density matrix. They are tried in turn, and the first that does not refuse counts.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, cached_property

import numpy as np

from .... import limits
from ....arrays import Array, largest
from ....dynamics.network.convergence import Converged
from ....dynamics.network.solver import is_chain
from ....errors import LimitError
from ....model.unfolding import seen
from ....progress import announce
from ....reduction.reference import UNCERTAINTY_SHARE
from ....text import counted
from ...program.network import network_values
from ..circuits import TrotterCircuits
from ..families import Simulator
from ..formula import Scheme
from .dense import OVERHEAD, WorkLimit
from .few_states import FewStatesSimulator

_COARSE = 2.0
"""A step in which some factor turns by more than this is outside the range of its series."""
_EARLIER = 4.0
"""How many times the allowed error is tolerated shortly before the last time."""
_MATRIX_QUBITS = {"open": 8, "closed": 16}
"""Up to this width, density matrices or kets are quicker than the tensor network."""
_LISTED_QUBITS = 7
"""From this width, a list of basis states can be quicker than a whole density matrix."""

_DURATIONS = 8
"""About how many durations of each factor one trial needs."""

_Engine = Callable[[Scheme, int], Converged]


class MeasuredError:
    def __init__(self, circuits: TrotterCircuits, share: float = 1.0) -> None:
        """It may do this `share` of the work that the limits allow."""
        self.circuits, self.problem = circuits, circuits.problem
        self.reference, self.target = self.problem.reference, circuits.budget.left
        self.work, self.network_work = WorkLimit(share), limits.Meter(limits.NETWORK_WORK, share)
        model = self.problem.model
        self.on_sites = len(model.dims) > 1
        self.is_wide = (
            self.on_sites
            and circuits.qubits > _MATRIX_QUBITS["open" if model.generator.jumps else "closed"]
        )
        self.on_network = self.is_wide and is_chain(model)
        self._misses = cache(self._measured)
        self._refusals: dict[tuple[_Engine, Scheme], LimitError] = {}

    def at_times(self, scheme: Scheme, steps: int) -> float:
        """The largest error of any value that was asked for, with its uncertainty added."""
        misses = self._misses(scheme, steps)
        return largest(misses[np.isin(self.reference.solution.times, self.reference.asked)])

    def without_luck(self, scheme: Scheme, steps: int) -> float:
        """The same, or more if the steps meet the target only by chance.

        An oscillation with the wrong frequency crosses the right one now and then. So the values
        must also be nearly right a little earlier, and coarse steps must stay right when halved.
        """
        error = self._judged(self._misses(scheme, steps))
        if error > self.target or scheme.fastest * self.problem.times.max() / steps < _COARSE:
            return error
        return max(error, self.at_times(scheme, 2 * steps))

    def _judged(self, misses: Array) -> float:
        is_asked = np.isin(self.reference.solution.times, self.reference.asked)
        return largest(np.where(is_asked, misses, misses / _EARLIER))

    def _measured(self, scheme: Scheme, steps: int) -> Array:
        """The largest error at each time of the reference."""
        announce(f"Measuring the error of {counted(steps, 'step')} at order {scheme.order}")
        self.work.spend(_DURATIONS * _synthesis_work(scheme))
        for engine in self._engines():
            if (engine, scheme) not in self._refusals:
                try:
                    found = engine(scheme, steps)
                except LimitError as refusal:
                    self._refusals[engine, scheme] = refusal
                else:
                    return self._distances(found)
        raise self._refusals[engine, scheme]

    def _engines(self) -> list[_Engine]:
        """Those that apply, with the quickest first."""
        is_whole = self.on_sites and len(self.circuits.families) == 1
        is_listed = is_whole and self.circuits.qubits >= _LISTED_QUBITS
        engines = (
            (self._by_few_states, is_listed),
            (self._by_network, self.on_network),
            (self._by_matrices, True),
        )
        return [engine for engine, applies in engines if applies]

    def _distances(self, found: Converged) -> Array:
        """What the gates add to the error that the budget has charged for approximations."""
        right = self.reference.solution
        plain = found.values - right.values(self.problem.offsets)
        misses = np.abs(seen(plain, self.problem.model)).max(axis=(0, 1))
        total = misses + right.uncertainty + found.uncertainty
        return np.asarray((total - self.problem.approximation_error).clip(0))

    @cached_property
    def _few_states(self) -> FewStatesSimulator:
        # With more states than this, the whole ket or density matrix is about as quick.
        qubits = (
            self.circuits.qubits
            if self.problem.model.generator.jumps
            else self.circuits.qubits // 2
        )
        return FewStatesSimulator(self.circuits.families[0].system, self.work, 2**qubits // 2)

    def _by_few_states(self, scheme: Scheme, steps: int) -> Converged:
        parts = [
            (weight, self._few_states.values(scheme.formulas[0], partitions))
            for weight, partitions in scheme.partitions(self.reference.solution.times, steps)
        ]
        values = np.sum([weight * found.values for weight, found in parts], axis=0)
        distance = sum(abs(weight) * found.uncertainty for weight, found in parts)
        return Converged(values, self.problem.span * distance)

    @cached_property
    def _simulators(self) -> list[Simulator]:
        return [family.simulator(self.work) for family in self.circuits.families]

    def _by_matrices(self, scheme: Scheme, steps: int) -> Converged:
        model, simulators = self.problem.model, self._simulators
        states, times = list(model.states), self.reference.solution.times
        totals = np.zeros((len(states), len(model.observables), len(times)))
        for weight, partitions in scheme.partitions(times, steps):
            parts = zip(self.circuits.families, simulators, scheme.formulas, strict=True)
            for family, simulator, formula in parts:
                rows = [states.index(name) for name in family.system.states]
                totals[rows] += weight * simulator.values(formula, partitions)
        return Converged(totals, 0.0)

    def _by_network(self, scheme: Scheme, steps: int) -> Converged:
        def is_decided(found: Converged) -> bool:
            error = self._judged(self._distances(found))
            is_close = found.uncertainty < self.target / 10
            return error - 3 * found.uncertainty > self.target or (
                error <= self.target and is_close
            )

        self.work.spend(OVERHEAD * len(scheme.formulas[0].factors))
        times, aim = self.reference.solution.times, UNCERTAINTY_SHARE * self.problem.options.error
        pairs = zip(scheme.formulas, self.circuits.families, strict=True)
        near = replace(scheme, formulas=[f.seen_from(of.system.observed, steps) for f, of in pairs])
        circuits = ((draft, draft.gates) for draft in self.circuits.drafts(near, steps, times))
        model, qubits = self.problem.model, self.circuits.qubits
        return network_values(circuits, qubits, model, times, aim, is_decided, self.network_work)


def _synthesis_work(scheme: Scheme) -> float:
    """That of finding and checking the gates of the wide factors that have no matrices."""
    factors = (factor for formula in scheme.formulas for factor in formula.factors)
    wide = (factor for factor in factors if factor.generic and not factor.kraus)
    return float(sum(factor.cost * 2 ** len(factor.qubits) for factor in wide))
