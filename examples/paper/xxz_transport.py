"""Magnetisation and spin currents of the boundary-driven XXZ chain. Dots: the full model."""

import numpy as np
from shared import load, panels, run

import qmr_qsim as qq


def draw(quick):
    figure, (left, middle, right) = panels(1, 3, width_ratios=(3, 3, 2))
    spins = 3 if quick else 6
    chain = load("xxz_chain", N=spins)
    ket = np.random.default_rng(0).normal(size=(chain.levels, 2)) @ [1, 1j]
    states = {"random": ket / np.linalg.norm(ket)}
    full = qq.Model(chain.hamiltonian, chain.jumps, chain.observables, states, chain.dims)
    reduced = qq.reduce(chain, by="observables").with_states(states)
    times = np.linspace(0, 6, 21 if quick else 181)
    for model, every, style in ((reduced, 1, "-"), (full, 10, ".")):
        result = qq.simulate(model, times[::every])
        for ax, name in ((left, "z"), (middle, "current")):
            ax.set_prop_cycle(None)
            ax.plot(result.times, result.output("random", name), style, linewidth=1, markersize=3)
    left.set(xlabel="time", title="⟨Z⟩ of each spin")
    middle.set(xlabel="time", title="Current on each bond")

    steady = qq.steady_states(reduced).expectations["random"]
    profile = [steady[f"z[{site}]"] for site in range(spins)]
    right.plot(profile, color="0.7", zorder=0)
    right.scatter(range(spins), profile, c=[f"C{site}" for site in range(spins)])
    right.set(xlabel="site", title="Steady ⟨Z⟩", xticks=range(spins))
    return figure


if __name__ == "__main__":
    run(draw, "xxz-transport")
