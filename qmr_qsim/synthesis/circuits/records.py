"""Follow a circuit through every outcome of its mid-circuit measurements.

A record is the value of the classical bits, as a number whose binary digit k is bit k. Each record
has its own state, which is left unnormalised so that it also holds the record's probability.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any, TypeAlias

from ... import limits
from ...arrays import Array
from .gates import Branch, Loop, Measure

States: TypeAlias = dict[int, Array]
"""The state for each record."""


@dataclass(frozen=True, slots=True)
class Forget:
    """Clear a bit that is never read again, so that records which differ only there merge."""

    bit: int


_FOLLOWED = (Measure, Forget, Branch, Loop)


class Walker(ABC):
    """Follows `Measure`, `Forget`, `Branch` and `Loop`. A subclass applies all other gates."""

    advice = ""
    """What to tell the user when there are too many records."""

    @abstractmethod
    def applied(self, gates: Sequence[Any], states: States) -> States:
        """The states after a run of gates that neither write nor read a bit."""

    @abstractmethod
    def projected(self, state: Array, qubit: int) -> Iterable[tuple[int, Array]]:
        """Each value that a measurement of the qubit can give, with the state that it leaves."""

    @abstractmethod
    def merged(self, first: Array, second: Array) -> Array:
        """The mixture of two states that have the same record."""

    def repeated(self, loop: Loop, states: States) -> States:
        for _ in range(loop.times):
            states = self.run(loop.body, states)
        return states

    def run(self, gates: Sequence[Any], states: States) -> States:
        for plain, group in groupby(gates, is_plain):
            if plain:
                states = self.applied(list(group), states)
                continue
            for gate in group:
                if isinstance(gate, Loop):
                    states = self.repeated(gate, states)
                else:
                    states = self._by_record(self._outcomes(gate, states))
        return states

    def _outcomes(
        self, gate: Measure | Forget | Branch, states: States
    ) -> Iterable[tuple[int, Array]]:
        mask = 1 << gate.bit
        for record, state in states.items():
            if isinstance(gate, Measure):
                for value, part in self.projected(state, gate.qubit):
                    yield record & ~mask | value * mask, part
            elif isinstance(gate, Branch):
                arm = gate.if_one if record & mask else gate.if_zero
                yield from self.run(arm, {record: state}).items()
            else:
                yield record & ~mask, state

    def _by_record(self, outcomes: Iterable[tuple[int, Array]]) -> States:
        states: States = {}
        for record, state in outcomes:
            states[record] = self.merged(states[record], state) if record in states else state
        limits.BRANCHES.check(len(states), self.advice)
        return states


def is_plain(gate: object) -> bool:
    return not isinstance(gate, _FOLLOWED)
