"""Count a large dense block without synthesising it, for circuits that will never be run."""

from collections.abc import Sequence

from ..synthesis import CX, Gates, Loop, Single
from ..synthesis.circuits.gates import H

SLOW_QUBITS = 6
"""From this width, synthesis takes many seconds."""
COUNTED = (
    "The gates and the depth are estimates: dense blocks were counted as generic ones, and were "
    "not synthesised."
)


def stand_in(qubits: Sequence[int], count: int) -> Gates:
    """So many CX gates in a row on these qubits. They apply nothing of use."""
    first, *others = qubits
    one = [gate for other in others for gate in (Single(first, H), CX(first, other))]
    rounds, rest = divmod(count, len(others))
    return [Loop(rounds, one), *one[: 2 * rest]]
