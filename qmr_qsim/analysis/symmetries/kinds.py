"""Which kind of symmetry has an algebra that passes found as its commutant.

It is strong if the Hamiltonian and the jumps lie in the algebra. It is weak if the algebra holds
the Hamiltonian and is closed under every way to join its elements with pairs L … L† summed over
jumps, since these make up the commutant of the weak symmetries that fix it. One pair and two
crossed pairs are tried. Failing both, what commutes with an algebra of evolved observables is
still an observable-dependent symmetry.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np
from scipy import sparse

from ...algebra.paulis import Pauli
from ...algebra.wedderburn import decompose
from ...arrays import ROUNDING, Matrix, adjoint, compact, csr, dense, frobenius, identity
from ...dynamics.liouvillian import spectral_norm
from ...model.blocks import joined
from ...model.model import Model
from ...reduction.expansion import Expansion, rate_entries
from ...reduction.passes.pauli.frame import Reach
from ...reduction.passes.permutation.interchange import Swaps, dissipator_facts
from ...reduction.step import Step, Symmetry
from ...reduction.tidy import pinched
from .actions import traceless
from .checks import OBSERVED, STRONG, WEAK

SUBSPACE = "invariant subspace"

MATRIX_LEVELS = 1024
"""Up to this size an algebra is rebuilt from the injection maps, in a few seconds."""
_INSIDE = 1e-9
"""A matrix is in an algebra if no larger share is outside: a pass's leak, and rounding."""
_CROSSING_WORK = 2e10


def step_kind(model: Model, step: Step) -> str:
    """The kind of one pass, as a symmetry of the model that it was given."""
    match step.origin.symmetry:
        case Symmetry.SUBSPACE:
            return SUBSPACE
        case Symmetry.PERMUTATION:
            return _permutation_kind(model, step)
        case Symmetry.PAULI:
            return _pauli_kind(model)
        case Symmetry.SECTORS:
            return _sector_kind(model, step)
        case Symmetry.SPECTATORS if _counts(step.model) == _counts(model):
            return STRONG
    return algebra_kind(model, [step]) if model.levels <= MATRIX_LEVELS else _weakest([step])


def algebra_kind(model: Model, steps: Sequence[Step]) -> str:
    """The kind of several passes together."""
    rng, reduced = np.random.default_rng(0), steps[-1].model

    def injected(matrix: Matrix) -> Matrix:
        for step in reversed(steps):
            matrix = step.inject(csr(matrix))
        return dense(matrix)

    # J(x) = ⊕ x ⊗ τ and J(1) = ⊕ 1 ⊗ τ. Where τ vanishes, the states never go.
    weights, vectors = np.linalg.eigh(injected(identity(reduced.levels)))
    if weights[0] < _INSIDE * weights[-1]:
        return _weakest(steps)
    root = (vectors / np.sqrt(weights)) @ adjoint(vectors)

    def member() -> Matrix:
        blocks = (rng.normal(size=(n, n, 2)) @ [1, 1j] / np.sqrt(8 * n) for n in reduced.blocks)
        return root @ injected(joined(x + adjoint(x) for x in blocks)) @ root

    members = [member() for _ in range(3)]
    algebra, _ = decompose([[matrix] for matrix in members], rng)

    def outside(matrix: Matrix) -> Matrix:
        return (
            dense(matrix) - algebra.lift(algebra.trace([matrix], weighted=True), weighted=False)[0]
        )

    kind = _closure_kind(model, members, outside)
    distortion = (vectors * weights) @ adjoint(vectors)
    by_states = any(step.by != "observables" for step in steps)
    if kind == WEAK and by_states and frobenius(outside(distortion)) > _INSIDE * weights[-1]:
        return SUBSPACE
    return kind or _weakest(steps)


def _counts(model: Model) -> tuple[int, int]:
    """If tracing out sites keeps these, nothing acted on them."""
    return len(model.generator.hamiltonian.typical.products), len(model.generator.jumps)


