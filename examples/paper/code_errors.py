"""The logical qubit of a noiseless subsystem under four kinds of error. Dots: the full model."""

import numpy as np
from shared import load, panels, run

import qmr_qsim as qq

COLLECTIVE = {"kappa_x": 1, "kappa_y": 1, "kappa_z": 1}
CASES = {
    "(i) Δ = 1\nall collective noise": {"Delta": 1, "gamma_0": 0, **COLLECTIVE},
    "(ii) Δ = 10\ncollective dephasing": {"Delta": 10, "gamma_0": 0},
    "(iii) Δ = 2, also\ndephasing of qubit 0": {},
    "(iv) Δ = 2, all collective\nnoise, all qubits dephase": {
        "gamma_1": 1,
        "gamma_2": 1,
        **COLLECTIVE,
    },
}


def draw(quick):
    figure, axes = panels(1, 4, sharey=True)
    times = np.linspace(0, 2, 21 if quick else 201)
    for ax, (title, parameters) in zip(axes, CASES.items(), strict=True):
        full = load("noiseless_code", **parameters)
        reduction = qq.reduce(full, by="observables")
        for model, every, style in ((reduction.model, 1, "-"), (full, 10, ".")):
            values = qq.simulate(model, times[::every]).expectations["logical_zero"]
            curves = np.transpose(list(values.values()))
            ax.set_prop_cycle(None)
            ax.plot(times[::every], curves, style, linewidth=1, markersize=3)
        ax.set_title(f"{title}\nblocks {' + '.join(map(str, reduction.blocks))}", fontsize=10)
        ax.set(xlabel="time")
    figure.legend(axes[0].lines[:4], list(values), frameon=False, loc="outside right center")
    return figure


if __name__ == "__main__":
    run(draw, "code-errors")
