"""What a circuit costs once unrolled, found without unrolling it.

Depth is the time at which the last wire is free, if each gate starts as early as it can. Bits are
wires too, a branch waits for its condition, and each wire leaves it by the slower arm.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, TypeAlias

from ...errors import InputError

if TYPE_CHECKING:
    from qiskit import QuantumCircuit

IGNORED = frozenset({"barrier", "delay"})
Clock: TypeAlias = Callable[[str, tuple[int, ...]], int]
"""The ticks that an instruction of this name takes on these qubits."""


@dataclass(frozen=True)
class Cost:
    two_qubit_gates: int = 0
    depth: int = 0
    two_qubit_depth: int = 0
    resets: int = 0
    measurements: int = 0


def count(circuit: "QuantumCircuit") -> Cost:
    """The cost of one run. Each figure takes the arm of a branch that is worst for it."""
    wires = circuit.num_qubits + circuit.num_clbits
    clocks: list[Clock] = [lambda name, qubits: 1, lambda name, qubits: len(qubits) - 1]
    tally, schedules = _read(circuit, range(wires), clocks)
    depths = [max(schedule.run([0] * wires), default=0) for schedule in schedules]
    return Cost(tally["pairs"], depths[0], depths[1], tally["reset"], tally["measure"])


def duration(circuit: "QuantumCircuit", clock: Clock) -> int:
    """The ticks until the last wire is free."""
    wires = circuit.num_qubits + circuit.num_clbits
    _, (schedule,) = _read(circuit, range(wires), [clock])
    return max(schedule.run([0] * wires), default=0)


@dataclass
class _Schedule:
    """A map from the times at which wires are free to later ones, made of maxima and sums."""

    steps: list[Any] = field(default_factory=list)
    delays: Counter[int] = field(default_factory=Counter)
    """Time on single wires since their last step."""
    latest: dict[int, list[int]] = field(default_factory=dict)

    def join(self, a: int, b: int, duration: int) -> None:
        waits = self.delays.pop(a, 0) + duration, self.delays.pop(b, 0) + duration
        step = self.latest.get(a)
        if a != b and step is not None and step is self.latest.get(b):
            step[2] += max(waits)
            step[3] += max(waits)
        else:
            self.latest[a] = self.latest[b] = [a, b, *waits]
            self.steps.append(self.latest[a])

    def nest(self, step: "_Repeat | _Choice", wires: Sequence[int]) -> None:
        for wire in wires:
            if self.delays[wire]:
                self.join(wire, wire, 0)
            self.latest.pop(wire, None)
        self.steps.append(step)

    def run(self, start: list[int]) -> list[int]:
        times = start.copy()
        for step in self.steps:
            if type(step) is list:
                a, b, first, second = step
                first += times[a]
                second += times[b]
                times[a] = times[b] = first if first > second else second
            else:
                times = step.run(times)
        for wire, delay in self.delays.items():
            times[wire] += delay
        return times


@dataclass
class _Choice:
    condition: list[int]
    qubits: Sequence[int]
    arms: list[_Schedule]

    def run(self, start: list[int]) -> list[int]:
        times, ready = start.copy(), max(start[bit] for bit in self.condition)
        for qubit in self.qubits:
            times[qubit] = max(times[qubit], ready)
        return list(map(max, times, *(arm.run(times) for arm in self.arms)))


@dataclass
class _Repeat:
    rounds: int
    body: _Schedule

    def run(self, start: list[int]) -> list[int]:
        """Step until the gains of the wires repeat, then leap over the periods that follow."""
        times, left = start, self.rounds
        gains: list[int] = []
        next_look = 2
        while left:
            later = self.body.run(times)
            gains.append(hash(tuple(b - a for a, b in zip(times, later, strict=True))))
            times, left = later, left - 1
            if len(gains) < next_look:
                continue
            next_look += 1 + next_look // 8
            for period in range(1, min(len(gains) // 2, left // 4) + 1):
                if gains[-period:] == gains[-2 * period : -period]:
                    leapt, periods = self._leap(times, period, left // period)
                    if periods > 2:
                        times, left, gains, next_look = leapt, left - periods * period, [], 2
                        break
        return times

    def _leap(self, start: list[int], period: int, most: int) -> tuple[list[int], int]:
        """The times after as many periods as all gain what the first does, and their number.

        A schedule is convex. So if it moves three points of a line along that line by the same
        gain, it does so for every point between them: the leap is exact, not extrapolated.
        """

        def advance(times: list[int]) -> list[int]:
            for _ in range(period):
                times = self.body.run(times)
            return times

        def line(periods: int) -> list[int]:
            return [a + periods * (b - a) for a, b in zip(start, first, strict=True)]

        def holds(periods: int) -> bool:
            return advance(line(periods - 1)) == line(periods)

        first = advance(start)
        if not holds(2):
            return first, 1
        if holds(most):
            return line(most), most
        good, bad = 2, most
        while bad - good > 1:
            middle = min(2 * good, (good + bad) // 2)
            good, bad = (middle, bad) if holds(middle) else (good, middle)
        return line(good), good


def _read(
    circuit: Any, wires: Sequence[int], clocks: Sequence[Clock]
) -> tuple[Counter[str], list[_Schedule]]:
    """The gate counts, and a schedule for each clock."""
    from qiskit.circuit.controlflow import condition_resources

    place = dict(zip([*circuit.qubits, *circuit.clbits], wires, strict=True))
    tally: Counter[str] = Counter()
    schedules = [_Schedule() for _ in clocks]
    for instruction in circuit.data:
        name = instruction.name
        if name in IGNORED:
            continue
        qubits = tuple([place[qubit] for qubit in instruction.qubits])
        on = [*qubits, *[place[bit] for bit in instruction.clbits]]
        if name == "for_loop":
            rounds = len(instruction.operation.params[0])
            inner, bodies = _read(instruction.operation.blocks[0], on, clocks)
            tally.update({key: rounds * amount for key, amount in inner.items()})
            for schedule, body in zip(schedules, bodies, strict=True):
                schedule.nest(_Repeat(rounds, body), on)
        elif name == "if_else":
            arms = [_read(block, on, clocks) for block in instruction.operation.blocks]
            tally.update(arms[0][0] | arms[-1][0])
            read = condition_resources(instruction.operation.condition).clbits
            condition = [place[bit] for bit in read]
            for k, schedule in enumerate(schedules):
                choice = _Choice(condition, qubits, [arm[1][k] for arm in arms])
                schedule.nest(choice, on + condition)
        elif instruction.is_control_flow() or len(on) > 2:
            raise InputError(f"circuit: cannot count '{name}'. Lower it to gates on two qubits.")
        elif on:
            tally["pairs" if len(qubits) == 2 else name] += 1
            for schedule, clock in zip(schedules, clocks, strict=True):
                if len(on) == 2:
                    schedule.join(on[0], on[1], clock(name, qubits))
                elif length := clock(name, qubits):
                    schedule.delays[on[0]] += length
    return tally, schedules
