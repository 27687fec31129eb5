"""The model R L J on an algebra, in a basis that keeps its matrices sparse."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components

from ....algebra.eigenbasis import joint_eigenbasis
from ....algebra.wedderburn import Algebra
from ....arrays import Array, Matrix, Sparse, adjoint, frobenius, groups, largest
from ....dynamics.liouvillian import Liouvillian
from ....model.blocks import Pieces, diagonal_blocks, joined
from ....model.model import Model
from ....model.states.parts import InitialState
from ...step import Pass, Step
from ...tidy import FAINT, fewest_rows, tidy_model

_RESIDUE = 1e-13
"""Entries this small beside their matrix are what a change of basis leaves in place of zeros."""


def restricted(model: Model, generator: Liouvillian, algebra: Algebra) -> tuple[Model, Algebra]:
    """The reduced model, and the algebra in that model's basis."""
    hamiltonian = algebra.trace(generator.block_hamiltonians, weighted=True)
    pieces = _jump_pieces(generator, algebra, hamiltonian)
    observables, states = (
        {
            name: algebra.trace(diagonal_blocks(value.sparse(), model.blocks), weighted=weighted)
            for name, value in kind.items()
        }
        for kind, weighted in ((model.observables, True), (model.states, False))
    )
    order = [sparse.diags_array(np.arange(size) ** 1.1 / size) for size in model.blocks]
    bases = []
    for k, old_order in enumerate(algebra.trace(order, weighted=True)):
        decay = sum(
            (adjoint(p) @ p for (_, s), found in pieces.items() if s == k for p in found),
            0 * old_order,
        )
        seen = [blocks[k] for blocks in list(observables.values())[:3]]
        bases.append(_sparse_basis(old_order, hamiltonian[k], decay, pieces.get((k, k), []), seen))

    def rotated(blocks: Sequence[Array], scale: float) -> Sparse:
        pairs = zip(bases, blocks, strict=True)
        return joined(_without_residue(_hermitian(adjoint(u) @ x @ u), scale) for u, x in pairs)

    starts = np.cumsum([0, *algebra.sizes])
    jumps = []
    for (target, source), found in pieces.items():
        for piece in found:
            part = adjoint(bases[target]) @ piece @ bases[source]
            part = sparse.coo_array(_without_residue(_real_lead(part), largest(part)))
            places = part.row + starts[target], part.col + starts[source]
            jumps.append(sparse.coo_array((part.data, places), shape=(starts[-1],) * 2))
    centred = [h - np.trace(h) / len(h) * np.eye(len(h)) for h in hamiltonian]
    reduced = tidy_model(
        model,
        algebra.sizes,
        rotated(centred, generator.norm / 4),
        jumps,
        {n: rotated(o, largest(model.observables[n].sparse())) for n, o in observables.items()},
        {name: rotated(state, 0.01) for name, state in states.items()},
    )
    return reduced, algebra.rotated(bases)


def algebra_step(
    origin: Pass, by: str, found: str, algebra: Algebra, reduced: Model, leak: float
) -> Step:
    copies: list[dict[int, int]] = [{} for _ in algebra.sizes]
    for part in algebra.copies:
        held = copies[part.block]
        held[part.ambient] = held.get(part.ambient, 0) + part.basis.shape[1]
    reduce, inject = partial(_traced, algebra), partial(_lifted, algebra)
    return Step(origin, by, found, reduced, copies, reduce, inject, leak)


def _traced(algebra: Algebra, state: InitialState) -> InitialState:
    blocks = diagonal_blocks(state.sparse(), algebra.ambient)
    return InitialState.of_matrix(joined(algebra.trace(blocks, weighted=False)))


def _lifted(algebra: Algebra, matrix: Matrix) -> Matrix:
    blocks = [sparse.csr_array(b).toarray() for b in diagonal_blocks(matrix, algebra.sizes)]
    return joined(algebra.lift(blocks, weighted=True))


