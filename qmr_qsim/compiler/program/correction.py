"""Undo readout errors, with what the calibration circuits of the same run returned.

Each qubit is taken to be misread independently. If its sign (−1)^bit has the mean m₀ when it is
prepared in |0⟩ and m₁ in |1⟩, then u = (2·sign − m₀ − m₁) / (m₀ − m₁) has the mean ⟨Z⟩ in any
state, and a product of such u has the mean of that product of Z.
"""

import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ...arrays import Array

Signs: TypeAlias = dict[int, Array]
"""For some bits, the two values that stand in for (−1)^bit."""

_LEAST_CONTRAST = 0.4
"""Of m₀ − m₁, which is 2 for a perfect qubit. Dividing by less would only magnify noise."""


@dataclass(frozen=True)
class Role:
    """What one circuit is for in a program with error mitigation."""

    qubits: tuple[int | None, ...]
    """The device's qubit that each bit was read from, or None if the bit is not corrected."""
    scale: int = 1
    """The factor by which folding has raised its noise."""
    weight: float = 1.0
    """Its weight in the extrapolation to zero noise, which its readout already includes."""
    prepared: int | None = None
    """In a calibration circuit, the level of every qubit."""

    @property
    def corrected(self) -> dict[int, int]:
        """The qubits by their bits."""
        return {bit: qubit for bit, qubit in enumerate(self.qubits) if qubit is not None}


@dataclass(frozen=True)
class Calibration:
    means: dict[int, tuple[float, float]]
    """m₀ and m₁ of each qubit that can be corrected."""

    @classmethod
    def of(cls, runs: Iterable[tuple[Role, Array]]) -> "Calibration":
        """From each calibration circuit, with the mean sign of each of its bits."""
        found = {
            (qubit, role.prepared): float(signs[bit])
            for role, signs in runs
            for bit, qubit in role.corrected.items()
        }
        means = {qubit: (found[qubit, 0], found[qubit, 1]) for qubit, _ in found}
        if blind := sorted(q for q, (m0, m1) in means.items() if m0 - m1 < _LEAST_CONTRAST):
            warnings.warn(
                f"the calibration hardly tells 0 from 1 on the qubits {blind}, so their readout is "
                "not corrected. Check the order of the results, take more shots, or compile for "
                "other qubits.",
                stacklevel=2,
            )
        return cls({qubit: pair for qubit, pair in means.items() if qubit not in blind})

    def signs(self, role: Role | None) -> Signs:
        """The u of each bit of a circuit, for a reading of 0 and of 1."""
        return {
            bit: (np.array([2, -2]) - m0 - m1) / (m0 - m1) for bit, _, m0, m1 in self._bits(role)
        }

    def slopes(self, role: Role | None) -> Iterator[tuple[int, tuple[int, int], Array]]:
        """A bit, its qubit with a level p, and the derivative of the bit's u by that qubit's mₚ."""
        signs = self.signs(role)
        for bit, qubit, m0, m1 in self._bits(role):
            yield bit, (qubit, 0), (1 + signs[bit]) / (m1 - m0)
            yield bit, (qubit, 1), (1 - signs[bit]) / (m1 - m0)

    def _bits(self, role: Role | None) -> Iterator[tuple[int, int, float, float]]:
        for bit, qubit in role.corrected.items() if role else ():
            if qubit in self.means:
                yield bit, qubit, *self.means[qubit]
