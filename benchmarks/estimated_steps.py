"""Estimated Trotter steps beside measured ones, and the gates of the unreduced central spin.

Run `python -m benchmarks.estimated_steps`, which takes some minutes. With words after it, only the
cases whose names hold one of them are run.
"""

import sys

import numpy as np

import qmr_qsim as qq
from benchmarks.timing import row, timed, verdict
from tests.compiler.trotter.wide import all_to_all, estimated_and_measured, star
from tests.oracles import example

CASES = {
    **{f"central_spin {n}": (example, "central_spin", n) for n in (12, 30, 100)},
    "tavis_cummings 10": (example, "tavis_cummings", 10),
    **{
        f"{name} {n}": (example, name, n)
        for name in ("central_spin_thermal", "central_spin_local")
        for n in (9, 10)
    },
    "superradiance 9": (example, "superradiance", 9),
    "disordered star 40": (star, 40),
    "all-to-all Ising 14": (all_to_all, 14),
}
LONG_TIMES = {"ising_chain": (7, 30), "xxz_chain": (7, 12)}
"""The sites and the last time. The chains are short, so that their steps can be measured too."""
MOST_GATES = {16: 6000, 100: 200_000}


def is_asked(name):
    return not sys.argv[1:] or any(word in name for word in sys.argv[1:])


def compared(name, model, way):
    order = 2 if name.startswith("superradiance") else 1  # as the compiler chooses
    (estimated, measured), seconds = timed(lambda: estimated_and_measured(model, way, order))
    ratio = (estimated or np.nan) / measured
    row(name, estimated or "none", measured, f"{ratio:.2f}", f"{seconds:.0f}")
    return {f"{name}: the estimate is within a factor of two": 0.5 <= ratio <= 2}


def main():
    targets = {}
    row("model", "estimated", "measured", "ratio", "seconds")
    for name, (build, *arguments) in CASES.items():
        if is_asked(name):
            model = example(arguments[0], N=arguments[1]) if build is example else build(*arguments)
            targets |= compared(name, model, "by_sizes")
    for name, (sites, end) in LONG_TIMES.items():
        if is_asked(name):
            model = example(name, N=sites)
            model.times = np.linspace(0, end, 5)
            targets |= compared(f"{name} {sites} to time {end}", model, "by_times")
    for sites, most in MOST_GATES.items():
        if is_asked(name := f"gates at N = {sites}"):
            model = example("central_spin", N=sites)
            program, seconds = timed(lambda model=model: qq.compile(model))
            row(name, program.two_qubit_gates, program.accuracy, "", f"{seconds:.0f}")
            is_met = program.two_qubit_gates <= most and program.accuracy != "bounded"
            targets[f"{name}: at most {most:,}, and not bounded"] = is_met
    verdict(targets)


if __name__ == "__main__":
    main()
