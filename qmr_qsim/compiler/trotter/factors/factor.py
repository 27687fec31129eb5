"""One factor of a product formula, and the shifted frames that banded factors work in."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import TypeAlias

from ....synthesis import Gates, cx_count, inverse, relabel, shift

Frame: TypeAlias = tuple[tuple[tuple[int, ...], int], ...]
"""Registers to which +1 or −1 has been added."""

_PROBE_ANGLE = 0.137
"""Costs are compared at this generic size of step, where no angle is special or tiny."""


@dataclass(frozen=True, eq=False)
class Factor:
    qubits: tuple[int, ...]
    build: Callable[[float, int], Gates]
    """From a duration and the direction of any sweep: +1, −1, or 0 for there and back."""
    norm: float
    """A bound on the diamond norm of its generator."""
    axes: Mapping[int, int] = field(default_factory=dict)
    """The qubits on which it commutes with X, Y or Z, as 1, 2 or 3."""
    frame: Frame = ()
    defect: tuple[float, int] = (0.0, 3)
    """(c, p), where the gates miss the factor's exact channel by at most c dtᵖ."""
    sweeps: bool = False
    from_frame: Mapping[Frame, Callable[[float], Gates]] = field(default_factory=dict)
    """Versions that start in a shifted frame and undo it for free."""
    generic: tuple[int, int] | None = None
    """The CX gates and ancillas of a large dense block, which is slow to synthesise."""

    @cached_property
    def gates(self) -> Callable[[float, int], Gates]:
        return lru_cache(maxsize=8)(self.build)

    @cached_property
    def probe(self) -> Gates:
        return self.gates(_PROBE_ANGLE / (self.norm or 1), 1)

    @cached_property
    def cost(self) -> int:
        return self.generic[0] if self.generic else cx_count(self.probe)

    def moved(self, qubits: tuple[int, ...]) -> "Factor":
        """The same factor on other qubits. It must use no ancilla and no frame."""
        place = dict(zip(self.qubits, qubits, strict=True))
        axes = {place[qubit]: axis for qubit, axis in self.axes.items()}
        return Factor(qubits, lambda dt, way: relabel(self.gates(dt, way), place), self.norm, axes)


Exponential: TypeAlias = tuple[Factor, float, int]
"""A factor, for a duration, in a direction."""


def entering(frame: Frame) -> Gates:
    shifts = ((shift(qubits)[0], sign) for qubits, sign in frame)
    return [gate for gates, sign in shifts for gate in (gates if sign > 0 else inverse(gates))]


def frame_cost(factors: Iterable[Factor]) -> int:
    """The CX gates of these factors in a row."""
    factors = list(factors)
    shifts = sum(cx_count(entering(frame)) for frame in {factor.frame for factor in factors})
    return sum(factor.cost for factor in factors) + 2 * shifts


def chained(turns: Iterable[Exponential]) -> Iterator[Gates]:
    """The gates of each turn, with the shifts between frames, from and to no frame."""
    frame: Frame = ()
    for factor, duration, direction in turns:
        if frame in factor.from_frame:
            yield factor.from_frame[frame](duration)
        else:
            change = (
                [] if frame == factor.frame else inverse(entering(frame)) + entering(factor.frame)
            )
            yield change + factor.gates(duration, direction if factor.sweeps else 1)
        frame = factor.frame
    if frame:
        yield inverse(entering(frame))


def gates_of(turns: Iterable[Exponential]) -> Gates:
    """All that `chained` gives, as one list."""
    return [gate for gates in chained(turns) for gate in gates]
