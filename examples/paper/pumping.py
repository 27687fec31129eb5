"""How long a central spin takes to settle, against the strength of the collective pumping."""

import numpy as np
from shared import load, panels, run

import qmr_qsim as qq

BAND = 0.05


def settling(strength):
    """When ⟨Z⟩ last lies outside a band around its limit, and what the spectral gap suggests."""
    model = qq.reduce(load("central_spin", Lambda=strength)).model
    limit = qq.steady_states(model).expectations["flipped"]["z"]
    estimate = -np.log(BAND) / qq.spectral_gap(model)
    times = np.linspace(0, 3 * estimate, 1501)
    z = qq.simulate(model, times).expectations["flipped"]["z"]
    return times[np.abs(z - limit) > BAND * abs(limit)][-1], estimate


def draw(quick):
    figure, (left, right) = panels(1, 2)
    times = np.linspace(0, 4, 21 if quick else 201)
    for strength, colour in zip((0.7, 2, 5), ("C0", "C1", "C2"), strict=True):
        full = load("central_spin", Lambda=strength, N=3 if quick else 6)
        z = qq.simulate(qq.reduce(full).model, times).expectations["flipped"]["z"]
        left.plot(times, z, color=colour, label=f"Λ = {strength}")
        z = qq.simulate(full, times[::10]).expectations["flipped"]["z"]
        left.plot(times[::10], z, ".", color=colour)
    left.axhspan(1 - BAND, 1, color="0.85")
    left.set(xlabel="time", ylabel="⟨Z⟩ of the central spin")
    left.legend(frameon=False)

    strengths = np.geomspace(0.4, 8, 3 if quick else 30)
    measured, estimated = np.transpose([settling(strength) for strength in strengths.tolist()])
    right.plot(strengths, measured, "k.", label="within 5% from then on")
    right.plot(strengths, estimated, "C3", label="ln 20 / spectral gap")
    right.set(xlabel="pumping strength Λ", ylabel="time to the steady state", ylim=(0, None))
    right.legend(frameon=False)
    return figure


if __name__ == "__main__":
    run(draw, "pumping")
