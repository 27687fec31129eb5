"""Trotter steps with the block's label in classical bits, and only the largest block in qubits.

Each factor branches on the label. A jump between blocks is a measurement, which rewrites it.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache, cached_property, partial
from itertools import count, zip_longest

import numpy as np
from scipy import sparse

from ...arrays import Array, Sparse, csr, dense, groups
from ...errors import LimitError
from ...model.operators.local import Local
from ...model.operators.terms import Terms
from ...model.states.parts import Density, InitialState
from ...synthesis import Gates
from ...synthesis.circuits.feed_forward import selected, written
from ...synthesis.circuits.gates import wires_of
from ..preparation import Preparation, preparations
from ..readout import MeasurementBasis, measurement_bases
from ..registers import Registers
from ..weights import heavy
from .error.dense import WorkLimit
from .error.labelled import LabelledSimulator
from .factors.block_jumps import block_jump_factor
from .factors.factor import Factor, gates_of
from .factors.hamiltonian import hamiltonian_factors
from .factors.jumps import jump_factors
from .factors.shift_jumps import dilation_defect
from .families import Family, Simulator
from .system import System


class LabelledFamily(Family):
    """The system's last register is the label. It is held in bits, and takes no qubits."""

    def __init__(self, system: System) -> None:
        super().__init__(system)
        *dims, self.count = system.registers.dims
        self.registers, self.sites = Registers(dims), tuple(range(len(dims)))
        self.qubits = self.registers.count
        self.label = range(self.qubits, self.bits)

    def unitaries(self, merged: bool) -> list[Factor]:
        found = [hamiltonian_factors(block, merged=merged) for block in self._blocks]
        return [self._selected(dict(enumerate(row))) for row in zip_longest(*found)]

    def jumps(self, order: int, ancillas: int) -> list[Factor]:
        inside = [jump_factors(block, order, ancillas) for block in self._blocks]
        rows = [dict(enumerate(row)) for row in zip_longest(*inside)]
        return [
            *map(self._selected, rows),
            *(self._between_blocks(row, order) for row in self._rows(order)),
        ]

    def preparations(self, state: str, allowance: float) -> tuple[list[Preparation], float]:
        parts = self._diagonal(self.system.states[state][1].sparse())
        traces = np.array([part.trace().real for part in parts])
        weights, dropped = heavy(traces, [0] * self.count, allowance / 2)
        found = []
        for k in np.flatnonzero(weights).tolist():
            part = Density(range(len(self.sites)), parts[k] / traces[k])
            inner = InitialState(((1.0, (part,)),), self.registers.dims)
            prepared, lost = preparations(inner, self.registers, allowance / 2)
            dropped += weights[k] * lost
            for preparation in prepared:
                gates = cache(partial(self._with_label, k, preparation))
                found.append(Preparation(float(weights[k]) * preparation.weight, gates))
        return found, dropped

    @cached_property
    def measurement_bases(self) -> list[MeasurementBasis]:
        found = measurement_bases(self.system.observables, self.system.registers)
        if any(max(wires_of(basis.rotation)[0], default=0) >= self.qubits for basis in found):
            raise LimitError("an observable is too dense to read with the label in bits.")
        return [
            replace(basis, axes={q: a for q, a in basis.axes.items() if q < self.qubits})
            for basis in found
        ]

    def simulator(self, work: WorkLimit) -> Simulator:
        def by_block(matrices: list[Sparse]) -> list[Array]:
            parts = zip(self._blocks, *map(self._diagonal, matrices), strict=True)
            kept = ((np.asarray(block.labels) >= 0, found) for block, *found in parts)
            return [np.array([dense(m[own][:, own]) for m in found]) for own, found in kept]

        states = [weight * state.sparse() for weight, state in self.system.states.values()]
        observables = [observable.sparse() for observable in self.system.observables.values()]
        used = [block.space(self.sites).used for block in self._blocks]
        return LabelledSimulator(by_block(states), by_block(observables), used, self.label, work)

    def _with_label(self, block: int, preparation: Preparation) -> Gates:
        return [*written(self.label, block, self.qubits), *preparation.gates()]

    def _diagonal(self, matrix: Sparse) -> list[Sparse]:
        return [matrix[k :: self.count, k :: self.count] for k in range(self.count)]

    def _terms(self, matrix: Sparse) -> Terms:
        dims = self.registers.dims
        return Terms({((self.sites, Local(matrix)),): 1} if matrix.count_nonzero() else {}, dims)

    @cached_property
    def _pieces(self) -> list[tuple[int, int, Sparse]]:
        """Each jump's parts, with the block that they lead to and the one that they leave."""
        pieces = []
        for entries in (sparse.coo_array(jump.sparse()) for jump in self.system.jumps):
            (rows, targets), (columns, sources) = (divmod(i, self.count) for i in entries.coords)
            shape = (entries.shape[0] // self.count,) * 2
            for part in groups(sources):
                matrix = sparse.coo_array((entries.data[part], (rows[part], columns[part])), shape)
                pieces.append((int(targets[part[0]]), int(sources[part[0]]), csr(matrix)))
        return pieces

    @cached_property
    def _blocks(self) -> list[System]:
        """Each block with the jumps that stay in it."""
        assert self.system.labels is not None
        labels, blocks = self.system.labels.reshape(-1, self.count), []
        for k, hamiltonian in enumerate(self._diagonal(self.system.hamiltonian.sparse())):
            jumps = [self._terms(m) for target, source, m in self._pieces if target == source == k]
            terms = self._terms(hamiltonian)
            blocks.append(System(self.registers, terms, jumps, {}, {}, labels[:, k]))
        return blocks

    def _rows(self, order: int) -> list[dict[int, tuple[int, Sparse]]]:
        """Sets of jumps that leave different blocks. At order 2, none starts where another ends."""
        rows: dict[int, dict[int, tuple[int, Sparse]]] = defaultdict(dict)
        for target, source, matrix in sorted(self._pieces, key=lambda p: (p[0] - p[1], p[1])):
            for row in (rows[k] for k in count()) if target != source else ():
                chain = target in row or source in (end for end, _ in row.values())
                if source not in row and (order == 1 or not chain):
                    row[source] = target, matrix
                    break
        return list(rows.values())

    def _between_blocks(self, row: Mapping[int, tuple[int, Sparse]], order: int) -> Factor:
        cases = {
            source: block_jump_factor(
                self.registers.padded(matrix, self.sites),
                self._blocks[source].space(self.sites),
                self.bits,
                written(self.label, target, self.qubits, source),
            )
            for source, (target, matrix) in row.items()
        }
        factor = self._selected(cases)
        return replace(factor, defect=dilation_defect(factor.norm / 2, order))

    def _selected(self, cases: Mapping[int, Factor | None]) -> Factor:
        present = {k: factor for k, factor in cases.items() if factor}

        def gates(duration: float, direction: int) -> Gates:
            arms = {k: gates_of([(factor, duration, direction)]) for k, factor in present.items()}
            return selected(self.label, {k: arms.get(k, []) for k in range(self.count)})

        factors: Sequence[Factor] = list(present.values())
        power = min((factor.defect[1] for factor in factors if factor.defect[0]), default=3)
        norm = max(factor.norm for factor in factors)
        # A bound says nothing once dt exceeds 1/norm, so that can stand for one power of dt.
        defect = max(f.defect[0] / f.norm ** (f.defect[1] - power) for f in factors)
        sweeps = any(factor.sweeps for factor in factors)
        return Factor(tuple(range(self.qubits)), gates, norm, defect=(defect, power), sweeps=sweeps)
