"""Evolve states block by block, touching only the entries that matter."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components
from scipy.sparse.linalg import expm_multiply

from .. import limits
from ..arrays import Array, Sparse, adjoint, dense, groups
from .driven.liouvillian import AnyLiouvillian, DrivenLiouvillian
from .driven.taylor import propagate_driven
from .liouvillian import Liouvillian
from .propagation import krylov, propagate

TOO_LARGE = "Reduce the model first. If that is done, only a smaller model will fit."
_DIAGONALISED = 1500
"""Closed blocks above this size are evolved as kets, if the state has few of them."""
_KET_STEP = 1e5
"""What turning a ket by one radian costs, in the units in which diagonalising takes size³."""
_BATCH = 64
"""Smaller independent sets of coordinates are solved together, to save on overhead."""
_WEIGHTLESS = 1e-15
"""Smaller eigenvalues of a state are rounding."""


def reachable(graph: Sparse, sources: Array) -> Array:
    """The mask of nodes that some path from the mask `sources` leads to."""
    size = len(sources)
    graph = sparse.csr_array(graph)
    indices = np.concatenate([graph.indices, np.flatnonzero(sources)]).astype(np.int32)
    pointers = np.append(graph.indptr, len(indices)).astype(np.int32)
    rooted = sparse.csr_array((np.ones(len(indices)), indices, pointers), shape=(size + 1,) * 2)
    mask = np.zeros(size + 1, dtype=bool)
    mask[breadth_first_order(rooted, size, return_predecessors=False)] = True
    return mask[:-1]


def expectations(
    generator: AnyLiouvillian, states: Sequence[Sparse], observables: Sequence[Sparse], times: Array
) -> Array:
    """tr(O ρ(t)) by state, observable and time. Times increase."""
    values = np.zeros((len(states), len(observables), len(times)))
    entries, flows = generator.entries, generator.flows
    occupied = sum(entries.filled(state) for state in states) > 0
    linked = (flows.sum(axis=0) + flows.sum(axis=1)) > 0
    if isinstance(generator, DrivenLiouvillian):
        if not generator.jumps:
            return np.array([_of_kets(generator.kets, s, observables, times) for s in states])
        linked[:] = True
    for block in np.flatnonzero(occupied & ~linked):
        assert isinstance(generator, Liouvillian)
        part = slice(entries.starts[block], entries.starts[block + 1])
        cut = [[matrix[part, part] for matrix in kind] for kind in (states, observables)]
        values += _closed(generator.hamiltonian[part, part], cut[0], cut[1], times)
    if (occupied & linked).any():
        inner, levels = generator.within(reachable(flows, occupied & linked))
        limits.SOLVER_ENTRIES.check(inner.entries.count, TOO_LARGE)
        starts, readout = (
            inner.entries.rows([matrix[levels][:, levels] for matrix in kind])
            for kind in (states, observables)
        )
        for kept, path in _open(inner, starts, readout, times):
            rows = readout[:, kept]
            values += np.transpose([rows @ vectors for vectors in path])
    return values


def trajectory(generator: AnyLiouvillian, state: Sparse, times: Array) -> Array:
    """The coordinates of ρ(t), a row for each time. Times increase."""
    count = generator.entries.count
    limits.SOLVER_ENTRIES.check(count, TOO_LARGE)
    limits.SPARSE_ENTRIES.check(count * len(times), "Ask for fewer times.")
    rows = np.zeros((len(times), count))
    everything = sparse.csr_array(np.ones((1, count)))
    for kept, path in _open(generator, generator.entries.rows([state]), everything, times):
        rows[:, kept] = [vectors[:, 0] for vectors in path]
    return rows


def _open(
    generator: AnyLiouvillian, starts: Sparse, readout: Sparse, times: Array
) -> Iterator[tuple[Array, Iterator[Array]]]:
    """Independent sets of coordinates, each with its values at every time."""
    if isinstance(generator, DrivenLiouvillian):
        kept = _needed(sum(map(abs, generator.matrices)), starts, readout)
        matrices = [matrix[kept][:, kept] for matrix in generator.matrices]
        if len(kept):
            yield (
                kept,
                propagate_driven(matrices, generator.drive, starts[:, kept].toarray().T, times),
            )
        return
    count = generator.entries.count
    stiff = generator.norm * times[-1] > 100 and limits.LINEAR_DIMENSION.allows(count)
    if not generator.is_sparse and not stiff:
        paths = (
            krylov(generator.apply, start, times, generator.norm, generator.cost)
            for start in starts.toarray()
        )
        yield np.arange(count), map(np.column_stack, zip(*paths, strict=True))
        return
    kept = _needed(generator.matrix, starts, readout)
    matrix = generator.matrix[kept][:, kept]
    _, labels = connected_components(matrix, directed=False)
    sizes = np.bincount(labels)
    small = sizes < _BATCH
    batches = len(sizes) + np.cumsum(sizes * small) // _BATCH
    for part in groups(np.where(small[labels], batches[labels], labels)):
        first = starts[:, kept[part]].toarray().T
        yield kept[part], propagate(matrix[part][:, part], first, times)


def _needed(matrix: Sparse, starts: Sparse, readout: Sparse) -> Array:
    """The coordinates that the states reach, and that reach an observable."""
    count = matrix.shape[0]
    started, read = (np.bincount(rows.indices, minlength=count) > 0 for rows in (starts, readout))
    return np.flatnonzero(reachable(matrix.T, started) & reachable(matrix, read))


def _closed(
    hamiltonian: Sparse, states: list[Sparse], observables: list[Sparse], times: Array
) -> Array:
    occupied = sum(np.diff(state.indptr) for state in states) > 0
    (levels,) = np.nonzero(reachable(hamiltonian != 0, np.asarray(occupied)))
    if (size := len(levels)) < hamiltonian.shape[0]:
        hamiltonian = hamiltonian[levels][:, levels]
        states, observables = (
            [m[levels][:, levels] for m in kind] for kind in (states, observables)
        )
    values = np.zeros((len(states), len(observables), len(times)))
    turn = abs(hamiltonian).sum(axis=0).max() * times[-1]
    stepping = _KET_STEP * (turn + 10 * len(times)) * len(states)
    is_large = size > _DIAGONALISED or size**3 > stepping
    if is_large and all(len(np.unique(s.indices)) < size / 8 for s in states):
        for k, state in enumerate(states):
            values[k] = _of_kets(partial(_kets, hamiltonian), state, observables, times)
        return values
    limits.DENSE_LEVELS.check(size, TOO_LARGE)
    energies, vectors = np.linalg.eigh(dense(hamiltonian))
    phases = np.exp(-1j * np.outer(times, energies))
    rotated = [adjoint(vectors) @ (state @ vectors) for state in states]
    for j, observable in enumerate(observables):
        transposed = (adjoint(vectors) @ (observable @ vectors)).T
        for k, state in enumerate(rotated):
            values[k, j] = ((phases @ (state * transposed)) * phases.conj()).sum(axis=1).real
    return values


def _of_kets(
    evolve: Callable[[Array, Array], Iterator[Array]],
    state: Sparse,
    observables: Sequence[Sparse],
    times: Array,
) -> Array:
    """Values by observable and time, from the state's eigenvectors."""
    levels = np.unique(state.indices)
    limits.DENSE_LEVELS.check(len(levels), TOO_LARGE)
    weights, vectors = np.linalg.eigh(dense(state[levels][:, levels]))
    heavy = weights > _WEIGHTLESS
    limits.SOLVER_ENTRIES.check(state.shape[0] * heavy.sum(), TOO_LARGE)
    start = np.zeros((state.shape[0], heavy.sum()), dtype=complex)
    start[levels] = vectors[:, heavy] * np.sqrt(weights[heavy])
    values = np.zeros((len(observables), len(times)))
    for k, kets in enumerate(evolve(start, times) if start.size else ()):
        values[:, k] = [np.vdot(kets, observable @ kets).real for observable in observables]
    return values


def _kets(hamiltonian: Sparse, kets: Array, times: Array) -> Iterator[Array]:
    length = abs(hamiltonian).sum(axis=0).max() * times[-1]
    limits.SOLVER_WORK.check(20 * length * hamiltonian.nnz * kets.shape[1])
    for step in np.diff(times, prepend=0):
        yield (kets := expm_multiply(-1j * step * hamiltonian, kets))
