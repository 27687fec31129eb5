"""The settings of a compilation. Each public function passes them on as this one value."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields
from math import inf
from numbers import Real
from typing import TYPE_CHECKING, Any

from .. import limits
from ..errors import InputError, LimitError
from ..model.operators.symbolic import whole_number

if TYPE_CHECKING:
    from .devices.device import Device
    from .program.program import Program


@dataclass(frozen=True)
class Options:
    """`compile` and `run` describe each of these. `device` stands for their `backend`."""

    method: str = "auto"
    error: float = 1e-2
    order: int | None = None
    steps: int | None = None
    max_qubits: int | None = None
    dynamic: bool = False
    extrapolate: bool = False
    reduce: bool | None = None
    approximate: bool = True
    by: str = "both"
    seed: int = 0
    minimize: str | None = None
    device: Device | None = None
    mitigate: bool = False
    counted_only: bool = False
    """Whether the circuits will never be run, so that a large dense block need not be built."""

    @classmethod
    def of(cls, arguments: Mapping[str, Any]) -> Options:
        """The settings that are among the arguments of a public function."""
        given = {part.name: arguments[part.name] for part in fields(cls) if part.name in arguments}
        if (backend := arguments.get("backend")) is None:
            if given.get("minimize") == "gates":
                del given["minimize"]  # It is then the default, and a study keeps its rows.
            return cls(**given)
        from .devices.device import Device  # which loads Qiskit

        return cls(**given, device=Device.of(backend, given["seed"]))

    def __post_init__(self) -> None:
        if self.method not in ("auto", "exact", "trotter"):
            raise InputError(f"method: expected auto, exact or trotter, not {self.method!r}.")
        if self.minimize not in (None, "gates", "depth", "qubits"):
            raise InputError(f"minimize: expected gates, depth or qubits, not {self.minimize!r}.")
        if not isinstance(self.error, Real) or not 0 < float(self.error) < inf:
            raise InputError(f"error: expected a number above 0, not {self.error!r}.")
        if self.order not in (None, 1, 2):
            raise InputError(
                f"order: expected 1 or 2, not {self.order!r}. "
                "Higher orders need negative time steps, which dissipation does not allow."
            )
        if self.steps is not None:
            limits.STEPS.check(whole_number(self.steps, "steps", 1))
        if self.max_qubits is not None:
            whole_number(self.max_qubits, "max_qubits", 1)
        if self.method == "exact" and (self.steps or self.order or self.extrapolate):
            raise InputError(
                "steps, order and extrapolate belong to the method trotter, not exact."
            )
        if self.by not in ("observables", "states", "both") and self.reduce is not False:
            raise InputError(f"by: expected observables, states or both, not {self.by!r}.")
        if self.seed is not None:
            whole_number(self.seed, "seed")
        if self.mitigate and self.device is None:
            raise InputError(
                "mitigate: it corrects the noise of a device, so it needs a backend, such as "
                "'generic' or 'fake_torino'."
            )
        if self.dynamic and self.device and "if_else" not in self.device.target.operation_names:
            raise LimitError(
                f"{self.device.name} has no feed-forward, which dynamic circuits need."
            )

    def as_run(self, program: Program) -> Program:
        """The program with its error mitigation, if that was asked for."""
        if not self.mitigate:
            return program
        from .devices.mitigation import mitigated  # which loads Qiskit

        return mitigated(program)

    @property
    def methods(self) -> tuple[str, ...]:
        if self.method != "auto":
            return (self.method,)
        return ("trotter",) if self.steps or self.extrapolate else ("exact", "trotter")

    @property
    def is_timed(self) -> bool:
        """Whether it matters that gates run side by side."""
        return self.minimize == "depth" or self.device is not None

    @property
    def needs_flat_branches(self) -> bool:
        return bool(self.dynamic and self.device and self.device.rules.flat_branches)

    @property
    def most_qubits(self) -> float:
        """What both `max_qubits` and the device allow."""
        return min(self.max_qubits or inf, (self.device and self.device.target.num_qubits) or inf)

    def fits(self, qubits: int) -> bool:
        return qubits <= self.most_qubits

    def check_qubits(self, qubits: int, advice: str = "") -> None:
        if not self.fits(qubits):
            limit = "max_qubits is"
            if self.device and self.most_qubits != self.max_qubits:
                limit = f"{self.device.name} has"
            raise LimitError(f"it needs {qubits} qubits, and {limit} {self.most_qubits}.{advice}")

    def check_resets(self) -> None:
        if self.device and "reset" not in self.device.target.operation_names:
            raise LimitError("it needs resets, which the device lacks.")
