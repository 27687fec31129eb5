"""Lay a program out on a device: layout, routing and native gates."""

from __future__ import annotations

from collections.abc import Iterator
from copy import deepcopy
from dataclasses import dataclass, field, fields
from functools import cache, cached_property
from typing import Any

from qiskit import QuantumCircuit
from qiskit.exceptions import QiskitError
from qiskit.transpiler import CouplingMap, Target

from ... import limits
from ...errors import InputError, LimitError, suggestion
from ...model.operators.symbolic import whole_number
from ...synthesis import count
from ...synthesis.circuits.counting import duration
from ...text import printable
from ..program.circuits import unrolled, used_qubits
from ..program.program import Draft, Program
from .routing import confined, connected, pass_manager, with_fresh_blocks

_GENERIC = "generic"
_TICKS = 10**15
"""In a second. Schedules are exact only in whole numbers."""


@dataclass(frozen=True, eq=False)
class Device:
    name: str
    target: Target
    seed: int
    noise: Any = None
    """An Aer simulator's own `NoiseModel`, which stands in place of the target's calibration."""

    @classmethod
    def of(cls, backend: Any, seed: int) -> Device:
        seed = whole_number(seed, "seed")
        if isinstance(backend, str):
            return cls(backend, _named(backend).target, seed)
        target = backend if isinstance(backend, Target) else getattr(backend, "target", None)
        if not isinstance(target, Target):
            raise InputError(f"backend: expected a BackendV2, a Target or a name, not {backend!r}.")
        name = printable(str(getattr(backend, "name", "the target")))
        return cls(name, target, seed, _own_noise(backend))

    def __getstate__(self) -> dict[str, Any]:
        """Qiskit's passes hold closures, and are made again when they are needed."""
        return {part.name: getattr(self, part.name) for part in fields(self)}

    @property
    def description(self) -> list[str]:
        """All that layout, routing, durations and noise depend on, so that calibrations differ."""
        instructions = (
            f"{name} {qubits} {getattr(known, 'duration', None)} {getattr(known, 'error', None)}"
            for name in self.target.operation_names
            for qubits, known in self.target[name].items()
        )
        size = f"{self.target.num_qubits} {self.target.dt}"
        return [self.name, size, *sorted(instructions), *sorted(_errors(self.noise))]

    def program(self, program: Program, max_qubits: int | None = None) -> DeviceProgram:
        known = {part.name: getattr(program, part.name) for part in fields(program)}
        return DeviceProgram(**known, device=self, max_qubits=max_qubits)

    def routed(self, circuit: QuantumCircuit, max_qubits: int | None = None) -> QuantumCircuit:
        """Loops stay, so that every step is routed alike and costs can be multiplied."""
        try:
            found = self._passes.run(circuit)
            if max_qubits and len(used := used_qubits(found)) > max_qubits:
                # Swaps went through spare qubits, so route again with none.
                patch = connected(self.target, used, circuit.num_qubits)
                found = pass_manager(confined(self.target, patch), self.seed, patch).run(circuit)
            return with_fresh_blocks(found)
        except QiskitError as error:
            raise LimitError(f"{self.name} cannot run these circuits: {error.message}") from None

    def duration(self, circuit: QuantumCircuit) -> float | None:
        """Seconds for one shot of a routed circuit, if the device times all its gates."""

        @cache
        def ticks(name: str, qubits: tuple[int, ...]) -> int:
            seconds = getattr(self.target[name].get(qubits), "duration", None)
            if seconds is None:
                raise LookupError(name)
            return round(float(seconds) * _TICKS)

        try:
            return duration(circuit, ticks) / _TICKS
        except LookupError:
            return None

    @cached_property
    def _passes(self) -> Any:
        return pass_manager(deepcopy(self.target), self.seed)


@dataclass(frozen=True, eq=False, repr=False)
class DeviceProgram(Program):
    """Its circuits act on the device's own qubits, and its costs are in the device's own gates."""

    device: Device = field(kw_only=True)
    max_qubits: int | None = field(kw_only=True)
    _routed: dict[Draft, QuantumCircuit] = field(default_factory=dict, kw_only=True)

    @cached_property
    def qubits(self) -> int:
        return max(len(used_qubits(self._counted(draft))) for draft in self.longest)

    @cached_property
    def two_qubit_gates(self) -> int:
        return max(count(self._counted(draft)).two_qubit_gates for draft in self.longest)

    @cached_property
    def duration(self) -> float | None:
        """Seconds for one shot of the longest circuit, without the latency of feed-forward."""
        known = [self.device.duration(self._counted(draft)) for draft in self.longest]
        return None if None in known else max(seconds or 0.0 for seconds in known)

    @cached_property
    def longest(self) -> list[Draft]:
        """Each circuit has its own routing, so one of fewer steps may be the dearest."""
        limits.CIRCUITS.check(len(self.drafts), "Ask for fewer times, states or observables.")
        return self.drafts

    def _counted(self, draft: Draft) -> QuantumCircuit:
        if draft not in self._routed:
            self._routed[draft] = self.device.routed(draft.lowered, self.max_qubits)
        return self._routed[draft]

    def _runnable(self, draft: Draft) -> QuantumCircuit:
        circuit = self._counted(draft)
        return circuit if "for_loop" in self.device.target.operation_names else unrolled(circuit)


def _own_noise(backend: Any) -> Any:
    from qiskit_aer.backends.aerbackend import AerBackend
    from qiskit_aer.noise import NoiseModel

    if not isinstance(backend, AerBackend):
        return None
    return getattr(backend.options, "noise_model", None) or NoiseModel()


def _errors(noise: Any) -> Iterator[str]:
    """A noise model's content, less the random ids that Aer gives to its errors."""
    if noise is None:
        return
    for error in noise.to_dict(serializable=True)["errors"]:
        yield str(error | {"id": None})
    for decay in noise._custom_noise_passes:
        yield str([part.tolist() for part in vars(decay).values() if hasattr(part, "tolist")])


def _named(name: str) -> Any:
    if name == _GENERIC:
        from qiskit.providers.fake_provider import GenericBackendV2

        grid = CouplingMap.from_grid(6, 6)
        return GenericBackendV2(36, coupling_map=grid, control_flow=True, seed=0)
    try:
        from qiskit_ibm_runtime import fake_provider
    except ImportError:
        raise InputError(
            f"backend: '{name}' needs qiskit-ibm-runtime, which is the extra 'ibm'. "
            f"'{_GENERIC}' is a noisy device that needs nothing more."
        ) from None
    known = {getattr(kind, "backend_name", None): kind for kind in vars(fake_provider).values()}
    if name not in known:
        names = [_GENERIC, *(key for key in known if isinstance(key, str))]
        raise InputError(f"backend: there is no '{name}'. {suggestion(name, names)}")
    return known[name]()
