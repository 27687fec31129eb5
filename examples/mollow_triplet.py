"""The Mollow triplet: the spectrum of a driven atom's fluorescence, from circuits.

Run `python examples/mollow_triplet.py mollow.png`.
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import qmr_qsim as qq

RABI, DETUNING, LAST = 4.0, 0.7, 7.0
FREQUENCIES = np.linspace(-8, 8, 65)


def spectrum(result):
    """2 Re ∫ e^(−iωt) g(t) dt, without the elastic peak that the value at long times makes."""
    g1 = result.output("steady", "g1")
    waves = np.exp(-1j * np.outer(FREQUENCIES, result.times))
    return 2 * np.trapezoid(waves * (g1 - g1[-1]), result.times).real


model = qq.load(Path(__file__).with_name("mollow.toml"), rabi=RABI, detuning=DETUNING)
report = qq.run(model, np.linspace(0, LAST, 36), error=1e-3)
circuits, classical = report.estimates, qq.simulate(model, np.linspace(0, LAST, 701))
print(report)

figure = Figure(figsize=(8.4, 3.9), layout="constrained")
left, right = figure.subplots(1, 2)
for part, colour in (("re", "C0"), ("im", "C1")):
    name = f"g1.{part}"
    left.plot(classical.times, classical.expectations["steady"][name], color=colour, label=name)
    left.plot(circuits.times, circuits.expectations["steady"][name], "o", color=colour, ms=4)
left.set(xlabel="time t, in units of 1/γ", ylabel="⟨σ†(t) σ(0)⟩ in the steady state")
left.legend(frameon=False)
for side in (-1, 1):
    right.axvline(side * np.hypot(RABI, DETUNING), color="0.7", linestyle=":")
right.plot(FREQUENCIES, spectrum(classical), color="0.3", label="classical")
right.plot(FREQUENCIES, spectrum(circuits), "o", color="C2", ms=4, label="circuits")
right.set(xlabel="frequency ω from the drive, in units of γ", ylabel="inelastic spectrum S(ω)")
right.set_ylim(bottom=0)
right.legend(loc="upper left", framealpha=1, edgecolor="none")
program = report.program
figure.suptitle(
    f"The Mollow triplet, from simulated circuits of {program.qubits} qubits and at most "
    f"{program.two_qubit_gates} two-qubit gates"
)
figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "mollow.png", dpi=100)
