"""Processor time and gates of whole commands, against those of the first release.

    python -m benchmarks.compilation [WORD ...]

Words choose the cases whose names hold one of them. Each command runs in a fresh process on one
thread, so its time includes Python's start and the imports. It exits with 1 if a target is missed.
"""

import io
import json
import os
import resource
import subprocess
import sys
import tarfile
import tempfile
from dataclasses import dataclass
from pathlib import Path

from benchmarks.timing import row, verdict

ROOT = Path(__file__).parents[1]
FIRST_RELEASE = "cbd7392"
THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "RAYON_NUM_THREADS")


@dataclass(frozen=True)
class Case:
    name: str
    commands: list[str]
    """Arguments of `qmr-qsim`. Their times are added."""
    ratio: float
    """The most that they may take, as a share of the first release's time, with no more gates."""


FIRST_EXAMPLES = [
    *("central_spin", "central_spin_local", "central_spin_single_axis", "central_spin_thermal"),
    *("noiseless_code", "repetition_code", "superradiance", "tavis_cummings", "transport_chain"),
    "xxz_chain",
]
CASES = [
    Case("xxz_chain --reduce", ["compile examples/xxz_chain.toml --reduce"], 1 / 4),
    Case(
        "central_spin_local --reduce --dynamic",
        ["compile examples/central_spin_local.toml --reduce --dynamic"],
        1 / 4,
    ),
    Case("run on the first examples", [f"run examples/{n}.toml" for n in FIRST_EXAMPLES], 1 / 2),
]
STUDY = "resources examples/ising_chain.toml --method trotter --order 2 --steps 4 --times 1"
STUDY_NAME = "resources at N = 8, against N = 16"


def unpack_first_release(folder):
    command = ["git", "archive", FIRST_RELEASE]
    archive = subprocess.run(command, cwd=ROOT, check=True, capture_output=True).stdout
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    subprocess.run([sys.executable, "-m", "compileall", "-q", "qmr_qsim"], cwd=folder, check=True)


def measured(tree, command):
    """The processor time of a command with the source and examples in `tree`, and its output."""
    environment = os.environ | dict.fromkeys(THREADS, "1") | {"PYTHONPATH": str(tree)}
    arguments = [sys.executable, "-m", "qmr_qsim", *command.split(), "--json"]
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    done = subprocess.run(arguments, cwd=tree, env=environment, check=True, stdout=subprocess.PIPE)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    seconds = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
    return seconds, json.loads(done.stdout)


def compared(case, first):
    """Whether the case meets its time, and whether no command takes more gates."""
    times, gates = {first: 0.0, ROOT: 0.0}, {first: [], ROOT: []}
    for command in case.commands:
        for tree in times:
            seconds, output = measured(tree, command)
            times[tree] += seconds
            gates[tree].append(output["two_qubit_gates"])
    ratio = times[ROOT] / times[first]
    seconds = (f"{each:.1f}" for each in times.values())
    row(case.name[:35], *seconds, f"{ratio:.2f}", *map(sum, gates.values()))
    pairs = zip(gates[ROOT], gates[first], strict=True)
    return {
        f"{case.name}: at most {case.ratio:g} of the first release's time": ratio <= case.ratio,
        f"{case.name}: no more gates": all(now <= then for now, then in pairs),
    }


def study():
    """The small chain reduces to dense blocks, and the large one does not reduce."""
    large, small = (measured(ROOT, f"{STUDY} --vary N={n}")[0] for n in (16, 8))
    row(STUDY_NAME, f"{large:.1f}", f"{small:.1f}", f"{small / large:.2f}")
    return {f"{STUDY_NAME}: at most twice the time": small <= 2 * large}


def main(words):
    chosen = [case for case in CASES if not words or any(word in case.name for word in words)]
    has_study = not words or any(word in STUDY_NAME for word in words)
    if not chosen and not has_study:
        sys.exit(f"No case has any of {words} in its name.")
    targets = {}
    with tempfile.TemporaryDirectory() as folder:
        unpack_first_release(folder)
        row("", "first, s", "now, s", "ratio", "first, CX", "now, CX")
        for case in chosen:
            targets |= compared(case, Path(folder))
    verdict(targets | (study() if has_study else {}))


if __name__ == "__main__":
    main(sys.argv[1:])
