"""Measurements, and the terms that turn their bits into expectation values."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse

from .. import limits
from ..arrays import Array, Matrix, adjoint, dense, largest
from ..dynamics.solver import groups
from ..model.operators.strings import String, Strings
from ..model.operators.symbolic import collect
from ..model.operators.terms import Terms
from ..synthesis import CX, Gates, Measure, Single, isometry
from ..synthesis.circuits.gates import FROM_Z
from ..synthesis.rotations.walsh import transform
from .program.estimates import Readout
from .registers import MATRIX_QUBITS, Registers

_ZERO = 1e-13
"""A coefficient or commutator this small beside its observables is rounding."""
_SETTINGS = 32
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


def joint_basis(matrices: Sequence[Array]) -> Array:
    """A unitary whose columns are eigenvectors of all these commuting matrices."""
    size = len(matrices[0])
    for k, matrix in enumerate(matrices):
        if largest(matrix - np.diag(matrix.diagonal())) > _ZERO * largest(matrix):
            values, basis = np.linalg.eigh(matrix)
            others = [*matrices[:k], *matrices[k + 1 :]]
            cuts = np.flatnonzero(np.diff(values) > 1e-7 * largest(values)) + 1
            for levels in np.split(np.arange(size), cuts) if others else ():
                part = basis[:, levels]
                inner = [adjoint(part) @ other @ part for other in others]
                basis[:, levels] = part @ joint_basis(inner) if len(levels) > 1 else part
            return basis
    return np.eye(size, dtype=complex)


@dataclass(eq=False)
class MeasurementBasis:
    """Observables, or parts of them, that one circuit measures."""

    axes: dict[int, int] = field(default_factory=dict)
    readout: Readout = field(default_factory=dict)
    turn: Gates = field(default_factory=list)

    def gates(self) -> Gates:
        axes = sorted(self.axes.items()) or [(0, 3)]
        turns = [Single(qubit, adjoint(FROM_Z[axis])) for qubit, axis in axes if axis != 3]
        return [*self.turn, *turns, *(Measure(qubit, qubit) for qubit, _ in axes)]


def measurement_bases(
    observables: Mapping[str, Terms], registers: Registers
) -> list[MeasurementBasis]:
    """Pauli strings that agree qubit by qubit share a circuit, and cost no two-qubit gate.

    An observable that needs too many such circuits is read by classes of entries, at a few gates.
    One that has too many classes is diagonalised.
    """
    by_ladder: dict[tuple[CX, ...], list[MeasurementBasis]] = defaultdict(list)
    alone = []
    for name, observable in observables.items():
        strings, qubits = _qubit_strings(observable, registers), registers.qubits(observable.sites)
        few = len(strings) <= _SETTINGS or len(qubits) > MATRIX_QUBITS
        if few or _placed(name, strings, [], _SETTINGS):
            _place(name, strings or {(): 0}, by_ladder[()])
            continue
        matrix = registers.matrix(observable, observable.sites)
        if len(np.unique(np.bitwise_xor(*matrix.nonzero()))) <= _CLASSES or (
            len(qubits) >= limits.SYNTHESIS_QUBITS.most
        ):
            for ladder, part in _classes(matrix, qubits):
                _place(name, dict(_pauli_expansion(part, qubits)), by_ladder[ladder])
            continue
        values, basis = np.linalg.eigh(dense(matrix))
        turn = isometry(adjoint(basis), qubits, measured=True)
        alone.append(
            MeasurementBasis(dict.fromkeys(qubits, 3), {name: parity_terms(values, qubits)}, turn)
        )
    shared = (replace(s, turn=list(ladder)) for ladder, found in by_ladder.items() for s in found)
    return [*shared, *alone]


def _classes(matrix: Matrix, qubits: Sequence[int]) -> Iterator[tuple[tuple[CX, ...], Matrix]]:
    """Entries with the same i XOR j, after a ladder of CX gates that leaves them one flip apart."""
    entries = sparse.coo_array(matrix)
    for group in groups(entries.row ^ entries.col):
        mask = int(entries.row[group[0]] ^ entries.col[group[0]])
        flipped = [qubit for place, qubit in enumerate(reversed(qubits)) if mask >> place & 1]
        lowest = mask & -mask
        places = [i[group] ^ (mask - lowest) * (i[group] & lowest > 0) for i in entries.coords]
        ladder = tuple(CX(flipped[0], qubit) for qubit in flipped[1:])
        yield ladder, sparse.coo_array((entries.data[group], places), entries.shape)


def _place(name: str, strings: Strings, found: list[MeasurementBasis]) -> None:
    if not _placed(name, strings, found, limits.CIRCUITS.most):
        limits.CIRCUITS.check(len(found), "An observable needs too many settings.")


def _placed(name: str, strings: Strings, found: list[MeasurementBasis], most: int) -> bool:
    """Add the strings to these settings, and to new ones. False if that makes more than `most`."""
    for string in sorted(strings, key=len, reverse=True):
        fitting = (s for s in found if all(s.axes.get(q, axis) == axis for q, axis in string))
        if (setting := next(fitting, None)) is None:
            found.append(setting := MeasurementBasis())
            if len(found) > most:
                return False
        setting.axes.update(string)
        term = float(strings[string].real), tuple(qubit for qubit, _ in string)
        setting.readout.setdefault(name, []).append(term)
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
