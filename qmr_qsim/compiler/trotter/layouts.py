"""Ways to number the levels of some blocks on registers, and the choice of the cheapest.

The numbering decides how many classes of entries each matrix has (see `factors.bands`).
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, reduce
from math import gcd, prod

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from ... import limits
from ...arrays import Array, Sparse, adjoint, csr, groups, largest
from ...dynamics.liouvillian import Liouvillian
from ...errors import LimitError
from ...model.operators.local import Local
from ...model.operators.terms import Terms
from ...model.states.parts import Density, InitialState
from ...synthesis import cx_count
from ..options import Options
from ..registers import Registers
from .factors.bands import Space, cheapest_classes
from .factors.shift_jumps import common_move
from .system import System

_IDLE = 1e-14
"""An operator that differs from the identity on a register by less does not act on it."""


@dataclass(frozen=True, eq=False)
class Layout:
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
        return self.estimate_of(self.generator.hamiltonian, self.jumps)

    def estimate_of(self, hamiltonian: Sparse, jumps: list[Sparse]) -> int:
        total = cheapest_classes(self.padded(hamiltonian), self.space)[1]
        for jump in map(self.padded, jumps):
            if move := common_move(jump, self.space):
                total += len(self.space.used) + cx_count(move.gates(self.registers.count))
            else:
                total += 2 * cheapest_classes(abs(jump) + abs(adjoint(jump)), self.space)[1]
        return total


def cheapest_layout(generator: Liouvillian, options: Options) -> Layout:
    layouts = list(_layouts(generator))
    fewest = min(layout.registers.count for layout in layouts)
    spare = bool(generator.jumps)
    options.check_qubits(fewest + spare)
    if fewest > limits.MATRIX_QUBITS.most:
        raise LimitError(
            f"its blocks need {fewest} qubits, "
            f"and the limit for them is {limits.MATRIX_QUBITS.most}."
        )
    fitting = [
        x for x in layouts if x.registers.count <= min(fewest + 2, limits.MATRIX_QUBITS.most)
    ]
    fitting = [x for x in fitting if options.fits(x.registers.count + spare)]
    if fewest <= 1 or len(fitting) == 1:
        return min(fitting, key=lambda layout: layout.registers.count)
    return min(fitting, key=lambda layout: (layout.estimate, layout.registers.count))


def cheapest_labelled(generator: Liouvillian, options: Options) -> Layout:
    """The layout that suits the largest block, since that sets the cost."""
    largest_block = generator.entries.labels == np.argmax(generator.sizes)
    candidates = []
    for layout in _layouts(generator, label_last=True):
        inner = Registers(layout.dims[:-1]).count
        if layout.registers.count <= limits.MATRIX_QUBITS.most:
            kept = sparse.diags_array(largest_block.astype(float))
            matrices = [kept @ generator.hamiltonian, *(jump @ kept for jump in generator.jumps)]
            estimate = layout.estimate_of(
                matrices[0], [m for m in matrices[1:] if m.count_nonzero()]
            )
            candidates.append((not options.fits(inner + 1), estimate, inner, layout))
    if not candidates:
        raise LimitError(
            f"its blocks and their label need more than {limits.MATRIX_QUBITS.most} bits."
        )
    return min(candidates, key=lambda candidate: candidate[:3])[-1]


def _layouts(generator: Liouvillian, label_last: bool = False) -> Iterator[Layout]:
    """The blocks lie end to end in one register, or have one register for their label.

    A block's levels keep their order, or are reordered to bring couplings near the diagonal. In
    their own order they may also be split over two registers, in case they form a tensor product.
    """
    entries = generator.entries
    sizes, labels = entries.sizes, entries.labels
    given = np.arange(entries.levels)
    links = sum((abs(jump) for jump in generator.jumps), abs(generator.hamiltonian))
    along = reverse_cuthill_mckee(sparse.csr_matrix(links + links.T), symmetric_mode=True)
    banded = np.argsort(along[np.argsort(labels[along], kind="stable")])
    common = reduce(gcd, sizes.tolist())
    for levels in (given, banded):
        inner = levels - entries.starts[labels]
        if not label_last:
            yield Layout(generator, (entries.levels,), levels)
        splits = [(np.zeros_like(inner), inner)] if len(sizes) > 1 else []
        for factor in range(2, 9) if levels is given else ():
            if common % factor == 0 and sizes.max() > factor:
                splits += [np.divmod(inner, sizes[labels] // factor), np.divmod(inner, factor)]
        for first, second in splits:
            digits = [digit for digit in (labels, first, second) if digit.any()] or [labels]
            if label_last:
                digits = [*(digits[1:] or [inner]), labels]
            dims = tuple(int(digit.max()) + 1 for digit in digits)
            yield Layout(generator, dims, np.ravel_multi_index(digits, dims))
