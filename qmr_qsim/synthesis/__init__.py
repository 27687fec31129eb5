"""Matrices as gates, with as few CX gates as can be found.

A sequence of qubits is big-endian: its first entry is the leftmost Kronecker factor. Blocks are
right up to a global phase, and each is checked against its matrix before it is returned.
"""

from .channels import channel, channel_cost
from .counting import Cost, count
from .gates import (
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
from .instruments import instrument, instrument_cost
from .isometries import isometry, isometry_cost, unitary
from .lowering import to_qiskit
from .peephole import simplify
from .rotations import diagonal, pair_rotation, pauli_rotation, shift
from .sparse_states import dicke
from .states import prepare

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
