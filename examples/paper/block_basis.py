"""The moduli of the reduced operators' entries, with the blocks of the output algebra outlined."""

import numpy as np
from matplotlib.patches import Rectangle
from shared import load, panels, run

import qmr_qsim as qq


def show(ax, operator, blocks, title):
    ax.imshow(np.abs(operator.matrix()) ** 0.5, cmap="Blues", vmin=0)
    for start, size in zip(np.cumsum([0, *blocks]) - 0.5, blocks, strict=False):
        ax.add_patch(Rectangle((start, start), size, size, fill=False, linewidth=0.7))
    ax.set(title=title, xticks=[], yticks=[])


def draw(quick):
    figure, (top, bottom) = panels(2, 5, height=4.2)
    spins = 4 if quick else 5
    collective, local, chain = (
        qq.reduce(model, by="observables").model
        for model in (
            load("central_spin_local", N=spins, delta=0, Lambda=0.5),
            load("central_spin_local", N=spins),
            load("xxz_chain", N=spins),
        )
    )
    show(top[0], collective.hamiltonian, collective.blocks, "Hamiltonian")
    show(top[1], collective.jumps[0], collective.blocks, "collective jump")
    for number, (ax, jump) in enumerate(zip(top[2:], local.jumps, strict=False), 1):
        show(ax, jump, local.blocks, f"local jump {number}")
    show(bottom[0], chain.hamiltonian, chain.blocks, "Hamiltonian")
    for number, (ax, jump) in enumerate(zip(bottom[1:], chain.jumps, strict=False), 1):
        show(ax, jump, chain.blocks, f"jump {number}")
    top[0].set(ylabel="central spin")
    bottom[0].set(ylabel="XXZ chain")
    return figure


if __name__ == "__main__":
    run(draw, "block-basis")
