"""Solve a model of many sites with local terms, by time-evolving block decimation.

Entanglement grows about as fast in a state that moves forwards as in an observable that moves
backwards, and the cost is exponential in it. So each step is taken on whichever side is cheaper,
and the two meet in the middle. A few local observables mostly move alone, and then the sites
outside their light cone cost nothing.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cache, lru_cache
from itertools import groupby
from math import ceil
from typing import TypeAlias

import numpy as np
from scipy.linalg import expm

from ... import limits
from ...arrays import Array, adjoint, dense
from ...errors import LimitError
from ...model.model import Model
from ...model.norms import observable_span
from ...model.operators.terms import Terms
from ...model.states.parts import Amplitudes, Density, Gibbs, Part
from ...progress import announce
from .basis import transfer_matrix
from .convergence import Converged, Run, converged
from .encoding import Chain
from .matrix_product import MatrixProduct, Traces
from .stages import Channel, Stage, chain_order, check_support

_HALF = (
    *(0.0792036964311957, 0.1303114101821663, 0.22286149586760773),
    *(-0.36671326904742574, 0.32464818868970624, 0.10968847787674973),
)
_FOURTH_ORDER = (*_HALF, *reversed(_HALF))
"""The lengths of sweeps that go through the layers there and back in turn, from Blanes and Moan,
"Practical symplectic partitioned Runge-Kutta and Runge-Kutta-Nyström methods"."""
_SECOND_ORDER = (0.5, 0.5)
_LOCAL_SITES = 8
_COARSEST = 3.0
"""The fastest term turns by this much in a step of the first run."""
_SHORTER = 1.35
"""Each run's steps are this many times shorter than those of the one before."""

_Local: TypeAlias = dict[tuple[int, ...], Array]
"""A sum of superoperators, each on some sites in their order along the chain."""


def solve(model: Model, times: Array, aim: Array, work: limits.Meter) -> Converged:
    """tr(O ρ(t)) by state, observable and time, each observable within its `aim`. Times rise."""
    network = _Network(model)
    sizes = scales(model)[:, None]
    return converged(lambda run: network.values(times, run), sizes, aim[:, None], work)


def scales(model: Model) -> Array:
    """The size of each observable: half its range."""
    return np.array([observable_span(o) / 2 or 1 for o in model.observables.values()])


def is_chain(model: Model) -> bool:
    """Whether the model has only local terms, on sites that can be put in a row."""
    try:
        return len(model.dims) > 1 and bool(_chain(model))
    except LimitError:
        return False


def _chain(model: Model) -> Chain:
    supports = [*model.hamiltonian.by_support(), *(jump.sites for jump in model.jumps)]
    for sites in supports:
        check_support(model.dims[site] for site in sites)
    return Chain(model.dims, chain_order(len(model.dims), supports))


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
    def __init__(self, model: Model) -> None:
        self.model = model
        self.chain = _chain(model)
        self.splitting = _Splitting(self.chain, model.hamiltonian, model.jumps, -1j)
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
        intervals = [self.splitting.steps(gap, run) for gap in np.diff(times, prepend=0)]
        left, states_move = sum(count for _, count in intervals), has_local_states(self.model)
        for number, (stage, count) in enumerate(intervals):
            for _ in range(count):
                announce(f"Tensor network, run {run.number + 1}: {left:,} steps to go")
                costs = [sum(found.cost for found in side) for side in (states, observables)]
                run.check_work(left * len(stage.layers) * min(costs))
                left -= 1
                if states_move and costs[0] < costs[1]:
                    states = run.forwards(states, stage)
                else:
                    observables = run.backwards(observables, stage)
            for (row, weight, _), traces in zip(branches, map(Traces, states), strict=True):
                for column, observable in zip(columns, observables, strict=True):
                    values[row, column, number] += weight * traces.expectation(observable)
        return values

    def _initial(self, parts: tuple[Part, ...], run: Run) -> MatrixProduct:
        """A thermal part is cooled from infinite temperature, in imaginary time."""
        state = self._product(parts)
        for part in (part for part in parts if isinstance(part, Gibbs)):
            cooling = _Splitting(self.chain, part.hamiltonian, (), -part.beta / 2)
            stage, count = cooling.steps(1.0, run)
            for _ in range(count):
                (state,) = run.forwards([state], stage)
        return state

    def _unheated(self, parts: Sequence[Part]) -> Iterator[Part]:
        for part in parts:
            if not isinstance(part, Gibbs):
                yield part
                continue
            for site in part.sites:
                size = self.model.dims[site]
                yield Density(range(site, site + 1), np.eye(size) / size)


