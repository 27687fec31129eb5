"""Times at which to watch a solution, so that nothing that a pulse does goes unseen."""

import numpy as np

from ...arrays import Array
from ...model.model import Model
from .drive import Drive

_LOOKS = 600
"""A drive with many cells gets more, since each cell gets at least two."""
_AFTER = 0.5 ** np.arange(9, 16, 2)
"""Shares of the last time. They follow the fast transient after a sudden change."""
_FEW_CELLS = 50
_FEW_LOOKS = np.array([0.2, 0.4, 0.6, 0.8])


def with_looks(model: Model, times: Array) -> Array:
    """These rising times and, for a driven model, some in each cell of its drive."""
    if not model.generator.is_driven or not times[-1]:
        return times
    drive = Drive.of(model, times[-1])
    edges, cells = drive.edges, len(drive.edges) - 1
    followed = edges[1:-1] if cells <= _FEW_CELLS else edges[:0]
    after = np.add.outer(followed, drive.end * _AFTER).ravel()
    looks = np.concatenate([edges, drive.looks(max(_LOOKS, 3 * cells)), after])
    return np.union1d(times, looks[looks <= times[-1]])


def with_few_looks(model: Model, times: Array) -> Array:
    """For a solver that pays for each time. They lie where the drive needs the most looks."""
    if not model.generator.is_driven:
        return times
    looks = with_looks(model, times[-1:])
    return np.union1d(times, looks[(len(looks) * _FEW_LOOKS).astype(int)])
