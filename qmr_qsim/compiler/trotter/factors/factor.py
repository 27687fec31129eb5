"""A factor is one term G of the generator, with gates for its exponential exp(G dt).

Some factors are cheaper in a frame, which is the basis in which +1 or −1 has been added to some
registers (see `bands`). Neighbours in the same frame share the gates that enter and leave it.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import TypeAlias

from ....arrays import Array
from ....model.drives.coefficient import Scalar
from ....synthesis import Gates, Reset, cx_count, inverse, relabel, shift
from ....synthesis.circuits.gates import wires_of
from ...counting import SLOW_QUBITS, stand_in

Frame: TypeAlias = tuple[tuple[tuple[int, ...], int], ...]
"""Registers to which +1 or −1 has been added."""

Unitary: TypeAlias = tuple[tuple[int, ...], Array]
"""Some qubits, and a matrix on them."""

_PROBE_ANGLE = 0.137
"""Costs are compared at this generic size of step, where no angle is special or tiny."""


@dataclass(frozen=True, eq=False)
class Factor:
    qubits: tuple[int, ...]
    build: Callable[[float, int], Gates]
    """The gates for a duration and a direction, which matters only if the factor `sweeps`."""
    norm: float
    """A bound on the diamond norm of its generator."""
    axes: Mapping[int, int] = field(default_factory=dict)
    """The qubits on which it commutes with X, Y or Z, as 1, 2 or 3."""
    frame: Frame = ()
    defect: tuple[float, int] = (0.0, 3)
    """(c, p), where the gates miss the factor's exact channel by at most c dtᵖ."""
    sweeps: bool = False
    """Whether an ancilla meets pieces in order (+1), in reverse (−1), or there and back (0)."""
    from_frame: Mapping[Frame, Callable[[float], Gates]] = field(default_factory=dict)
    """Other gates for it, which start in the given frame and leave that at no extra cost."""
    generic: tuple[int, int] | None = None
    """The CX gates and ancillas of a large dense block, which is slow to synthesise."""
    operators: tuple[Array, ...] = ()
    """Its Hamiltonian and then its jumps, as matrices, if it is on one or two qubits."""
    shares: Mapping[int, float] = field(default_factory=dict)
    """For a jump that is a sum of pieces, the share of their norms that acts on each qubit."""
    closer_defect: Callable[[float], float] | None = None
    """Another bound on the miss for a duration, which is smaller for short ones."""
    kraus: Callable[[float], Sequence[Array]] | None = None
    """For a duration, the Kraus operators that its gates are synthesised from and checked against.

    Trial steps use these, and so need no synthesis.
    """
    pulses: Callable[[float, int], list[Unitary]] | None = None
    """Likewise, the unitaries behind its gates, if they use ancillas and then reset them."""
    parts: Callable[[float, int], Sequence["Exponential"]] | None = None
    """For a wide factor, narrow ones that make the same channel. Trial steps use these too."""
    variation: "Variation | None" = None
    """How it depends on time, if it does. Its other fields are then those of a typical moment."""

    def during(self, start: float, stop: float, direction: int) -> list["Exponential"]:
        if self.variation:
            return self.variation.during(start, stop, direction)
        return [(self, stop - start, direction)]

    def miss(self, duration: float) -> float:
        """A bound on the diamond distance between its gates and its exact channel."""
        plain = self.defect[0] * duration ** self.defect[1]
        return min(plain, self.closer_defect(duration)) if self.closer_defect else plain

    @cached_property
    def gates(self) -> Callable[[float, int], Gates]:
        return lru_cache(maxsize=8)(self.build)

    @cached_property
    def probe(self) -> Gates:
        return self.gates(_PROBE_ANGLE / (self.norm or 1), 1)

    @cached_property
    def cost(self) -> int:
        return self.generic[0] if self.generic else cx_count(self.probe)

    @property
    def can_be_counted(self) -> bool:
        """Whether it is a dense block whose gates are slow to find, and not needed to measure."""
        is_large = len(self.qubits) >= SLOW_QUBITS
        return bool(is_large and self.generic and self.kraus and not self.variation)

    def counted(self, ancilla: int) -> "Factor":
        """With as many gates and resets as a generic block has. The gates do not apply it."""
        assert self.generic
        ancillas = range(ancilla, ancilla + self.generic[1])
        gates = [*stand_in([*self.qubits, *ancillas], self.generic[0]), *map(Reset, ancillas)]
        return replace(self, build=lambda *_: gates)

    def moved(self, qubits: tuple[int, ...]) -> "Factor":
        """The same factor on other qubits. It must use no frame, and its ancillas stay."""
        place = dict(zip(self.qubits, qubits, strict=True))
        axes = {place[qubit]: axis for qubit, axis in self.axes.items()}

        def gates(duration: float, direction: int) -> Gates:
            own = self.gates(duration, direction)
            return relabel(own, {wire: place.get(wire, wire) for wire in wires_of(own)[0]})

        return Factor(qubits, gates, self.norm, axes, operators=self.operators, kraus=self.kraus)


Exponential: TypeAlias = tuple[Factor, float, int]
"""exp(G dt), as the factor for G, the duration dt, and the direction of any sweep."""


@dataclass(frozen=True, eq=False)
class Variation:
    during: Callable[[float, float, int], list[Exponential]]
    """From the start, the stop and the direction to constant factors that act for that window."""
    norms: Mapping[Scalar, float]
    """The norm of what each function of time multiplies."""


def needs_no_gates(exponential: Exponential) -> bool:
    """Whether a trial step can apply it from its matrices."""
    return bool(exponential[0].kraus or exponential[0].pulses)


def in_parts(exponentials: Iterable[Exponential]) -> Iterator[Exponential]:
    """The same channel, with each factor that has `parts` replaced by them."""
    for factor, duration, direction in exponentials:
        if factor.parts:
            yield from factor.parts(duration, direction)
        else:
            yield factor, duration, direction


def entering(frame: Frame) -> Gates:
    shifts = ((shift(qubits)[0], sign) for qubits, sign in frame)
    return [gate for gates, sign in shifts for gate in (gates if sign > 0 else inverse(gates))]


def frame_cost(factors: Iterable[Factor]) -> int:
    """The CX gates of these factors in a row."""
    factors = list(factors)
    shifts = sum(cx_count(entering(frame)) for frame in {factor.frame for factor in factors})
    return sum(factor.cost for factor in factors) + 2 * shifts


def chained(exponentials: Iterable[Exponential]) -> Iterator[Gates]:
    """The gates of each exponential, with the changes of frame. The last gates leave any frame."""
    frame: Frame = ()
    for factor, duration, direction in exponentials:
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


def gates_of(exponentials: Iterable[Exponential]) -> Gates:
    """All that `chained` gives, as one list."""
    return [gate for gates in chained(exponentials) for gate in gates]
