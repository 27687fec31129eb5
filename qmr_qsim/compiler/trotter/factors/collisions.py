"""A wide jump L = Σ l, as an ancilla that meets each piece in turn through l ⊗ σ₊ + h.c."""

from collections.abc import Iterator, Sequence
from math import asin, factorial, sqrt

import numpy as np

from ....synthesis import Gates, Reset, Single, unitary
from ....synthesis.circuits.gates import ry
from .factor import Exponential, Factor, gates_of

_PULSES = (-0.9062238253843913, 1.283097420196457, 0.7915036754390306, 0.5929571023130014)
_MIXES = (0.05568070177631235, 1.914240074480233, 1.0849315069310543)
"""Second order takes four sweeps of these strengths, with two ancillas mixed in between.

They solve the order conditions to dt², numerically, for pieces that obey no relations. A single
pulse exp(−i√dt (L ⊗ σ₊ + h.c.)) is only first order, however exactly it is done.
"""


def sweep_factor(pieces: Sequence[Factor], ancilla: int, order: int) -> Factor:
    """`pieces` are the factors of L ⊗ σ₊ + h.c."""
    size = sum(piece.norm for piece in pieces) / 2

    def pulse(angle: float, direction: int) -> Gates:
        return gates_of(_turns(pieces, angle, direction))

    def first_order(duration: float, direction: int) -> Gates:
        return [*pulse(sqrt(duration), direction), Reset(ancilla)]

    def second_order(duration: float, _: int) -> Gates:
        gates = pulse(_PULSES[0] * sqrt(duration), 0)
        for mix, strength in zip(_MIXES, _PULSES[1:], strict=True):
            turn = np.eye(4)
            turn[1:3, 1:3] = [[np.cos(mix), -np.sin(mix)], [np.sin(mix), np.cos(mix)]]
            gates += unitary(turn, [ancilla, ancilla + 1]) + pulse(strength * sqrt(duration), 0)
        return [*gates, Reset(ancilla), Reset(ancilla + 1)]

    # Taylor remainders of the pulses, in √dt, and of the channel that they stand for.
    travel = 2 * size * (1 if order == 1 else sum(map(abs, _PULSES)))
    power = order + 1
    defect = travel ** (2 * power) / factorial(2 * power) + (2 * size**2) ** power / factorial(
        power
    )
    return Factor(
        tuple(sorted({q for piece in pieces for q in piece.qubits if q < ancilla})),
        first_order if order == 1 else second_order,
        2 * size**2,
        defect=(defect, power),
        sweeps=order == 1 and len(pieces) > 1,
    )


def kick_factor(pieces: Sequence[Factor], ancilla: int, order: int, axes: dict[int, int]) -> Factor:
    """A Hermitian jump is the kick exp(−iξL), with ξ Gaussian of variance dt.

    `pieces` are commuting factors of L ⊗ X, so the ancilla's X is a coin that gives ξ its sign.
    One fair coin has the Gaussian's cumulants up to the third. Two of opposite bias 1/√3 have them
    up to the fifth.
    """
    size = sum(piece.norm for piece in pieces) / 2
    biases, strength = ([0.0], 1.0) if order == 1 else ([3**-0.5, -(3**-0.5)], sqrt(0.75))

    def gates(duration: float, _: int) -> Gates:
        kick = gates_of(_turns(pieces, strength * sqrt(duration), 1))
        coins = (Single(ancilla, ry(asin(bias))) for bias in biases)
        return [gate for coin in coins for gate in (coin, *kick, Reset(ancilla))]

    # The first moment that differs is the fourth, by 2, or the sixth, by 6. Twice covers the rest.
    power = order + 1
    defect = 2 * factorial(power) * (2 * size) ** (2 * power) / factorial(2 * power)
    qubits = tuple(sorted({q for piece in pieces for q in piece.qubits if q < ancilla}))
    return Factor(qubits, gates, 2 * size**2, axes, defect=(defect, power))


def _turns(pieces: Sequence[Factor], angle: float, direction: int) -> Iterator[Exponential]:
    """One way adds a Hamiltonian of the order of the rate, which the other way cancels."""
    if direction:
        yield from ((piece, angle, 1) for piece in pieces[::direction])
    else:
        there = [(piece, angle / 2, 1) for piece in pieces[:-1]]
        yield from (*there, (pieces[-1], angle, 1), *there[::-1])
