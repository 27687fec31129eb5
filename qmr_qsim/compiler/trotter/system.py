"""A model on registers of qubits, as a product formula sees it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from math import prod

import numpy as np

from ...arrays import Array
from ...model.generator import Generator
from ...model.operators.parity import is_z
from ...model.operators.strings import Strings
from ...model.operators.terms import Terms
from ...model.states.parts import InitialState
from ..registers import Registers
from .factors.bands import Space


@dataclass(frozen=True, eq=False)
class System:
    """What one family of circuits simulates."""

    registers: Registers
    hamiltonian: Terms
    jumps: Sequence[Terms]
    observables: dict[str, Terms]
    states: dict[str, tuple[float, InitialState]]
    """Each initial state, after its probability of lying in this system's blocks."""
    labels: Array | None = None
    """The block of each joint level, or −1 for padding. None if there is one block."""
    directions: dict[tuple[int, ...], int] = field(default_factory=dict)
    labelled: bool = False
    """Whether the last register is the block's label, to be held in classical bits."""
    driven: Generator | None = None
    """The generator, if it depends on time. The Hamiltonian and the jumps are then typical ones."""

    def with_generator(self, generator: Generator) -> System:
        return replace(
            self,
            hamiltonian=generator.hamiltonian.typical,
            jumps=[jump.typical for jump in generator.jumps],
            driven=generator if generator.is_driven else None,
        )

    @property
    def ancilla(self) -> int:
        return self.registers.count

    @property
    def observed(self) -> tuple[int, ...]:
        """The qubits that the observables act on."""
        return self.registers.qubits({s for o in self.observables.values() for s in o.sites})

    def space(self, sites: Sequence[int]) -> Space:
        used = self.registers.used(sites)
        if self.labels is not None and len(sites) == len(self.registers.dims):
            used[self.registers.codes(sites)] = self.labels >= 0
        return Space([self.registers.qubits([site]) for site in sites], used, self.directions)

    def coherent(self, sites: Sequence[int]) -> Array:
        """The pairs of different used levels between which there can be coherence."""
        labels = np.zeros(prod(self.registers.dims[site] for site in sites))
        if self.labels is not None and len(sites) == len(self.registers.dims):
            labels = self.labels[self.labels >= 0]
        return np.asarray(np.equal.outer(labels, labels) & ~np.eye(len(labels), dtype=bool))

    def strings(self, operator: Terms) -> Strings | None:
        """Its Pauli strings on the circuit's qubits, if it was written as products on qubits."""
        if any(local.size != 2 for term in operator.products for _, local in term):
            return None
        lengths = (sum(not is_z(local) for _, local in term) for term in operator.products)
        if sum(2**length for length in lengths) > 1e6 and any(
            np.count_nonzero(local.matrix) != 2 for term in operator.products for _, local in term
        ):
            return None
        place = {site: self.registers.qubits([site])[0] for site in operator.sites}
        return {tuple((place[s], a) for s, a in k): v for k, v in operator.strings.items()}

    def axes(self, *operators: Terms) -> dict[int, int]:
        seen: dict[int, set[int]] = {}
        for operator in operators:
            if (strings := self.strings(operator)) is None:
                return {}
            for qubit, axis in (entry for string in strings for entry in string):
                seen.setdefault(qubit, set()).add(axis)
        return {qubit: min(axes) for qubit, axes in seen.items() if len(axes) == 1}
