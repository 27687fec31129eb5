"""Measurements, and the terms that turn their bits into expectation values."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse

from .. import limits
from ..arrays import Array, Matrix, adjoint, dense, groups, largest
from ..model.operators.strings import String, Strings
from ..model.operators.symbolic import collect
from ..model.operators.terms import Terms
from ..synthesis import CX, Gates, Measure, Single, isometry, isometry_cost
from ..synthesis.circuits.gates import FROM_Z
from ..synthesis.rotations.walsh import transform
from .counting import SLOW_QUBITS, stand_in
from .program.estimates import Readout
from .registers import Registers

_ZERO = 1e-13
"""A coefficient or commutator this small beside its observables is rounding."""
_BASES = 32
"""The most circuits that one observable may take to save a few two-qubit gates."""
_CLASSES = 128
"""The most classes, of up to two circuits each, that it may take to save a dense unitary."""


def parity_terms(values: Array, bits: Sequence[int]) -> list[tuple[float, tuple[int, ...]]]:
    """A function of the bits, the first of them most significant, as a sum of parities."""
    weights = transform(np.asarray(values, dtype=float)) / len(values)
    terms = []
    for mask in np.flatnonzero(np.abs(weights) > _ZERO * largest(values)).tolist():
        chosen = (bit for place, bit in enumerate(reversed(bits)) if mask >> place & 1)
        terms.append((float(weights[mask]), tuple(sorted(chosen))))
    return terms or [(0.0, ())]


def scaled(readout: Readout, weight: float) -> Readout:
    return {name: [(weight * c, bits) for c, bits in terms] for name, terms in readout.items()}


def commuting_sets(observables: Mapping[str, Matrix]) -> list[list[str]]:
    sets: list[list[str]] = []
    for name, a in observables.items():
        for members in sets:
            others = (observables[member] for member in members)
            if all(largest(a @ b - b @ a) <= _ZERO * largest(a) * largest(b) for b in others):
                members.append(name)
                break
        else:
            sets.append([name])
    return sets


@dataclass(eq=False)
class MeasurementBasis:
    """Observables, or parts of them, that one circuit measures."""

    axes: dict[int, int] = field(default_factory=dict)
    readout: Readout = field(default_factory=dict)
    rotation: Gates = field(default_factory=list)
    """Gates that come before each qubit is measured along its axis: X, Y or Z as 1, 2 or 3."""
    is_counted: bool = False
    """Whether those gates only stand in for a dense block."""

    def gates(self) -> Gates:
        axes = sorted(self.axes.items()) or [(0, 3)]
        to_z = [Single(qubit, adjoint(FROM_Z[axis])) for qubit, axis in axes if axis != 3]
        return [*self.rotation, *to_z, *(Measure(qubit, qubit) for qubit, _ in axes)]


def measurement_bases(
    observables: Mapping[str, Terms], registers: Registers, counted_only: bool = False
) -> list[MeasurementBasis]:
    """Pauli strings that agree qubit by qubit share a circuit, and cost no two-qubit gate.

    An observable that needs too many such circuits is read by classes of entries, at a few gates.
    One that has too many classes is diagonalised.
    """
    by_rotation: dict[tuple[CX, ...], list[MeasurementBasis]] = defaultdict(list)
    alone = []
    for name, observable in observables.items():
        strings, qubits = _qubit_strings(observable, registers), registers.qubits(observable.sites)
        few = len(strings) <= _BASES or len(qubits) > limits.MATRIX_QUBITS.most
        if few or _placed(name, strings, [], _BASES):
            _place(name, strings or {(): 0}, by_rotation[()])
            continue
        matrix = registers.matrix(observable, observable.sites)
        if len(np.unique(np.bitwise_xor(*matrix.nonzero()))) <= _CLASSES or (
            len(qubits) >= limits.SYNTHESIS_QUBITS.most
        ):
            for fan_out, part in _classes(matrix, qubits):
                _place(name, dict(_pauli_expansion(part, qubits)), by_rotation[fan_out])
            continue
        values, basis = np.linalg.eigh(dense(matrix))
        if is_counted := counted_only and len(qubits) >= SLOW_QUBITS:
            rotation = stand_in(qubits, isometry_cost(len(qubits), len(qubits)))
        else:
            rotation = isometry(adjoint(basis), qubits, measured=True)
        readout = {name: parity_terms(values, qubits)}
        alone.append(MeasurementBasis(dict.fromkeys(qubits, 3), readout, rotation, is_counted))
    shared = (replace(b, rotation=list(cx)) for cx, bases in by_rotation.items() for b in bases)
    return [*shared, *alone]


def _classes(matrix: Matrix, qubits: Sequence[int]) -> Iterator[tuple[tuple[CX, ...], Matrix]]:
    """Entries with the same i XOR j, after the CX gates that leave i and j one bit apart."""
    entries = sparse.coo_array(matrix)
    for group in groups(entries.row ^ entries.col):
        mask = int(entries.row[group[0]] ^ entries.col[group[0]])
        flipped = [qubit for place, qubit in enumerate(reversed(qubits)) if mask >> place & 1]
        lowest = mask & -mask
        places = [i[group] ^ (mask - lowest) * (i[group] & lowest > 0) for i in entries.coords]
        fan_out = tuple(CX(flipped[0], qubit) for qubit in flipped[1:])
        yield fan_out, sparse.coo_array((entries.data[group], places), entries.shape)


def _place(name: str, strings: Strings, found: list[MeasurementBasis]) -> None:
    if not _placed(name, strings, found, limits.CIRCUITS.most):
        limits.CIRCUITS.check(len(found), "An observable needs too many settings.")


def _placed(name: str, strings: Strings, found: list[MeasurementBasis], most: int) -> bool:
    """Add the strings to these bases, and to new ones. False if that makes more than `most`.

    Qiskit's `group_commuting` compares all pairs on all qubits, which takes 1 GB for the bonds of a
    chain of 500 sites and over 4 GB at 1,000, where this takes 0.01 s.
    """
    for string in sorted(strings, key=len, reverse=True):
        fitting = (s for s in found if all(s.axes.get(q, axis) == axis for q, axis in string))
        if (basis := next(fitting, None)) is None:
            found.append(basis := MeasurementBasis())
            if len(found) > most:
                return False
        basis.axes.update(string)
        term = float(strings[string].real), tuple(qubit for qubit, _ in string)
        basis.readout.setdefault(name, []).append(term)
    return True


def _qubit_strings(observable: Terms, registers: Registers) -> Strings:
    def pieces() -> Iterator[tuple[String, complex]]:
        for sites, group in observable.by_support().items():
            qubits = registers.qubits(sites)
            if all(registers.dims[site] == 2 for site in sites):
                place = dict(zip(sites, qubits, strict=True))
                for string, value in group.strings.items():
                    yield tuple((place[site], label) for site, label in string), value
            else:
                yield from _pauli_expansion(registers.matrix(group, sites), qubits)

    strings = collect(pieces())
    floor = _ZERO * max(map(abs, strings.values()), default=0)
    return {string: value for string, value in strings.items() if abs(value.real) > floor}


def _pauli_expansion(matrix: Matrix, qubits: Sequence[int]) -> Iterator[tuple[String, complex]]:
    """Entries with the same i XOR j are that flip times a diagonal, which is a sum of parities."""
    entries, places = sparse.coo_array(matrix), list(enumerate(reversed(qubits)))[::-1]
    classes = groups(entries.row ^ entries.col)
    limits.TERMS.check(len(classes) * matrix.shape[0])
    for group in classes:
        x = int(entries.row[group[0]] ^ entries.col[group[0]])
        diagonal = np.zeros(matrix.shape[0], dtype=complex)
        diagonal[entries.col[group]] = entries.data[group]
        weights = transform(diagonal) / len(diagonal)
        for z in np.flatnonzero(np.abs(weights) > _ZERO * largest(diagonal)).tolist():
            labels = ((q, (0, 1, 3, 2)[(x >> k & 1) + 2 * (z >> k & 1)]) for k, q in places)
            string = tuple(entry for entry in labels if entry[1])
            yield string, weights[z] * (-1j) ** ((x & z).bit_count() % 4)
