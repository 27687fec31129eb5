"""Where the states go at long times, and how fast."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from math import inf

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ... import limits
from ...algebra.wedderburn import runs
from ...arrays import Array, Sparse, adjoint, csr, dense, largest
from ...errors import AccuracyError, InputError, LimitError
from ...model.model import Model
from ...text import counted
from ..liouvillian import Liouvillian
from ..offsets import without_offsets
from ..simulation import require_model
from ..solver import TOO_LARGE, groups, reachable
from .conservation import closed_classes, is_conserved
from .degeneracy import is_degenerate
from .modes import Resolution, lasting_modes, null_spaces, slowest_decay

_PHYSICAL = 1e-6
"""A steady state whose trace or populations miss by more than this is withheld."""
_COUNTED_ENTRIES = 20_000
"""Up to this size, the parts of a generator that no state starts in are searched too."""
_UNPROVED = (
    "a process is too slow to tell from none, and no conservation law shows that it is none. The "
    "model may be metastable, as a cat qubit or a double well is, so the long-time limit cannot "
    "be settled. Simulate to the times that matter."
)


@dataclass(frozen=True, eq=False, repr=False)
class SteadyStates:
    """The long-time average of each initial state. It is the limit, unless that oscillates."""

    expectations: dict[str, dict[str, float]]
    """By state, then by observable."""
    dimension: int | None
    """How many independent steady states the model has within its blocks, or None if unsettled."""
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
    require_model(model)
    model, offsets = without_offsets(model)
    generator, resolution = _prepared(model)
    entries = generator.entries
    states = {name: state.sparse() for name, state in model.states.items()}
    states = states or {"steady": sparse.eye_array(model.levels) / model.levels}
    limits.SPARSE_ENTRIES.check(len(states) * entries.count, TOO_LARGE)
    starts = entries.rows(list(states.values())).toarray()
    averaged = _dissipated if generator.jumps else _dephased
    vectors, dimension = averaged(model, generator, starts, resolution)
    if not model.states and dimension != 1:
        many = "may have several" if dimension is None else f"has {dimension:,} independent"
        raise InputError(f"states: the model {many} steady states, so give an initial state.")
    if dimension != 1:
        _require_felt_jumps(generator, resolution)
    populations = vectors[:, np.equal(*entries.places)]
    if not max(np.abs(populations.sum(axis=1) - 1).max(), -populations.min()) <= _PHYSICAL:
        raise AccuracyError("the steady state was lost in rounding: the rates are too far apart.")
    values = entries.rows([o.sparse() for o in model.observables.values()]) @ vectors.T
    values += np.array([offsets.get(name, 0) for name in model.observables])[:, None]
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
    require_model(model)
    model, _ = without_offsets(model)
    generator, resolution = _prepared(model)
    if not generator.jumps:
        return 0.0
    _require_felt_jumps(generator, resolution)
    matrix = generator.matrix / generator.norm
    # Between these sets the matrix is triangular, so its eigenvalues are theirs.
    _, labels = connected_components(matrix, connection="strong")
    alone = np.bincount(labels)[labels] == 1
    decays = -matrix.diagonal()
    rates, lasting = [resolution.slowest(decays[alone])], []
    still = alone & (decays <= resolution.zero)
    count, trace = int(still.sum()), np.equal(*generator.entries.places)
    (others,) = np.nonzero(~alone)
    for part in (others[group] for group in groups(labels[others])):
        rate, found = slowest_decay(matrix[part][:, part], trace[part], resolution, min(rates))
        rates.append(rate)
        lasting += [part] if found else []
        count += found
    if count > _count(closed_classes(generator)):
        rng = np.random.default_rng(0)
        pair = still * rng.normal(size=(2, len(still)))
        for part in lasting:
            inner = matrix[part][:, part]
            for vector, side in zip(pair, (inner.T, inner), strict=True):
                vector[part] = _mixture(lasting_modes(side, resolution), rng)
        if not is_conserved(model, generator, pair[0], pair[1], turning=True):
            raise AccuracyError(_UNPROVED)
    return 0.0 if min(rates) == inf else min(rates) * generator.norm


def _prepared(model: Model) -> tuple[Liouvillian, Resolution]:
    limits.SOLVER_ENTRIES.check(sum(size**2 for size in model.blocks), TOO_LARGE)
    generator = Liouvillian.of(model)
    return generator, Resolution(model.leak / generator.norm if generator.norm else 0)


def _require_felt_jumps(generator: Liouvillian, resolution: Resolution) -> None:
    """A jump below rounding passes for none, though in the end it decides where a state goes."""
    slowest = min((largest(jump) ** 2 / generator.norm for jump in generator.jumps), default=1)
    if slowest < resolution.zero:
        raise resolution.unresolved(slowest)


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

    def solve(part: Array) -> None:
        left, right = null_spaces(matrix[part][:, part], resolution)
        vectors[:, part] = starts[:, part] @ left @ np.linalg.solve(right.T @ left, right.T)
        counts.append(right.shape[1])
        if right.shape[1] > _count(classes[part]):
            unexplained[:, part] = _mixture(left, rng), _mixture(right, rng)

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
        _require_felt_jumps(generator, resolution)
        raise AccuracyError(_UNPROVED)
    return vectors, None


def _count(classes: Array) -> int:
    return len(np.unique(classes[classes >= 0]))


def _mixture(columns: Array, rng: np.random.Generator) -> Array:
    return np.asarray(columns @ rng.normal(size=columns.shape[1]))


def _dephased(
    model: Model, generator: Liouvillian, starts: Array, resolution: Resolution
) -> tuple[Array, int | None]:
    """With no jumps, the average keeps what lies within each eigenspace of the Hamiltonian."""
    entries, dimensions = generator.entries, []
    limits.DENSE_LEVELS.check(max(generator.sizes), TOO_LARGE)
    states = [entries.blocks(start) for start in starts]
    for k, hamiltonian in enumerate(map(csr, generator.by_block.hamiltonian)):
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
                raise AccuracyError(_UNPROVED)
        for blocks in states:
            blocks[k] = basis @ (within * (adjoint(basis) @ blocks[k] @ basis)) @ adjoint(basis)
    dimension = sum(dimensions) if len(dimensions) == len(generator.sizes) else None
    return np.array([entries.vector(blocks) for blocks in states]), dimension


def _eigenspaces(hamiltonian: Sparse, norm: float, resolution: Resolution) -> tuple[Array, Array]:
    """Eigenvectors, and a label that those of one energy share."""
    energies, basis = np.linalg.eigh(dense(hamiltonian) / (norm or 1))
    resolution.nonzero(np.diff(energies))
    return basis, runs(energies[:, None], resolution.zero)
