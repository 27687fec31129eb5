"""What a device says about its noise, as channels. Aer and the tensor network both run these."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import cache
from math import exp, inf
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Delay
from qiskit.quantum_info import Operator, SuperOp

from ..arrays import Array
from ..compiler.devices.device import Device
from ..compiler.remarks import listed
from ..dynamics.network.basis import transfer_matrix
from ..dynamics.network.maps import IDENTITY, RESET, Map, product, transfer

Qubits = tuple[int, ...]

_NOISELESS = (
    "The backend has no noise on the gates and qubits of these circuits, so the device's error is "
    "that of a run with no noise."
)
_GAPS = {
    "error": "Where the backend lists no error for {}, none is simulated.",
    "duration": "Where the backend lists no duration for {}, no qubit decays meanwhile.",
    "lifetime": "The backend lists neither T1 nor T2 for the qubits {}, so they do not decay.",
    "broken": "The error of {} is 1, which is simulated as the most that a channel can have.",
    "correlated": "The device's error leaves out readout errors that join the qubits {}.",
    "pass": "The device's error leaves out what the noise model's pass {} adds to gates.",
    "latency": "The device's error leaves out decay while idle for the time that a bit takes to "
    "reach a branch, which no backend lists.",
}


class DeviceNoise:
    """The noise of a `Target`, by the conventions of Aer's `NoiseModel.from_backend`.

    Matrices are transfer matrices on the qubits in the order given. Whatever is asked for and is
    not listed counts as perfect, and is remembered for `notes`.
    """

    def __init__(self, device: Device) -> None:
        self.calibration, self.tick = device.calibration, device.target.dt
        self.is_noisy = self.decays = False
        self._gaps: dict[str, set[str]] = defaultdict(set)
        self.error: Callable[[str, Qubits], Array] = cache(self._noted(self._error))
        """What follows a gate or a reset, or comes before a measurement."""
        self.idle: Callable[[int, float], Array] = cache(self._noted(self._idle))
        """What a qubit undergoes in so many seconds."""
        self.reading: Callable[[int], Array] = cache(self._noted(self._reading))
        """A qubit's chances by true value and value read."""
        self.seconds: Callable[[str, Qubits], float] = cache(self._seconds)
        self._ideal: dict[tuple[Any, ...], Array] = {("reset",): RESET}

    @staticmethod
    def of(device: Device) -> "DeviceNoise":
        return DeviceNoise(device) if device.noise is None else _ModelledNoise(device)

    def applied(self, step: Any, qubits: Qubits) -> Map:
        """A gate or a reset of a circuit, with its error."""
        if (key := (step.name, *step.params)) not in self._ideal:
            unitary = Operator(step.operation).reverse_qargs().data
            self._ideal[key] = transfer(unitary[None])
        return Map(qubits, self.error(step.name, qubits) @ self._ideal[key])

    def lacks(self, kind: str, what: object = "") -> None:
        self._gaps[kind].add(str(what))

    def notes(self) -> Iterator[str]:
        """On the noise that was asked for so far."""
        untold = set() if self.decays else {"duration", "latency"}
        if not self.is_noisy:
            untold |= {"error", "lifetime"}
            yield _NOISELESS
        for kind, note in _GAPS.items():
            if kind in self._gaps and kind not in untold:
                yield note.format(listed(sorted(self._gaps[kind])))

    def _noted(self, find: Callable[..., Array]) -> Callable[..., Array]:
        def noted(*arguments: Any) -> Array:
            matrix = find(*arguments)
            self.is_noisy |= bool(np.abs(matrix - np.eye(len(matrix))).max() > 1e-14)
            return matrix

        return noted

    def _seconds(self, name: str, qubits: Qubits) -> float:
        if (seconds := self.calibration.listed(name, qubits, "duration")) is None and name != "rz":
            self.lacks("duration", name)
        return seconds or 0.0

    def _chance(self, name: str, qubits: Qubits) -> float:
        if (error := self.calibration.listed(name, qubits, "error")) is None:
            if name not in ("rz", "delay"):
                self.lacks("error", name)
        elif error >= 1:
            self.lacks("broken", f"{name} on {' and '.join(map(str, qubits))}")
        return min(error or 0.0, 1.0)

    def _error(self, name: str, qubits: Qubits) -> Array:
        if name == "measure":
            return IDENTITY
        error = self._chance(name, qubits)
        if name == "reset":
            # The error is the chance of ending in |1⟩.
            return np.diag([1, 1 - 2 * error, 1, 1 - 2 * error])
        seconds = 0.0 if name == "delay" else self.seconds(name, qubits)
        decay, size = product([self.idle(qubit, seconds) for qubit in qubits]), 2 ** len(qubits)
        # Depolarising makes up what decay leaves of the error, which is 1 − the mean fidelity.
        fidelity = (decay.trace() / size + 1) / (size + 1)
        missing, room = fidelity - (1 - error), fidelity - 1 / size
        if missing <= 0 or room <= 0:
            return decay
        shrinking = np.full(size**2, 1 - min(missing / room, size**2 / (size**2 - 1)))
        shrinking[0] = 1
        return np.asarray(decay * shrinking)

    def _idle(self, qubit: int, seconds: float) -> Array:
        t1, t2 = self.calibration.lifetimes(qubit)
        if t1 == t2 == inf:
            if seconds:
                self.lacks("lifetime", qubit)
            return IDENTITY
        self.decays = True
        kept, coherence = exp(-seconds / t1), exp(-seconds / t2)
        matrix = np.diag([1, kept, coherence, coherence])
        matrix[1, 0] = 1 - kept
        return matrix

    def _reading(self, qubit: int) -> Array:
        sides = ("prob_meas1_prep0", "prob_meas0_prep1")
        found = (self.calibration.listed("measure", (qubit,), side) for side in sides)
        up, down = (self._chance("measure", (qubit,)) if p is None else min(p, 1) for p in found)
        return np.array([[1 - up, up], [down, 1 - down]])


