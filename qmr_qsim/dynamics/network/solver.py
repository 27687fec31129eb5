"""Solve a model of many sites with local terms, by time-evolving block decimation.

Entanglement grows about as fast in a state that moves forwards as in an observable that moves
backwards, and the cost is exponential in it. So each step is taken on whichever side is cheaper,
and the two meet in the middle. A few local observables mostly move alone, and then the sites
outside their light cone cost nothing.
"""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from itertools import pairwise

import numpy as np

from ... import limits
from ...arrays import Array, dense
from ...errors import LimitError
from ...model.model import Model
from ...model.norms import observable_span
from ...model.states.parts import Amplitudes, Density, Gibbs, Part
from ...progress import announce
from .convergence import Converged, Run, converged
from .matrix_product import MatrixProduct, Traces
from .splitting import Splitting
from .stages import Stage
from .strings import chain_of

_LOCAL_SITES = 8


def solve(model: Model, times: Array, aim: Array, work: limits.Meter) -> Converged:
    """tr(O ρ(t)) by state, observable and time, each observable within its `aim`. Times rise."""
    network = _Network(model, times[-1])
    sizes = scales(model)[:, None]
    return converged(lambda run: network.values(times, run), sizes, aim[:, None], work)


def scales(model: Model) -> Array:
    """The size of each observable: half its range."""
    return np.array([observable_span(o) / 2 or 1 for o in model.observables.values()])


def is_chain(model: Model) -> bool:
    """Whether the model has only local terms, on sites that can be put in a row."""
    try:
        return len(model.dims) > 1 and bool(chain_of(model.generator, model.dims))
    except LimitError:
        return False


def has_local_states(model: Model) -> bool:
    """Whether the states are products over short runs of sites, and so safe to move forwards.

    A state such as |00…⟩ + |11…⟩ is not. If one of its halves becomes mixed, that half has almost
    no weight in the matrix product, however likely it is, and every cutoff would lose it alike.
    """
    parts = (part for s in model.states.values() for _, parts in s.branches for part in parts)
    return all(
        len(part.sites) <= _LOCAL_SITES
        or (isinstance(part, Amplitudes) and len(part.amplitudes) == 1)
        for part in parts
    )


class _Network:
    def __init__(self, model: Model, end: float) -> None:
        self.model = model
        self.chain = chain_of(model.generator, model.dims)
        self.splitting = Splitting.of(self.chain, model, end)
        self.observables = [
            self.chain.observable(
                (value, [(sites, dense(local.matrix)) for sites, local in term])
                for term, value in observable.products.items()
            )
            for observable in model.observables.values()
        ]
        self._product = cache(lambda parts: self.chain.state(self._unheated(parts)))

    def values(self, times: Array, run: Run) -> Array:
        branches = [
            (row, weight, parts)
            for row, state in enumerate(self.model.states.values())
            for weight, parts in state.branches
        ]
        states = [self._initial(parts, run) for _, _, parts in branches]
        observables = [part for parts in self.observables for part in parts]
        columns = [k for k, parts in enumerate(self.observables) for _ in parts]
        values = np.zeros((len(self.model.states), len(self.observables), len(times)))
        intervals = [self.splitting.steps(a, b, run) for a, b in pairwise([0, *times.tolist()])]
        left, states_move = sum(map(len, intervals)), has_local_states(self.model)
        unmoved, behind, repeats = observables, list[Callable[[], Stage]](), 1
        for number, steps in enumerate(intervals):
            if self.splitting.drive:
                # Driven steps do not commute, so observables start afresh from each time.
                observables, left = unmoved, left + len(behind)
                steps, behind, repeats = behind[::-1] + steps, [], len(intervals) - number
            pending = deque(steps)
            while pending:
                announce(f"Tensor network, run {run.number + 1}: {left:,} steps to go")
                costs = [sum(found.cost for found in side) for side in (states, observables)]
                is_forwards = states_move and costs[0] < repeats * costs[1]
                step = pending.popleft() if is_forwards else pending.pop()
                run.check_work(left * len((stage := step()).layers) * min(costs))
                left -= 1
                if is_forwards:
                    states = run.forwards(states, stage)
                else:
                    observables = run.backwards(observables, stage)
                    behind.append(step)
            for (row, weight, _), traces in zip(branches, map(Traces, states), strict=True):
                for column, observable in zip(columns, observables, strict=True):
                    values[row, column, number] += weight * traces.expectation(observable)
        return values

    def _initial(self, parts: tuple[Part, ...], run: Run) -> MatrixProduct:
        """A thermal part is cooled from infinite temperature, in imaginary time."""
        state = self._product(parts)
        for part in (part for part in parts if isinstance(part, Gibbs)):
            cooling = Splitting.constant(self.chain, part.hamiltonian, (), -part.beta / 2)
            for step in cooling.steps(0.0, 1.0, run):
                (state,) = run.forwards([state], step())
        return state

    def _unheated(self, parts: Sequence[Part]) -> Iterator[Part]:
        for part in parts:
            if not isinstance(part, Gibbs):
                yield part
                continue
            for site in part.sites:
                size = self.model.dims[site]
                yield Density(range(site, site + 1), np.eye(size) / size)