def _jump_pieces(generator: Liouvillian, algebra: Algebra, hamiltonian: list[Array]) -> Pieces:
    """The slices ⟨a|L|b⟩ √τ_b over the copies. Their traces move into `hamiltonian`."""
    rows: dict[tuple[int, int], list[Array]] = {}
    for (target, source), found in generator.pieces.items():
        if target not in algebra.frames or source not in algebra.frames:
            continue
        (left, targets), (right, sources) = algebra.frames[target], algebra.frames[source]
        for piece in found:
            floor = FAINT * frobenius(piece) / np.sqrt(max(piece.shape))
            whole = adjoint(left) @ (piece @ right)
            squares = np.add.reduceat(np.abs(whole) ** 2, [s.start for _, s in targets], 0)
            squares = np.add.reduceat(squares, [s.start for _, s in sources], 1)
            for i, j in zip(*np.nonzero(squares > floor**2), strict=True):
                (to, out), (start, into) = targets[i], sources[j]
                size = to.basis.shape[2]
                slices = whole[out, into].reshape(*to.basis.shape[1:], *start.basis.shape[1:])
                slices = slices.transpose(0, 2, 1, 3).reshape(-1, size, start.basis.shape[2])
                if to.block == start.block:
                    means = np.trace(slices, axis1=1, axis2=2) / size
                    slices = slices - means[:, None, None] * np.eye(size)
                    shift = 0.5j * start.weight * np.tensordot(means.conj(), slices, 1)
                    hamiltonian[to.block] += shift + adjoint(shift)
                kept = fewest_rows(slices.reshape(len(slices), -1), floor) * np.sqrt(start.weight)
                rows.setdefault((to.block, start.block), []).extend(kept)
    pieces: Pieces = {}
    for (target, source), found in rows.items():
        if found:
            norms = np.linalg.norm(found, axis=1)
            kept = fewest_rows(np.array(found), max(FAINT * norms.min(), 1e-12 * norms.max()))
            pieces[target, source] = list(kept.reshape(len(kept), algebra.sizes[target], -1))
    return pieces


def _sparse_basis(
    old_order: Array, hamiltonian: Array, decay: Array, jumps: list[Array], seen: list[Array]
) -> Array:
    """The eigenbasis of whichever natural operator leaves the fewest entries."""
    if len(hamiltonian) == 1:
        return np.ones((1, 1))
    operators = [hamiltonian, decay, *jumps[:6], *seen]

    def filling(basis: Array) -> int:
        rotated = (np.abs(adjoint(basis) @ operator @ basis) for operator in operators)
        return sum(int((matrix > 100 * _RESIDUE * matrix.max()).sum()) for matrix in rotated)

    def candidates() -> Iterator[Array]:
        yield joint_eigenbasis([old_order, decay, hamiltonian])
        for first in (*seen, decay) if len(hamiltonian) <= 256 else ():
            yield joint_eigenbasis([-first, decay, hamiltonian])

    basis = min(candidates(), key=filling)
    links = np.zeros_like(hamiltonian)
    for operator in reversed([hamiltonian, *jumps]):
        rotated = adjoint(basis) @ operator @ basis
        rotated = _without_residue(rotated, 1e4 * largest(rotated))
        rotated = np.where(rotated != 0, rotated, adjoint(rotated))
        links = np.where(rotated != 0, rotated, links)
    return np.asarray(basis * _real_phases(links))


def _real_phases(links: Array) -> Array:
    """Phases for the levels that make a spanning tree of the links real."""
    graph = sparse.csr_array(links != 0)
    phases = np.ones(len(links), dtype=complex)
    for group in groups(connected_components(graph, directed=False)[1]):
        order, parents = breadth_first_order(graph, group[0], directed=False)
        for level in order[1:]:
            link = links[level, parents[level]]
            phases[level] = phases[parents[level]] * link / abs(link)
    return phases


def _real_lead(jump: Array) -> Array:
    return np.asarray(jump * np.exp(-1j * np.angle(jump.flat[np.argmax(np.abs(jump))])))


def _hermitian(matrix: Array) -> Array:
    return np.asarray((matrix + adjoint(matrix)) / 2)


def _without_residue(matrix: Array, scale: float) -> Array:
    real, imaginary = (
        np.where(np.abs(p) > _RESIDUE * scale, p, 0) for p in (matrix.real, matrix.imag)
    )
    return np.asarray(real + 1j * imaginary)
