"""The XXZ chain's output algebra up to 10 spins: `python -m benchmarks.xxz_algebra`.

The magnetisation sectors show that it is at most their blocks. The numerical pass then finds that
the evolved observables generate all of them.
"""

from math import comb

import qmr_qsim as qq
from benchmarks.timing import row, timed, verdict
from tests.oracles import example


def confirm(n):
    reduction, seconds = timed(lambda: qq.reduce(example("xxz_chain", N=n), "observables"))
    binomial = reduction.blocks == sorted((comb(n, k) for k in range(n + 1)), reverse=True)
    answers = ("yes" if answer else "NO" for answer in (binomial, reduction.minimal))
    row(f"{n}", reduction.algebra_dimension, *answers, f"{seconds:.2f}")
    return binomial and reduction.minimal


def main():
    row("spins", "dimension", "binomials", "minimal", "seconds")
    results = [confirm(n) for n in range(2, 11)]
    verdict({"the output algebra is the magnetisation blocks": all(results)})


if __name__ == "__main__":
    main()
