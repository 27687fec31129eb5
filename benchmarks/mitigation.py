"""What mitigation leaves of a device's error, and how often its error bars cover the true value.

Run `python -m benchmarks.mitigation`. It needs the extra `ibm`.
"""

from pathlib import Path

import numpy as np

import qmr_qsim as qq
from qmr_qsim.execution.device_noise import DeviceNoise
from qmr_qsim.execution.noise import _on_aer

EXAMPLES = Path(__file__).parents[1] / "examples"
CASES = {"central_spin": {"N": 4}, "tavis_cummings": {}}
SHOTS = (4_000, 100_000)
SEEDS = 300


def table(values):
    return np.array([values[state][name] for state in values for name in sorted(values[state])])


def drawn(outcomes, shots, rng):
    bits, chances = outcomes
    keys = bits @ 2 ** np.arange(bits.shape[1])
    return dict(enumerate(rng.multinomial(shots, np.bincount(keys, chances) / chances.sum())))


def main():
    for name, parameters in CASES.items():
        model = qq.load(EXAMPLES / f"{name}.toml", **parameters)
        program = qq.compile(qq.reduce(model).model, backend="fake_torino", mitigate=True)
        report = qq.validate(program, model)
        print(f"{name}: {report.unmitigated_error:.2g} without, {report.device_error:.2g} with")
        outcomes = _on_aer(program.experiments, DeviceNoise.of(program.device))
        for shots in SHOTS:
            shares = [count for _, _, count in program.sampler_inputs(shots)]
            runs = [
                program.decode([drawn(*pair, rng) for pair in zip(outcomes, shares, strict=True)])
                for rng in map(np.random.default_rng, range(SEEDS))
            ]
            values = np.array([table(run.expectations) for run in runs])
            errors = np.array([table(run.standard_errors) for run in runs])
            varies = errors > 0
            print(f"  {shots:,} shots: standard errors up to {errors.mean(axis=0).max():.2g}")
            centres = {"noiseless value": report.estimates, "own limit": report.device_estimates}
            for label, centre in centres.items():
                misses = abs(values - table(centre.expectations))[varies] / errors[varies]
                one, two = np.mean(misses < 1), np.mean(misses < 2)
                print(f"    {label}: {one:.0%} within one, {two:.0%} within two")


if __name__ == "__main__":
    main()
