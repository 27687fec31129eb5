"""Input that other tools have rounded: how much is forgiven, and when the repair is reported."""

from typing import Any

import numpy as np
from scipy import sparse

from ..errors import InputError, warn

DOUBLE = float(np.finfo(np.float64).eps)
SINGLE = float(np.finfo(np.float32).eps)

TINY = 32 * SINGLE
"""What a short computation in single precision leaves. A repair this small needs no warning."""
_COMPUTED = 1e-10
"""What a long computation in double precision leaves, such as a diagonalisation."""
_SOLVER = 1e-4
"""How far a differential equation solver at loose tolerances leaves its result from a state."""
_TRUNCATED = 2e-3
"""The weight that a state may have lost above an oscillator's top level."""


def precision(value: Any) -> float:
    """The relative rounding of the entries of an array of numbers."""
    entries = np.asarray(value.tocoo().data if sparse.issparse(value) else value).ravel()
    if entries.dtype.kind not in "fc":
        return DOUBLE
    if np.finfo(entries.dtype).eps >= SINGLE:
        return SINGLE
    # QuTiP and Qiskit store everything as doubles. Single precision then shows in fractions
    # that fill most of its 24 bits and no more. Whole numbers such as 1e9 prove nothing.
    parts = np.concatenate([entries.real, entries.imag])
    mantissas = np.frexp(parts[parts != 0])[0]
    fractions = np.frexp(parts[parts % 1 != 0])[0]
    return SINGLE if np.any(fractions * 2**16 % 1) and not np.any(mantissas * 2**24 % 1) else DOUBLE


def tolerance(rounding: float) -> float:
    """The relative defect that a computation at this precision can leave."""
    return TINY if rounding >= SINGLE else _COMPUTED


def check_total(total: float, demand: str, advice: str = "") -> None:
    """Refuse a norm, trace or total probability far from 1, and warn of one slightly off."""
    if not 1 - _TRUNCATED <= total <= 1 + _SOLVER:
        raise InputError(f"{demand} {total:.10g}. {advice}".strip())
    if abs(total - 1) > TINY:
        warn(f"{demand} {total:.10g}. This was taken for rounding or truncation, and normalised.")


def check_defect(defect: float, problem: str) -> None:
    """Refuse a large defect of a density matrix, and warn of a small one that is repaired."""
    if defect > _SOLVER:
        raise InputError(problem)
    if defect > TINY:
        warn(f"{problem} This was taken for rounding, and repaired.")
