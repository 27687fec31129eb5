"""Keep the few states in which the classical solution spends its time.

They are the leading eigenvectors of the state averaged over time, or its most filled basis states.
The first need fewer levels. The second keep the matrices sparse, which can make cheaper circuits.
"""

from functools import partial

import numpy as np
from scipy import sparse

from ....arrays import Array, csr
from ....dynamics.driven.liouvillian import liouvillian_until
from ....dynamics.driven.looks import with_looks
from ....dynamics.solver import trajectory
from ....model.model import Model
from ....text import counted
from ...step import Context, Needs, Pass, Step, algebra_dimension
from ...tidy import flattened
from .projection import projection

_SAMPLES, _MOST_LOOKS = 33, 200
_INITIAL_SHARE = 0.1
"""The initial states get this much extra weight, since a circuit must be able to prepare them."""
_MOST_LEVELS = 32
"""Dense circuits on more levels are too dear to win."""
_SHRUNK = 0.8
"""A step must keep less than this share of the levels."""
_HOPELESS = 30
"""A basis that leaves out this many times the error, in weight, is not worth trying."""
_ENTRIES = {"qubits": 128**2, "other": 320**2}
"""The largest models to fit. Many qubits have cheap circuits as they are, and fill many states."""


def _averaged(model: Model, end: float) -> list[Array]:
    """The blocks of the mean state. The looks at a drive together weigh as much as even samples."""
    even = np.linspace(0, end, _SAMPLES)
    looks = with_looks(model, even)
    looks = looks[:: 1 + len(looks) // _MOST_LOOKS]
    generator, times = liouvillian_until(model, end), np.union1d(even, looks)
    shares = sum(np.isin(times, chosen) / len(chosen) for chosen in (even, looks)) / 2
    paths = (trajectory(generator, state.sparse(), times) for state in model.states.values())
    means = [(1 - _INITIAL_SHARE) * shares @ path + _INITIAL_SHARE * path[0] for path in paths]
    return generator.entries.blocks(np.mean(means, axis=0))


def _leading(model: Model, context: Context, *, rotated: bool) -> Step | None:
    blocks = context.once(_averaged, model, float(context.times[-1]))
    pairs = [
        np.linalg.eigh(block) if rotated else (block.diagonal().real, np.eye(len(block)))
        for block in blocks
    ]
    weights = np.concatenate([values for values, _ in pairs])
    ranked = np.argsort(-weights, kind="stable")
    left_out = 1 - np.cumsum(weights[ranked])
    count = 1 + int((left_out > _HOPELESS * context.error).sum()) + context.fineness
    if count > min(_MOST_LEVELS, _SHRUNK * model.levels):
        return None
    basis = csr(sparse.block_diag([csr(vectors) for _, vectors in pairs]))
    isometry = csr(basis[:, np.sort(ranked[:count])])
    if rotated:
        found = f"kept a basis of {counted(count, 'state')} among {model.levels:,} levels"
    else:
        found = f"kept the {count} most filled of {model.levels:,} levels"
    origin = FITTED_BASIS if rotated else FILLED_LEVELS
    return projection(
        flattened(model), {0: isometry}, origin, f"{found}, fitted to the classical solution"
    )


def _is_solvable(model: Model) -> bool:
    kind = "qubits" if len(model.dims) > 1 and max(model.dims) == 2 else "other"
    return model.levels > 2 and algebra_dimension(model) <= _ENTRIES[kind]


FILLED_LEVELS = Pass(
    "filled levels",
    partial(_leading, rotated=False),
    Needs.VALUES,
    ("states",),
    _is_solvable,
)
FITTED_BASIS = Pass(
    "fitted basis",
    partial(_leading, rotated=True),
    Needs.VALUES,
    ("states",),
    _is_solvable,
)
