"""Reduce dense models with a hidden algebra: `python -m benchmarks.hidden_algebra`."""

import numpy as np
from scipy.linalg import eigh

import qmr_qsim as qq
from benchmarks.timing import GIGABYTE, isolated, peak_memory, row, timed, verdict
from tests.oracles import commutant_blocks, hermitian
from tests.reduction.planted import planted

SIZES = (16, 32, 128, 256, 512, 768, 1024)
ORACLE_LEVELS = 32
"""Doubling this costs the commutant method over 64 times as much, which is too long to wait."""


def measure(levels, many_copies):
    """Three blocks, with a jump inside them and jumps from each to the next."""
    rng = np.random.default_rng(levels)
    shape = [(levels // 4, 2), (3 * levels // 16, 2), (levels // 16, 2)]
    if many_copies:
        shape = [(8, levels // 16), (6, levels // 16), (2, levels // 16)]
    model = planted(rng, shape).model
    matrix = hermitian(rng, levels)
    qq.reduce(planted(rng, [(2, 2)]).model)  # so that imports are not timed
    _, unit = timed(lambda: eigh(matrix), repeats=3)
    reduction, seconds = timed(lambda: qq.reduce(model, "observables"))
    right = list(zip(reduction.blocks, reduction.multiplicities, strict=True)) == shape
    oracle = "-"
    if levels <= ORACLE_LEVELS:
        found, slow = timed(lambda: commutant_blocks(model, rng))
        right, oracle = right and found == shape, f"{slow:.2f}"
    return right, seconds, seconds / unit, peak_memory() / GIGABYTE, oracle


def main():
    row("levels", "blocks right", "seconds", "eigh calls", "GB", "commutant, s")
    results = {}
    for case in [*((levels, False) for levels in SIZES), (1024, True)]:
        right, seconds, ratio, memory, oracle = results[case] = isolated(measure, *case)
        name = f"{case[0]}, {case[0] // 16 if case[1] else 2} copies of each block"
        row(
            name,
            "yes" if right else "NO",
            f"{seconds:.2f}",
            f"{ratio:.1f}",
            f"{memory:.2f}",
            oracle,
        )
    large = [result for (levels, _), result in results.items() if levels >= 768]
    power = np.log(results[1024, False][1] / results[128, False][1]) / np.log(8)
    verdict(
        {
            "the planted blocks come back": all(result[0] for result in results.values()),
            "at most 25 eigh calls from 768 levels on": all(result[2] <= 25 for result in large),
            "under 2 GB": all(result[3] < 2 for result in large),
            f"time grows as n^{power:.2f} from 128 to 1,024, at most n^3": power <= 3,
        }
    )


if __name__ == "__main__":
    main()
