"""Matrices as gates, with as few CX gates as can be found.

A sequence of qubits is big-endian: its first entry is the leftmost Kronecker factor. Blocks are
right up to a global phase, and each is checked against its matrix before it is returned.
"""

from .channels.general import channel, channel_cost
from .channels.instruments import instrument, instrument_cost
from .circuits.counting import Cost, count
from .circuits.gates import (
    CX,
    Branch,
    Gate,
    Gates,
    Loop,
    Measure,
    Reset,
    Single,
    cx_count,
    inverse,
    matrix_of,
    relabel,
)
from .circuits.kraus import kraus_by_record, kraus_of
from .circuits.lowering import to_qiskit
from .circuits.peephole import simplify
from .isometries.general import isometry, isometry_cost, unitary
from .rotations.exponentials import diagonal, pair_rotation, pauli_rotation, shift
from .states.general import prepare
from .states.sparse import dicke

__all__ = [
    "CX",
    "Branch",
    "Cost",
    "Gate",
    "Gates",
    "Loop",
    "Measure",
    "Reset",
    "Single",
    "channel",
    "channel_cost",
    "count",
    "cx_count",
    "diagonal",
    "dicke",
    "instrument",
    "instrument_cost",
    "inverse",
    "isometry",
    "isometry_cost",
    "kraus_by_record",
    "kraus_of",
    "matrix_of",
    "pair_rotation",
    "pauli_rotation",
    "prepare",
    "relabel",
    "shift",
    "simplify",
    "to_qiskit",
    "unitary",
]
