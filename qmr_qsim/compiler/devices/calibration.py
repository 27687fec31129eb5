"""What a device's calibration says: which parts are in service, and the faults to expect."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from itertools import permutations
from math import inf
from statistics import median

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Gate
from qiskit.transpiler import InstructionProperties, Target

Place = tuple[str, tuple[int, ...]]
"""An instruction's name and its qubits."""

_DEAD = 0.5
"""An instruction that fails this often carries no information. IBM lists a dead one with 1."""
_PULSES = 1.5
"""A two-qubit gate comes with about this many one-qubit pulses on each of its qubits."""


class Calibration:
    """An error or a duration that the target does not give counts as 0."""

    def __init__(self, target: Target) -> None:
        self.target = target
        self.qubits = range(target.num_qubits or 0)
        widths = {
            name: operation.num_qubits
            for name in target.operation_names
            if isinstance(operation := target.operation_from_name(name), Gate)
        }
        self._singles = [name for name, width in widths.items() if width == 1]
        self._pairs = [name for name, width in widths.items() if width == 2]

    def error(self, name: str, qubits: tuple[int, ...]) -> float:
        return self.listed(name, qubits, "error") or 0.0

    def seconds(self, name: str, qubits: tuple[int, ...]) -> float:
        return self.listed(name, qubits, "duration") or 0.0

    def has(self, name: str, qubit: int) -> bool:
        return bool(self.target.instruction_supported(name, (qubit,)))

    def lifetimes(self, qubit: int) -> tuple[float, float]:
        """T1 and T2 in seconds. No channel keeps a phase for longer than 2 T1."""
        (known,) = (self.target.qubit_properties or [])[qubit : qubit + 1] or [None]
        t1, t2 = (_number(getattr(known, name, None)) or inf for name in ("t1", "t2"))
        return t1, min(t2, 2 * t1)

    def decay(self, qubit: int) -> float:
        """The infidelity that the qubit gains in each second that it waits."""
        t1, t2 = self.lifetimes(qubit)
        return (1 / t1 + 2 / t2) / 6

    @cached_property
    def dead_qubits(self) -> frozenset[int]:
        """Those with a dead gate, readout or reset, and those with no gates or no readout."""

        def is_dead(qubit: int) -> bool:
            if any(self.error(n, (qubit,)) >= _DEAD for n in (*self._singles, "measure", "reset")):
                return True
            needs = [self._singles, ["measure"] if "measure" in self.target else []]
            return any(names and not any(self.has(n, qubit) for n in names) for names in needs)

        return frozenset(filter(is_dead, self.qubits))

    def is_live(self, name: str, pair: tuple[int, ...]) -> bool:
        return self.error(name, pair) < _DEAD and self.dead_qubits.isdisjoint(pair)

    @cached_property
    def live(self) -> Target:
        """The target without its dead couplers and those of its dead qubits, if it has any."""
        listed = ((name, on) for name in self._pairs for on in self.target[name] if on)
        if not self.dead_qubits and all(self.is_live(*place) for place in listed):
            return self.target
        return with_couplers(self.target, self.is_live)

    @cached_property
    def couplers(self) -> dict[int, dict[int, float]]:
        """For each qubit, its live neighbours with the error of a gate and its one-qubit pulses.

        It is empty if the target lists no couplers, which means that all qubits are coupled.
        """
        pulses = [max((self.error(n, (q,)) for n in self._singles), default=0) for q in self.qubits]
        found: dict[int, dict[int, float]] = defaultdict(dict)
        for name in self._pairs:
            for a, b in (on for on in self.target[name] if on and self.is_live(name, on)):
                error = self.error(name, (a, b)) + _PULSES * (pulses[a] + pulses[b])
                found[a][b] = found[b][a] = min(error, found[a].get(b, inf))
        return {qubit: dict(sorted(found[qubit].items())) for qubit in sorted(found)}

    @cached_property
    def good_gate(self) -> float:
        """The faults of a two-qubit gate on a good coupler: the lower quartile of the live ones."""
        errors = [error for near in self.couplers.values() for error in near.values()]
        errors = errors or [min((self.error(name, ()) for name in self._pairs), default=0)]
        return float(np.quantile(errors, 0.25))

    @cached_property
    def usual_seconds(self) -> tuple[float, float]:
        """Those of a two-qubit gate with its pulses, and of a reset."""

        def usual(names: Iterable[str]) -> float:
            places = ((n, on or ()) for n in names if n in self.target for on in self.target[n])
            return median([s for place in places if (s := self.seconds(*place))] or [0])

        return usual(self._pairs) + _PULSES * usual(self._singles), usual(["reset"])

    def faults(self, circuit: QuantumCircuit, seconds: float, system_qubits: int) -> float:
        """The mean number of faults in a shot that lasts so long.

        It sums the errors of all gates, resets and readouts, and the decay of waiting qubits.
        """
        work = tally(circuit)
        listed = sum(times * self.error(*place) for place, times in work.items())
        waits = self.waits(work, seconds, system_qubits)
        return listed + sum(self.decay(qubit) * wait for qubit, wait in waits.items())

    def waits(self, work: Counter[Place], seconds: float, system_qubits: int) -> dict[int, float]:
        """About how long each qubit in use is idle while it holds a part of the system.

        Ancillas mostly wait in |0⟩, which does not decay. The system is taken to lie on the qubits
        that are never reset, and on the others only as far as those are too few.
        """
        busy: dict[int, float] = defaultdict(float)
        readout = 0.0
        for (name, qubits), times in work.items():
            length = self.seconds(name, qubits)
            if name == "measure":
                readout, length = max(readout, length), 0
            for qubit in qubits:
                busy[qubit] += times * length
        reset = {qubits[0] for name, qubits in work if name == "reset"}
        kept = len(busy) - len(reset)
        shares = dict.fromkeys(busy, min(1, system_qubits / max(1, kept)))
        shares |= dict.fromkeys(reset, min(1, max(0, system_qubits - kept) / max(1, len(reset))))
        return {q: shares[q] * max(0, seconds - readout - own) for q, own in busy.items()}

    def listed(self, name: str, qubits: tuple[int, ...], what: str) -> float | None:
        """A figure for these very qubits, or else for all qubits at once."""
        places = self.target.get(name, {})
        found = (_number(getattr(places.get(on), what, None)) for on in (qubits, None))
        return next((value for value in found if value is not None), None)


