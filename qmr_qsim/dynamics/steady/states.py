"""Where the states go at long times."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from math import inf

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ... import limits
from ...algebra.wedderburn import runs
from ...arrays import Array, Sparse, adjoint, csr, dense, groups
from ...errors import AccuracyError, InputError, LimitError
from ...model.model import Model
from ...model.rounding import DOUBLE
from ...model.unfolding import unfolded
from ...model.validity import warn_beyond
from ...text import counted
from ..liouvillian import Liouvillian
from ..offsets import without_offsets
from ..simulation import require_constant
from ..solver import TOO_LARGE, reachable
from .conservation import UNPROVED, closed_classes, count_classes, is_conserved
from .degeneracy import is_degenerate
from .modes import (
    Resolution,
    null_spaces,
    prepared,
    random_combination,
    require_resolved_jumps,
)

_PHYSICAL = 1e-6
"""A steady state whose trace or populations miss by more than this is withheld."""
_COUNTED_ENTRIES = 20_000
"""Up to this size, the parts of a generator that no state starts in are searched too."""


@dataclass(frozen=True, eq=False, repr=False)
class SteadyStates:
    """The long-time average of each initial state, which is its limit unless it oscillates.

    Attributes:
        expectations: The steady expectation values, by state and then by observable.
        dimension: How many independent steady states the model has within its blocks, or None
            if that could not be settled.
    """

    expectations: dict[str, dict[str, float]]
    dimension: int | None
    _generator: Liouvillian
    _vectors: dict[str, Array]

    @cached_property
    def states(self) -> dict[str, Array]:
        """The steady density matrices by name. Those of a reduced model are reduced states."""
        entries = self._generator.entries
        limits.DENSE_LEVELS.check(entries.levels, "The expectations are still there.")
        return {name: entries.matrix(vector) for name, vector in self._vectors.items()}

    @property
    def unique(self) -> bool | None:
        """Whether the model has just one steady state, or None if that could not be settled."""
        return None if self.dimension is None else self.dimension == 1

    def __repr__(self) -> str:
        space = "uncounted" if self.dimension is None else f"of dimension {self.dimension:,}"
        return f"<SteadyStates: {counted(len(self._vectors), 'state')}; steady space {space}>"


def steady_states(model: Model) -> SteadyStates:
    """The long-time average lim (1/T) ∫ ρ(t) dt of each initial state.

    Args:
        model: The model, which is solved as it is, without reduction. If it has no initial
            state, it must have just one steady state, which is then named "steady".

    Returns:
        The steady states, their expectation values, and how many independent ones there are.

    Raises:
        InputError: The model has no initial state, and may have several steady states.
        AccuracyError: A process is too slow to tell from rounding, so the limit is unknown.
        LimitError: The model is too large. Reduce it first.

    Examples:
        >>> import qmr_qsim as qq
        >>> model = qq.Model(0, [qq.Sm(0), 2 * qq.Sp(0)], {"z": qq.Z(0)}, dims=[2])
        >>> round(qq.steady_states(model).expectations["steady"]["z"], 6)
        0.6
    """
    require_constant(model, "a steady state")
    warn_beyond(model, [inf])
    if model.correlations and model.states:
        return _with_correlations(model)
    return _steady_states(model, "states: the model {} steady states, so give an initial state.")


def only_steady_state(model: Model) -> Array:
    """The density matrix that a model with no initial states tends to."""
    refusal = "steady() needs just one steady state, but the model {} ones. Give another state."
    matrix = _steady_states(model, refusal).states["steady"]
    # Rounding would hide the zeros that a symmetry leaves.
    for values in (matrix.real, matrix.imag):
        values[np.abs(values) < DOUBLE * matrix.diagonal().real.max()] = 0
    return matrix


def _with_correlations(model: Model) -> SteadyStates:
    plain = unfolded(model)
    assert plain.recombination
    found = _steady_states(plain, "")
    return replace(
        found,
        expectations=plain.recombination.values(found.expectations),
        _vectors={name: found._vectors[name] for name in model.states},
    )


def _steady_states(model: Model, refusal: str) -> SteadyStates:
    """`refusal` is for a model with no initial state, and takes the number of steady states."""
    model, offsets = without_offsets(model)
    generator, resolution = prepared(model)
    entries = generator.entries
    states = {name: state.sparse() for name, state in model.states.items()}
    states = states or {"steady": sparse.eye_array(model.levels) / model.levels}
    limits.SPARSE_ENTRIES.check(len(states) * entries.count, TOO_LARGE)
    starts = entries.rows(list(states.values())).toarray()
    averaged = _dissipated if generator.jumps else _dephased
    vectors, dimension = averaged(model, generator, starts, resolution)
    if not model.states and dimension != 1:
        many = "may have several" if dimension is None else f"has {dimension:,} independent"
        raise InputError(refusal.format(many))
    if dimension != 1:
        require_resolved_jumps(generator, resolution)
    populations = vectors[:, np.equal(*entries.places)]
    if not max(np.abs(populations.sum(axis=1) - 1).max(), -populations.min()) <= _PHYSICAL:
        raise AccuracyError("the steady state was lost in rounding: the rates are too far apart.")
    values = entries.rows([o.sparse() for o in model.observables.values()]) @ vectors.T
    values += np.array([offsets.get(name, 0) for name in model.observables])[:, None]
    named = (dict(zip(model.observables, column, strict=True)) for column in values.T.tolist())
    expectations = dict(zip(states, named, strict=True))
    return SteadyStates(expectations, dimension, generator, dict(zip(states, vectors, strict=True)))


def _dissipated(
    model: Model, generator: Liouvillian, starts: Array, resolution: Resolution
) -> tuple[Array, int | None]:
    """Project on the null space along the range, for each set of coordinates that mix."""
    matrix, rng = generator.matrix / generator.norm, np.random.default_rng(0)
    _, labels = connected_components(matrix, directed=False)
    alone, started = np.bincount(labels)[labels] == 1, np.isin(labels, labels[starts.any(axis=0)])
    still = np.zeros(len(alone), dtype=bool)
    still[alone] = ~resolution.nonzero(np.abs(matrix.diagonal()[alone]))
    vectors, counts = starts * still, [int(still.sum())]
    rows, columns = generator.entries.places
    classes = np.where(rows == columns, closed_classes(generator)[rows], -1)
    # A random conserved quantity and steady mode, among those that closed classes do not explain.
    unexplained = (still & (classes < 0)) * rng.normal(size=(2, len(still)))
    (others,) = np.nonzero(~alone)
    parts = [others[group] for group in groups(labels[others])]

    swap = sparse.eye_array(len(alone), format="csr")[generator.entries.transposed]

    def solve(part: Array) -> None:
        left, right = null_spaces(matrix[part][:, part], swap[part][:, part], resolution)
        vectors[:, part] = starts[:, part] @ left @ np.linalg.solve(right.T @ left, right.T)
        counts.append(right.shape[1])
        if right.shape[1] > count_classes(classes[part]):
            unexplained[:, part] = random_combination(left, rng), random_combination(right, rng)

    for part in parts:
        if started[part[0]]:
            solve(part)
        elif len(alone) <= _COUNTED_ENTRIES:
            with suppress(LimitError, AccuracyError):
                solve(part)
    if not unexplained.any() or is_conserved(model, generator, *unexplained):
        return vectors, sum(counts) if len(counts) > len(parts) else None
    needed = unexplained * started
    if not model.states or (needed.any() and not is_conserved(model, generator, *needed)):
        require_resolved_jumps(generator, resolution)
        raise AccuracyError(UNPROVED)
    return vectors, None


def _dephased(
    model: Model, generator: Liouvillian, starts: Array, resolution: Resolution
) -> tuple[Array, int | None]:
    """With no jumps, the average keeps what lies within each eigenspace of the Hamiltonian."""
    entries, dimensions = generator.entries, []
    limits.DENSE_LEVELS.check(max(generator.sizes), TOO_LARGE)
    states = [entries.blocks(start) for start in starts]
    for k, hamiltonian in enumerate(map(csr, generator.block_hamiltonians)):
        levels = np.arange(*entries.starts[k : k + 2])
        basis, labels = _eigenspaces(hamiltonian, generator.norm, resolution)
        within = labels[:, None] == labels
        if is_degenerate(model, levels, hamiltonian, basis, labels):
            dimensions.append(int(within.sum()))
        elif (occupied := np.any([blocks[k] for blocks in states], axis=(0, 1))).any():
            reached = reachable(hamiltonian != 0, occupied)
            inner = hamiltonian[reached][:, reached]
            spaces = _eigenspaces(inner, generator.norm, resolution)
            if reached.all() or not is_degenerate(model, levels[reached], inner, *spaces):
                raise AccuracyError(UNPROVED)
        for blocks in states:
            blocks[k] = basis @ (within * (adjoint(basis) @ blocks[k] @ basis)) @ adjoint(basis)
    dimension = sum(dimensions) if len(dimensions) == len(generator.sizes) else None
    return np.array([entries.vector(blocks) for blocks in states]), dimension


def _eigenspaces(hamiltonian: Sparse, norm: float, resolution: Resolution) -> tuple[Array, Array]:
    """Eigenvectors, and a label that those of one energy share."""
    energies, basis = np.linalg.eigh(dense(hamiltonian) / (norm or 1))
    resolution.nonzero(np.diff(energies))
    return basis, runs(energies[:, None], resolution.zero)
