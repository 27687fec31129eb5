"""The labels by which a result names the program and the circuit that it came from."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import astuple
from hashlib import sha256

from ...files import MARK
from ...synthesis.circuits.gates import Branch, Gate, Gates, Loop, Single
from .correction import Role

LABEL = re.compile(rf"{MARK}_(?P<program>[0-9a-f]+)_(?P<number>\d+)")
_DIGEST_DECIMALS = 9
"""A program that is compiled again, with other rounding, should still know its own results."""


def label(program: str, number: int) -> str:
    """The name of a circuit, from its program's digest. Its metadata holds it too, under `MARK`."""
    return f"{MARK}_{program}_{number}"


def digest(circuits: Iterable[Gates], roles: Iterable[Role] = ()) -> str:
    """With mitigation, results belong to the qubits that were calibrated, so these count too."""
    found = sha256("".join(repr(astuple(role)) for role in roles).encode())
    for gates in circuits:
        found.update(b"".join(_spelled(gates)) + b";")
    return found.hexdigest()[:16]


def _spelled(gates: Iterable[Gate]) -> Iterator[bytes]:
    for gate in gates:
        if isinstance(gate, Single):
            entries = gate.matrix.astype(complex).round(_DIGEST_DECIMALS) + 0  # -0 becomes 0
            yield b"%d" % gate.qubit + entries.tobytes()
        elif isinstance(gate, Loop):
            yield b"%d(%b)" % (gate.times, b"".join(_spelled(gate.body)))
        elif isinstance(gate, Branch):
            arms = (b"".join(_spelled(arm)) for arm in (gate.if_zero, gate.if_one))
            yield b"%d?(%b)" % (gate.bit, b":".join(arms))
        else:
            yield repr((type(gate).__name__, *map(int, astuple(gate)))).encode()
