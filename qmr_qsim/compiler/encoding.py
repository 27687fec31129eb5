"""Lay a model out on registers, for a product formula.

A model on several sites keeps them. Any other is cut into sets of blocks that exchange no weight,
and each set gets the registers on which its matrices have the fewest classes.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, reduce
from math import gcd, prod

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, reverse_cuthill_mckee

from ..arrays import Array, Sparse, adjoint, csr, largest, qubits_for
from ..dynamics.liouvillian import Liouvillian
from ..dynamics.solver import groups, reachable
from ..errors import LimitError
from ..model.local import Local
from ..model.model import Model
from ..model.parts import Density, InitialState
from ..model.terms import Terms
from ..synthesis import cx_count
from .bands import Space, cheapest_classes
from .ladders import common_move
from .options import Options
from .registers import MATRIX_QUBITS, Registers
from .system import System
from .weights import heavy

_IDLE = 1e-14
"""An operator that differs from the identity on a register by less does not act on it."""


def systems(model: Model, options: Options, allowance: float) -> tuple[list[System], float]:
    """The systems, and the weight of those too light to keep, which is at most `allowance`."""
    if len(model.dims) > 1:
        states = {name: (1.0, state) for name, state in model.states.items()}
        registers = Registers(model.dims)
        return [System(registers, model.hamiltonian, model.jumps, model.observables, states)], 0.0
    generator = Liouvillian.of(model)
    entries, states_ = generator.entries, {n: s.sparse() for n, s in model.states.items()}
    weights = np.array([np.bincount(entries.labels, s.diagonal().real) for s in states_.values()])
    (live,) = np.nonzero(reachable(generator.flows, weights.max(axis=0) > 0))
    _, labels = connected_components(generator.flows[live][:, live], directed=False)
    sets = [live[group] for group in groups(labels)]
    costs = [qubits_for(entries.sizes[blocks].sum()) for blocks in sets]
    shares = [heavy(np.bincount(labels, row[live]), costs, allowance) for row in weights]
    observables = {name: observable.sparse() for name, observable in model.observables.items()}
    found = []
    for k, blocks in enumerate(sets):
        kept = {name: float(w[k]) for name, (w, _) in zip(states_, shares, strict=True) if w[k]}
        if kept:
            inner, levels = generator.within(np.isin(np.arange(len(model.blocks)), blocks))
            layout = _cheapest_layout(inner, options)
            found.append(layout.system(_cut(observables, levels), _cut(states_, levels), kept))
    return found, max(dropped for _, dropped in shares)


def _cut(matrices: dict[str, Sparse], levels: Array) -> dict[str, Sparse]:
    return {name: matrix[levels][:, levels] for name, matrix in matrices.items()}


@dataclass(frozen=True, eq=False)
class _Layout:
    generator: Liouvillian
    dims: tuple[int, ...]
    places: Array
    """The joint level of the registers that each of the model's levels takes."""

    @cached_property
    def registers(self) -> Registers:
        return Registers(self.dims)

    @cached_property
    def labels(self) -> Array:
        labels = np.full(prod(self.dims), -1)
        labels[self.places] = self.generator.entries.labels
        return labels

    def placed(self, matrix: Sparse) -> Sparse:
        entries, shape = sparse.coo_array(matrix), (prod(self.dims),) * 2
        places = self.places[entries.row], self.places[entries.col]
        return sparse.csr_array((entries.data, places), shape, dtype=complex)

    def terms(self, matrix: Sparse) -> Terms:
        """The operator, on only the registers that it acts on."""
        matrix, sites = self.placed(matrix), list(range(len(self.dims)))
        if not matrix.count_nonzero():
            return Terms({}, self.dims)
        for site in range(len(self.dims)):
            shape = [self.dims[s] for s in sites]
            levels = np.moveaxis(np.arange(prod(shape)).reshape(shape), sites.index(site), 0)
            order, first = levels.ravel(), levels[0].ravel()
            part = matrix[first][:, first]
            rest = matrix[order][:, order] - sparse.kron(sparse.eye_array(len(levels)), part)
            if len(sites) > 1 and largest(rest) <= _IDLE * largest(matrix):
                matrix, sites = part, [s for s in sites if s != site]
        return Terms({((tuple(sites), Local(matrix)),): 1}, self.dims)

    def system(
        self, observables: dict[str, Sparse], states: dict[str, Sparse], weights: dict[str, float]
    ) -> System:
        def state(matrix: Sparse) -> InitialState:
            part = Density(range(len(self.dims)), self.placed(matrix / matrix.trace().real))
            return InitialState(((1.0, (part,)),), self.dims)

        system = System(
            self.registers,
            self.terms(self.generator.hamiltonian),
            [self.terms(jump) for jump in self.jumps],
            {name: self.terms(matrix) for name, matrix in observables.items()},
            {name: (weight, state(states[name])) for name, weight in weights.items()},
            self.labels,
        )
        for jump in system.jumps:
            move = common_move(self.registers.matrix(jump, jump.sites), system.space(jump.sites))
            system.directions.update(move.shifts if move else ())
        return system

    @cached_property
    def space(self) -> Space:
        nothing = Terms({}, self.dims)
        return System(self.registers, nothing, [], {}, {}, self.labels).space(range(len(self.dims)))

    def padded(self, matrix: Sparse) -> Sparse:
        return self.registers.padded(self.placed(matrix), range(len(self.dims)))

    @cached_property
    def jumps(self) -> list[Sparse]:
        """Pieces between different blocks share a jump if they move their levels alike."""
        labels, shared = self.generator.entries.labels, []
        if len(self.generator.sizes) == 1 or len(self.generator.sizes) > 256:
            return self.generator.jumps
        for entries in map(sparse.coo_array, self.generator.jumps):
            for group in groups(labels[entries.col]):
                rows, columns = entries.row[group], entries.col[group]
                piece = csr(sparse.coo_array((entries.data[group], (rows, columns)), entries.shape))
                shared.append((piece, {int(labels[rows[0]]), -1 - int(labels[columns[0]])}))
        jumps: list[tuple[Sparse, set[int], bool]] = []
        for piece, ends in shared:
            plain = common_move(self.padded(piece), self.space) is not None
            for k, (jump, taken, alike) in enumerate(jumps):
                if (
                    taken.isdisjoint(ends)
                    and alike == plain
                    and (not plain or common_move(self.padded(jump + piece), self.space))
                ):
                    jumps[k] = jump + piece, taken | ends, alike
                    break
            else:
                jumps.append((piece, ends, plain))
        return [jump for jump, _, _ in jumps]

    @cached_property
    def estimate(self) -> int:
        total = cheapest_classes(self.padded(self.generator.hamiltonian), self.space)[1]
        for jump in map(self.padded, self.jumps):
            if move := common_move(jump, self.space):
                total += len(self.space.used) + cx_count(move.gates(self.registers.count))
            else:
                total += 2 * cheapest_classes(abs(jump) + abs(adjoint(jump)), self.space)[1]
        return total


