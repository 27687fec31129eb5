"""Tell a mode that never decays from one that decays too slowly to see.

A rate can be exponentially small although every operator is of order 1, as for the bit flips of a
cat qubit. So the generator's eigenvalues settle nothing. A mode lasts if levels are never left, or
if it commutes with the operators themselves, each judged beside its own size.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import LinearOperator, cg

from ... import limits
from ...algebra.wedderburn import runs
from ...arrays import Array, Matrix, Sparse, adjoint, compact, csr, dense, frobenius, largest
from ...model.model import Model
from ...model.operators.terms import Terms
from ..liouvillian import Liouvillian
from ..solver import reachable

FAINT = 1e-8
"""Terms and entries below this share of their operator must obey a conservation law separately."""
_EXACT = 1e-12
"""What rounding leaves of a commutator, beside the sizes of its factors."""
_FOUND = 1e-5
"""How well a mode is known when the next one is as slow as may be resolved."""
_TYPED = 4e-15
"""Two energies that differ by this share were meant to be equal."""
_POLISHING_STEPS = 200
UNPROVED = (
    "a process is too slow to tell from none, and no conservation law shows that it is none. The "
    "model may be metastable, as a cat qubit or a double well is, so the long-time limit cannot "
    "be settled. Simulate to the times that matter."
)


def closed_classes(generator: Liouvillian) -> Array:
    """A label for each level in a set that mixes and is never left, and −1 for the others.

    Each such set holds a steady state.
    """
    _, labels = connected_components(generator.moves, connection="strong")
    sources, targets = (labels[ends] for ends in generator.moves.nonzero())
    return np.where(np.isin(labels, sources[sources != targets]), -1, labels)


def count_classes(classes: Array) -> int:
    return len(np.unique(classes[classes >= 0]))


def is_conserved(
    model: Model, generator: Liouvillian, quantity: Array, mode: Array, *, turning: bool = False
) -> bool:
    """Whether a random left and a random right mode that seem to last rest on a symmetry.

    The right one must lie in a subspace that is never left. There the left one must commute with
    each jump, and with the Hamiltonian unless it is `turning`. The subspace is tried as all the
    levels that the mode leads to, as its range, and as the dark states, which no jump acts on.
    """
    entries = generator.entries
    occupied = np.zeros(entries.levels, dtype=bool)
    occupied[entries.places[0][np.abs(mode) > _FOUND * largest(mode)]] = True
    (levels,) = np.nonzero(reachable(generator.moves, occupied))
    if not limits.DENSE_LEVELS.allows(len(levels)):
        return False

    def cut(matrix: Sparse) -> Sparse:
        return matrix[levels][:, levels]

    def units(whole: Sparse, terms: list[Terms]) -> list[Matrix]:
        parts = (cut(part) for part in (whole, *(t.sparse() for t in terms)))
        return [compact(tier / largest(tier)) for part in parts for tier in _tiers(part)]

    hamiltonians = units(generator.hamiltonian, list(_faint_terms(model.hamiltonian)))
    hamiltonians += units(fine_splittings(model), [])
    jumps = [unit for jump in generator.jumps for unit in units(jump, [])]
    for faint in (terms for jump in model.jumps for terms in _faint_terms(jump)):
        jumps += units(faint.sparse(), [])
    tolerance = _EXACT + 100 * model.leak / (generator.norm or 1)
    quantity, mode = (cut(entries.sparse(vector)).toarray() for vector in (quantity, mode))
    if _commutes(quantity, hamiltonians, jumps, tolerance, turning):
        return True
    # On a subspace that the jumps keep, the drift is all that can lead out.
    leading = [*units(generator.drift, [])[:1], *hamiltonians[1:], *jumps]
    for basis in _subspaces(mode, jumps):
        images = [mode * tolerance / _FOUND / largest(mode), *(a @ basis for a in leading)]
        if all(largest(x - basis @ (adjoint(basis) @ x)) <= 10 * tolerance for x in images):
            (inner,), *operators = (
                [adjoint(basis) @ (matrix @ basis) for matrix in kind]
                for kind in ([quantity], hamiltonians, jumps)
            )
            if _commutes(inner, operators[0], operators[1], 10 * tolerance, turning):
                return True
    return False


def fine_splittings(model: Model) -> Sparse:
    """Tiny differences between the given energies of levels that the Hamiltonian does not couple.

    The user's entries are exact, so these are real even where no eigenvalue solver resolves them.
    A matrix that was summed or reduced carries rounding, so none are reported for it.
    """
    splittings = np.zeros(model.levels)
    if len(model.hamiltonian.products) == 1 and not model.leak:
        matrix = model.hamiltonian.sparse()
        energies = matrix.diagonal().real
        (alone,) = np.nonzero((matrix != 0).sum(axis=1) == (energies != 0))
        blocks = np.repeat(np.arange(len(model.blocks)), model.blocks)[alone]
        labels = runs(
            np.transpose([blocks, energies[alone] / (largest(matrix) or 1)]), 0.1 * _EXACT
        )
        _, first = np.unique(labels, return_index=True)
        splittings[alone] = energies[alone] - energies[alone[first]][labels]
        splittings[np.abs(splittings) <= _TYPED * np.abs(energies)] = 0
    return csr(sparse.diags_array(splittings))


def _subspaces(mode: Array, jumps: list[Matrix]) -> Iterator[Array]:
    weights, vectors = np.linalg.eigh(mode)
    yield vectors[:, np.abs(weights) > _FOUND**2 * largest(weights)]
    rates, vectors = np.linalg.eigh(sum((dense(adjoint(j) @ j) for j in jumps), 0 * mode))
    yield vectors[:, rates < _EXACT]


def _faint_terms(operator: Terms) -> Iterator[Terms]:
    """Ever smaller groups of an operator's terms, which its matrix may have rounded away."""
    sizes = operator.sizes
    while sizes:
        floor = FAINT * max(sizes.values())
        if sizes := {term: size for term, size in sizes.items() if size < floor}:
            yield Terms({term: operator.products[term] for term in sizes}, operator.dims)


