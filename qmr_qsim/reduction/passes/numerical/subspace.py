"""The support of the evolved states, as a subspace in any basis.

It is the smallest subspace that holds the initial states and is closed under each jump and under
iH + ½ΣL†L. Only vectors are moved, so a small support is found in a large sparse model too.
"""

from collections import defaultdict

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from .... import limits
from ....algebra.irreducible import EIGH_CUBES, OutOfWork, WorkLimit
from ....algebra.wedderburn import Algebra, Copies, runs
from ....arrays import Array, Matrix, adjoint, dense, frobenius, groups
from ....dynamics.liouvillian import Liouvillian, spectral_norm
from ....model.blocks import diagonal_blocks, joined
from ....model.model import Model
from ....text import counted
from ...components import Components
from ...step import LEAK, Context, Needs, Pass, StandAside, Step, Symmetry
from .certificate import check_change_of_basis, has_coherences, slow_generators
from .restriction import algebra_step, restricted

_NEW = LEAK / 3
"""A direction is new if this much of a unit vector's image lies along it."""
_OCCUPIED = 1e-14
"""Smaller eigenvalues of a state are rounding."""
_GAP = 1e4
"""What is kept must exceed what is dropped by this factor. Otherwise it would be a truncation."""
_STRONG = 0.1
"""Directions below this share of the strongest wait for a later round."""
_SKETCH = 32
"""A state of lower rank is read from its action on this many random vectors."""
_WORK = 1e10
"""Multiplications to spend if the operators are sparse: a second or two."""

_Moves = dict[int, list[tuple[int, Matrix]]]
"""For each block, the operators of norm about 1 that act on it, with the block they lead to."""


class _Span:
    """Orthonormal vectors in each block, and how close new directions came to rounding."""

    def __init__(self, bases: list[Array], limit: WorkLimit) -> None:
        self.bases, self.limit = bases, limit
        self.least_kept, self.most_dropped = 1.0, 0.0

    @property
    def dimension(self) -> int:
        return sum(basis.shape[1] for basis in self.bases)

    @property
    def is_sharp(self) -> bool:
        return self.least_kept > _GAP * self.most_dropped

    def close(self, moves: _Moves) -> None:
        fresh = {block: basis for block, basis in enumerate(self.bases) if basis.size}
        waiting: dict[int, list[Array]] = defaultdict(list)
        while fresh and self.is_sharp:
            for source, vectors in fresh.items():
                for target, operator in moves[source]:
                    if self.bases[target].shape[1] < len(self.bases[target]):
                        waiting[target].append(operator @ vectors)
            fresh = {}
            for block in list(waiting):
                new, weak = self._add(block, np.hstack(waiting.pop(block)))
                if new.size:
                    fresh[block], waiting[block] = new, [weak]

    def close_by_spectrum(self, block: int, hamiltonian: Matrix) -> None:
        """Close a block without jumps in one go, by projecting the states on each eigenspace."""
        energies, vectors = np.linalg.eigh(dense(hamiltonian))
        parts = []
        for group in groups(runs(energies[:, None], _NEW / 10)):
            left, values = self._range(adjoint(vectors[:, group]) @ self.bases[block])
            self.least_kept = values.min(initial=self.least_kept)
            parts.append(vectors[:, group] @ left)
        self.bases[block] = np.hstack(parts)

    def _add(self, block: int, vectors: Array) -> tuple[Array, Array]:
        """Take in the strongest new directions, and return them with the rest.

        Scaling up a weak one scales up its rounding, and a later vector often holds it strongly.
        """
        basis = self.bases[block]
        self.limit.spend(vectors.size * (2 * basis.shape[1] + EIGH_CUBES * min(vectors.shape)))
        left, values = self._range(_outside(basis, vectors))
        count = min((values > _STRONG * values.max(initial=0)).sum(), len(basis) - basis.shape[1])
        self.least_kept = values[:count].min(initial=self.least_kept)
        new = np.linalg.qr(_outside(basis, left[:, :count]))[0]
        self.bases[block] = np.hstack([basis, new])
        return new, left[:, count:] * values[count:]

    def _range(self, vectors: Array) -> tuple[Array, Array]:
        """Singular vectors and values, without those that are rounding."""
        left, values, _ = np.linalg.svd(vectors, full_matrices=False)
        kept = values > _NEW
        self.most_dropped = values[~kept].max(initial=self.most_dropped)
        return left[:, kept], values[kept]


