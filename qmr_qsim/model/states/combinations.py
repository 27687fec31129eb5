"""Write Bρ, which is no state, as a combination of true states with complex weights.

With s² = ⟨B†B⟩ and ω³ = 1, three states are enough for any ρ:

    Bρ = (s/3) Σₖ ω⁻ᵏ (1 + ωᵏB/s) ρ (1 + ωᵏB/s)†.

For a small mixed state, the positive and negative parts of Bρ ± ρB† have fewer eigenvectors, and
each eigenvector is a circuit. Only the parts of ρ that B touches change. Where those are too many
to join, B is taken term by term, and then factor by factor.
"""

import cmath
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from functools import reduce
from itertools import product
from math import pi, prod
from typing import TypeAlias, cast

import numpy as np
from scipy import sparse

from ... import limits
from ...arrays import ROUNDING, Array, Matrix, adjoint, compact, csr, dense, frobenius, largest
from ..operators.terms import Terms
from .actions import Pure, before_and_after, clusters, covering, entries_of, set_apart, with_entries
from .parts import Amplitudes, Density, Dicke, Gibbs, InitialState, Part, part_matrix

Combination: TypeAlias = tuple[tuple[complex, InitialState], ...]
_Piece: TypeAlias = tuple[complex, Sequence[Part]]
"""A weight, and a product of parts."""

_THIRDS = (1, cmath.exp(2j * pi / 3), cmath.exp(-2j * pi / 3))
_JOINED = 16
"""Parts are joined while they have at most so many amplitudes or levels, and stay cheap."""
_DIAGONALISED = 64
"""A mixed state on more levels takes the three states, which keep its zeros."""
_NEARLY_EIGEN = 1 / 4
"""If B − ⟨B⟩ is this much smaller than B on a pure state, ⟨B⟩ρ is set apart."""
_TOO_WIDE = "Bρ needs the matrix of the mixed state on the sites that B touches or is tied to."


def left_multiplied(operator: Terms, state: InitialState) -> Combination:
    """Weights w and states σ with Bρ = Σ wσ. Products with the same phase form one mixture."""
    by_phase: dict[complex, list[_Piece]] = defaultdict(list)
    count = 0
    for chance, whole in state.branches:
        parts = list(set_apart(whole, operator.sites))
        for weight, found in _pieces(operator, parts, state.dims):
            limits.CORRELATION_STATES.check(count := count + 1)
            if weight := chance * weight:
                is_same = len(found) == len(parts) and set(found) == set(parts)
                phase = complex(np.round(weight / abs(weight), 13))
                by_phase[phase].append((weight, whole if is_same else found))
    return tuple(_mixed(pieces, state.dims) for pieces in by_phase.values())


def fingerprint(state: InitialState) -> Hashable:
    """It is equal for states that were made in the same way."""
    return tuple((p, *map(_content, parts)) for p, parts in state.branches)


def _content(part: Part) -> Hashable:
    if isinstance(part, Gibbs):
        terms = part.hamiltonian.products.items()
        factors = ((v, *((on, _bytes(local.matrix)) for on, local in t)) for t, v in terms)
        return part.sites, part.beta, *factors
    if isinstance(part, Density):
        return part.sites, _bytes(part.matrix)
    return part.sites, *entries_of(part).items()


def _bytes(matrix: Matrix) -> bytes:
    rows = csr(matrix)
    return b"".join(array.tobytes() for array in (rows.indptr, rows.indices, rows.data))


def _mixed(pieces: list[_Piece], dims: tuple[int, ...]) -> tuple[complex, InitialState]:
    chances: dict[tuple[Part, ...], float] = defaultdict(float)
    for weight, parts in pieces:
        chances[tuple(parts)] += abs(weight)
    total = sum(chances.values())
    branches = tuple((chance / total, parts) for parts, chance in chances.items())
    return complex(sum(weight for weight, _ in pieces)), InitialState(branches, dims)


def _pieces(operator: Terms, parts: list[Part], dims: tuple[int, ...]) -> Iterator[_Piece]:
    if not operator.sites:
        yield operator.products.get((), 0), parts
        return
    run = covering(parts, operator.sites)
    if _can_join(parts[run], dims):
        yield from _on_runs([(run, operator)], 1, parts, dims)
    elif len(groups := operator.by_support()) > 1:
        for group in groups.values():
            yield from _pieces(group, parts, dims)
    else:
        for term, value in operator.products.items():
            yield from _on_runs(clusters(term, parts, dims), value, parts, dims)


