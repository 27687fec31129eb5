"""Lay a program out on a device: layout, routing and native gates."""

from __future__ import annotations

from copy import deepcopy
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

from qiskit import QuantumCircuit
from qiskit.circuit import ForLoopOp
from qiskit.exceptions import QiskitError
from qiskit.transpiler import CouplingMap, Target, generate_preset_pass_manager

from ..errors import InputError, LimitError, suggestion
from ..synthesis import count
from .circuits import unrolled, used_qubits
from .options import Options
from .program import Draft, Program

_GENERIC = "generic"


@dataclass(frozen=True, eq=False)
class Device:
    name: str
    target: Target
    seed: int

    @classmethod
    def of(cls, backend: Any, seed: int) -> Device:
        if isinstance(backend, str):
            return cls(backend, _named(backend).target, seed)
        target = backend if isinstance(backend, Target) else getattr(backend, "target", None)
        if not isinstance(target, Target):
            raise InputError(f"backend: expected a BackendV2, a Target or a name, not {backend!r}.")
        return cls(getattr(backend, "name", "the target"), target, seed)

    def narrowed(self, options: Options) -> Options:
        """The options, less what the device cannot do."""
        names = self.target.operation_names
        if options.dynamic and "if_else" not in names:
            raise LimitError(f"{self.name} has no feed-forward, which dynamic circuits need.")
        budgets = [most for most in (options.max_qubits, self.target.num_qubits) if most]
        limited = self.name if budgets and min(budgets) != options.max_qubits else None
        most = min(budgets, default=None)
        return replace(options, max_qubits=most, resets="reset" in names, limited_by=limited)

    def program(self, program: Program) -> DeviceProgram:
        known = {part.name: getattr(program, part.name) for part in fields(program)}
        return DeviceProgram(**known, device=self)

    def routed(self, circuit: QuantumCircuit) -> QuantumCircuit:
        """Loops stay, so that every step is routed alike and costs can be multiplied."""
        try:
            return self._passes.run(circuit)
        except QiskitError as error:
            raise LimitError(f"{self.name} cannot run these circuits: {error.message}") from None

    @cached_property
    def _passes(self) -> Any:
        target = deepcopy(self.target)
        if "for_loop" not in target.operation_names:
            target.add_instruction(ForLoopOp, name="for_loop")
        # Levels 2 and 3 drop small rotations, which are all that a Trotter step has, but they
        # search harder for a layout.
        careful, thorough = (
            generate_preset_pass_manager(
                level, target=target, seed_transpiler=self.seed, qubits_initially_zero=False
            )
            for level in (1, 2)
        )
        careful.layout, careful.routing = thorough.layout, thorough.routing
        return careful


@dataclass(frozen=True, eq=False, repr=False)
class DeviceProgram(Program):
    """Its circuits act on the device's own qubits, and its costs are in the device's own gates."""

    device: Device = field(kw_only=True)
    _routed: dict[Draft, QuantumCircuit] = field(default_factory=dict, kw_only=True)

    @cached_property
    def qubits(self) -> int:
        return max(len(used_qubits(self._counted(draft))) for draft in self._longest)

    @cached_property
    def two_qubit_gates(self) -> int:
        return max(count(self._counted(draft)).two_qubit_gates for draft in self._longest)

    def _counted(self, draft: Draft) -> QuantumCircuit:
        if draft not in self._routed:
            self._routed[draft] = self.device.routed(draft.lowered)
        return self._routed[draft]

    def _runnable(self, draft: Draft) -> QuantumCircuit:
        circuit = self._counted(draft)
        return circuit if "for_loop" in self.device.target.operation_names else unrolled(circuit)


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
