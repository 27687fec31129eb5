"""The error, the gates and the time of approximate reduction.

`python -m benchmarks.approximation random [COUNT [EVERY]]` reduces so many random models within an
error, and compares each with QuTiP. One in EVERY also goes through `run`, with its circuits.
`python -m benchmarks.approximation examples` counts gates, and times large and small models.
"""

import sys
import warnings
from collections import Counter, defaultdict

import qmr_qsim as qq
from benchmarks.timing import isolated, row, timed, verdict
from tests.oracles import example
from tests.reduction.approximate.nearly import KINDS, case, circuit_error, true_error

GATES = [
    ("kerr_cavity", {}, 900),
    ("kerr_cavity", {"levels": 2000}, 900),
    ("driven_atom_cavity", {}, 100),
    ("central_spin", {"Ay": 3.9}, 10),
    ("disordered_emitters", {"N": 30}, 30),
    ("ising_chain", {"N": 40}, 450),
    ("ising_chain", {"N": 1000}, 450),
]
SLOWER = {(1, 0): 2, (6, 5): 3}
"""By rows of `GATES`, how many times as long the first may take as the second."""


def random_models(count=300, every=13):
    warnings.simplefilter("ignore")
    counts, worst = defaultdict(Counter), defaultdict(float)
    for seed in range(count):
        (model, error), kind = case(seed), KINDS[seed % len(KINDS)].__name__
        reduction = qq.reduce(model, error=error)
        errors = [true_error(reduction)]
        counts[kind].update(models=1, approximated=bool(reduction.error_budget))
        if seed % every == 0:
            try:
                errors.append(circuit_error(qq.run(model, error=error)))
                counts[kind].update(circuits=1)
            except qq.LimitError:
                counts[kind].update(refused=1)
        worst[kind] = max(worst[kind], max(errors) / error)
    names = ("models", "approximated", "circuits", "refused")
    row("", *names, "error/asked")
    for kind, found in counts.items():
        row(kind, *(found[name] for name in names), f"{worst[kind]:.3f}")
    verdict({"no true error is above the one asked for": max(worst.values()) <= 1})


def timed_run(name, parameters):
    report, seconds = timed(lambda: qq.run(example(name, **parameters)))
    return report.program.qubits, report.program.two_qubit_gates, report.passed, seconds


def examples():
    row("", "qubits", "CX", "at most", "seconds")
    targets, names, times = {}, [], []
    for name, parameters, most in GATES:
        qubits, gates, passed, seconds = isolated(timed_run, name, parameters)
        names.append(" ".join([name, *(f"{key}={value}" for key, value in parameters.items())]))
        times.append(seconds)
        row(names[-1], qubits, gates, most, f"{seconds:.1f}")
        targets[f"{names[-1]} passes with at most {most} CX"] = passed and gates <= most
    for (large, small), most in SLOWER.items():
        ratio = times[large] / times[small]
        text = (
            f"{names[large]} takes {ratio:.2f} times as long as {names[small]}, of {most} allowed"
        )
        targets[text] = ratio <= most
    verdict(targets)


if __name__ == "__main__":
    if sys.argv[1:2] == ["random"]:
        random_models(*map(int, sys.argv[2:]))
    examples()