def _can_join(parts: Sequence[Part], dims: tuple[int, ...]) -> bool:
    if not all(isinstance(part, Amplitudes | Dicke) for part in parts):
        return len(parts) == 1 or prod(dims[parts[0].sites[0] : parts[-1].sites.stop]) <= _JOINED
    counts = [len(p.amplitudes) if isinstance(p, Amplitudes) else _JOINED + 1 for p in parts]
    return prod(counts) <= max(_JOINED, *counts)


def _on_runs(
    factors: list[tuple[slice, Terms]], value: complex, parts: list[Part], dims: tuple[int, ...]
) -> Iterator[_Piece]:
    """For a product of operators on separate runs of parts, from left to right."""
    options: list[list[_Piece]] = []
    done = 0
    for run, operator in factors:
        is_pure = all(isinstance(part, Amplitudes | Dicke) for part in parts[run])
        found = _of_pure(operator, parts[run]) if is_pure else _of_mixed(operator, parts[run], dims)
        options += [[(1, parts[done : run.start])], list(found)]
        done = run.stop
    limits.CORRELATION_STATES.check(prod(map(len, options)))
    for choice in product(*options, [(1, parts[done:])]):
        yield value * prod(w for w, _ in choice), [part for _, some in choice for part in some]


def _of_pure(operator: Terms, parts: list[Part]) -> Iterator[_Piece]:
    before, after = before_and_after(operator, cast(list[Pure], parts))
    keys = list(entries_of(before) | entries_of(after))
    ket, image = (
        np.array([entries.get(key, 0) for key in keys], dtype=complex)
        for entries in map(entries_of, (before, after))
    )
    whole, mean = np.linalg.norm(image), complex(np.vdot(ket, image))
    if np.linalg.norm(image - mean * ket) < _NEARLY_EIGEN * whole:
        yield mean, parts
        image = image - mean * ket
    if (size := float(np.linalg.norm(image))) <= ROUNDING * whole:
        return
    for phase in _THIRDS:
        vector = ket + phase * image / size
        vector[np.abs(vector) <= ROUNDING * np.abs(ket)] = 0
        norm = float(np.linalg.norm(vector))
        pairs = zip(keys, (vector / norm).tolist(), strict=True)
        yield size * norm**2 / 3 / phase, with_entries(before, {k: v for k, v in pairs if v})


def _of_mixed(operator: Terms, parts: list[Part], dims: tuple[int, ...]) -> Iterator[_Piece]:
    sites = range(parts[0].sites.start, parts[-1].sites.stop)
    if len(sites) > 1:
        limits.DENSE_LEVELS.check(prod(dims[site] for site in sites), _TOO_WIDE)
    matrices = (csr(part_matrix(part, dims)) for part in parts)
    state = compact(reduce(lambda a, b: sparse.kron(a, b, "csr"), matrices))
    acting = compact(operator.on(sites))
    image = acting @ state
    mean = complex(image.diagonal().sum())
    if frobenius(compact(csr(image) - mean * csr(state))) <= ROUNDING * frobenius(image):
        yield mean, parts
        return
    is_small = state.shape[0] <= _DIAGONALISED
    for phase, matrix in _signed(dense(image)) if is_small else _three(acting, state, image):
        matrix = (matrix + adjoint(matrix)) / 2
        if (trace := float(matrix.diagonal().sum().real)) > ROUNDING * largest(image):
            yield phase * trace, [Density(sites, compact(matrix / trace))]


def _signed(image: Array) -> Iterator[tuple[complex, Array]]:
    """Positive matrices, which add to this one with the phases ±1 and ±i."""
    for phase in (1, 1j):
        values, vectors = np.linalg.eigh((image / phase + adjoint(image / phase)) / 2)
        for sign in (1, -1):
            kept = np.where(sign * values > ROUNDING * largest(image), sign * values, 0)
            matrix = (vectors * kept) @ adjoint(vectors)
            yield sign * phase, np.where(np.abs(matrix) > ROUNDING / 8 * largest(image), matrix, 0)


def _three(acting: Matrix, state: Matrix, image: Matrix) -> Iterator[tuple[complex, Matrix]]:
    both = csr(image @ adjoint(acting))
    size = float(np.sqrt(abs(both.diagonal().sum())))
    for phase in _THIRDS if size else ():
        crossed = phase * csr(image)
        yield 1 / phase, (size * csr(state) + crossed + adjoint(crossed) + both / size) / 3