def _tiers(matrix: Sparse) -> Iterator[Sparse]:
    """A matrix, and then its faint entries off the diagonal."""
    while size := largest(matrix):
        yield matrix
        matrix = csr(sparse.triu(matrix, 1) + sparse.tril(matrix, -1))
        matrix.data[np.abs(matrix.data) > FAINT * size] = 0


def _commutes(
    quantity: Array,
    hamiltonians: list[Matrix],
    jumps: list[Matrix],
    tolerance: float,
    turning: bool,
) -> bool:
    """Whether a matrix next to `quantity` commutes with the jumps, and stays so as it evolves."""
    operators = [*jumps, *map(adjoint, jumps), *([] if turning else hamiltonians)]
    size = frobenius(quantity)

    def commuting(matrix: Array, allowed: float) -> bool:
        return all(frobenius(_commutator(a, matrix)) <= allowed * size for a in operators)

    if not commuting(quantity, tolerance):
        if not commuting(quantity, _FOUND):
            return False
        error = _noncommuting_part(quantity, operators)
        if frobenius(error) > _FOUND * size or not commuting(quantity - error, tolerance):
            return False
        quantity = quantity - error
    moved = (_commutator(h, quantity) for h in hamiltonians if turning)
    return all(commuting(matrix, 100 * tolerance) for matrix in moved)


def _noncommuting_part(quantity: Array, operators: list[Matrix]) -> Array:
    """The least-squares part of `quantity` that does not commute with the operators."""

    def squared(vector: Array) -> Array:
        matrix = vector.reshape(quantity.shape)
        return np.ravel(sum(_commutator(adjoint(a), _commutator(a, matrix)) for a in operators))

    problem = LinearOperator((quantity.size,) * 2, squared, dtype=complex)
    floor = _EXACT / 100 * frobenius(quantity)
    error, _ = cg(problem, squared(quantity), atol=floor, rtol=0, maxiter=_POLISHING_STEPS)
    return np.asarray(error.reshape(quantity.shape))


def _commutator(operator: Matrix, matrix: Array) -> Array:
    return np.asarray(operator @ matrix - matrix @ operator)
