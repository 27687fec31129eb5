"""How the operator space, the output algebra and the linear model grow with the number of spins."""

from shared import load, panels, run

import qmr_qsim as qq

FAMILIES = [
    # title, file, parameters, largest N for the algebra and for the linear model
    ("Central spin, no pumping", "central_spin_local", {"delta": 0}, 12, 9),
    ("Central spin, local pumping", "central_spin_local", {}, 12, 9),
    ("Boundary-driven XXZ chain", "xxz_chain", {}, 8, 6),
]


def draw(quick):
    figure, axes = panels(1, 3, sharey=True)
    for ax, (title, name, parameters, largest, largest_linear) in zip(axes, FAMILIES, strict=True):
        sizes = range(2, (3 if quick else largest) + 1)
        models = [load(name, N=n, **parameters) for n in sizes]
        reductions = [qq.reduce(model, by="observables") for model in models]
        linear = [qq.linear_model(m, by="observables") for m in models[: largest_linear - 1]]
        ax.semilogy(sizes, [4**n for n in sizes], "k:", label="all operators")
        ax.semilogy(sizes, [r.algebra_dimension for r in reductions], "o-", label="output algebra")
        ax.semilogy(sizes, [r.blocks[0] ** 2 for r in reductions], "--", label="largest block")
        ax.semilogy(sizes[: len(linear)], [m.dimension for m in linear], "kx", label="linear model")
        ax.set(title=title, xlabel="spins N", xticks=sizes[::2])
    axes[0].set(ylabel="dimension")
    axes[0].legend(frameon=False)
    return figure


if __name__ == "__main__":
    run(draw, "dimensions")
