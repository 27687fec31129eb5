"""How fast the states approach their long-time limit."""

from math import inf

import numpy as np
from scipy.sparse.csgraph import connected_components

from ...arrays import groups
from ...errors import AccuracyError
from ...model.model import Model
from ...model.validity import warn_beyond
from ..offsets import without_offsets
from ..simulation import require_constant
from .conservation import UNPROVED, closed_classes, count_classes, is_conserved
from .modes import (
    lasting_modes,
    prepared,
    random_combination,
    require_resolved_jumps,
    slowest_decay,
)


def spectral_gap(model: Model) -> float:
    """The slowest rate of decay: the least −Re λ above 0 among the eigenvalues of the generator.

    Args:
        model: The model, which is solved as it is. A reduced model's gap is that of the modes
            that it keeps, and can be larger than the full model's.

    Returns:
        The gap. Modes that never decay are left out, and if no mode decays the gap is 0.

    Raises:
        AccuracyError: A process is too slow to tell from rounding.
        LimitError: The model is too large. Reduce it first.

    Examples:
        >>> import qmr_qsim as qq
        >>> round(qq.spectral_gap(qq.Model(qq.Z(0), [qq.Sm(0)])), 6)
        0.5
    """
    require_constant(model, "a spectral gap")
    warn_beyond(model, [inf])
    model, _ = without_offsets(model)
    generator, resolution = prepared(model)
    if not generator.jumps:
        return 0.0
    require_resolved_jumps(generator, resolution)
    matrix = generator.matrix / generator.norm
    # Between these sets the matrix is triangular, so its eigenvalues are theirs.
    _, labels = connected_components(matrix, connection="strong")
    alone = np.bincount(labels)[labels] == 1
    decays = -matrix.diagonal()
    rates, lasting = [resolution.slowest(decays[alone])], []
    still = alone & (decays <= resolution.zero)
    count, trace = int(still.sum()), np.equal(*generator.entries.places)
    (others,) = np.nonzero(~alone)
    for part in (others[group] for group in groups(labels[others])):
        rate, found = slowest_decay(matrix[part][:, part], trace[part], resolution, min(rates))
        rates.append(rate)
        lasting += [part] if found else []
        count += found
    if count > count_classes(closed_classes(generator)):
        rng = np.random.default_rng(0)
        pair = still * rng.normal(size=(2, len(still)))
        for part in lasting:
            inner = matrix[part][:, part]
            for vector, side in zip(pair, (inner.T, inner), strict=True):
                vector[part] = random_combination(lasting_modes(side, resolution), rng)
        if not is_conserved(model, generator, pair[0], pair[1], turning=True):
            raise AccuracyError(UNPROVED)
    return 0.0 if min(rates) == inf else min(rates) * generator.norm
