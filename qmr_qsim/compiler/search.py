"""The one search for the cheapest program: best first, with branch and bound.

Whatever offers a way to make circuits offers it as a `Candidate`. Refining a candidate does the
next piece of its work, such as finding Kraus operators or measuring one number of steps, and gives
finer candidates or finished programs. The candidate that promises most is refined first, and one
that can no longer win is never refined again.
"""

from __future__ import annotations

import heapq
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from itertools import count
from typing import Generic, TypeAlias, TypeVar, cast

from ..errors import LimitError
from .program.program import Program

Key = TypeVar("Key", bound=Hashable)


@dataclass(frozen=True)
class Floor:
    """The least that a program can take, in the words that `Program` uses."""

    two_qubit_gates: float = 0
    qubits: int = 1

    @property
    def depth(self) -> float:
        """With an ancilla for each qubit, a layer can hold as many gates as there are qubits."""
        return self.two_qubit_gates / max(1, self.qubits)


Objective: TypeAlias = Callable[[Program | Floor], tuple[float, ...]]
"""What the search keeps low. It must not fall when any of the figures that it reads grows."""


def fewest_gates(program: Program | Floor) -> tuple[float, ...]:
    return program.two_qubit_gates, program.qubits


@dataclass(frozen=True, eq=False)
class Candidate:
    refine: Callable[[], Iterable[Candidate | Program]]
    """It raises `LimitError` to refuse."""
    floor: Floor = Floor()
    estimate: float = 0
    """The two-qubit gates that it will probably take. This sets only the order of the work."""
    slow: bool = False
    """Whether refining it takes so long that a hurried search should rather not."""

    key: Hashable = None
    """What the outcome lists it under, if not under the candidate that it came from."""

    def then(self, finish: Callable[[Program], Candidate | Program]) -> Candidate:
        """The same candidate, with `finish` applied to each program that comes of it."""

        def refine() -> Iterable[Candidate | Program]:
            for found in self.refine():
                yield found.then(finish) if isinstance(found, Candidate) else finish(found)

        return replace(self, refine=refine)


@dataclass(frozen=True)
class Outcome(Generic[Key]):
    """What came of the candidates, by their keys."""

    programs: dict[Key, Program] = field(default_factory=dict)
    """The cheapest that was built, with the winner first."""
    refusals: dict[Key, str] = field(default_factory=dict)
    unbuilt: dict[Key, Candidate] = field(default_factory=dict)
    """Slow candidates that might have won a hurried search."""


def search(
    candidates: Mapping[Key, Candidate],
    objective: Objective,
    *,
    below: Floor | None = None,
    hurried: bool = False,
) -> Outcome[Key]:
    """Of programs that cost the same, that of the earliest candidate wins.

    Candidates that cannot come `below` a given size are left alone.
    """
    arrival = count()
    queue: list[tuple[bool, float, int, int, Key, Candidate]] = []
    built: list[tuple[tuple[float, ...], int, int, Key, Program]] = []
    outcome: Outcome[Key] = Outcome()

    def keep(rank: int, key: Key, found: Candidate | Program) -> None:
        if isinstance(found, Candidate):
            promise = max(found.estimate, found.floor.two_qubit_gates)
            key = cast(Key, found.key or key)
            heapq.heappush(
                queue, (hurried and found.slow, promise, rank, next(arrival), key, found)
            )
        else:
            heapq.heappush(built, (objective(found), rank, next(arrival), key, found))

    for rank, (key, candidate) in enumerate(candidates.items()):
        keep(rank, key, candidate)
    while queue:
        postponed, _, rank, _, key, candidate = heapq.heappop(queue)
        if built and (objective(candidate.floor), rank) >= built[0][:2]:
            continue
        if below and objective(candidate.floor) > objective(below):
            continue
        if built and postponed:
            outcome.unbuilt[key] = candidate
            continue
        try:
            for found in candidate.refine():
                keep(rank, key, found)
        except LimitError as refusal:
            outcome.refusals.setdefault(key, str(refusal))
    for *_, key, program in sorted(built):
        outcome.programs.setdefault(key, program)
    return outcome
