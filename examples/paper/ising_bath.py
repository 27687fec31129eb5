"""Polarisation and entropy of a central spin in a thermal Ising bath. Dots: the full model."""

import numpy as np
from shared import load, panels, run

import qmr_qsim as qq


def draw(quick):
    figure, (left, middle, right) = panels(1, 3)
    times = np.linspace(0, 4, 21 if quick else 201)
    for coupling, colour in zip((0, 2, 20), ("C0", "C1", "C2"), strict=True):
        bath = load("central_spin_thermal", N=4 if quick else 7, lam=coupling)
        outputs = {"z": qq.Z(0), "spin": qq.subsystem(0)}
        full = qq.Model(bath.hamiltonian, bath.jumps, outputs, bath.states, bath.dims)
        reduced = qq.reduce(full, by="observables").model
        for model, every, style in ((reduced, 1, "-"), (full, 10, ".")):
            result = qq.simulate(model, times[::every])
            label = f"λ = {coupling}" if model is reduced else None
            left.plot(result.times, result.output("thermal", "z"), style, color=colour)
            entropy = result.entropy("thermal", "spin")
            middle.plot(result.times, entropy, style, color=colour, label=label)
    left.set(xlabel="time", ylabel="⟨Z⟩ of the central spin")
    middle.set(xlabel="time", ylabel="entropy of the central spin")
    middle.legend(frameon=False, loc="lower left", bbox_to_anchor=(0.08, 0.1))

    # A warm bath, in which every spin j has weight. A block has 2(2j + 1) levels.
    warm = load("central_spin_thermal", N=4 if quick else 7, beta=0.2)
    reduced = qq.reduce(warm, by="observables").model
    shares = qq.simulate(reduced, times).block_shares("thermal", "z")
    for number, (size, share) in enumerate(zip(reduced.blocks, shares.T, strict=True), 3):
        right.plot(times, share, f"C{number}", label=f"j = {(size - 2) / 4:g}")
    right.set(xlabel="time", ylabel="each block's share of ⟨Z⟩, β = 0.2", ylim=(None, 0.6))
    right.legend(frameon=False, loc="upper right", ncols=2)
    return figure


if __name__ == "__main__":
    run(draw, "ising-bath")
