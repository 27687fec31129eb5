"""The central spin at N = 4 on a simulated fake_torino, reduced beside unreduced.

Run `python examples/device_plot.py device.png`. It needs the extra `ibm`.
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import qmr_qsim as qq

model = qq.load(Path(__file__).with_name("central_spin.toml"), N=4)
curves = qq.simulate(model, np.linspace(0, 1, 101))
figure = Figure(figsize=(8.4, 3.9), layout="constrained")
panels = figure.subplots(1, 2, sharey=True)
for axes, name in zip(panels, ["Reduced", "Unreduced"], strict=True):
    report = qq.run(model, backend="fake_torino", reduce=name == "Reduced")
    noisy, program = report.device_estimates, report.program
    for state, colour in zip(model.states, ["C0", "C1"], strict=True):
        exact, found = curves.expectations[state]["z"], noisy.expectations[state]["z"]
        axes.plot(curves.times, exact, color=colour, label=f"{state}: exact")
        axes.plot(noisy.times, found, "o", color=colour, label=f"{state}: with noise")
    cost = f"{program.qubits} qubits, {program.two_qubit_gates} two-qubit gates"
    error = f"largest error {report.device_error:.2g}"
    axes.set(xlabel="time")
    axes.set_title(f"{name}: {cost}\n{error}", fontsize=11)
    print(f"{name}: {cost}, {error}")
panels[0].set(ylabel="⟨Z⟩ of the central spin")
figure.legend(
    *panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False
)
figure.suptitle("Central spin, N = 4, on a simulated device (the noise model of fake_torino)")
figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "device.png", dpi=100)
