"""Kraus operators of e^(Lt), and their Stinespring isometry."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise

import numpy as np
from scipy import sparse
from scipy.linalg import expm
from scipy.sparse.csgraph import connected_components

from .. import limits
from ..arrays import Array, Matrix, adjoint, dense, groups, qubits_for
from ..dynamics.driven.liouvillian import AnyLiouvillian, DrivenLiouvillian, liouvillian_until
from ..dynamics.simulation import require_model
from ..dynamics.solver import reachable
from ..model.model import Model, block_slices, checked_times
from ..synthesis.checks import cached
from ..synthesis.isometries.factorisations import nearest_isometry

IMPOSSIBLE = 1e-13
"""A Kraus operator whose weight is below this is rounding in the Choi matrix."""
_SMALL = 64
_ADVICE = "Reduce the model, or use the method trotter."


@dataclass(frozen=True, eq=False)
class Outcome:
    """A Kraus operator from one block to the block `target`."""

    target: int
    operator: Array
    weight: float
    """Its squared Frobenius norm."""


def block_channels(generator: AnyLiouvillian, source: int, times: Array) -> Iterator[list[Outcome]]:
    """The channel on all states of one block at increasing times, heaviest outcomes first."""
    start = np.arange(len(generator.sizes)) == source
    reached = reachable(generator.flows, start)
    inner, _ = generator.within(reached)
    size = generator.sizes[source]
    if not inner.jumps:
        limits.DENSE_LEVELS.check(size, _ADVICE)
        for time, unitary in zip(times, _unitaries(inner, times), strict=True):
            yield [Outcome(source, unitary if time else np.eye(size, dtype=complex), size)]
        return
    entries = inner.entries
    limits.EXACT_ENTRIES.check(entries.count, _ADVICE)
    columns = np.eye(entries.count, size**2, -entries.offsets[reached[:source].sum()])
    for images in inner.propagate(columns, times):
        outcomes = []
        parts = np.split(images, entries.offsets[1:-1])
        for target, part in zip(np.flatnonzero(reached).tolist(), parts, strict=True):
            real = part.reshape(*(generator.sizes[target],) * 2, size, size)
            # Undo the real coordinates on both sides: this is ⟨a| Λ(|i⟩⟨j|) |b⟩.
            swaps = (
                real.transpose(1, 0, 3, 2),
                real.transpose(0, 1, 3, 2),
                real.transpose(1, 0, 2, 3),
            )
            action = (real + swaps[0] + 1j * (swaps[1] - swaps[2])) / 2
            outcomes += [Outcome(target, *found) for found in from_action(action)]
        yield sorted(outcomes, key=lambda outcome: -outcome.weight)


def _unitaries(closed: AnyLiouvillian, times: Array) -> Iterator[Array]:
    if isinstance(closed, DrivenLiouvillian):
        return closed.kets(np.eye(closed.entries.levels), times)
    energies, vectors = np.linalg.eigh(dense(closed.hamiltonian))
    return ((vectors * np.exp(-1j * energies * time)) @ adjoint(vectors) for time in times)


def forgets_input(outcomes: Sequence[Outcome], tolerance: float) -> bool:
    """Whether Λ(|i⟩⟨j|) is δᵢⱼ times one fixed state, as it is for a block of size 1."""
    size = outcomes[0].operator.shape[1]
    if len(outcomes) < size:
        return False
    for target in {outcome.target for outcome in outcomes}:
        kraus = np.array([outcome.operator for outcome in outcomes if outcome.target == target])
        action = np.einsum("kai,kbj->ijab", kraus, kraus.conj(), optimize=True)
        rest = action - np.multiply.outer(np.eye(size), action[0, 0])
        if np.linalg.norm(rest, axis=(2, 3)).max() > min(tolerance, 0.1):
            return False
    return True


def from_action(action: Array) -> list[tuple[Array, float]]:
    """Kraus operators and their weights, heaviest first, from the Choi matrix's eigenvectors."""
    rows, _, columns, _ = action.shape
    choi = action.transpose(0, 2, 1, 3).reshape(rows * columns, -1)
    weights, vectors = eigenvectors(choi, IMPOSSIBLE)
    kraus = (vectors * np.sqrt(weights)).T.reshape(-1, rows, columns)
    return list(zip(kraus, weights.tolist(), strict=True))


