"""Time and memory of `run --no-reduce` on long chains: `python -m benchmarks.long_chains`.

Each run has a fresh process. Times are processor time, which other programs disturb least. They
still do by a third, so the time of each size is the least of two runs.
"""

from argparse import ArgumentParser
from itertools import pairwise

from qiskit_aer import AerSimulator

import qmr_qsim as qq
from benchmarks.timing import GIGABYTE, isolated, peak_memory, row, timed, verdict
from qmr_qsim.compiler.program.circuits import unrolled
from qmr_qsim.execution.evolution import SAFE
from tests.oracles import example

SIZES = (20, 40, 100, 400)
SHORT = 10
"""Aer validates this chain on a density matrix, so it takes no part in the test of growth."""
SAMPLED, SHOTS = 40, 1000
"""A whole run at this size is to take no longer than these shots of one of its circuits."""
THRESHOLD = 1e-6
MOST_GIGABYTES = 2


def run(name, sites, shots=0):
    """The seconds, the peak gigabytes, whether it passed, and the seconds for `shots` on Aer."""
    qq.run(example("ising_chain", N=2), reduce=False)  # so that imports are not timed
    report, seconds = timed(lambda: qq.run(example(name, N=sites), reduce=False))
    memory, program = peak_memory() / GIGABYTE, report.program
    costs = program.two_qubit_gates, f"{program.steps}, {program.accuracy}"
    errors = f"{report.max_error:.2g}", f"{report.uncertainty:.2g}"
    row(f"{name}, N = {sites}", *costs, *errors, f"{seconds:.1f}", f"{memory:.2f}")
    return seconds, memory, report.passed, shots and sampling_time(program, shots)


def sampling_time(program, shots):
    longest = max(map(unrolled, program.circuits), key=lambda circuit: circuit.size())
    simulator = AerSimulator(
        method="matrix_product_state",
        matrix_product_state_truncation_threshold=THRESHOLD,
        max_parallel_threads=1,
        seed_simulator=0,
        **SAFE,
    )
    counts, seconds = timed(lambda: simulator.run(longest, shots=shots).result().get_counts())
    assert sum(counts.values()) == shots
    return seconds


def grows_no_faster_than_n(figures):
    return all(figures[b] / figures[a] <= b / a for a, b in pairwise(SIZES))


def main():
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("--all-shots", action="store_true", help=f"time all {SHOTS:,} shots on Aer")
    parser.add_argument("--xxz", action="store_true", help="also run xxz_chain at N = 20")
    asked = parser.parse_args()
    shots = SHOTS if asked.all_shots else SHOTS // 50
    row("model", "CX", "steps", "error", "uncertainty", "seconds", "GB")
    seconds, memory, passed, on_aer = {}, {}, {}, {}
    for n in (SHORT, *SIZES):
        found = isolated(run, "ising_chain", n, shots * (n == SAMPLED))
        first, memory[n], passed[n], on_aer[n] = found
        seconds[n] = min(first, isolated(run, "ising_chain", n)[0])
    if asked.xxz:
        _, memory["xxz"], passed["xxz"], _ = isolated(run, "xxz_chain", 20)
    sampling = on_aer[SAMPLED] * SHOTS / shots
    # The circuits have resets, so Aer runs each shot anew.
    how = "" if shots == SHOTS else f", scaled from {shots} shots"
    print(f"\n{SHOTS:,} shots of the longest circuit at N = {SAMPLED}: {sampling:.0f} s{how}")
    verdict(
        {
            "every run passes": all(passed.values()),
            "time grows no faster than N": grows_no_faster_than_n(seconds),
            "memory grows no faster than N": grows_no_faster_than_n(memory),
            f"each takes under {MOST_GIGABYTES} GB": max(memory.values()) < MOST_GIGABYTES,
            f"the run at N = {SAMPLED} is no slower than those shots": seconds[SAMPLED] <= sampling,
        }
    )


if __name__ == "__main__":
    main()