def _cheapest_layout(generator: Liouvillian, options: Options) -> _Layout:
    layouts = list(_layouts(generator))
    fewest = min(layout.registers.count for layout in layouts)
    spare = bool(generator.jumps)
    options.check_qubits(fewest + spare)
    if fewest > MATRIX_QUBITS:
        raise LimitError(
            f"its blocks need {fewest} qubits, and the limit for them is {MATRIX_QUBITS}."
        )
    fitting = [x for x in layouts if x.registers.count <= min(fewest + 2, MATRIX_QUBITS)]
    fitting = [x for x in fitting if options.fits(x.registers.count + spare)]
    if fewest <= 1 or len(fitting) == 1:
        return min(fitting, key=lambda layout: layout.registers.count)
    return min(fitting, key=lambda layout: (layout.estimate, layout.registers.count))


def _layouts(generator: Liouvillian) -> Iterator[_Layout]:
    """Blocks end to end or under a label, whole or as two factors, as given or along couplings."""
    entries = generator.entries
    sizes, labels = entries.sizes, entries.labels
    given = np.arange(entries.levels)
    links = sum((abs(jump) for jump in generator.jumps), abs(generator.hamiltonian))
    along = reverse_cuthill_mckee(sparse.csr_matrix(links + links.T), symmetric_mode=True)
    banded = np.argsort(along[np.argsort(labels[along], kind="stable")])
    common = reduce(gcd, sizes.tolist())
    for levels in (given, banded):
        inner = levels - entries.starts[labels]
        yield _Layout(generator, (entries.levels,), levels)
        splits = [(np.zeros_like(inner), inner)] if len(sizes) > 1 else []
        for factor in range(2, 9) if levels is given else ():
            if common % factor == 0 and sizes.max() > factor:
                splits += [np.divmod(inner, sizes[labels] // factor), np.divmod(inner, factor)]
        for first, second in splits:
            digits = [digit for digit in (labels, first, second) if digit.any()] or [labels]
            dims = tuple(int(digit.max()) + 1 for digit in digits)
            yield _Layout(generator, dims, np.ravel_multi_index(digits, dims))
