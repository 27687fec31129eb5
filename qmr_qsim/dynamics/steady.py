"""Where the states go at long times, and how fast."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from math import inf

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .. import limits
from ..algebra.wedderburn import runs
from ..arrays import Array, adjoint, dense, largest
from ..errors import AccuracyError, InputError, LimitError
from ..model.model import Model, counted
from .liouvillian import Liouvillian
from .simulation import require_model
from .solver import groups
from .steady_modes import Resolution, null_spaces, slowest_decay

_PHYSICAL = 1e-6
"""A steady state whose trace or populations miss by more than this is withheld."""
_COUNTED_ENTRIES = 20_000
"""Up to this size, the parts of a generator that no state starts in are searched too."""


@dataclass(frozen=True, eq=False, repr=False)
class SteadyStates:
    """The long-time average of each initial state. It is the limit, unless that oscillates."""

    expectations: dict[str, dict[str, float]]
    """By state, then by observable."""
    dimension: int | None
    """How many independent steady states the model has within its blocks, or None if too costly."""
    _generator: Liouvillian
    _vectors: dict[str, Array]

    @cached_property
    def states(self) -> dict[str, Array]:
        """Density matrices of the model that was given: for a reduced model, reduced ones."""
        entries = self._generator.entries
        limits.DENSE_LEVELS.check(entries.levels, "The expectations are still there.")
        return {name: entries.matrix(vector) for name, vector in self._vectors.items()}

    @property
    def unique(self) -> bool | None:
        return None if self.dimension is None else self.dimension == 1

    def __repr__(self) -> str:
        space = "uncounted" if self.dimension is None else f"of dimension {self.dimension:,}"
        return f"<SteadyStates: {counted(len(self._vectors), 'state')}; steady space {space}>"


def steady_states(model: Model) -> SteadyStates:
    """lim (1/T) ∫ ρ(t) dt for each state of exactly this model.

    A model with no initial state must have just one steady state, which is named "steady".

    >>> import qmr_qsim as qq
    >>> model = qq.Model(0, [qq.Sm(0), 2 * qq.Sp(0)], {"z": qq.Z(0)}, dims=[2])
    >>> round(qq.steady_states(model).expectations["steady"]["z"], 6)
    0.6
    """
    generator, resolution = _prepared(model)
    entries = generator.entries
    states = {name: state.sparse() for name, state in model.states.items()}
    states = states or {"steady": sparse.eye_array(model.levels) / model.levels}
    limits.SPARSE_ENTRIES.check(len(states) * entries.count, "Reduce the model first.")
    starts = entries.rows(list(states.values())).toarray()
    averaged = _dissipated if generator.jumps else _dephased
    vectors, dimension = averaged(generator, starts, resolution)
    if not model.states and dimension != 1:
        many = "may have several" if dimension is None else f"has {dimension:,} independent"
        raise InputError(f"states: the model {many} steady states, so give an initial state.")
    if dimension != 1:
        _require_felt_jumps(generator, resolution)
    populations = vectors[:, np.equal(*entries.places)]
    if not max(np.abs(populations.sum(axis=1) - 1).max(), -populations.min()) <= _PHYSICAL:
        raise AccuracyError("the steady state was lost in rounding: the rates are too far apart.")
    values = entries.rows([o.sparse() for o in model.observables.values()]) @ vectors.T
    named = (dict(zip(model.observables, column, strict=True)) for column in values.T.tolist())
    expectations = dict(zip(states, named, strict=True))
    return SteadyStates(expectations, dimension, generator, dict(zip(states, vectors, strict=True)))


def spectral_gap(model: Model) -> float:
    """The slowest rate of decay: the least −Re λ above 0 among the eigenvalues of the generator.

    Modes that never decay are left out, and with no others the gap is 0. A reduced model's gap is
    that of the modes that it keeps, which can be larger than the full model's.

    >>> import qmr_qsim as qq
    >>> round(qq.spectral_gap(qq.Model(qq.Z(0), [qq.Sm(0)])), 6)
    0.5
    """
    generator, resolution = _prepared(model)
    if not generator.jumps:
        return 0.0
    _require_felt_jumps(generator, resolution)
    matrix = generator.matrix / generator.norm
    # Between these sets the matrix is triangular, so its eigenvalues are theirs.
    _, labels = connected_components(matrix, connection="strong")
    alone = np.bincount(labels)[labels] == 1
    rates = [resolution.slowest(-matrix.diagonal()[alone])]
    (others,) = np.nonzero(~alone)
    for part in (others[group] for group in groups(labels[others])):
        rates.append(slowest_decay(matrix[part][:, part], resolution, min(rates)))
    return 0.0 if min(rates) == inf else min(rates) * generator.norm


def _prepared(model: Model) -> tuple[Liouvillian, Resolution]:
    require_model(model)
    limits.SOLVER_ENTRIES.check(sum(size**2 for size in model.blocks), "Reduce the model first.")
    generator = Liouvillian.of(model)
    norm = generator.norm or 1
    return generator, Resolution(model.leak / norm)


def _require_felt_jumps(generator: Liouvillian, resolution: Resolution) -> None:
    """A jump below rounding passes for none, though in the end it decides where a state goes."""
    slowest = min((largest(jump) ** 2 / generator.norm for jump in generator.jumps), default=1)
    if slowest < resolution.zero:
        raise resolution.unresolved(slowest)


def _dissipated(
    generator: Liouvillian, starts: Array, resolution: Resolution
) -> tuple[Array, int | None]:
    """Project on the null space along the range, for each set of coordinates that mix."""
    matrix = generator.matrix / generator.norm
    _, labels = connected_components(matrix, directed=False)
    alone = np.bincount(labels)[labels] == 1
    still = np.zeros(len(alone), dtype=bool)
    still[alone] = ~resolution.nonzero(np.abs(matrix.diagonal()[alone]))
    vectors, counts = starts * still, [int(still.sum())]
    (others,) = np.nonzero(~alone)
    parts = [others[group] for group in groups(labels[others])]
    for part in parts:
        if starts[:, part].any():
            left, right = null_spaces(matrix[part][:, part], resolution)
            vectors[:, part] = starts[:, part] @ left @ np.linalg.solve(right.T @ left, right.T)
            counts.append(right.shape[1])
        elif len(alone) <= _COUNTED_ENTRIES:
            with suppress(LimitError, AccuracyError):
                counts.append(null_spaces(matrix[part][:, part], resolution)[1].shape[1])
    dimension = sum(counts) if len(counts) > len(parts) else None
    if max(generator.sizes) == 1 and dimension not in (None, _closed_classes(generator)):
        raise AccuracyError("some states are left too slowly to tell from never.")
    return vectors, dimension


def _closed_classes(generator: Liouvillian) -> int:
    """A classical chain has one steady state for each set of levels that mix and are never left."""
    count, labels = connected_components(generator.flows, connection="strong")
    sources, targets = (labels[ends] for ends in generator.flows.nonzero())
    return int(count - len(np.unique(sources[sources != targets])))


def _dephased(generator: Liouvillian, starts: Array, resolution: Resolution) -> tuple[Array, int]:
    """With no jumps, the average keeps what lies within each eigenspace of the Hamiltonian."""
    entries, dimension = generator.entries, 0
    limits.DENSE_LEVELS.check(max(generator.sizes), "Reduce the model first.")
    states = [entries.blocks(start) for start in starts]
    for k, hamiltonian in enumerate(generator.by_block.hamiltonian):
        energies, basis = np.linalg.eigh(dense(hamiltonian) / (generator.norm or 1))
        resolution.nonzero(np.diff(energies))
        labels = runs(energies[:, None], resolution.zero)
        within = labels[:, None] == labels
        dimension += int(within.sum())
        for blocks in states:
            blocks[k] = basis @ (within * (adjoint(basis) @ blocks[k] @ basis)) @ adjoint(basis)
    return np.array([entries.vector(blocks) for blocks in states]), dimension
