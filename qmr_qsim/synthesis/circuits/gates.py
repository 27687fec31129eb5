"""The gates that synthesis emits, and what can be done to a list of them.

A list runs in time order. A sequence of qubits is big-endian: its first entry is the leftmost
Kronecker factor.
"""

import cmath
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import TypeAlias

import numpy as np

from ...arrays import PAULIS, Array
from ...errors import InputError


@dataclass(frozen=True, slots=True, eq=False)
class Single:
    """Any one-qubit unitary. Gates share their matrices, so never write to one."""

    qubit: int
    matrix: Array


@dataclass(frozen=True, slots=True)
class CX:
    control: int
    target: int


@dataclass(frozen=True, slots=True)
class Reset:
    qubit: int


@dataclass(frozen=True, slots=True)
class Measure:
    qubit: int
    bit: int


@dataclass(frozen=True, slots=True)
class Loop:
    times: int
    body: Sequence["Gate"]


@dataclass(frozen=True, slots=True)
class Branch:
    bit: int
    if_zero: Sequence["Gate"]
    if_one: Sequence["Gate"]


Gate: TypeAlias = Single | CX | Reset | Measure | Loop | Branch
Gates: TypeAlias = list[Gate]

X: Array = PAULIS[1]
H: Array = np.array([[1, 1], [1, -1]], dtype=complex) / math.sqrt(2)
CYCLE: Array = np.array([[1, 1], [1j, -1j]]) / math.sqrt(2)
"""Conjugation by this takes Z to Y, Y to X and X to Z."""
FROM_Z: dict[int, Array] = {1: H, 2: CYCLE, 3: PAULIS[0]}
"""For each Pauli matrix P, a unitary B with B Z B† = P."""


def rx(angle: float) -> Array:
    cos, sin = math.cos(angle / 2), math.sin(angle / 2)
    return np.array([[cos, -1j * sin], [-1j * sin, cos]])


def ry(angle: float) -> Array:
    cos, sin = math.cos(angle / 2), math.sin(angle / 2)
    return np.array([[cos, -sin], [sin, cos]], dtype=complex)


def rz(angle: float) -> Array:
    phase = cmath.exp(0.5j * angle)
    return np.array([[phase.conjugate(), 0], [0, phase]])


def controlled_pauli(control: int, target: int, pauli: int) -> Gates:
    if pauli == 1:
        return [CX(control, target)]
    basis = FROM_Z[pauli] @ H
    return [Single(target, basis.conj().T), CX(control, target), Single(target, basis)]


def inverse(gates: Sequence[Gate]) -> Gates:
    """The gates that undo `gates`, which must be unitary."""
    undone: Gates = []
    for gate in reversed(gates):
        if isinstance(gate, Single):
            undone.append(Single(gate.qubit, gate.matrix.conj().T))
        elif isinstance(gate, CX):
            undone.append(gate)
        elif isinstance(gate, Loop):
            undone.append(Loop(gate.times, inverse(gate.body)))
        else:
            raise InputError(f"a {type(gate).__name__} has no inverse.")
    return undone


def relabel(gates: Iterable[Gate], mapping: Mapping[int, int] | Sequence[int]) -> Gates:
    """The same gates with each qubit q moved to `mapping[q]`. Bits keep their numbers."""
    moved: Gates = []
    for gate in gates:
        if isinstance(gate, Single):
            moved.append(Single(mapping[gate.qubit], gate.matrix))
        elif isinstance(gate, CX):
            moved.append(CX(mapping[gate.control], mapping[gate.target]))
        elif isinstance(gate, Reset):
            moved.append(Reset(mapping[gate.qubit]))
        elif isinstance(gate, Measure):
            moved.append(Measure(mapping[gate.qubit], gate.bit))
        elif isinstance(gate, Loop):
            moved.append(Loop(gate.times, relabel(gate.body, mapping)))
        else:
            arms = relabel(gate.if_zero, mapping), relabel(gate.if_one, mapping)
            moved.append(Branch(gate.bit, *arms))
    return moved


def wires_of(gates: Iterable[Gate]) -> tuple[set[int], set[int]]:
    """The qubits and the bits that the gates touch."""
    qubits: set[int] = set()
    bits: set[int] = set()
    for gate in gates:
        if isinstance(gate, CX):
            qubits.update((gate.control, gate.target))
        elif isinstance(gate, Loop | Branch):
            inner = wires_of(gate.body if isinstance(gate, Loop) else [*gate.if_zero, *gate.if_one])
            qubits |= inner[0]
            bits |= inner[1]
        else:
            qubits.add(gate.qubit)
        if isinstance(gate, Measure | Branch):
            bits.add(gate.bit)
    return qubits, bits


def _shuffle(size: int, control: int, target: int) -> Array:
    """The order of the rows after a CX between these binary digits."""
    rows = np.arange(size)
    return np.asarray(rows ^ ((rows >> control & 1) << target))


_small_shuffle, _SMALL = cache(_shuffle), 256


def apply(gates: Iterable[Gate], qubits: Sequence[int], columns: Array) -> Array:
    """The image of each column under unitary gates."""
    place = {qubit: index for index, qubit in enumerate(qubits)}
    state = np.array(columns, dtype=complex)
    shape, last = state.shape, len(qubits) - 1
    shuffle = _small_shuffle if len(state) <= _SMALL else cache(_shuffle)
    for gate in gates:
        if isinstance(gate, Single):
            state = (gate.matrix @ state.reshape(1 << place[gate.qubit], 2, -1)).reshape(shape)
        elif isinstance(gate, CX):
            bits = last - place[gate.control], last - place[gate.target]
            state = state.take(shuffle(len(state), *bits), axis=0)
        elif isinstance(gate, Loop):
            state = np.linalg.matrix_power(matrix_of(gate.body, qubits), gate.times) @ state
        else:
            raise InputError(f"a {type(gate).__name__} has no unitary matrix.")
    return state


def matrix_of(gates: Iterable[Gate], qubits: Sequence[int]) -> Array:
    """The matrix of unitary gates on `qubits`."""
    return apply(gates, qubits, np.eye(1 << len(qubits)))


def cx_count(gates: Iterable[Gate]) -> int:
    """The CX gates in one run: loops are multiplied out, and each branch takes its dearer arm."""
    total = 0
    for gate in gates:
        if isinstance(gate, CX):
            total += 1
        elif isinstance(gate, Loop):
            total += gate.times * cx_count(gate.body)
        elif isinstance(gate, Branch):
            total += max(cx_count(gate.if_zero), cx_count(gate.if_one))
    return total
