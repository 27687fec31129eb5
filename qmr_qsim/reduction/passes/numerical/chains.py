"""Lump the states of a classical Markov chain: the numerical pass where every block is 1 × 1."""

from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from ....algebra.wedderburn import runs
from ....arrays import Array, Matrix, Sparse, groups
from ....dynamics.liouvillian import Liouvillian
from ....model.model import Model
from ....model.states.parts import InitialState
from ....text import counted
from ...step import LEAK, Context, Needs, Pass, StandAside, Step
from ...tidy import tidy_model

_EQUAL = LEAK / 30
"""Sums of positive rates that differ by this share differ only by rounding."""
_WORK = 2e7
_HOPS = 100
"""A chain that is crossed in so few jumps is too well connected to factorise."""
_FAINTEST = 1e-250


def lumping(model: Model, context: Context) -> Step | None:
    generator, (by,) = context.once(Liouvillian.of, model), context.sides
    rates = generator.matrix
    if by == "observables":
        weights, seen = np.ones(model.levels), rates.T
        seeds = [observable.sparse().diagonal().real for observable in model.observables.values()]
        seeds = [seed / (np.abs(seed).max() or 1) for seed in seeds]
    else:
        starts = [state.sparse().diagonal().real for state in model.states.values()]
        weights = _time_average(rates, np.mean(starts, axis=0))
        seen = sparse.diags_array(1 / weights) @ rates @ sparse.diags_array(weights)
        seeds = [_logarithm(start / weights) for start in starts]
    labels = _refined(sparse.coo_array(seen), runs(np.transpose(seeds), _EQUAL), context.rng)
    count = int(labels.max()) + 1
    if count == model.levels:
        return None
    add = sparse.csr_array((np.ones(model.levels), (labels, np.arange(model.levels))))
    spread = add.multiply(weights / (add @ weights)[labels]).T.tocsr()
    lumped = add @ rates @ spread
    residual = (
        (add @ rates - lumped @ add) if by == "observables" else rates @ spread - spread @ lumped
    )
    leak = float(abs(residual).sum(axis=0).max())
    if leak > LEAK * generator.norm:
        raise StandAside("the lumped chain missed its check")

    reduced = tidy_model(
        model,
        [1] * count,
        sparse.csr_array((count, count)),
        [(sparse.triu(lumped, 1) + sparse.tril(lumped, -1)).sqrt()],
        {
            n: sparse.diags_array(o.sparse().diagonal() @ spread)
            for n, o in model.observables.items()
        },
        {name: _summed(add, state).sparse() for name, state in model.states.items()},
    )
    return Step(
        LUMPING,
        by,
        f"the classical chain lumps to {counted(count, 'state')}",
        reduced,
        [dict.fromkeys(group.tolist(), 1) for group in groups(labels)],
        partial(_summed, add),
        partial(_spread, spread),
        leak,
    )


def _is_classical(model: Model) -> bool:
    return model.levels > 1 and max(model.blocks) == 1


LUMPING = Pass(
    "lumping",
    lumping,
    Needs.VALUES,
    applies=_is_classical,
    keeps_parts=("observables",),
    exhaustive=True,
)


def _summed(add: Sparse, state: InitialState) -> InitialState:
    return InitialState.of_matrix(sparse.diags_array(add @ state.sparse().diagonal()))


def _spread(spread: Sparse, matrix: Matrix) -> Sparse:
    return sparse.diags_array(spread @ matrix.diagonal())


def _time_average(rates: Sparse, start: Array) -> Array:
    """Populations averaged over time. They give the weights of the states within each class."""
    outflows = -rates.diagonal()
    average = now = start
    for _ in range(_HOPS):
        now = now + rates @ now / (2 * outflows.max() or 1)
        if ((average := average + now) > _FAINTEST).all():
            return np.asarray(average / average.sum())
    slow = np.median(outflows[outflows > 0]) / np.sqrt(len(start)) if outflows.any() else 1.0
    average = spsolve(sparse.csc_array(slow * sparse.eye_array(len(start)) - rates), slow * start)
    if not (average > _FAINTEST).all():
        raise StandAside("the chain's weights span too many orders of magnitude to lump")
    return np.atleast_1d(average)


def _refined(links: Sparse, labels: Array, rng: np.random.Generator) -> Array:
    """Split classes until the members of each have the same total link to every other class."""
    for _ in range(int(_WORK / (links.nnz + len(labels) + 1000)) + 1):
        count = labels.max() + 1
        across = links.data * (labels[links.row] != labels[links.col])
        totals = [
            _logarithm(np.bincount(links.row, across * marks[labels[links.col]], len(labels)))
            for marks in rng.uniform(1, 2, (2, count))
        ]
        labels = runs(np.transpose([labels, *totals]), _EQUAL)
        if labels.max() + 1 in (count, len(labels)):
            return labels
    raise StandAside("the chain is too long to lump")


def _logarithm(values: Array) -> Array:
    return np.asarray(np.log(np.maximum(values, 1e-300)))
