"""How far an observable has spread: a Lieb-Robinson bound with explicit constants.

A factor f leaves alone the operators that commute with its axis on the qubits where it has one,
and are trivial on its other qubits. Let u_f(A) be the distance of A from those, in the spectral
norm. Take a term O of an observable, centred and scaled to norm 1, so that u_f ≤ 1 at all times.

1. A map K that vanishes on those operators has ‖KA‖ ≤ ‖K‖ u_f(A). So do the generator G_f, and the
   difference between its exponential and its gates.
2. f and the factors that do not clash with it map those operators into themselves, and contract.
   Duhamel's formula for the others gives u_f(t) ≤ u_f(0) + ∫ Σ ‖G_h‖ u_h dt, over the h that clash
   with f. So u(t) ≤ exp(Mt) u(0), with M_fh = ‖G_h‖ for those h. This also holds when only some of
   the factors act, as in a layer of a step.
3. Averaging A over the unitaries that f's operators generate moves it by at most 2u_f, and these
   averages commute. So A is within 2(u_f + u_h) of what f and h both leave alone.
"""

from collections.abc import Collection, Sequence

import numpy as np
from scipy import sparse

from ....arrays import Array, Sparse
from ..factors.factor import Factor
from .commutators import clashing, support_of

INTERVALS = 16
"""The time is cut into so many parts, and each takes the light cone at its end."""
_BEYOND = 4
"""So many more parts follow the last time, since the layers of a step run ahead of the clock."""
_WIDEST = 150
"""A cone that grows by more than e to this power covers any model, or takes too long to find."""
_MOST_LINKS = 200_000
"""More clashes than this are too slow to follow, and come from models with little locality."""
_TAIL = 1e-9
"""The series for exp(Mt) ends at terms this small, and a bound on the rest is added."""


def reach(
    factors: Sequence[Factor],
    graph: Sparse,
    supports: Sequence[Collection[tuple[int, int]]],
    end: float,
) -> Array | None:
    """min(1, 2 Σ u_h), over f and the h that clash with it, by time, support and factor f.

    By 1 and 3, this weighs any commutator of f with its neighbours. The times are k end / INTERVALS
    for k from 1 to a little past INTERVALS. None means that there is no locality to use.
    """
    count = INTERVALS + _BEYOND
    times, horizon = np.arange(1, count + 1) / count, end * count / INTERVALS
    spread = graph @ sparse.diags_array([horizon * factor.norm for factor in factors])
    growth = spread.sum(axis=1).max()
    if growth > _WIDEST or graph.nnz > _MOST_LINKS:
        return None
    term = clashing([support_of(factor) for factor in factors], supports).toarray()
    total, power = np.tile(term, (len(times), 1, 1)), 0
    while power < 2 * growth or term.max() > _TAIL:
        power += 1
        term = spread @ term / power
        for k, time in enumerate(times):
            total[k] += time**power * term
    # Each further term is at most half the last, so together they are at most the last.
    total += term.max()
    return np.array([np.minimum(1, 2 * (u + graph @ u)).T for u in total])
