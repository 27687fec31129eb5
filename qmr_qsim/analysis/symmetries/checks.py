"""Whether a unitary or a generator commutes with the operators, the dynamics, or what is seen."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import count

import numpy as np

from ... import limits
from ...arrays import ROUNDING, Array, adjoint, dense, frobenius
from ...errors import LimitError
from ...model.model import Model, derived
from ...model.operators.symbolic import dag
from ...model.operators.terms import bind
from ...reduction.components import Components
from ...reduction.passes.numerical.certificate import Side
from ...reduction.passes.numerical.evidence import stepped
from ...reduction.verb import reduce
from ...text import counted
from .actions import Action

STRONG, WEAK, OBSERVED, NONE = "strong", "weak", "observable-dependent", "none"

EVOLVED = 100
"""Evolved observables carry this many times the rounding of the operators that they came from."""
_WORK = 2e9
"""Multiplications that go into following the observables."""
_FEWEST_STEPS, _MOST_STEPS = 32, 1024
_INDEPENDENT = 1e-10
"""A jump of norm 1 that is this near to a combination of the others is one."""


def kind_of(model: Model, action: Action) -> str:
    if kind := _dynamical_kind(model, action):
        return kind
    if not model.observables or not all(map(action.keeps, model.observables.values())):
        return NONE
    if action.by_terms or not limits.NUMERICAL_LEVELS.allows(model.levels):
        raise LimitError(
            "it is neither a strong nor a weak symmetry, but commutes with the observables. With "
            f"{counted(model.levels, 'level')}, their evolution cannot be followed to tell more."
        )
    return OBSERVED if _keeps_evolved_observables(model, action) else NONE


def _dynamical_kind(model: Model, action: Action) -> str | None:
    """With traceless jumps, the Hamiltonian and the matrix of rates are unique to a generator."""
    rows, changes, means = action.coordinates([model.hamiltonian, *model.jumps])
    sizes = np.linalg.norm(rows, axis=1)
    raw = np.hypot(sizes, np.abs(means))
    rounding = ROUNDING * (raw[0] + sizes[1:] @ raw[1:])
    (felt,) = np.nonzero(sizes[1:] ** 2 > (ROUNDING * raw[1:]) ** 2 + ROUNDING**2 * rounding)
    jumps, moved = rows[1:][felt], changes[1:][felt]
    allowed = (action.tolerance * sizes + ROUNDING * raw)[1:][felt]
    each_kept = bool((np.linalg.norm(moved, axis=1) <= allowed).all())
    hamiltonian = frobenius(changes[0])
    if not each_kept and means[1:].any():
        # The means move into the Hamiltonian, as (i/2)(c̄L − cL†).
        pairs = zip(means[1:].tolist(), model.jumps, strict=True)
        shift = sum(0.5j * mean.conjugate() * jump for mean, jump in pairs if mean)
        total = bind(model.hamiltonian + shift + dag(shift), model.dims)
        hamiltonian = frobenius(action.coordinates([total])[1])
        rounding += action.tolerance * (sizes[1:] @ np.abs(means[1:]))
    if hamiltonian > action.tolerance * sizes[0] + rounding:
        return None
    if each_kept:
        return STRONG
    return WEAK if _keeps_rates(jumps, moved, allowed, action) else None


def _keeps_rates(jumps: Array, moved: Array, allowed: Array, action: Action) -> bool:
    """Whether Σ |L⟩⟨L| stays as it is, with slow jumps held to their own size."""
    _, values, span = np.linalg.svd(jumps / np.linalg.norm(jumps, axis=1)[:, None], False)
    span = span[values > _INDEPENDENT]
    blur = 1 + ROUNDING / action.tolerance / values[len(span) - 1]
    outside = np.linalg.norm(moved - moved @ adjoint(span) @ span, axis=1)
    if (outside > 10 * blur * allowed).any():
        return False
    _, values, rotation = np.linalg.svd(jumps @ adjoint(span), full_matrices=False)
    old, change = (rows @ adjoint(rotation @ span) for rows in (jumps, moved))
    difference = adjoint(old) @ change + adjoint(change) @ old
    if action.unitary:
        difference += adjoint(change) @ change
    share = 10 * (allowed / np.linalg.norm(jumps, axis=1)).max()
    limit = share * np.outer(values, values) + 10 * ROUNDING * values[0] ** 2
    return bool((np.abs(difference) <= limit).all())


def _keeps_evolved_observables(model: Model, action: Action) -> bool:
    """Follow them, then ask the reduction, which also sees what is too slow to follow.

    Where that is in doubt, the slow terms are applied to them on their own.
    """
    rng = np.random.default_rng(0)
    side = whole_side(model, "observables", rng)

    def kept(vector: Array) -> bool:
        change = dense(action.change(side.entries.matrix(vector)))
        return side.size(side.entries.vector([change])) <= EVOLVED * action.tolerance

    if not all(map(kept, evolved(side))):
        return False
    with suppress(LimitError):
        reduction = reduce(derived(side.model, states={}), "observables")
        noise = side.entries.matrix(rng.normal(size=side.entries.count))
        seen = frobenius(reduction.reduce(action.change(noise)))
        if (unseen := seen <= EVOLVED * action.tolerance * frobenius(noise)) or reduction.minimal:
            return unseen
    return all(kept(side.moved(v, slow)) for slow in side.tiers[1:] for v in evolved(side))


def whole_side(model: Model, by: str, rng: np.random.Generator) -> Side:
    """A symmetry need not respect the model's blocks, so they become one."""
    return Side(Components(derived(model, blocks=[model.levels])), by, rng)


def evolved(side: Side) -> Iterator[Array]:
    """Combinations of the seeds, of norm up to 1, at times that double."""
    vector, done = side.mixture(), 0
    most = np.clip(_WORK / (4 * side.generator.cost), _FEWEST_STEPS, _MOST_STEPS)
    for stage in count():
        yield vector
        yield side.moved(vector)
        if (done := done + 2**stage) > most:
            return
        for _ in range(2**stage):
            vector = stepped(side, vector)
