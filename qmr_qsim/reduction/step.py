"""What a pass returns."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

from ..arrays import Matrix
from ..dynamics.offsets import with_offsets
from ..model.model import Model
from ..model.states.parts import InitialState

LEAK = 1e-11
"""A pass stands if what leaves its algebra is below this share of the generator.

Rounding at a thousand levels is a hundred times smaller.
"""


@dataclass(frozen=True, eq=False)
class Step:
    """One pass: its maps R and J, and the model R L J.

    The maps are partials of module-level functions, so that a result can be pickled.
    """

    name: str
    by: str
    """"observables", "states" or, where each justifies a part, "both"."""
    found: str
    model: Model
    copies: list[dict[int, int]]
    """For each new block, how many copies of it each old block holds."""
    reduce: Callable[[InitialState], InitialState]
    inject: Callable[[Matrix], Matrix]
    leak: float = 0.0
    """The rate at which the reduced and the full dynamics part, as measured."""
    sets: Sequence[Sequence[int]] = ()
    """The interchangeable qubits, if it rests on any."""

    def with_offsets(self, offsets: Mapping[str, float]) -> "Step":
        return replace(self, model=with_offsets(self.model, offsets))


class StandAside(Exception):
    """A pass does not apply, for a reason worth telling."""


def algebra_dimension(model: Model) -> int:
    return sum(size**2 for size in model.blocks)
