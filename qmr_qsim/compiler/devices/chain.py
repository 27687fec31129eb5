"""Recognise the circuits of a chain: bonds between neighbours, and jumps on single sites."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from typing import TypeAlias

import numpy as np

from ...arrays import Array, adjoint
from ...synthesis import CX, Gate, Gates, Loop, Measure, Reset, Single, cx_count, matrix_of
from ...synthesis.checks import NEGLIGIBLE, distance
from ...synthesis.circuits.gates import FROM_Z, wires_of
from ...synthesis.circuits.peephole import RUN_ACCURACY
from ...synthesis.isometries.two_qubit import ZZ, cartan
from ..program.program import Draft
from ..trotter.parallel import NotLocal, closed_runs

_COPIED, _MOVED = 1.5, 3.5
"""The CX gates that crossing an ancilla adds to an `Ising` bond, and to any other, on average."""


@dataclass(frozen=True, eq=False)
class Bond:
    sites: tuple[int, int]
    gates: Gates


@dataclass(frozen=True)
class Ising:
    """The bond exp(i angle ZZ)."""

    sites: tuple[int, int]
    angle: float


@dataclass(frozen=True, eq=False)
class Jump:
    """A channel on one site, whose gates end by resetting the ancilla."""

    site: int
    ancilla: int
    gates: Gates


@dataclass(frozen=True, eq=False)
class Repeat:
    times: int
    body: list[Piece]


Piece: TypeAlias = Single | Measure | Reset | Bond | Ising | Jump | Repeat


@dataclass(frozen=True)
class Chain:
    """The work that a program's circuits do along a chain, each figure for the worst circuit."""

    sites: tuple[int, ...]
    """The system's qubits, in their order along the chain, which the other fields follow."""
    bonds: tuple[float, ...]
    """The CX gates between each site and the next."""
    detours: tuple[float, ...]
    """The further CX gates if an ancilla lies between them."""
    jumps: tuple[float, ...]
    """The CX gates between each site and its ancilla."""
    resets: tuple[float, ...]
    """The resets of each site's ancilla. A site with none needs no ancilla."""
    measured: tuple[bool, ...]

    @classmethod
    def of(cls, drafts: Iterable[Draft]) -> Chain | None:
        work: Counter[tuple[str, tuple[int, ...]]] = Counter()
        sites: list[int] = []
        try:
            for draft in drafts:
                own: Counter[tuple[str, tuple[int, ...]]] = Counter()
                for key, amount in _work(pieces(draft.gates, draft.system_qubits), 1):
                    own[key] += round(2 * amount)
                work |= own
                supports = {on for _, on in work}
                sites = _in_line(set().union(*supports), {on for on in supports if len(on) == 2})
        except NotLocal:
            return None
        links = [tuple(sorted(pair)) for pair in pairwise(sites)]
        chain = cls(
            tuple(sites),
            tuple(work["bond", link] / 2 for link in links),
            tuple(work["detour", link] / 2 for link in links),
            tuple(work["jump", (site,)] / 2 for site in sites),
            tuple(work["reset", (site,)] / 2 for site in sites),
            tuple(work["measure", (site,)] > 0 for site in sites),
        )
        return chain if len(sites) > 1 and any(chain.bonds + chain.jumps) else None


