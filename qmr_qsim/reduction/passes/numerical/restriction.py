"""The model R L J on an algebra, in a basis that keeps its matrices sparse."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components

from ....algebra.eigenbasis import joint_eigenbasis
from ....algebra.wedderburn import Algebra
from ....arrays import Array, Matrix, Sparse, adjoint, groups, largest
from ....model.blocks import Pieces, diagonal_blocks, joined
from ....model.model import Model
from ....model.states.parts import InitialState
from ...components import Components
from ...parts import FIXED
from ...step import Pass, Step
from ...tidy import tidy_model
from .slices import constant_jumps, driven_jumps

_RESIDUE = 1e-13
"""Entries this small beside their matrix are what a change of basis leaves in place of zeros."""


def restricted(components: Components, algebra: Algebra) -> tuple[Model, Algebra]:
    """The reduced model, and the algebra in that model's basis."""
    model, coherent = components.model, components.hamiltonians
    hamiltonians = {
        f: algebra.trace(g.block_hamiltonians, weighted=True) for f, g in coherent.items()
    }
    stacks = {FIXED: constant_jumps(coherent[1].pieces, algebra, hamiltonians[1])}
    for coefficients, members in components.families.items():
        if coefficients != FIXED:
            stacks[coefficients] = driven_jumps(members, algebra)
    pieces: Pieces = defaultdict(list)
    for pair, found in (item for family in stacks.values() for item in family.items()):
        pieces[pair] += [part for stack in found for part in stack]
    # Unequal weights keep the parts from cancelling where the basis is chosen.
    weights = np.arange(1, len(hamiltonians) + 1) ** -0.5
    hamiltonian = [np.tensordot(weights, h, 1) for h in zip(*hamiltonians.values(), strict=True)]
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

    def centred(blocks: Sequence[Array]) -> list[Array]:
        return [h - np.trace(h) / len(h) * np.eye(len(h)) for h in blocks]

    starts = np.cumsum([0, *algebra.sizes])

    def placed(stack: Array, target: int, source: int) -> Iterator[Sparse]:
        stack = adjoint(bases[target]) @ stack @ bases[source]
        for part in map(sparse.coo_array, _without_residue(_real_lead(stack), np.abs(stack).max())):
            places = part.row + starts[target], part.col + starts[source]
            yield sparse.coo_array((part.data, places), shape=(starts[-1],) * 2)

    reduced = tidy_model(
        model,
        algebra.sizes,
        {f: rotated(centred(blocks), coherent[f].norm / 4) for f, blocks in hamiltonians.items()},
        [
            dict(zip(coefficients, placed(stack, *pair), strict=True))
            for coefficients, family in stacks.items()
            for pair, found in family.items()
            for stack in found
        ],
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
