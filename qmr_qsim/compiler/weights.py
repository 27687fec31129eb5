"""Leave out the light parts of a mixture."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Array


def heavy(weights: Array, costs: Sequence[int], allowance: float) -> tuple[Array, float]:
    """New weights that add to 1, and the weight that was dropped, at most `allowance`.

    The dearest parts go first, if all of that cost can, since that makes the program cheaper.
    Parts far lighter than the allowance go too, since that makes it shorter.
    """
    allowance = min(allowance, 0.1)
    kept, cost = np.array(weights, dtype=float), np.array(costs)
    for level in np.unique(cost)[:0:-1]:
        if weights[cost >= level].sum() > allowance:
            break
        kept[cost >= level] = 0
    order = np.argsort(kept, kind="stable")
    kept[order[np.cumsum(kept[order]) <= (allowance - (weights - kept).sum()) / 10]] = 0
    return kept / kept.sum(), float((weights - kept).sum())