class _Splitting:
    """The generator ρ → cHρ + c̄ρH + Σ D[L](ρ), as layers of terms on disjoint sites."""

    def __init__(
        self, chain: Chain, hamiltonian: Terms, jumps: Sequence[Terms], c: complex
    ) -> None:
        self.chain = chain
        self.layers: list[list[Channel]] = []
        busy: dict[int, set[int]] = defaultdict(set)
        for term in sorted(_local_terms(chain, hamiltonian, jumps, c), key=lambda t: t.places):
            taken = set().union(*(busy[place] for place in term.places))
            layer = min(set(range(len(taken) + 1)) - taken)
            self.layers += [[]] * (layer == len(self.layers))
            self.layers[layer].append(term)
            for place in term.places:
                busy[place].add(layer)
        matrices = {id(t.matrix): t.matrix for layer in self.layers for t in layer}.values()
        self.fastest = max((float(np.linalg.norm(matrix, 2)) for matrix in matrices), default=0)
        self._stage = lru_cache(maxsize=4)(self._step)

    def steps(self, duration: float, run: Run) -> tuple[Stage, int]:
        """A step and how often to take it. Short intervals do with a second-order formula."""
        turn = duration * self.fastest / _COARSEST
        count = max(ceil(turn * _SHORTER**run.number), 1 + run.number // 2) if turn else 0
        # Rounded, so that the equal intervals of a grid share their step.
        step = float(f"{duration / max(1, count):.13e}")
        return self._stage(step, _SECOND_ORDER if turn < 1 / 16 else _FOURTH_ORDER), count

    def _step(self, step: float, sweeps: tuple[float, ...]) -> Stage:
        visits = [
            (layer, length * step)
            for number, length in enumerate(sweeps)
            for layer in range(len(self.layers))[:: -1 if number % 2 else 1]
        ]
        channels, known = [], dict[tuple[int, float], Array]()
        for layer, same in groupby(visits, lambda visit: visit[0]):
            duration = sum(length for _, length in same)
            for term in self.layers[layer]:
                if (key := (id(term.matrix), duration)) not in known:
                    known[key] = expm(duration * term.matrix)
                channels.append(Channel(term.places, known[key]))
        return Stage(channels, self.chain.sizes)


def _local_terms(
    chain: Chain, hamiltonian: Terms, jumps: Sequence[Terms], c: complex
) -> Iterator[Channel]:
    """The generator on each set of sites that no other includes. Smaller terms are shared out."""
    terms = [(sites, term, False) for sites, term in hamiltonian.by_support().items() if sites]
    terms += [(jump.sites, jump, True) for jump in jumps if jump.sites]
    around: dict[int, list[tuple[int, ...]]] = defaultdict(list)
    totals: _Local = {}
    for sites, term, is_jump in sorted(terms, key=lambda term: -len(term[0])):
        check_support(chain.dims[site] for site in sites)
        hosts = [host for host in around[sites[0]] if set(sites) <= set(host)]
        if not hosts:
            hosts = [chain.in_order(sites)]
            for site in sites:
                around[site] += hosts
        for host in hosts:
            matrix = dense(term.on(host))
            drift, one = (
                -adjoint(matrix) @ matrix / 2 if is_jump else c * matrix,
                np.eye(len(matrix)),
            )
            total = np.kron(drift, one) + np.kron(one, drift.conj())
            total += np.kron(matrix, matrix.conj()) if is_jump else 0
            totals[host] = totals.get(host, 0) + total / len(hosts)
    shared: dict[tuple[tuple[int, ...], bytes], Array] = {}
    for host, total in totals.items():
        dims = tuple(chain.dims[site] for site in host)
        if (key := (dims, total.tobytes())) not in shared:
            shared[key] = transfer_matrix(total, dims)
        yield Channel(tuple(chain.places[site] for site in host), shared[key])
