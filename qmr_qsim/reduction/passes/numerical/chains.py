"""Lump the states of a classical Markov chain: the numerical pass where every block is 1 × 1."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from ....algebra.wedderburn import runs
from ....arrays import ROUNDING, Array, Matrix, Sparse, csr, groups, largest
from ....model.model import Model
from ....model.states.parts import InitialState
from ....text import counted
from ...components import Components
from ...parts import Parts
from ...step import LEAK, Context, Needs, Pass, StandAside, Step
from ...tidy import tidy_model

_EQUAL = LEAK / 30
"""Sums of positive rates that differ by this share differ only by rounding."""
_WORK = 2e7
_HOPS = 100
"""A chain that is crossed in so few jumps is too well connected to factorise."""
_FAINTEST = 1e-250


def lumping(model: Model, context: Context) -> Step | None:
    components, (by,) = context.once(Components, model), context.sides
    matrices = [generator.matrix for generator in components.generators]
    if by == "observables":
        weights, seen = np.ones(model.levels), [rates.T for rates in matrices]
        seeds = [observable.sparse().diagonal().real for observable in model.observables.values()]
        seeds = [seed / (np.abs(seed).max() or 1) for seed in seeds]
    else:
        starts = [state.sparse().diagonal().real for state in model.states.values()]
        weights = _time_average(components.typical.matrix, np.mean(starts, axis=0))
        seen = [sparse.diags_array(1 / weights) @ m @ sparse.diags_array(weights) for m in matrices]
        seeds = [_logarithm(start / weights) for start in starts]
        if model.generator.is_driven:
            # Each component must change the weights of a class alike. They fit only the sum.
            seeds += [links.sum(axis=1) / (largest(links) or 1) for links in seen]
    labels = runs(np.transpose(seeds), _EQUAL)
    labels = _refined(list(map(sparse.coo_array, seen)), labels, context.rng)
    count = int(labels.max()) + 1
    if count == model.levels:
        return None
    add = sparse.csr_array((np.ones(model.levels), (labels, np.arange(model.levels))))
    spread = add.multiply(weights / (add @ weights)[labels]).T.tocsr()
    leak = 0.0
    for generator, rates in zip(components.generators, matrices, strict=True):
        lumped = add @ rates @ spread
        residual = (
            rates @ spread - spread @ lumped if by == "states" else add @ rates - lumped @ add
        )
        leak += (own := float(abs(residual).sum(axis=0).max()))
        if own > LEAK * generator.norm:
            raise StandAside("the lumped chain missed its check")
    reduced = tidy_model(
        model,
        [1] * count,
        {},
        _lumped_jumps(components, add, spread),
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
    exhaustive=True,
)


def _lumped_jumps(components: Components, add: Sparse, spread: Sparse) -> Iterator[Parts[Sparse]]:
    """A rate between two classes is a quadratic form in the coefficients. Its roots are jumps."""
    for coefficients, members in components.families.items():
        jumps, parts = [[a.sparse() for a in jump] for jump in members], range(len(coefficients))
        forms = [
            [csr(add @ sum(a[j].multiply(a[k].conj()) for a in jumps) @ spread) for k in parts]
            for j in parts
        ]
        rows, columns = csr(sum(forms[k][k] for k in parts)).nonzero()
        places = rows[rows != columns], columns[rows != columns]
        if len(places[0]):
            table = np.array([[form[places] for form in row] for row in forms])
            rates, vectors = np.linalg.eigh(table.transpose(2, 0, 1))
            rates[rates < ROUNDING * rates[:, -1:]] = 0
            for roots in (vectors * np.sqrt(rates)[:, None]).T:
                matrices = (sparse.csr_array((root, places), forms[0][0].shape) for root in roots)
                yield dict(zip(coefficients, matrices, strict=True))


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


def _refined(components: list[Sparse], labels: Array, rng: np.random.Generator) -> Array:
    """Split classes until the members of each have the same total link to every other class."""
    for _ in range(int(_WORK / sum(links.nnz + len(labels) + 1000 for links in components)) + 1):
        count, totals = labels.max() + 1, []
        for links in components:
            across = links.data * (labels[links.row] != labels[links.col])
            totals += [
                _logarithm(np.bincount(links.row, across * marks[labels[links.col]], len(labels)))
                for marks in rng.uniform(1, 2, (2, count))
            ]
        labels = runs(np.transpose([labels, *totals]), _EQUAL)
        if labels.max() + 1 in (count, len(labels)):
            return labels
    raise StandAside("the chain is too long to lump")


def _logarithm(values: Array) -> Array:
    return np.asarray(np.log(np.maximum(values, 1e-300)))
