"""Add calibration circuits and folded copies to a device's program.

Which are added depends only on the shape of the circuits. The noise is learnt from their counts.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property, partial
from math import prod

from qiskit import QuantumCircuit, transpile

from ...synthesis import Gates, Measure, Single, count
from ...synthesis.circuits.gates import X
from ...text import counted
from ..program.correction import Role
from ..program.program import Draft, Program
from ..readout import scaled
from .device import DeviceProgram
from .folding import Folding, final_measurements

_FEW_GATES = 8
"""Up to here the error is linear in the noise, and a line costs a fifth of a parabola's shots."""
_LINE, _PARABOLA = (1, 5), (1, 3, 5)
_TOO_LONG = (
    "The folded circuits last longer than T2, so extrapolation may leave much of the error, or add "
    "to it."
)
_FED_FORWARD = (
    "Readout errors are not corrected in bits that gates depend on, or that are measured in a loop."
)


@dataclass(frozen=True, eq=False, repr=False)
class MitigatedProgram(DeviceProgram):
    """Every draft has a `role`, and the costs are those of the folded circuits."""

    unfolded: dict[Draft, QuantumCircuit] = field(kw_only=True)
    _folded: dict[Draft, QuantumCircuit] = field(default_factory=dict, kw_only=True)

    @classmethod
    def of(cls, program: DeviceProgram) -> MitigatedProgram:
        circuits: dict[Draft, QuantumCircuit] = {}
        for draft in program.drafts:
            routed = program._counted(draft)
            circuits |= dict.fromkeys(_copies(draft, routed), routed)
        qubits = sorted({q for d in circuits if d.role for q in d.role.corrected.values()})
        # No calibration is wider than the program, which may have a budget of qubits.
        for first in range(0, len(qubits), program.qubits):
            for level in (0, 1):
                chosen = qubits[first : first + program.qubits]
                draft = _calibration(program.drafts[0], chosen, level)
                circuits[draft] = transpile(
                    draft.lowered,
                    target=program.device.target,
                    initial_layout=chosen,
                    optimization_level=0,
                )
        known = {part.name: getattr(program, part.name) for part in fields(program)}
        known["drafts"] = list(circuits)
        known["notes"] = (*program.notes, *_notes(program, list(circuits)))
        return cls(**known, unfolded=circuits)

    @cached_property
    def longest(self) -> list[Draft]:
        """The copy of each circuit that is folded most."""
        rising = sorted(self.drafts, key=_scale)
        return list({id(self.unfolded[draft]): draft for draft in rising}.values())

    def _counted(self, draft: Draft) -> QuantumCircuit:
        if draft not in self._folded:
            self._folded[draft] = self._folding.folded(self.unfolded[draft], _scale(draft))
        return self._folded[draft]

    @cached_property
    def _folding(self) -> Folding:
        return Folding(self.device.target)


def mitigated(program: Program) -> Program:
    return MitigatedProgram.of(program) if isinstance(program, DeviceProgram) else program


def _copies(draft: Draft, routed: QuantumCircuit) -> Iterator[Draft]:
    """One for each scale of the noise, weighted as in Lagrange's polynomial at the scale 0."""
    read, sources = _read(draft), dict(final_measurements(routed).values())
    qubits = tuple(sources.get(bit) if bit in read else None for bit in range(routed.num_clbits))
    scales = _scales(routed) if read else (1,)
    for scale in scales:
        weight = prod((other / (other - scale) for other in scales if other != scale), start=1.0)
        yield replace(
            draft,
            readout=scaled(draft.readout, weight),
            build=partial(_built, draft.gates),
            role=Role(qubits, scale, weight),
        )


def _scales(routed: QuantumCircuit) -> tuple[int, ...]:
    """One-qubit gates alone have too little noise to be worth the shots of extrapolation."""
    cost = count(routed)
    if cost.resets or cost.two_qubit_gates > _FEW_GATES:
        return _PARABOLA
    return _LINE if cost.two_qubit_gates else (1,)


def _calibration(first: Draft, qubits: Sequence[int], level: int) -> Draft:
    """It serves all states and times. It is filed under the first, to which it adds no term."""
    places = range(len(qubits))
    gates: Gates = [*(Single(k, X) for k in places if level), *(Measure(k, k) for k in places)]
    role = Role(tuple(qubits), prepared=level)
    return Draft(first.state, first.time, {}, partial(_built, gates), 0, role=role)


def _scale(draft: Draft) -> int:
    return draft.role.scale if draft.role else 1


def _built(gates: Gates) -> tuple[Gates, Gates]:
    return [], gates


def _read(draft: Draft) -> set[int]:
    return {bit for terms in draft.readout.values() for c, bits in terms if c for bit in bits}


def _notes(plain: DeviceProgram, drafts: Sequence[Draft]) -> Iterator[str]:
    roles = [draft.role for draft in drafts if draft.role]
    calibrations = counted(sum(role.prepared is not None for role in roles), "calibration circuit")
    if folded := [role.scale for role in roles if role.scale > 1]:
        yield (
            f"Mitigated, by {calibrations} and {counted(len(folded), 'folded circuit')} with up to "
            f"{max(folded)} times the gates. The counts include them. Unfolded, the dearest "
            f"circuit has {counted(plain.two_qubit_gates, 'two-qubit gate')}."
        )
        if max(folded) * (plain.duration or 0) > plain.lifetimes[1]:
            yield _TOO_LONG
    else:
        yield f"Mitigated, by {calibrations}. The circuits are too short to gain from folding."
    if any(draft.role and _read(draft) - draft.role.corrected.keys() for draft in drafts):
        yield _FED_FORWARD
