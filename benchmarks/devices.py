"""The examples on device snapshots, beside the first release: `python -m benchmarks.devices DIR`.

DIR holds the first release, as `git archive cbd7392 | tar -x -C DIR` leaves it. Each of its
examples is run there and here with the default settings, under each release's own simulated noise.
Neither counts the unreduced program, which is slow and changes no result.
"""

import json
import os
import subprocess
import sys
from argparse import ArgumentParser
from pathlib import Path
from unittest.mock import patch

from qiskit.transpiler.passes import CheckGateDirection, CheckMap, GatesInBasis
from qiskit_ibm_runtime.utils.validations import validate_isa_circuits

import qmr_qsim as qq
from benchmarks.timing import row, timed, verdict

DEVICES = ("fake_torino", "fake_sherbrooke", "fake_kingston")
SLACK = 0.01
"""How much larger than the first release's a `device_error` may be."""
FIRST = """
import json, sys
from unittest.mock import patch
import qmr_qsim as qq

model, times = qq.load(sys.argv[1]), json.loads(sys.argv[2])
with patch("qmr_qsim.pipeline.running.baseline", side_effect=qq.LimitError("")):
    for device in sys.argv[3:]:
        report = qq.run(model, times, backend=device)
        print(json.dumps([report.program.two_qubit_gates, report.device_error]))
"""


def first_release(folder, file, times, devices):
    """The two-qubit gates and the `device_error` on each device."""
    command = [sys.executable, "-c", FIRST, file, json.dumps(times), *devices]
    place = {"cwd": folder, "env": os.environ | {"PYTHONPATH": str(folder)}}
    done = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True, **place)
    return [json.loads(line) for line in done.stdout.splitlines()]


def is_accepted(circuits, target):
    """By Qiskit's three analyses, and by the check that the runtime makes before it sends a job."""
    checks = {
        "is_swap_mapped": CheckMap(target),
        "is_direction_mapped": CheckGateDirection(None, target),
        "all_gates_in_basis": GatesInBasis(target=target),
    }
    for circuit in circuits:
        for name, check in checks.items():
            check(circuit)
            if not check.property_set[name]:
                return False
    try:
        validate_isa_circuits(circuits, target)
    except ValueError:
        return False
    return True


def compare(model, times, device, first):
    with patch("qmr_qsim.pipeline.running.baseline", side_effect=qq.LimitError("")):
        report, seconds = timed(lambda: qq.run(model, times, backend=device))
    program, (gates, error) = report.program, first
    errors = ("-" if e is None else f"{e:.3f}" for e in (error, report.device_error))
    row(f"  {device}", gates, program.two_qubit_gates, *errors, f"{seconds:.0f}")
    is_known = report.device_error is not None
    return {
        "accepted": is_accepted(program.circuits, program.device.target),
        "right without noise": report.passed,
        "no worse with noise": is_known and (error is None or report.device_error <= error + SLACK),
    }


def main():
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("first", type=lambda text: Path(text).resolve(), metavar="DIR")
    parser.add_argument("--examples", nargs="+", help="By default, all of the first release's.")
    parser.add_argument("--devices", nargs="+", default=DEVICES)
    parser.add_argument("--last-time", action="store_true", help="Leave out the earlier times.")
    asked, targets = parser.parse_args(), {}
    folder = asked.first / "examples"
    row("", "first gates", "gates", "first error", "error", "seconds")
    for name in asked.examples or sorted(file.stem for file in folder.glob("*.toml")):
        model = qq.load(file := folder / f"{name}.toml")
        times = [float(time) for time in model.times][-1 if asked.last_time else 0 :]
        row(name)
        earlier = first_release(asked.first, file, times, asked.devices)
        for device, first in zip(asked.devices, earlier, strict=True):
            found = compare(model, times, device, first)
            targets |= {f"{name} on {device}: {what}": met for what, met in found.items()}
    verdict(targets)


if __name__ == "__main__":
    main()