def pieces(gates: Sequence[Gate], first_ancilla: int) -> list[Piece]:
    """The same channel in pieces. It raises `NotLocal` if a jump has several sites or ancillas."""
    found: list[Piece] = []
    growing: dict[int, Bond] = {}
    waiting: dict[int, list[Single]] = defaultdict(list)

    def add(piece: Piece, sites: Iterable[int]) -> None:
        for site in sites:
            found.extend(waiting.pop(site, ()))
            growing.pop(site, None)
        found.append(piece)

    for run in closed_runs(gates, first_ancilla):
        gate = run[0]
        if isinstance(gate, Loop):
            add(Repeat(gate.times, pieces(gate.body, first_ancilla)), range(first_ancilla))
            continue
        qubits = sorted(wires_of(run)[0])
        if qubits[0] >= first_ancilla and not wires_of(run)[1]:
            continue  # Ancillas that meet no site do nothing.
        if qubits[-1] >= first_ancilla:
            if len(qubits) != 2 or qubits[0] >= first_ancilla:
                raise NotLocal
            add(Jump(qubits[0], qubits[1], run), qubits[:1])
        elif isinstance(gate, Single):
            waiting[gate.qubit].append(gate)
        elif isinstance(gate, CX):
            a, b = qubits
            if a not in growing or growing[a] is not growing.get(b):
                add(bond := Bond((a, b), []), qubits)
                growing[a] = growing[b] = bond
            growing[a].gates.extend([*waiting.pop(a, ()), *waiting.pop(b, ()), gate])
        else:
            assert isinstance(gate, Measure | Reset)
            add(gate, qubits)
    found += [gate for singles in waiting.values() for gate in singles]
    return [part for piece in found for part in _as_ising(piece)]


def _as_ising(piece: Piece) -> list[Piece]:
    """A bond with one Cartan angle is exp(i angle ZZ) between one-qubit gates."""
    if not isinstance(piece, Bond) or cx_count(piece.gates) != 2:
        return [piece]
    if (form := _ising_form(matrix_of(piece.gates, piece.sites).tobytes())) is None:
        return [piece]
    before, angle, after = form
    sites = piece.sites
    return [*map(Single, sites, before), Ising(sites, angle), *map(Single, sites, after)]


@lru_cache(1 << 10)
def _ising_form(entries: bytes) -> tuple[list[Array], float, list[Array]] | None:
    matrix = np.frombuffer(entries, complex).reshape(4, 4)
    form = cartan(matrix)
    if np.sort(np.abs(form.angles))[1] > NEGLIGIBLE:
        return None
    axis = int(np.abs(form.angles).argmax())
    basis, angle = FROM_Z[axis + 1], float(form.angles[axis])
    before, after = [adjoint(basis) @ m for m in form.before], [m @ basis for m in form.after]
    rebuilt = np.kron(*after) * np.exp(1j * angle * ZZ) @ np.kron(*before)
    return (before, angle, after) if distance(rebuilt, matrix) <= RUN_ACCURACY else None


def _work(
    found: Iterable[Piece], times: int
) -> Iterator[tuple[tuple[str, tuple[int, ...]], float]]:
    for piece in found:
        if isinstance(piece, Repeat):
            yield from _work(piece.body, times * piece.times)
        elif isinstance(piece, Ising):
            yield ("bond", piece.sites), 2 * times
            yield ("detour", piece.sites), _COPIED * times
        elif isinstance(piece, Bond):
            yield ("bond", piece.sites), cx_count(piece.gates) * times
            yield ("detour", piece.sites), _MOVED * times
        elif isinstance(piece, Jump):
            yield ("jump", (piece.site,)), cx_count(piece.gates) * times
            yield ("reset", (piece.site,)), times
        else:
            yield ("measure" if isinstance(piece, Measure) else "gate", (piece.qubit,)), times


def _in_line(sites: set[int], links: set[tuple[int, ...]]) -> list[int]:
    """The sites in an order in which only neighbours are linked."""
    near: dict[int, set[int]] = {site: set() for site in sorted(sites)}
    for a, b in links:
        near[a].add(b)
        near[b].add(a)
    if any(len(others) > 2 for others in near.values()):
        raise NotLocal
    order: dict[int, None] = {}
    for end in (site for site, others in near.items() if len(others) < 2):
        ahead = {end}
        while ahead := {site for site in ahead if site not in order}:
            (site,) = ahead
            order[site], ahead = None, near[site]
    if len(order) < len(sites):
        raise NotLocal  # A ring has no end.
    return list(order)
