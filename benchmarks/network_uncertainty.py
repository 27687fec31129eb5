"""The tensor network's true error beside the uncertainty that it reports, on random local models.

Run `python -m benchmarks.network_uncertainty`. The models are small enough for QuTiP, which gives
the true values, and the network is forced on them.
"""

from itertools import product

import numpy as np

import qmr_qsim as qq
from benchmarks.timing import row, verdict
from qmr_qsim.dynamics.simulation import on_network
from tests.dynamics.network.chains import SHAPES, by_qutip, local_model, table

AIMS = (1e-2, 1e-3, 1e-4, 1e-5)
LAST_TIMES = (0.3, 0.7, 1.2, 2.0, 3.0)
SEED = 2000
"""The tests use other seeds."""


def ratio(shape, aim, end, rng):
    """The true error over the uncertainty, or None if the network refuses the model."""
    model, times = local_model(rng, shape), np.array([0.3 * end, end])
    try:
        found = on_network(model, times, aim)
    except qq.LimitError:
        return None
    return np.abs(table(found) - by_qutip(model, times)).max() / found.uncertainty


def main():
    rng, ratios, models = np.random.default_rng(SEED), [], 0
    row("true error / uncertainty", "models", "refused", "median", "largest")
    for shape in SHAPES:
        found = [ratio(shape, aim, end, rng) for aim, end in product(AIMS, LAST_TIMES)]
        solved = [value for value in found if value is not None]
        figures = (f"{figure(solved or np.nan):.2f}" for figure in (np.median, np.max))
        row(shape, len(found), len(found) - len(solved), *figures)
        ratios, models = ratios + solved, models + len(found)
    largest = max(ratios, default=np.nan)
    print(f"\nThe largest ratio in {len(ratios)} solved models of {models}: {largest:.2f}")
    verdict({"the true error is within the reported uncertainty": largest <= 1})


if __name__ == "__main__":
    main()
