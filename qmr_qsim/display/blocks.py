"""A picture of a reduced model's operators in the block basis."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from .. import limits
from ..model.model import Model, block_slices
from .labels import literal


def plot_blocks(model: Model) -> Figure:
    limits.DENSE_LEVELS.check(model.levels, "That is too many to draw.")
    hamiltonian = model.generator.hamiltonian.typical.sparse()
    jumps = sum((abs(jump.typical.sparse()) for jump in model.generator.jumps), 0 * hamiltonian)
    matrices = {"Hamiltonian": hamiltonian, "jumps, together": jumps}
    matrices |= {name: o.sparse() for name, o in list(model.observables.items())[:1]}
    figure = Figure(figsize=(3 * len(matrices), 3.3), layout="constrained")
    for axes, (name, matrix) in zip(
        figure.subplots(1, len(matrices)), matrices.items(), strict=True
    ):
        sizes = np.abs(matrix.toarray())
        axes.imshow(sizes, cmap="Blues", vmin=0, vmax=sizes.max() or 1, interpolation="nearest")
        for part in block_slices(model.blocks)[:200]:
            corner, side = (part.start - 0.5,) * 2, part.stop - part.start
            axes.add_patch(Rectangle((corner[0], corner[1]), side, side, fill=False, color="0.4"))
        axes.set(xticks=[], yticks=[], title=literal(name))
    figure.suptitle("Sizes of entries in the block basis")
    return figure