class _ModelledNoise(DeviceNoise):
    """The noise of Aer's `NoiseModel`, which has no public way to list its errors."""

    def __init__(self, device: Device) -> None:
        super().__init__(device)
        self.model = device.noise
        self.decays = bool(self.model._custom_noise_passes)
        for on in self.model._local_readout_errors:
            if len(on) > 1:
                self.lacks("correlated", on)
        for added in self.model._custom_noise_passes:
            if tuple(getattr(added, "_ops", ())) != (Delay,):
                self.lacks("pass", type(added).__name__)

    def _error(self, name: str, qubits: Qubits) -> Array:
        everywhere = self.model._default_quantum_errors.get(name)
        error = self.model._local_quantum_errors.get(name, {}).get(qubits, everywhere)
        if error is None:
            return np.eye(4 ** len(qubits))
        return Map(qubits[::-1], _transfer(error.to_quantumchannel())).on(qubits)

    def _idle(self, qubit: int, seconds: float) -> Array:
        matrix = IDENTITY
        if self.decays and seconds:
            wait, tick = QuantumCircuit(qubit + 1), self.tick
            wait.delay(round(seconds / tick) if tick else seconds, qubit, "dt" if tick else "s")
            for step in self.model._pass_manager().run(wait).data:
                matrix = _transfer(step.operation) @ matrix
        return matrix

    def _reading(self, qubit: int) -> Array:
        error = self.model._local_readout_errors.get((qubit,), self.model._default_readout_error)
        return np.eye(2) if error is None else np.asarray(error.probabilities)


def _transfer(channel: Any) -> Array:
    """Qiskit stacks columns, which conjugates the matrix, and its first qubit is rightmost."""
    found = SuperOp(channel)
    return transfer_matrix(found.data.conj(), (2,) * found.num_qubits)
