"""The parts of the Trotter circuits for blocks that exchange weight."""

from collections.abc import Sequence
from functools import cached_property
from typing import Protocol

from ..arrays import Array
from .factor import Factor
from .formula import Formula, Stride
from .jumps import jump_factors
from .preparation import Start, starts
from .readout import Setting, settings
from .rehearsal import Budget, Rehearsal
from .system import System
from .unitaries import hamiltonian_factors


class Rehearsed(Protocol):
    def values(self, formula: Formula, strides: Sequence[Stride]) -> Array: ...


class Family:
    """A system that is held in qubits alone."""

    def __init__(self, system: System) -> None:
        self.system = system
        self.qubits = system.ancilla
        """Without ancillas, which come next."""
        self.bits = system.ancilla
        """Those that readout uses. Any later one is free."""

    def unitaries(self, merged: bool) -> list[Factor]:
        return hamiltonian_factors(self.system, merged=merged)

    def jumps(self, order: int, ancillas: int) -> list[Factor]:
        return jump_factors(self.system, order, ancillas)

    def starts(self, state: str, allowance: float) -> tuple[list[Start], float]:
        return starts(self.system.states[state][1], self.system.registers, allowance)

    @cached_property
    def settings(self) -> list[Setting]:
        return settings(self.system.observables, self.system.registers)

    def rehearsal(self, budget: Budget) -> Rehearsed:
        return Rehearsal(self.system, budget)