def _number(value: float | None) -> float | None:
    """A calibration that failed may have left NaN, or a negative number."""
    return float(value) if value is not None and value >= 0 else None


def tally(circuit: QuantumCircuit, wires: Sequence[int] | None = None) -> Counter[Place]:
    """How often each instruction runs, with loops multiplied out and branches at their worst."""
    place = dict(zip(circuit.qubits, wires or range(circuit.num_qubits), strict=True))
    found: Counter[Place] = Counter()
    for step in circuit.data:
        qubits = tuple([place[qubit] for qubit in step.qubits])
        if step.is_control_flow():
            rounds = len(step.params[0]) if step.name == "for_loop" else 1
            arms = (tally(block, qubits) for block in step.operation.blocks)
            found.update({key: rounds * n for key, n in max(arms, key=Counter.total).items()})
        elif step.name not in ("barrier", "delay"):
            found[step.name, qubits] += 1
    return found


def spelled_out(target: Target) -> Target:
    """Qiskit's passes fail on a duration that is given for all qubits at once, so list each."""
    shared = (target[name].get(None) for name in target.operation_names)
    if all(getattr(known, "duration", None) is None for known in shared):
        return target
    size = target.num_qubits
    listed = Target(num_qubits=size, dt=target.dt, qubit_properties=target.qubit_properties)
    for name in target.operation_names:
        operation, places = target.operation_from_name(name), dict(target[name].items())
        if isinstance(operation, type):
            listed.add_instruction(operation, name=name)
            continue
        if (known := places.get(None)) is not None:
            del places[None]
            if size and operation.num_qubits <= 2:
                everywhere = permutations(range(size), operation.num_qubits)
                places = dict.fromkeys(everywhere, known) | places
            else:
                places[None] = InstructionProperties(error=known.error)
        listed.add_instruction(operation, places, name=name)
    return listed


def with_couplers(target: Target, is_kept: Callable[[str, tuple[int, ...]], bool]) -> Target:
    """A copy of the target with only some of its gates on two qubits."""
    part = Target(num_qubits=target.num_qubits, dt=target.dt)
    for name in target.operation_names:
        operation = target.operation_from_name(name)
        if isinstance(operation, type):
            part.add_instruction(operation, name=name)
            continue
        places = dict(target[name].items())
        if None in places and operation.num_qubits == 2:
            places = dict.fromkeys(permutations(range(target.num_qubits), 2), places[None])
        kept = {on: v for on, v in places.items() if not on or len(on) < 2 or is_kept(name, on)}
        if kept:
            part.add_instruction(operation, kept, name=name)
    return part
