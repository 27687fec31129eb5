"""A generator as layers of local terms, and the steps of a product formula made from them."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache, cached_property, lru_cache, partial
from itertools import groupby, pairwise
from math import ceil, sqrt
from typing import TypeAlias

import numpy as np
from scipy.linalg import expm

from ... import limits
from ...arrays import Array, adjoint, dense
from ...model.drives.coefficient import Scalar, values_of
from ...model.generator import Combination
from ...model.model import Model
from ...model.operators.terms import Terms
from ..driven.drive import Drive, Piece
from ..driven.timetable import Pace
from .basis import transfer_matrix
from .convergence import Run
from .encoding import Chain
from .relay import Relay
from .stages import Channel, Stage, check_support
from .strings import StringLayer, string_layers

_HALF = (
    *(0.0792036964311957, 0.1303114101821663, 0.22286149586760773),
    *(-0.36671326904742574, 0.32464818868970624, 0.10968847787674973),
)
_FOURTH_ORDER = (*_HALF, *reversed(_HALF))
"""The lengths of sweeps that go through the layers there and back in turn, from Blanes and Moan,
"Practical symplectic partitioned Runge-Kutta and Runge-Kutta-Nyström methods"."""
_SECOND_ORDER = (0.5, 0.5)
_COARSEST = 3.0
"""The fastest term turns by this much in a step of the first run."""
_LEAST_WORK = 1e6
"""No step takes less time than so many multiplications."""
_SHORTER = 1.35
"""Each run's steps are this many times shorter than those of the one before."""

_Local: TypeAlias = dict[tuple[int, ...], Array]
"""A sum of superoperators, each on some sites in their order along the chain."""
_Term: TypeAlias = Channel | StringLayer


class Splitting:
    """Each term is a constant generator times one function of time, which is 1 with no drive."""

    def __init__(
        self, chain: Chain, terms: Iterable[tuple[Scalar, _Term]], drive: Drive | None = None
    ) -> None:
        self.chain, self.drive = chain, drive
        self.layers: list[list[tuple[Scalar, _Term]]] = []
        busy: dict[int, set[int]] = defaultdict(set)
        for function, term in sorted(terms, key=lambda pair: pair[1].places):
            taken = set().union(*(busy[place] for place in term.places))
            layer = min(set(range(len(taken) + 1)) - taken)
            self.layers += [[]] * (layer == len(self.layers))
            self.layers[layer].append((function, term))
            for place in term.places:
                busy[place].add(layer)
        matrices = {id(t.matrix): t.matrix for layer in self.layers for _, t in layer}
        self.norms = {key: float(np.linalg.norm(matrix, 2)) for key, matrix in matrices.items()}
        self._stage = lru_cache(maxsize=4 if drive is None else 256)(self._step)

    @classmethod
    def of(cls, chain: Chain, model: Model, end: float) -> Splitting:
        if not model.generator.is_driven:
            return cls.constant(chain, model.hamiltonian, model.jumps, -1j)
        drive = Drive.of(model, end)
        terms = ((g, t) for g, own in drive.pieces.items() for t in _piece_terms(chain, own))
        return cls(chain, terms, drive)

    @classmethod
    def constant(
        cls, chain: Chain, hamiltonian: Terms, jumps: Sequence[Terms], c: complex
    ) -> Splitting:
        """The generator ρ → cHρ + c̄ρH + Σ D[L](ρ)."""
        layers, narrow = string_layers(chain, jumps)
        terms: list[_Term] = [*_local_terms(chain, hamiltonian, narrow, c), *layers]
        return cls(chain, ((1, term) for term in terms))

    def steps(self, start: float, stop: float, run: Run) -> list[Callable[[], Stage]]:
        """Each is made when it is needed. Short intervals do with a second-order formula."""
        if self.drive and stop > start:
            turn = self._pace.turn(start, stop) / _COARSEST
        else:
            turn = (stop - start) * max(self.norms.values(), default=0) / _COARSEST
        count = max(ceil(turn * _SHORTER**run.number), 1 + run.number // 2) if turn else 0
        run.check_work(count * _LEAST_WORK)
        sweeps = _SECOND_ORDER if turn < 1 / 16 else _FOURTH_ORDER
        if self.drive and count:
            limits.NETWORK_STEPS.check(count)
            edges = self._pace.edges_at_features(start, stop, count, 1 + run.number // 2).tolist()
            return [partial(self._stage, a, b - a, sweeps) for a, b in pairwise(edges)]
        # Rounded, so that the equal intervals of a grid share their step.
        step = float(f"{(stop - start) / max(1, count):.13e}")
        return [partial(self._stage, 0.0, step, sweeps)] * count

    @cached_property
    def _pace(self) -> Pace:
        def strengths(times: Array) -> Array:
            size = cache(lambda function: np.abs(values_of(function, times) + 0 * times))
            terms = {(g, self.norms[id(t.matrix)]) for layer in self.layers for g, t in layer}
            strongest = np.max([0 * times, *(norm * size(g) for g, norm in terms)], axis=0)
            return np.array([strongest, strongest])

        assert self.drive
        return Pace(self.drive, strengths)

    def _step(self, start: float, step: float, sweeps: tuple[float, ...]) -> Stage:
        """Each layer has its own clock, which keeps the order of the formula under a drive."""
        visits = [
            (layer, length * step)
            for number, length in enumerate(sweeps)
            for layer in range(len(self.layers))[:: -1 if number % 2 else 1]
        ]
        channels, known = list[Channel | Relay](), dict[tuple[int, float], Array]()
        clocks, integral = [start] * len(self.layers), cache(self._integral)
        for layer, same in groupby(visits, lambda visit: visit[0]):
            length = sum(length for _, length in same)
            for function, term in self.layers[layer]:
                duration = integral(function, clocks[layer], length)
                if isinstance(term, StringLayer):
                    channels.append(term.exponential(duration))
                    continue
                if (key := (id(term.matrix), duration)) not in known:
                    known[key] = expm(duration * term.matrix)
                channels.append(Channel(term.places, known[key]))
            clocks[layer] += length
        return Stage(channels, self.chain.sizes)

    def _integral(self, function: Scalar, start: float, length: float) -> float:
        if self.drive is None or function == 1:
            return length
        return float(self.drive.integral(function, start, start + length).real)


def _piece_terms(chain: Chain, pieces: Sequence[Piece]) -> Iterator[_Term]:
    """The local terms of one function of a drive. Cross terms of a jump subtract dissipators."""

    def jumps(sign: int) -> list[Terms]:
        own = (piece for piece in pieces if piece.is_jump and sign * piece.weight > 0)
        return [Combination((p.operator,), (sqrt(sign * p.weight),)).total for p in own]

    nothing = Terms({}, tuple(chain.dims))
    coherent = [(p.operator, p.weight) for p in pieces if not p.is_jump] or [(nothing, 1)]
    hamiltonian = Combination(*zip(*coherent, strict=True)).total
    narrow = {}
    for sign in (1, -1):
        layers, narrow[sign] = string_layers(chain, jumps(sign), sign)
        yield from layers
    added = {term.places: term for term in _local_terms(chain, hamiltonian, narrow[1], -1j)}
    for term in _local_terms(chain, nothing, narrow[-1], -1j):
        same = added.pop(term.places, None)
        yield Channel(term.places, same.matrix - term.matrix if same else -term.matrix)
    yield from added.values()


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
