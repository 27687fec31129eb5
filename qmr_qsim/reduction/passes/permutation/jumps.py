"""A dissipator that permutations leave alone, as collective jumps and jumps between spins."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence

import numpy as np

from ....algebra.spins import arrangements
from ....arrays import Sparse, cancelling_sum
from ....model.operators.strings import String, Strings
from ...expansion import Expansion, Key, fewest_jumps
from ...parts import Parts
from ...tidy import FAINT, fewest_rows
from .interchange import EQUAL
from .layout import Layout, Sets, Shape

LocalJump = dict[tuple[String, int], complex]
"""A jump on each qubit of a set: coefficients of a string on other sites times X, Y or Z."""
_FEW = 12
"""Up to this many jumps are turned into matrices first, and compressed afterwards."""


def uneven_parts(jump: Strings, sets: Sets) -> Iterator[tuple[Shape, Strings]]:
    """The parts of a jump that change under some permutation."""
    parts: dict[Shape, Strings] = defaultdict(dict)
    for string, value in jump.items():
        parts[sets.shape(string)][string] = value
    for shape, part in parts.items():
        first = next(iter(part.values()))
        places = np.prod([arrangements(len(sets.sets[k]), c) for k, c in shape[1]], dtype=object)
        if len(part) != places or any(abs(v - first) > EQUAL * abs(v) for v in part.values()):
            yield shape, part


def local_jumps(expansion: Expansion, sets: Sets) -> dict[int, list[LocalJump]]:
    """For each set, the jumps that act on each of its qubits alike, beyond collective ones.

    Their rate matrix is what the dissipator has on one qubit, less what it has across two.
    """
    rows: dict[int, list[dict[tuple[String, int], dict[int, complex]]]] = defaultdict(list)
    for jump in expansion.jumps:
        columns: dict[int, dict[tuple[String, int], dict[int, complex]]] = defaultdict(dict)
        for (rest, ((k, counts),)), part in uneven_parts(jump, sets):
            places = {s: v for string, v in part.items() for s, _ in string if s in sets.home}
            columns[k][rest, counts.index(1)] = places
        for k, found in columns.items():
            rows[k].append(found)
    jumps = {}
    for k, members in rows.items():
        n, centred = len(sets.sets[k]), []
        for member in members:
            sites = sorted({site for column in member.values() for site in column})
            values = np.array([[column.get(s, 0) for column in member.values()] for s in sites])
            mean = values.sum(axis=0) / n
            spread = np.vstack([values - mean, np.sqrt(n - len(sites)) * mean]) / np.sqrt(n - 1)
            for row in fewest_rows(spread.astype(complex), FAINT * np.abs(spread).max()).tolist():
                centred.append({key: v for key, v in zip(member, row, strict=True) if v})
        jumps[k] = _few(centred)
    return jumps


def spin_jumps(
    expansion: Expansion, local: dict[int, list[LocalJump]], layout: Layout
) -> Iterator[Parts[Sparse]]:
    for collective in _few([*map(layout.sets.averaged, expansion.jumps)]):
        yield {f: layout.operator(part) for f, part in expansion.parts(collective).items()}
    for k, jumps in local.items():
        for vector in layout.spins[k].local_jumps():
            for parts in map(expansion.parts, jumps):
                yield {f: _on_spins(part, k, vector, layout) for f, part in parts.items()}


def _on_spins(jump: LocalJump, k: int, vector: Sequence[Sparse], layout: Layout) -> Sparse:
    terms = [layout.joined({rest: v}, {k: vector[a]}) for (rest, a), v in jump.items()]
    return cancelling_sum(terms, layout.levels)


def _few(jumps: list[dict[Key, complex]]) -> list[dict[Key, complex]]:
    """Add up the rates of proportional jumps.

    Compressing them further would turn σ₊ and σ₋ into X and Y, whose rounding links the sectors.
    """
    shapes: dict[Hashable, dict[Key, complex]] = {}
    rates: dict[Hashable, float] = defaultdict(float)
    for jump in filter(None, jumps):
        top = max(map(abs, jump.values()))
        lead = next(value for value in jump.values() if abs(value) > top / 2)
        shape = {key: value / lead for key, value in jump.items()}
        name = frozenset((key, complex(np.round(value, 14))) for key, value in shape.items())
        shapes.setdefault(name, shape)
        rates[name] += abs(lead) ** 2
    merged = [{k: v * rates[name] ** 0.5 for k, v in s.items()} for name, s in shapes.items()]
    return merged if len(merged) <= _FEW else fewest_jumps(merged)
