"""Compare a linear model's outputs with those of the system that it was cut from."""

import numpy as np
from scipy import sparse

from ...arrays import Array, Matrix
from ...dynamics.propagation import propagate
from ...reduction.step import LEAK
from .systems import System, slowest_rate

ACCURACY = 1e-8
"""Outputs must agree to this share of each observable's largest entry."""
_DRIFT = 1e-14
"""What rounding adds to that for each period of the fastest motion."""
_FAR = 1e6
"""The longest time, in fastest periods. Rates that a dropped mode has shifted show only late."""
_FAR_SIZE = 1500
"""Larger systems take too long to follow so far."""
_CHECKED_STATES = 3
_CHECK_WORK = 3e10
"""Multiplications that a check at a long time may take."""


def reproduces(system: System, basis: Array, matrix: Array, by: str) -> bool:
    """Whether the outputs match those of the whole system."""
    rng = np.random.default_rng(0)
    readout, starts = system.rows("observables"), system.rows("states")
    if len(starts) > _CHECKED_STATES:
        starts = rng.normal(size=(_CHECKED_STATES, len(starts))) @ starts / np.sqrt(len(starts))
    noise = unit_rows(rng.normal(size=(1, system.size)))
    if by == "observables":
        starts = np.vstack([starts, noise])
    readout = readout / np.abs(readout).max(axis=1, keepdims=True, initial=np.finfo(float).tiny)
    if by == "states":
        readout = np.vstack([readout, noise])
    for horizon in _horizons(system):
        times = horizon * np.arange(5) / 4
        found = outputs(matrix, readout @ basis.T, starts @ basis.T, times)
        misses = np.abs(found - outputs(system.matrix, readout, starts, times))
        allowed = ACCURACY + (system.model.leak + _DRIFT * system.norm) * horizon
        if not misses.max(initial=0) <= allowed:
            return False
    return True


def _horizons(system: System) -> list[float]:
    """The times to check: a short one, the slowest decay time, the model's last, and a long one."""
    fastest, model = system.norm or 1, system.model
    longer = [3 / (slowest_rate(model) or fastest / 300)]
    longer += [] if model.times is None else [float(model.times.max())]
    longer += [_FAR / fastest] if system.size <= _FAR_SIZE else []
    return [30 / fastest] + [
        time
        for time in longer
        if 30 < fastest * time < 1 / LEAK
        and min(system.size, 30 * fastest * time) * system.size**2 < _CHECK_WORK
    ]


def outputs(matrix: Matrix, readout: Array, starts: Array, times: Array) -> Array:
    """C e^(Ft) x₀ by state, observable and time. Times increase."""
    return np.transpose([readout @ x for x in propagate(sparse.csr_array(matrix), starts.T, times)])


def unit_rows(rows: Array) -> Array:
    rows = rows[rows.any(axis=1)]
    rows = rows / np.abs(rows).max(axis=1, keepdims=True, initial=0)
    return np.asarray(rows / np.linalg.norm(rows, axis=1, keepdims=True))