def subspace(model: Model, context: Context) -> Step | None:
    components, rng = context.once(Components, model), context.rng
    generator, constant = components.typical, components.generators[0]
    check_change_of_basis(components)
    states = [diagonal_blocks(state.sparse(), model.blocks) for state in model.states.values()]
    starts = [_occupied(sum(blocks), rng) for blocks in zip(*states, strict=True)]
    span = _Span(starts, WorkLimit(np.inf if generator.is_filled else _WORK))
    linked = {block for pair in constant.pieces for block in pair}
    for block, (size, rank) in enumerate(start.shape for start in starts):
        if block not in linked and 0 < rank < size and EIGH_CUBES * size**3 < span.limit.left:
            hamiltonian = constant.block_hamiltonians[block]
            span.close_by_spectrum(block, hamiltonian / (constant.norm or 1))
    try:
        # Two combinations of the jumps mostly reach all that they do, with far fewer vectors.
        span.close(_moves(components.generators, [], rng))
        span.close(_moves(components.generators, slow_generators(components), None))
    except OutOfWork:
        raise StandAside(f"the states span at least {span.dimension:,} dimensions") from None
    if span.dimension == model.levels or not span.is_sharp:
        return None
    if not all(_holds(*pair, rng) for s in states for pair in zip(span.bases, s, strict=True)):
        return None
    kept = sorted(((k, b) for k, b in enumerate(span.bases) if b.size), key=lambda p: -len(p[1].T))
    copies = [Copies(new, old, basis[:, None], 1.0) for new, (old, basis) in enumerate(kept)]
    reduced, algebra = restricted(components, Algebra(model.blocks, copies))
    inner = components.typical_of(reduced)
    if not (leak := _leak(generator, algebra, inner, rng)) <= LEAK * generator.norm:
        return None
    found = f"the states stay in a subspace of {counted(span.dimension, 'level')}"
    return algebra_step(SUBSPACE, "states", found, algebra, reduced, leak)


SUBSPACE = Pass(
    "subspace",
    subspace,
    Needs.VALUES,
    ("states",),
    has_coherences,
    Symmetry.SUBSPACE,
    cuts_blocks=True,
    changes_basis=True,
)


def _occupied(state: Matrix, rng: np.random.Generator) -> Array:
    size = state.shape[0]
    if size > 8 * _SKETCH:
        left, values, _ = np.linalg.svd(state @ rng.normal(size=(size, _SKETCH)), False)
        if not (kept := values > _OCCUPIED * values[0]).all():
            return np.asarray(left[:, kept], dtype=complex)
        limits.NUMERICAL_LEVELS.check(size)
    weights, vectors = np.linalg.eigh(dense(state))
    return np.asarray(vectors[:, weights > _OCCUPIED * weights[-1]])


def _moves(
    generators: list[Liouvillian], slow: list[Liouvillian], mixing: np.random.Generator | None
) -> _Moves:
    """The drifts, those of slow terms on their own, and the jumps or two mixtures of them."""
    moves: _Moves = defaultdict(list)
    for part in (*generators, *slow):
        for block, drift in enumerate(part.block_drifts):
            moves[block].append((block, drift / (part.norm or 1)))
    for (target, source), pieces in (item for g in generators for item in g.pieces.items()):
        units = [piece / frobenius(piece) for piece in pieces]
        if mixing and len(units) > 2:
            phases = np.exp(2j * np.pi * mixing.random((2, len(units))))
            units = [sum(p * unit for p, unit in zip(row, units, strict=True)) for row in phases]
        moves[source] += [(target, unit / (frobenius(unit) or 1)) for unit in units]
    return moves


def _outside(basis: Array, vectors: Array) -> Array:
    return np.asarray(vectors - basis @ adjoint(adjoint(vectors) @ basis))


def _holds(basis: Array, state: Matrix, rng: np.random.Generator) -> bool:
    """Whether the basis spans a block of a state, relative to that block's own weight."""
    image = state @ rng.normal(size=(len(basis), 4))
    return frobenius(_outside(basis, image)) <= LEAK * frobenius(image)


def _leak(
    generator: Liouvillian, algebra: Algebra, inner: Liouvillian, rng: np.random.Generator
) -> float:
    """‖L(V x V†) − V L̃(x) V†‖ for a random x of norm 1, from its action on vectors."""
    starts = generator.entries.starts
    frames = []
    for copies in algebra.copies:
        part = sparse.coo_array(copies.basis[:, 0])
        places = part.row + starts[copies.ambient], part.col
        frames.append(sparse.coo_array((part.data, places), shape=(starts[-1], part.shape[1])))
    frame = sparse.hstack(frames, format="csr")
    noise = np.concatenate([rng.normal(size=n * n) / np.sqrt(n) for n in algebra.sizes])
    element, moved = (joined(inner.entries.blocks(v)) for v in (noise, inner.apply(noise)))
    pairs = [(jump, adjoint(jump)) for jump in generator.jumps]
    drift, back = generator.drift, adjoint(frame)

    def residual(vector: Array) -> Array:
        inputs = [vector, adjoint(drift) @ vector, *(dagger @ vector for _, dagger in pairs)]
        plain, drifted, *jumped = (frame @ (element @ (back @ np.transpose(inputs)))).T
        gains = sum(jump @ image for (jump, _), image in zip(pairs, jumped, strict=True))
        return np.asarray(drift @ plain + drifted + gains - frame @ (moved @ (back @ vector)))

    operator = LinearOperator(drift.shape, residual, dtype=complex)
    return spectral_norm(operator) / spectral_norm(element)
