"""The Ising chain at N = 40 on a simulated fake_torino, by layout, with and without mitigation.

Run `python examples/device_chain_plot.py chain.png`. It needs the extra `ibm`, and a few minutes.
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import qmr_qsim as qq

LAYOUTS = {"One ancilla for all sites": "qubits", "Parallel, on the lattice": None}
LABELS = {"z": "⟨Z⟩ of the centre", "zz": "⟨ZZ⟩ of the central bond", "y": "⟨Y⟩ of the centre"}

model = qq.load(Path(__file__).with_name("ising_chain.toml"), N=40)
times, curves = [0.25, 0.5, 0.75, 1], qq.simulate(model, np.linspace(0, 1, 21))
figure = Figure(figsize=(8.4, 7.2), layout="constrained")
columns = figure.subplots(3, 2, sharex=True, sharey="row").T
for panels, (layout, goal) in zip(columns, LAYOUTS.items(), strict=True):
    settings = {"steps": 4, "order": 2, "backend": "fake_torino", "minimize": goal}
    plain = qq.compile(model, times, **settings)
    report = qq.validate(qq.compile(model, times, mitigate=True, **settings), model)
    noisy = report.device_estimates
    runs = [
        (report.estimates, "k+", "circuits, no noise"),
        (noisy.unmitigated, "C1s", "with noise"),
        (noisy, "C0o", "with noise, mitigated"),
    ]
    for axes, name in zip(panels, LABELS, strict=True):
        axes.plot(curves.times, curves.expectations["up"][name], color="0.5", label="exact")
        for found, style, label in runs:
            axes.plot(times, found.expectations["up"][name], style, fillstyle="none", label=label)
    cost = f"{plain.qubits} qubits, {plain.two_qubit_gates:,} CZ, {plain.duration * 1e6:.0f} µs"
    panels[0].set_title(f"{layout}\n{cost}", fontsize=11)
    panels[-1].set(xlabel="time")
    print(
        f"{layout}: {cost}. Largest error {report.max_error:.2g} without noise, "
        f"{report.unmitigated_error:.2g} with it, and {report.device_error:.2g} mitigated "
        f"(uncertainty {noisy.uncertainty:.1g})."
    )
for axes, label in zip(columns[0], LABELS.values(), strict=True):
    axes.set(ylabel=label)
figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
figure.suptitle("Ising chain, N = 40, on a simulated device (the noise model of fake_torino)")
figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "chain.png", dpi=100)
