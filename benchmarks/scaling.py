"""Time and memory of large models, each in a fresh process: `python -m benchmarks.scaling`."""

import json
import tracemalloc

import numpy as np

import qmr_qsim as qq
from benchmarks.timing import GIGABYTE, isolated, peak_memory, row, timed, verdict
from tests.oracles import EXAMPLES, example

SPINS = 1000
GROWTH = 15
"""Ten times the terms may cost this much more, which allows for sorting and for caches."""


def solve(name, parameters, times=None):
    return qq.simulate(qq.reduce(example(name, **parameters)).model, times).expectations


def reference_case(case):
    solve("repetition_code", {})  # so that imports are not timed
    found, seconds = timed(lambda: solve(case["model"], case["set"], case["times"]))
    error = max(
        np.abs(found[state][name] - values).max()
        for state, series in case["expectations"].items()
        for name, values in series.items()
    )
    return seconds, peak_memory() / GIGABYTE, error


def central_spin(n):
    """Memory here is what the work allocates, without the interpreter and its libraries."""
    solve("central_spin", {})
    _, seconds = timed(lambda: solve("central_spin", {"N": n}), repeats=2)
    tracemalloc.start()
    solve("central_spin", {"N": n})
    return seconds, tracemalloc.get_traced_memory()[1] / 2**20


def main():
    cases = json.loads((EXAMPLES.parent / "tests" / "reference.json").read_text())
    row("model", "seconds", "GB", "error")
    results = []
    for case in (case for case in cases if case["set"]):
        results.append(result := isolated(reference_case, case))
        row(f"{case['model']}, {case['set']['N']}", *map(format, result, (".2f", ".2f", ".0e")))
    print()
    row("central spin", "seconds", "MB")
    small, large = (isolated(central_spin, n) for n in (SPINS, 10 * SPINS))
    for name, cells in ((SPINS, small), (10 * SPINS, large), ("ratio", np.divide(large, small))):
        row(f"{name}", *(f"{cell:.2f}" for cell in cells))
    verdict(
        {
            "each large case is within 1e-6": all(error < 1e-6 for _, _, error in results),
            "each takes under 2 GB": all(memory < 2 for _, memory, _ in results),
            "time and memory grow about as the terms do": max(np.divide(large, small)) <= GROWTH,
        }
    )


if __name__ == "__main__":
    main()