def eigenvectors(matrix: Array, floor: float) -> tuple[Array, Array]:
    """Those above `floor`, largest first, each as sparse as the matrix's own zeros allow."""
    size = matrix.shape[0]
    weights, vectors = [np.zeros(0)], [np.zeros((size, 0), dtype=complex)]
    for levels in groups(_components(abs(matrix) > floor / 100)):
        part = matrix[levels][:, levels]
        if len(levels) == 1 and part[0, 0].real <= floor:
            continue
        values, basis = np.linalg.eigh(dense(part))
        weights.append(values[values > floor])
        vectors.append(np.zeros((size, len(weights[-1])), dtype=complex))
        vectors[-1][levels] = basis[:, values > floor]
    found, columns = np.concatenate(weights), np.hstack(vectors)
    leads = columns[np.abs(columns).argmax(axis=0), np.arange(len(found))]
    order = np.argsort(found, kind="stable")[::-1]
    return found[order], (columns * np.abs(leads) / leads)[:, order]


def _components(links: Matrix) -> Array:
    """A label for each row. On a small matrix, squaring is quicker than SciPy's checks alone."""
    size = links.shape[0]
    if sparse.issparse(links) or size > _SMALL:
        return np.asarray(connected_components(sparse.csr_array(links), directed=False)[1])
    paths = 1.0 * (links | links.T) + np.eye(size)
    for _ in range(qubits_for(size)):
        paths = np.sign(paths @ paths)
    return np.asarray(paths.argmax(axis=1))


def completed(kraus: Sequence[Array]) -> list[Array]:
    """The nearest operators with ΣK†K = 1."""
    stacked = nearest_isometry(np.vstack(kraus))
    ends = accumulate((len(operator) for operator in kraus), initial=0)
    return [stacked[start:stop] for start, stop in pairwise(ends)]


def dissipation(jumps: Sequence[Array], time: float) -> list[Array]:
    """Kraus operators of e^(Dt) for a few levels. Results are shared, so never write to one."""
    return list(_dissipation(np.array(jumps), time))


@cached
def _dissipation(jumps: Array, time: float) -> list[Array]:
    size = jumps.shape[1]
    half = np.einsum("kai,kaj->ij", jumps.conj(), jumps) / 2
    generator = np.einsum("kai,kbj->abij", jumps, jumps.conj())
    for level in range(size):
        generator[:, level, :, level] -= half
        generator[level, :, level, :] -= half.T
    action = expm(generator.reshape(size**2, -1) * time).reshape(generator.shape)
    return completed([operator for operator, _ in from_action(action)])


def kraus_operators(model: Model, time: float) -> list[Array]:
    """Matrices K with e^(Lt)(ρ) = Σ K ρ K†, for every ρ inside the model's blocks.

    Args:
        model: The model whose generator is L. Its states and observables play no part. If it
            depends on time, the channel is that from time 0 to t.
        time: The time t.

    Returns:
        The Kraus operators, each with a row and a column for every level of the model.

    >>> import qmr_qsim as qq
    >>> len(qq.kraus_operators(qq.Model(qq.Z(0), [qq.Sm(0)], dims=[2]), 0.5))
    2
    """
    require_model(model)
    limits.DENSE_LEVELS.check(model.levels, _ADVICE)
    times = checked_times([time])
    generator, parts = liouvillian_until(model, times[0]), block_slices(model.blocks)
    kraus: list[Array] = []
    # Operators between different pairs of blocks share a matrix if that makes no coherence.
    taken: list[set[int]] = []
    for source in range(len(parts)):
        (outcomes,) = block_channels(generator, source, times)
        for outcome in outcomes:
            ends = {outcome.target, -1 - source}
            place = next((k for k, used in enumerate(taken) if used.isdisjoint(ends)), len(taken))
            if place == len(taken):
                limits.SPARSE_ENTRIES.check((place + 1) * model.levels**2, _ADVICE)
                kraus.append(np.zeros((model.levels,) * 2, dtype=complex))
                taken.append(set())
            taken[place] |= ends
            kraus[place][parts[outcome.target], parts[source]] = outcome.operator
    return kraus


def stinespring(model: Model, time: float) -> Array:
    """The isometry V = Σ |k⟩ ⊗ K_k of the channel e^(Lt), with the environment leftmost.

    Args:
        model: The model whose generator is L.
        time: The time t.

    Returns:
        The matrices of `kraus_operators(model, time)`, stacked one above another.
    """
    return np.vstack(kraus_operators(model, time))
