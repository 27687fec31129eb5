"""A family is the circuits of one `System`: its preparations, factors and measurement bases.

Sets of blocks that exchange no probability are simulated apart, so a model may have many families.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Protocol

from ...arrays import Array
from ..preparation import Preparation, preparations
from ..readout import MeasurementBasis, measurement_bases
from .error.dense import DenseSimulator, WorkLimit
from .factors.driven import Clock, driven_jumps, driven_unitaries
from .factors.factor import Factor
from .factors.hamiltonian import hamiltonian_factors
from .factors.jumps import jump_factors
from .formula import Formula, Steps
from .system import System


class Simulator(Protocol):
    def values(self, formula: Formula, partitions: Sequence[Steps]) -> Array: ...


class Family:
    """A system that is held in qubits alone."""

    def __init__(
        self, system: System, clock: Clock | None = None, counted_only: bool = False
    ) -> None:
        self.system, self.clock, self.counted_only = system, clock, counted_only
        self.qubits = system.ancilla
        """The number of qubits without the ancillas, which are numbered after them."""
        self.bits = system.ancilla
        """The number of classical bits that the readout uses. Any later bit is free."""

    def unitaries(self, merged: bool) -> list[Factor]:
        if self.clock and self.system.driven:
            return driven_unitaries(self.system, self.clock, merged=merged)
        return hamiltonian_factors(self.system, merged=merged)

    def jumps(self, order: int, ancillas: int) -> list[Factor]:
        if self.clock and self.system.driven:
            return driven_jumps(self.system, self.clock, order, ancillas)
        return jump_factors(self.system, order, ancillas)

    def preparations(self, state: str, allowance: float) -> tuple[list[Preparation], float]:
        return preparations(self.system.states[state][1], self.system.registers, allowance)

    @cached_property
    def measurement_bases(self) -> list[MeasurementBasis]:
        return measurement_bases(self.system.observables, self.system.registers, self.counted_only)

    def simulator(self, work: WorkLimit) -> Simulator:
        return DenseSimulator(self.system, work)
