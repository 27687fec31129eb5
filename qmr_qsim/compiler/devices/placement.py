"""Place a chain on a device's lattice, with an ancilla beside each site that has jumps.

The sites follow a path of live couplers. An ancilla is a spare neighbour of its site, as on a
square grid, or lies on the path between two sites, as on a line. Heavy-hex takes some of each.
A beam search grows the path site by site, and keeps the paths with the fewest expected faults.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from math import ceil
from typing import NamedTuple

from .calibration import Calibration
from .chain import Chain

_WIDTH, _EACH = 128, 3
"""The paths that are kept, in all and for each last qubit."""
_THRIFTS = (0, 0.25, 2)
"""Cheap paths may wall off qubits that a long chain needs. So later attempts charge for each qubit
that is out of reach this many times the mean cost of a site."""
_NONE = -1


@dataclass(frozen=True)
class Placement:
    """Qubits of the device, by the system's qubits."""

    homes: dict[int, int]
    ancillas: dict[int, int]
    crossings: dict[tuple[int, int], int]
    """The ancilla between two bonded sites, the lower first, if they are not neighbours."""


class _Path(NamedTuple):
    cost: float
    homes: tuple[int, ...]
    ancillas: tuple[int, ...]
    crossings: tuple[int, ...]
    """For each site, the ancilla between it and the one before."""
    used: int
    """Bit q is set if qubit q is a home or an ancilla."""


def placements(
    chain: Chain, calibration: Calibration, most_qubits: float, per_gate: float
) -> list[Placement]:
    """The best found with an ancilla for each site, and with ancillas that two sites may share.

    Sharing takes fewer qubits and gates, but two resets in a row. Each two-qubit gate is charged
    `per_gate` on top of its error.
    """
    found: list[Placement] = []
    for share in (1, 2) if sum(map(bool, chain.resets)) > 1 else (1,):
        beam = _Beam(chain, calibration, share, most_qubits, per_gate)
        best = next(filter(None, map(beam.best, _THRIFTS)), None)
        if best and best not in found:
            found.append(best)
    return found


class _Beam:
    def __init__(
        self, chain: Chain, known: Calibration, share: int, most_qubits: float, per_gate: float
    ) -> None:
        self.chain, self.share, self.most_qubits = chain, share, most_qubits
        self.near = {
            qubit: {other: error + per_gate for other, error in near.items()}
            for qubit, near in known.couplers.items()
        }
        gate, reset = known.usual_seconds
        gates = 2 * max(chain.bonds) + max(chain.detours) + share * max(chain.jumps)
        seconds = gate * gates + reset * share * max(chain.resets)
        self.waiting = {q: seconds * known.decay(q) for q in self.near}
        self.reading = {q: known.error("measure", (q,)) for q in self.near}
        self.resetting = {q: known.error("reset", (q,)) for q in self.near if known.has("reset", q)}

    def best(self, thrift: float) -> Placement | None:
        sites, paths = self.chain.sites, [_Path(0, (), (), (), 0)]
        for k in range(len(sites)):
            longer = sorted(new for path in paths for new in self._extended(path, k))
            paths, ends, need = [], Counter[int](), self._still_needed(k)
            if thrift and longer:
                price, whole = thrift * longer[0].cost / (k + 1), len(self.near)
                longer.sort(key=lambda path: path.cost - price * self._room(path, whole))
            for path in longer:
                # Which start has room for the chain shows only once the path has a direction.
                if k > 1 and len(paths) == _WIDTH:
                    break
                if (k < 1 or ends[path.homes[-1]] < _EACH) and self._has_room(path, need):
                    paths.append(path)
                    ends[path.homes[-1]] += 1
            if not paths:
                return None
        _, homes, ancillas, crossings, _ = min(paths)
        links = ((min(pair), max(pair)) for pair in pairwise(sites))
        return Placement(
            dict(zip(sites, homes, strict=True)),
            {site: q for site, q in zip(sites, ancillas, strict=True) if q != _NONE},
            {link: q for link, q in zip(links, crossings[1:], strict=True) if q != _NONE},
        )

    def _extended(self, path: _Path, k: int) -> Iterator[_Path]:
        chain = self.chain
        for home, crossing, cost in self._next_homes(path, k):
            cost += path.cost + self.waiting[home] + chain.measured[k] * self.reading[home]
            homes, crossings = (*path.homes, home), (*path.crossings, crossing)
            used = path.used | 1 << home
            if not chain.resets[k]:
                yield _Path(cost, homes, (*path.ancillas, _NONE), crossings, used)
                continue
            # A qubit that is crossed must be the ancilla of one of the two sites, and so be reset.
            is_bound = crossing != _NONE and crossing != path.ancillas[-1]
            for q in (crossing,) if is_bound else self.near[home]:
                if self._can_serve(path, q):
                    jumps = (
                        chain.jumps[k] * self.near[home][q] + chain.resets[k] * self.resetting[q]
                    )
                    yield _Path(cost + jumps, homes, (*path.ancillas, q), crossings, used | 1 << q)

    def _next_homes(self, path: _Path, k: int) -> Iterator[tuple[int, int, float]]:
        """Each with the qubit that is crossed to reach it, and the faults of the bond."""
        if not k:
            yield from ((qubit, _NONE, 0.0) for qubit in self.near)
            return
        bond, detour = self.chain.bonds[k - 1], self.chain.detours[k - 1]
        for qubit, first in self.near[path.homes[-1]].items():
            if not path.used >> qubit & 1:
                yield qubit, _NONE, bond * first
            is_own = qubit == path.ancillas[-1]
            if is_own or (self.chain.resets[k] and self._can_serve(path, qubit)):
                for home, second in self.near[qubit].items():
                    if not path.used >> home & 1:
                        carried, across = (first, second) if is_own else (second, first)
                        yield home, qubit, detour * carried + bond * across

    def _can_serve(self, path: _Path, qubit: int) -> bool:
        is_free = not path.used >> qubit & 1 or 0 < path.ancillas.count(qubit) < self.share
        return is_free and qubit in self.resetting

    def _still_needed(self, k: int) -> int:
        """The further qubits that the sites after site k take, if one shares an earlier ancilla."""
        later = self.chain.resets[k + 1 :]
        return len(later) + ceil((sum(map(bool, later)) - self.share + 1) / self.share)

    def _has_room(self, path: _Path, need: int) -> bool:
        return path.used.bit_count() + need <= self.most_qubits and self._room(path, need) >= need

    def _room(self, path: _Path, enough: int) -> int:
        """The free qubits within reach of the path's end, counted until there are enough."""
        tip, seen, room = path.homes[-1], path.used, 0
        edge = [tip, *(q for q in self.near[tip] if q in path.ancillas)]
        while edge and room < enough:
            for qubit in self.near[edge.pop()]:
                if not seen >> qubit & 1:
                    seen, room = seen | 1 << qubit, room + 1
                    edge.append(qubit)
        return room
