"""A row of jumps with nested Jordan-Wigner strings as one factor, with gates linear in its length.

The gates of each block are those of its local part. The strings are shared in one of two ways.

- An ancilla, the carrier, goes from the longest string to the shortest. It holds the parity of the
  number of jumps so far, and controls Z on each site that it passes.
- With no ancilla to spare, a ladder of CX gates gathers the parity of each string on its last
  qubit. Between two CZ gates with that qubit, a local part acts as if it had its string.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from math import asin, expm1, sqrt

import numpy as np

from ....arrays import PAULIS, Array, adjoint, largest
from ....synthesis import CX, Gates, Reset, inverse, simplify, unitary
from ....synthesis.circuits.gates import controlled_pauli
from ....synthesis.rotations.multiplexers import fresh_ry
from .factor import Exponential, Factor, gates_of

_ONE_MODE = 1e-13
"""A jump this near to the loss from one mode, beside its size, is that but for rounding."""


@dataclass(frozen=True, eq=False)
class Decay:
    """A jump that takes one level of a qubit to the other, after the gates `turn`."""

    qubit: int
    level: int
    rate: float
    turn: Gates

    @classmethod
    def of(cls, jump: Array, qubits: Sequence[int]) -> Decay | None:
        """For an odd jump on one or two qubits, if it empties or fills a single mode."""
        size = float(np.linalg.norm(jump, 2))
        unit = jump / size
        filled, empty = adjoint(unit) @ unit, unit @ adjoint(unit)
        if largest(filled + empty - np.eye(len(unit))) > _ONE_MODE:
            return None
        if len(qubits) == 1:
            return cls(qubits[0], int(filled.diagonal().real.argmax()), size**2, [])
        # The mode is filled in one even state and in one odd one, which become |11⟩ and |10⟩.
        longest = (max(own, key=lambda k: filled[k, k].real) for own in ((0, 3), (1, 2)))
        even, odd = (filled[:, k] / sqrt(filled[k, k].real) for k in longest)
        turn = np.conj([unit @ odd, unit @ even, odd, even])
        return cls(qubits[0], 1, size**2, unitary(turn, qubits))

    def gates(self, duration: float, flag: int) -> Gates:
        """They leave the fresh ancilla `flag` in |1⟩ if the jump happens."""
        angles = 2 * asin(sqrt(-expm1(-self.rate * duration))) * np.eye(2)[self.level]
        jump = [*fresh_ry(angles, [self.qubit], flag), CX(flag, self.qubit)]
        return [*self.turn, *jump, *inverse(self.turn)]

    def factor(self, qubits: tuple[int, ...], ancilla: int) -> Factor:
        return Factor(
            qubits, lambda dt, _: [*self.gates(dt, ancilla), Reset(ancilla)], 2 * self.rate
        )


@dataclass(frozen=True, eq=False)
class Link:
    """A block of the row, on the circuit's qubits."""

    factor: Factor
    """For the local part."""
    flipped: tuple[int, ...]
    """The qubits whose joint parity each jump changes."""
    string: frozenset[int]
    decay: Decay | None


def ladder_factor(links: Sequence[Link]) -> Factor:
    steps = list(_ladder(links))

    def parts(duration: float, direction: int) -> list[Exponential]:
        return [(factor, duration, direction) for factor in steps]

    factors = [link.factor for link in links]
    own = {qubit for factor in factors for qubit in factor.qubits}
    power = min(factor.defect[1] for factor in factors)
    return Factor(
        tuple(sorted(own | links[0].string)),
        lambda duration, direction: simplify(gates_of(parts(duration, direction))),
        sum(factor.norm for factor in factors),
        dict.fromkeys(links[0].string - own, 3),
        defect=(sum(factor.defect[0] for factor in factors), power),
        sweeps=any(factor.sweeps for factor in factors),
        closer_defect=lambda duration: sum(factor.miss(duration) for factor in factors),
        parts=parts,
    )


def _ladder(links: Sequence[Link]) -> Iterator[Factor]:
    gathered: list[int] = []
    rungs = []
    for link in reversed(links):
        for qubit in sorted(link.string.difference(gathered)):
            if gathered:
                rungs.append(_controlled(gathered[-1], qubit, 1))
                yield rungs[-1]
            gathered.append(qubit)
        signs = [_controlled(head, qubit, 3) for head in gathered[-1:] for qubit in link.flipped]
        yield from (*signs, link.factor, *signs[::-1])
    yield from reversed(rungs)


def _controlled(control: int, target: int, pauli: int) -> Factor:
    """A fixed gate, whatever the duration."""
    gates, matrix = controlled_pauli(control, target, pauli), np.eye(4, dtype=complex)
    matrix[2:, 2:] = PAULIS[pauli]
    return Factor((control, target), lambda *_: gates, 0, kraus=lambda _: [matrix])


def carrier_factor(links: Sequence[Link], ancilla: int) -> Factor:
    """The same channel as the ladder's. The local parts must use no ancilla but the first."""
    carrier = ancilla + (len(links) > 1 or not links[0].decay)

    def gates(duration: float, direction: int) -> Gates:
        found: Gates = []
        outer: frozenset[int] = frozenset()
        for link in links:
            passed = outer - link.string
            found += _signs(carrier, passed.difference(link.flipped))
            if link.decay and link is links[0]:
                found += link.decay.gates(duration, carrier)
            elif link.decay and link.string:
                found += [*_signs(carrier, link.flipped), *link.decay.gates(duration, ancilla)]
                found += [CX(ancilla, carrier), Reset(ancilla)]
            else:
                # The carrier gains the block's parity before and after, and so any change in it.
                notes: Gates = [CX(qubit, carrier) for qubit in link.flipped if link.string]
                found += simplify([*_signs(carrier, passed.intersection(link.flipped)), *notes])
                found += [*gates_of([(link.factor, duration, direction)]), *notes]
            outer = link.string
        return [*found, *_signs(carrier, outer), Reset(carrier)]

    return replace(ladder_factor(links), build=gates)


def _signs(carrier: int, qubits: frozenset[int] | Sequence[int]) -> Gates:
    return [
        g for qubit in sorted(qubits, reverse=True) for g in controlled_pauli(carrier, qubit, 3)
    ]