def _weakest(steps: Sequence[Step]) -> str:
    return SUBSPACE if all(step.by == "states" for step in steps) else OBSERVED


def _sector_kind(model: Model, step: Step) -> str:
    blocks = step.model.blocks
    numbers = np.repeat(np.arange(len(blocks), dtype=float), blocks)
    labels = step.inject(sparse.diags_array(numbers)).diagonal().real.round().astype(int)
    draws = np.random.default_rng(0).normal(size=(3, len(blocks)))
    members = [csr(sparse.diags_array(values[labels])) for values in draws]
    return _closure_kind(model, members, lambda m: csr(m) - pinched(m, labels)) or _weakest([step])


def _closure_kind(
    model: Model, members: list[Matrix], outside: Callable[[Matrix], Matrix]
) -> str | None:
    def inside(matrix: Matrix, scale: float = 0) -> bool:
        return frobenius(outside(matrix)) <= _INSIDE * max(frobenius(matrix), scale)

    hamiltonian, jumps = model.hamiltonian.sparse(), []
    rounding = ROUNDING / _INSIDE * frobenius(hamiltonian)
    for whole in (jump.sparse() for jump in model.jumps):
        jump = traceless(whole)
        shift = 0.5j * whole.diagonal().mean().conjugate() * jump
        hamiltonian = hamiltonian + shift + adjoint(shift)
        rounding += ROUNDING / _INSIDE * frobenius(whole) ** 2 / np.sqrt(model.levels)
        jumps += [compact(jump)] if frobenius(jump) > ROUNDING * frobenius(whole) else []
    if not inside(traceless(hamiltonian), rounding):
        return None
    if all(map(inside, jumps)):
        return STRONG
    size = np.sqrt(spectral_norm(sum(adjoint(jump) @ jump for jump in jumps)))
    # Unequal weights keep L … L† and L† … L from making up for each other.
    pairs = [*(jump / size for jump in jumps), *(0.7 * adjoint(jump) / size for jump in jumps)]
    x, y, z = members

    def sandwiched(matrix: Matrix) -> Matrix:
        return sum(jump @ matrix @ adjoint(jump) for jump in pairs)

    if not inside(sandwiched(x), 1):
        return None
    product = x.nnz * 3e2 + 1e6 if sparse.issparse(x) else model.levels**3
    if len(pairs) ** 2 * product > _CROSSING_WORK:
        return WEAK
    crossed = sum(sandwiched(x @ jump @ y) @ z @ adjoint(jump) for jump in pairs)
    return WEAK if inside(crossed, 1) else None


def _permutation_kind(model: Model, step: Step) -> str:
    """How much of the model swaps within the sets leave as it is."""
    expansion = Expansion.of(model)

    def unchanged(operators: Sequence[Matrix]) -> bool:
        swaps = Swaps([("", strings) for strings in operators])
        return all(swaps.refine([sites]) == [list(sites)] for sites in step.sets)

    if not unchanged([expansion.hamiltonian, *(f for _, f in dissipator_facts(expansion))]):
        return _weakest([step])
    return STRONG if unchanged(expansion.jumps) else WEAK


def _pauli_kind(model: Model) -> str:
    """The symmetries are the strings that commute with the group. They give each coset a sign."""
    expansion = Expansion.of(model)
    group = Reach.of(model).group

    def member(pauli: Pauli) -> bool:
        with suppress(KeyError):
            return group.factors(pauli) is not None
        return False

    if not all(member(Pauli.of(string)) for string in expansion.hamiltonian):
        return OBSERVED
    if all(member(Pauli.of(string)) for jump in expansion.jumps for string in jump):
        return STRONG
    mixed = [
        jump
        for jump in expansion.jumps
        if not all(member(Pauli.of(next(iter(jump))) ^ Pauli.of(string)) for string in jump)
    ]
    alike = (member(Pauli.of(a) ^ Pauli.of(b)) for a, b, _ in rate_entries(mixed, _INSIDE))
    return WEAK if all(alike) else OBSERVED
