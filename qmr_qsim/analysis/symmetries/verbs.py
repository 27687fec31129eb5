"""Test a user's symmetries, reduce by them, and say which ones a reduction rests on."""

from typing import Any

import numpy as np

from ... import limits
from ...algebra.wedderburn import Algebra, Copies, decompose
from ...arrays import Array, adjoint, dense
from ...dynamics.liouvillian import Liouvillian, spectral_norm
from ...dynamics.offsets import with_offsets, without_offsets
from ...dynamics.simulation import require_constant
from ...errors import AccuracyError, InputError, located
from ...model.model import Model, derived
from ...model.unfolding import unfolded
from ...reduction.passes.numerical.algebra import ALGEBRA
from ...reduction.passes.numerical.certificate import Side
from ...reduction.passes.numerical.restriction import algebra_step, restricted
from ...reduction.result import Reduction, presented
from ...reduction.step import LEAK
from ...text import counted
from .actions import BROKEN, Action, traceless
from .checks import NONE, OBSERVED, evolved, kind_of, whole_side
from .explanation import Explanation, explain

__all__ = ["Explanation", "explain", "reduce_by_symmetries", "symmetry_kind"]


def symmetry_kind(model: Model, operator: Any, *, generator: bool | None = None) -> str:
    """The strongest kind of symmetry that an operator is for a model.

    Args:
        model: The model to test.
        operator: A unitary S, or a Hermitian G that stands for every S = e^(iθG).
        generator: True reads the operator as G, and False as S. By default, an operator that is
            both unitary and Hermitian is read as S.

    Returns:
        "strong" if S commutes with the Hamiltonian and with every jump, else "weak" if ρ → SρS†
        commutes with the dynamics, else "observable-dependent" if S commutes with each observable
        evolved to any time, and else "none".

    >>> import qmr_qsim as qq
    >>> qq.symmetry_kind(qq.load("examples/xxz_chain.toml"), sum(qq.Z(k) for k in range(4)))
    'weak'
    """
    require_constant(model, "this test of symmetry")
    with located("operator"):
        return kind_of(without_offsets(unfolded(model))[0], Action(operator, model.dims, generator))


def reduce_by_symmetries(model: Model, symmetries: Any) -> Reduction:
    """Reduce onto the operators that commute with a list of unitaries and Hermitian generators.

    Args:
        model: The model to reduce.
        symmetries: A list of unitaries and Hermitian generators, read as in `symmetry_kind`.

    Returns:
        The reduction by these symmetries alone, which need not be minimal.

    Raises:
        InputError: One is no symmetry, or they keep neither all observables nor all states.
        AccuracyError: The symmetries hold only roughly.

    >>> import qmr_qsim as qq
    >>> chain = qq.load("examples/xxz_chain.toml")
    >>> qq.reduce_by_symmetries(chain, [sum(qq.Z(k) for k in range(4))]).blocks
    [6, 4, 4, 1, 1]
    """
    require_constant(model, "this test of symmetry")
    if model.correlations:
        return presented(reduce_by_symmetries(unfolded(model), symmetries), model)
    if not isinstance(symmetries, list | tuple) or not symmetries:
        raise InputError("symmetries: expected a list of at least one unitary or generator.")
    limits.NUMERICAL_LEVELS.check(model.levels, "reduce(...) finds many symmetries by itself.")
    full, (model, offsets) = model, without_offsets(model)
    actions, kinds = [], []
    for index, operator in enumerate(symmetries):
        with located(f"symmetries[{index}]"):
            actions.append(Action(operator, model.dims, None))
            kinds.append(kind_of(model, actions[-1]))
            if kinds[-1] == NONE:
                raise InputError(
                    "it is no symmetry: it commutes neither with the dynamics nor with the "
                    "evolved observables."
                )
    by = _unchanged_side(model, actions, only_observables=OBSERVED in kinds)
    side = whole_side(model, by, np.random.default_rng(0))
    algebra = _commutant(actions, side.rng)
    doubts = ("only the symmetries that were given are used",)
    if algebra.is_everything:
        return Reduction(full, (), doubts)
    reduced, algebra = restricted(side.components, algebra)
    if OBSERVED in kinds:
        leak = _leak_of_seen(side, algebra, reduced)
    else:
        leak = side.leak(algebra, reduced, side.probe(algebra))
    if not (leak <= LEAK and side.holds_seeds(algebra)):
        raise AccuracyError(
            "symmetries: the dynamics leaks out of their commutant, so they hold only roughly, or "
            "have eigenvalues too near to tell apart. Give generators, or use reduce(...)."
        )
    leak *= side.generator.norm
    found = f"the {by} commute with {counted(len(actions), 'given operator')}"
    reduced = with_offsets(derived(reduced, leak=model.leak + leak), offsets)
    return Reduction(full, (algebra_step(ALGEBRA, by, found, algebra, reduced, leak),), doubts)


def _unchanged_side(model: Model, actions: list[Action], *, only_observables: bool) -> str:
    """Averaging over the symmetries is harmless if it changes no observable, or no state."""
    reasons = []
    for by in ("observables", "states"):
        changed = (
            f"symmetries[{index}] changes {by}.{name}"
            for name, value in getattr(model, by).items()
            for index, action in enumerate(actions)
            if not (
                action.keeps(value) if by == "observables" else action.keeps_matrix(value.sparse())
            )
        )
        if by == "states" and only_observables:
            reasons.append("an observable-dependent symmetry says nothing about states")
        elif reason := next(changed, "") if getattr(model, by) else f"the model has no {by}":
            reasons.append(reason)
        else:
            return by
    raise InputError(
        f"the symmetries must keep every observable or every state, but {', and '.join(reasons)}. "
        "The reduced model would give other values."
    )


def _commutant(actions: list[Action], rng: np.random.Generator) -> Algebra:
    """Where they generate ⊕ M(d) ⊗ 1, the commutant is ⊕ 1 ⊗ M(m): copies and levels swap roles."""
    samples: list[list[Array]] = []
    for action in actions:
        rest = traceless(action.matrix)
        parts = [rest + adjoint(rest), 1j * (rest - adjoint(rest))]
        size = max(map(spectral_norm, parts))
        samples += [[dense(part) / (size if size > BROKEN else 1)] for part in parts]
    generated, _ = decompose(samples, rng)
    bases = sorted(
        (c.basis.transpose(0, 2, 1) for c in generated.copies), key=lambda b: -b.shape[2]
    )
    copies = [Copies(k, 0, basis, 1 / basis.shape[1]) for k, basis in enumerate(bases)]
    return Algebra(generated.ambient, copies)


def _leak_of_seen(side: Side, algebra: Algebra, reduced: Model) -> float:
    """The commutant need not be invariant, so it is checked on the evolved observables."""
    inner, scale = Liouvillian.of(reduced), side.generator.norm or 1
    return max(
        side.size(
            side.moved(vector)
            - side.lift(algebra, inner.apply(side.lower(algebra, vector), heisenberg=True) / scale)
        )
        for vector in evolved(side)
    )
