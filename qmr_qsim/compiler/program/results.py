"""Read what Qiskit hands back, and check its number, order and width against the circuits."""

import re
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral, Number
from typing import Any

import numpy as np

from ...errors import InputError, located
from ...files import MARK
from ...model.operators.symbolic import whole_number
from ...text import counted
from .correction import Role
from .estimates import Distribution, Readout
from .labels import LABEL

_REGISTER = "c"
"""Every circuit measures into this one."""
_ADVICE = f"Give the counts of its own register '{_REGISTER}', in the order of the circuits."


@dataclass(frozen=True)
class Sent:
    """A circuit whose counts are awaited."""

    name: str
    state: str
    time: float
    readout: Readout
    bits: int | None
    """None if an old manifest does not say."""
    role: Role | None = None


def sampled_outcomes(
    circuits: Sequence[Sent], program: str | None, results: Any, argument: str = "results"
) -> list[Distribution]:
    """One for each circuit. `program` is the digest that labelled results must carry, if known."""
    with located(argument):
        if isinstance(results, Mapping) and not _is_counts(results):
            results = _by_name(circuits, results)
        found = list(_labelled_counts(results))
        if len(found) != len(circuits):
            raise InputError(f"expected {len(circuits)}, one for each circuit, not {len(found)}.")
        outcomes = []
        for number, counts in enumerate(_in_order(found, program)):
            with located(f"circuit {number}"):
                outcomes.append(_checked(circuits[number], counts))
    return outcomes


def from_counts(counts: Mapping[Any, Any], width: int) -> Distribution:
    """From Qiskit's keys, whose last character is bit 0. Numbers are padded to `width` bits."""
    rows = [_bit_string(key, width)[::-1] for key in counts]
    if not rows or len(set(map(len, rows))) > 1 or set("".join(rows)) - set("01"):
        raise InputError("expected bit strings of one length, such as {'01': 7, '11': 3}.")
    if any(isinstance(count, float | np.floating) for count in counts.values()):
        raise _not_counts()
    numbers = [whole_number(count, "a count") for count in counts.values()]
    whole_number(sum(numbers), "the number of shots", 1)
    return np.array([list(map(int, row)) for row in rows]), np.array(numbers)


def _is_counts(results: Mapping[Any, Any]) -> bool:
    return all(isinstance(value, Number) for value in results.values())


def _not_counts() -> InputError:
    return InputError(
        "a count must be an integer. Probabilities and quasi-probabilities give no standard "
        "errors, so give the numbers of shots that were measured."
    )


def _by_name(circuits: Sequence[Sent], results: Mapping[Any, Any]) -> list[Any]:
    names = [circuit.name for circuit in circuits]
    if missing := [name for name in names if name not in results]:
        raise InputError(f"there are no counts for {missing[0]}.")
    if others := sorted(map(repr, results.keys() - names)):
        warnings.warn(f"{others[0]} is none of these circuits, and is left out.", stacklevel=4)
    return [results[name] for name in names]


def _labelled_counts(results: Any) -> Iterator[tuple[Any, Mapping[Any, Any]]]:
    """The counts of each circuit that was run, after its label if the result has kept one."""
    from qiskit.primitives import BitArray, DataBin, PubResult
    from qiskit.result import Result

    if isinstance(results, Result):
        for number, run in enumerate(results.results):
            if not run.success or "counts" not in results.data(number):
                raise InputError(f"experiment {number} has no counts. Its status is {run.status}.")
            header = run.header or {}
            name = (header.get("metadata") or {}).get(MARK, header.get("name"))
            yield name, results.get_counts(number)
    elif isinstance(results, PubResult):
        yield (results.metadata.get("circuit_metadata") or {}).get(MARK), _register(results.data)
    elif isinstance(results, DataBin):
        yield None, _register(results)
    elif isinstance(results, BitArray):
        yield None, results.get_counts()
    elif isinstance(results, Mapping):
        yield None, results
    elif isinstance(results, Iterable) and not isinstance(results, str | bytes):
        for result in results:
            yield from _labelled_counts(result)
    elif hasattr(results, "quasi_dists"):
        raise _not_counts()
    else:
        advice = " Pass the job's .result()." * hasattr(results, "result")
        kind = type(results).__name__
        raise InputError(f"expected counts or a sampler's result, not {kind}.{advice}")


def _register(data: Any) -> Mapping[str, int]:
    from qiskit.primitives import BitArray

    registers = [data[_REGISTER]] if _REGISTER in data else list(data.values())
    if not registers or not all(isinstance(register, BitArray) for register in registers):
        raise InputError("this holds no measured bits. Run the circuits with a sampler.")
    if _REGISTER not in data:
        warnings.warn(
            f"the results have no register '{_REGISTER}', so the bits of {list(data)} are read in "
            "its place. The values are wrong if the measurements were changed.",
            stacklevel=2,
        )
    return dict(BitArray.concatenate_bits(registers).get_counts())


def _in_order(found: Sequence[tuple[Any, Any]], program: str | None) -> list[Any]:
    """Results with no label stay where they are, so they go only with others that do."""
    labels = [LABEL.fullmatch(str(name)) for name, _ in found]
    programs = {known["program"] for known in labels if known} | ({program} if program else set())
    places = [int(known["number"]) if known else k for k, known in enumerate(labels)]
    if len(programs) > 1 or max(places) >= len(found):
        raise InputError(
            "these come from the circuits of another program. Decode them with that program, or "
            "with the manifest of its export."
        )
    if not all(labels) and places != list(range(len(found))):
        raise InputError("some are out of order, and others have no label to put them in order by.")
    place, times = Counter(places).most_common(1)[0]
    if times > 1:
        raise InputError(
            f"circuit {place} comes {times} times, so another is missing. Give each once, in any "
            "order."
        )
    return [found[k][1] for k in np.argsort(places)]


def _checked(circuit: Sent, counts: Mapping[Any, Any]) -> Distribution:
    read = [bit for terms in circuit.readout.values() for _, chosen in terms for bit in chosen]
    needed = circuit.bits or 1 + max(read, default=0)
    bits, numbers = from_counts(counts, needed)
    width = bits.shape[1]
    if width < needed or (width > needed and circuit.bits):
        raise InputError(
            f"it has {counted(needed, 'bit')}, and its counts have {width}. {_ADVICE} "
            "It measures already, and needs no measure_all()."
        )
    if width > needed:
        warnings.warn(
            f"the counts of {circuit.name} have {width} bits, of which {needed} are read. Without "
            f"that file beside the manifest, its width cannot be checked. {_ADVICE}",
            stacklevel=4,
        )
    return bits, numbers


def _bit_string(key: Any, width: int) -> str:
    if isinstance(key, Integral):
        return f"{int(key):0{width}b}"
    if re.fullmatch("0x[0-9a-fA-F]+|0b[01]+", text := str(key)):
        return f"{int(text, 0):0{width}b}"
    # Registers that were added later, as by measure_all(), come first and end with a space.
    first = text.rpartition(" ")[2]
    return first if len(first) == width else text.replace(" ", "")
