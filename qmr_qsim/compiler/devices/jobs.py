"""The limits that some circuits and their shots would pass, if they were sent as one job."""

from collections import Counter
from collections.abc import Iterator, Sequence
from math import ceil

from qiskit import QuantumCircuit

from .rules import Rules

_INSTRUCTIONS = {"rz": 1, "delay": 1, "sx": 2, "x": 2, "measure": 10, "reset": 17, "barrier": 0}
"""What IBM counts for the memory of a qubit's control system."""
_TWO_QUBIT, _OTHER, _INITIALISATION = 5, 2, 50
_REPETITION = 250e-6
"""IBM's default wait between two shots, in seconds."""

_EXECUTIONS = "executions, which are the shots of all circuits"
_CONTROL = "control instructions on one qubit"
_BROADCASTS = "measured bits that branches read"
_SECONDS = "seconds on the device, by an estimate"
_IBM_JOB = {_EXECUTIONS: 10**7, _CONTROL: 26_800_000, _BROADCASTS: 2400, _SECONDS: 3 * 3600}
_IBM_CIRCUIT = {"two-qubit gates": 5 * 10**6, "rz gates": 3 * 10**7, "sx gates": 2 * 10**7}


def excesses(
    circuits: Sequence[QuantumCircuit], shots: Sequence[int], seconds: float, rules: Rules
) -> Iterator[str]:
    """A sentence for each limit that is passed. One shot lasts at most `seconds`."""
    if rules.circuits:
        yield from _over("the backend", "circuits", [1] * len(circuits), rules.circuits)
    if rules.shots and max(shots) > rules.shots:
        yield (
            f"A circuit has {max(shots):,} shots, and the backend takes {rules.shots:,} in a job. "
            "Ask for fewer shots."
        )
    if not rules.may_be_ibm:
        return
    tallies = [_tally(c, range(c.num_qubits), range(c.num_clbits), set()) for c in circuits]
    on_qubits = Counter[int | str]()
    for tally in tallies:
        on_qubits.update({key: n for key, n in tally.items() if isinstance(key, int)})
    ((busiest, _),) = on_qubits.most_common(1)
    amounts: dict[str, Sequence[float]] = {
        _EXECUTIONS: shots,
        _CONTROL: [tally[busiest] + _INITIALISATION for tally in tallies],
        _BROADCASTS: [tally[_BROADCASTS] for tally in tallies],
        _SECONDS: [count * (seconds + _REPETITION) for count in shots],
    }
    for what, most in _IBM_JOB.items():
        yield from _over("IBM", what, amounts[what], most)
    for what, most in _IBM_CIRCUIT.items():
        if (largest := max(tally[what] for tally in tallies)) > most:
            yield (
                f"A circuit has {largest:,} {what}, and IBM takes no job with over {most:,} in one "
                "circuit. Allow a larger error."
            )


def _over(who: str, what: str, amounts: Sequence[float], most: int) -> Iterator[str]:
    if (total := sum(amounts)) > most:
        advice = (
            f"Send them as at least {ceil(total / most):,} jobs, and decode the list of results."
        )
        if max(amounts) > most:
            advice = "Even one circuit is too much: ask for fewer shots, or allow a larger error."
        found = f"As one job, these circuits have {total:,.0f} {what}"
        yield f"{found}, and {who} takes {most:,}. {advice}"


def _tally(
    circuit: QuantumCircuit, qubits: Sequence[int], bits: Sequence[int], sent: set[int]
) -> Counter[int | str]:
    """Gates and broadcasts by name, and control instructions by qubit, with loops multiplied out.

    A bit is broadcast when a branch reads it, unless it has been `sent` since it was measured.
    """
    place = dict(zip([*circuit.qubits, *circuit.clbits], [*qubits, *bits], strict=True))
    tally = Counter[int | str]()
    for step in circuit.data:
        on, into = ([place[wire] for wire in wires] for wires in (step.qubits, step.clbits))
        if step.name == "if_else" and (bit := place[step.operation.condition[0]]) not in sent:
            tally[_BROADCASTS] += 1
            sent.add(bit)
        if step.is_control_flow():
            rounds = len(step.params[0]) if step.name == "for_loop" else 1
            for block in step.operation.blocks:
                tally.update({key: rounds * n for key, n in _tally(block, on, into, sent).items()})
            continue
        sent.difference_update(into)
        is_pair = len(on) == 2 and step.name != "barrier"
        tally["two-qubit gates" if is_pair else f"{step.name} gates"] += 1
        for qubit in on:
            tally[qubit] += _TWO_QUBIT if is_pair else _INSTRUCTIONS.get(step.name, _OTHER)
    return tally
