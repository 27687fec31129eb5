"""Reduce 1,000 models with a planted algebra: `python -m benchmarks.planted_models [COUNT]`."""

import sys
import warnings
from collections import Counter, defaultdict

import numpy as np

import qmr_qsim as qq
from benchmarks.timing import row, verdict
from tests.reduction.planted import HARDSHIPS, planted, random_shape

WRONG = 1e-8
"""Of expectation values of order 1, at times up to a million fastest periods."""


def main(count):
    warnings.simplefilter("ignore", RuntimeWarning)
    counts, worst = defaultdict(Counter), defaultdict(float)
    for seed in range(count):
        rng = np.random.default_rng(seed)
        by, hardship = ("observables", "states")[seed % 2], HARDSHIPS[seed % len(HARDSHIPS)]
        case = planted(rng, random_shape(rng), by, hardship)
        reduction = qq.reduce(case.model, by)
        error, larger = case.error(reduction), case.is_larger(reduction)
        outcome = Counter(
            models=1,
            wrong=int(not error < WRONG),
            larger=int(larger),
            unsaid=int(larger and reduction.minimal),
        )
        if outcome["wrong"] or outcome["unsaid"]:
            print(f"seed {seed}: {case.shape} gave {reduction}, off by {error:.0e}")
        for name in (f"{hardship}, by {by}", "all"):
            counts[name].update(outcome)
            worst[name] = max(worst[name], error)
    row("kind", "models", "wrong", "larger", "not said so", "worst error")
    for name in sorted(counts, key=lambda name: (name == "all", name)):
        row(name, *counts[name].values(), f"{worst[name]:.0e}")
    verdict(
        {
            f"no dynamics are off by {WRONG:g}": not counts["all"]["wrong"],
            "every result that is larger than minimal says so": not counts["all"]["unsaid"],
        }
    )


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 1000)
