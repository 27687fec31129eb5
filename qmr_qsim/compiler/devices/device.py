"""Lay a program out on a device: layout, routing and native gates."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, fields
from functools import cache, cached_property
from statistics import median
from typing import Any

from qiskit import QuantumCircuit
from qiskit.exceptions import QiskitError
from qiskit.transpiler import CouplingMap, Target

from ... import limits
from ...errors import InputError, LimitError, suggestion, warn
from ...model.operators.symbolic import whole_number
from ...synthesis import count, cx_count, to_qiskit
from ...synthesis.circuits.counting import duration
from ...text import printable
from ..program.circuits import unrolled, used_qubits
from ..program.program import Draft, Program
from .calibration import Calibration, spelled_out
from .crossing import placed_gates
from .jobs import excesses
from .placement import Placement
from .relocation import Relocation
from .routing import Router
from .rules import Rules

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
    rules: Rules = field(default_factory=Rules)

    @classmethod
    def of(cls, backend: Any, seed: int) -> Device:
        seed = whole_number(seed, "seed")
        if isinstance(backend, str):
            named = _named(backend)
            return cls(backend, named.target, seed, rules=Rules.of(named))
        target = backend if isinstance(backend, Target) else getattr(backend, "target", None)
        if not isinstance(target, Target):
            raise InputError(f"backend: expected a BackendV2, a Target or a name, not {backend!r}.")
        name = printable(str(getattr(backend, "name", "the target")))
        return cls(name, spelled_out(target), seed, _own_noise(backend), Rules.of(backend))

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

    @cached_property
    def calibration(self) -> Calibration:
        return Calibration(self.target)

    def program(self, program: Program, max_qubits: int | None = None) -> DeviceProgram:
        known = {part.name: getattr(program, part.name) for part in fields(program)}
        return DeviceProgram(**known, device=self, max_qubits=max_qubits)

    def routed(self, circuit: QuantumCircuit, max_qubits: int | None = None) -> QuantumCircuit:
        """Loops stay, so that every step is routed alike and costs can be multiplied."""
        with self._refusing():
            return self._router.routed(circuit, max_qubits)

    def relocated(self, circuit: QuantumCircuit, system_qubits: int) -> QuantumCircuit:
        """A routed circuit, moved if it has fewer faults on other qubits."""
        moved = self._relocation.moved(circuit, self.duration(circuit) or 0.0, system_qubits)
        if moved is None:
            return circuit
        try:
            moved = self._router.translated(moved)
        except QiskitError:
            return circuit  # The other couplers have gates that these cannot be turned into.
        return min(circuit, moved, key=lambda found: self.faults(found, system_qubits))

    def faults(self, circuit: QuantumCircuit, system_qubits: int) -> float:
        return self.calibration.faults(circuit, self.duration(circuit) or 0.0, system_qubits)

    def placed(self, draft: Draft, placement: Placement) -> QuantumCircuit:
        """The circuit of a chain, on the qubits that were chosen for it."""
        circuit = to_qiskit(placed_gates(draft, placement), self.target.num_qubits, draft.shape[1])
        with self._refusing():
            return self._router.translated(circuit)

    def duration(self, circuit: QuantumCircuit) -> float | None:
        """Seconds for one shot of a routed circuit, if the device times all its gates."""

        @cache
        def ticks(name: str, qubits: tuple[int, ...]) -> int:
            seconds = self.calibration.listed(name, qubits, "duration")
            if seconds is None:
                raise LookupError(name)
            return round(float(seconds) * _TICKS)

        try:
            return duration(circuit, ticks) / _TICKS
        except LookupError:
            return None

    @cached_property
    def _router(self) -> Router:
        return Router(self.calibration, self.seed)

    @cached_property
    def _relocation(self) -> Relocation:
        return Relocation(self.calibration)

    @contextmanager
    def _refusing(self) -> Iterator[None]:
        try:
            yield
        except QiskitError as error:
            raise LimitError(f"{self.name} cannot run these circuits: {error.message}") from None


@dataclass(frozen=True, eq=False, repr=False)
class DeviceProgram(Program):
    """Its circuits act on the device's own qubits, and its costs are in the device's own gates."""

    device: Device = field(kw_only=True)
    max_qubits: int | None = field(kw_only=True)
    placement: Placement | None = field(default=None, kw_only=True)
    """Where the sites and ancillas of a chain lie. Without it, each circuit is routed."""
    span: float = field(default=1.0, kw_only=True)
    """The widest range of an observable, which turns faults into an error of its value."""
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
    def faults(self) -> float:
        """The mean number of faults in a shot of the dearest circuit, from the calibration."""
        return self.device.faults(self._counted(self._dearest), self._dearest.system_qubits)

    @property
    def rank(self) -> tuple[float, int, int]:
        """The faults, two-qubit gates and qubits of the dearest circuit, so only that is routed."""
        circuit = self._counted(self._dearest)
        return self.faults, count(circuit).two_qubit_gates, len(used_qubits(circuit))

    @property
    def lifetimes(self) -> tuple[float, float]:
        """The median T1 and T2 of the dearest circuit's qubits, in seconds."""
        qubits = used_qubits(self._counted(self._dearest))
        t1, t2 = zip(*map(self.device.calibration.lifetimes, qubits), strict=True)
        return median(t1), median(t2)

    @property
    def routed_circuits(self) -> list[QuantumCircuit]:
        """With their loops kept."""
        return [self._counted(draft) for draft in self.longest]

    @cached_property
    def _dearest(self) -> Draft:
        """The one with the most steps, and then the most gates, before routing."""
        most = max(draft.steps for draft in self.longest)
        last = (draft for draft in self.longest if draft.steps == most)
        return max(last, key=lambda draft: (cx_count(draft.gates), draft.time))

    @cached_property
    def longest(self) -> list[Draft]:
        """Each circuit has its own routing, so one of fewer steps may be the dearest."""
        limits.CIRCUITS.check(len(self.drafts), "Ask for fewer times, states or observables.")
        return self.drafts

    def _check_job(self, shots: list[int]) -> None:
        for excess in excesses(self.circuits, shots, self.duration or 0.0, self.device.rules):
            warn(excess)

    def _counted(self, draft: Draft) -> QuantumCircuit:
        if draft not in self._routed:
            if self.placement:
                self._routed[draft] = self.device.placed(draft, self.placement)
            else:
                routed = self.device.routed(draft.lowered, self.max_qubits)
                self._routed[draft] = self.device.relocated(routed, draft.system_qubits)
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
