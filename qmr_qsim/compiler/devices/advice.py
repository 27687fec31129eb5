"""What a user must be told before sending a program to a device."""

from collections.abc import Iterator
from math import exp, inf

from ..program.program import Program
from .calibration import tally
from .device import DeviceProgram

_FAINT = 0.05
"""A signal that is cut to this share of its size counts as lost."""
_MOST_NAMED = 6


def timing(program: Program) -> str:
    """The duration beside the coherence times, as far as the device gives them."""
    if not isinstance(program, DeviceProgram) or program.duration is None:
        return ""
    known = [f"T{k} {_microseconds(t)}" for k, t in enumerate(program.lifetimes, 1) if t < inf]
    beside = f", on qubits with median {' and '.join(known)}" if known else ""
    return f"The longest circuit lasts {_microseconds(program.duration)}{beside}."


def warnings(program: Program) -> Iterator[str]:
    assert isinstance(program, DeviceProgram)
    known, places = program.device.calibration, set[tuple[str, tuple[int, ...]]]()
    if known.live is not known.target:
        places = {place for circuit in program.routed_circuits for place in tally(circuit)}
    pairs = {on for name, on in places if len(on) == 2 and not known.is_live(name, on)}
    qubits = known.dead_qubits.intersection(qubit for _, on in places for qubit in on)
    names = [f"qubit {qubit}" for qubit in sorted(qubits)]
    names += [f"coupler {a}-{b}" for a, b in sorted({(min(on), max(on)) for on in pairs})]
    if names:
        more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
        yield (
            f"The circuits use parts of {program.device.name} that are out of service, since too "
            f"few live qubits are coupled together: {', '.join(names[:_MOST_NAMED])}{more}."
        )
    # A fault spoils about two qubits, and an observable may depend on only one.
    signal = exp(-program.faults * min(1, 2 / program.system_qubits))
    seconds, coherence = program.duration or 0, program.lifetimes[1]
    if signal < _FAINT or seconds > coherence:
        cause = f"a shot has about {program.faults:.3g} faults, estimated from the calibration"
        if seconds > coherence:
            cause += f", and lasts {_microseconds(seconds)} where T2 is {_microseconds(coherence)}"
        yield (
            f"Little or no signal can survive on {program.device.name}: {cause}. "
            "Shorter times or a larger error need fewer gates."
        )


def _microseconds(seconds: float) -> str:
    return f"{seconds * 1e6:,.0f} µs" if seconds >= 1e-5 else f"{seconds * 1e6:.2g} µs"
