"""The gates of a placed chain on the device's qubits, which need no routing.

Where an ancilla lies between two sites, one of them steps onto it for their bond. Since the ancilla
is in |0⟩, that takes two CX gates and no full swap, or one if the bond is exp(iθ ZZ) and needs only
a copy of Z. The site comes back when it is next needed. If that is for its jump, the way back and
the jump take two CX gates together.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ...arrays import PAULIS, Array, adjoint
from ...synthesis import (
    CX,
    Gates,
    Loop,
    Single,
    cx_count,
    inverse,
    matrix_of,
    pauli_rotation,
    relabel,
    simplify,
)
from ...synthesis.checks import NEGLIGIBLE, distance
from ...synthesis.circuits.peephole import RUN_ACCURACY
from ...synthesis.isometries.two_qubit import cartan, shed_diagonal
from ..program.program import Draft
from .chain import Bond, Ising, Jump, Piece, Repeat, pieces
from .placement import Placement


def placed_gates(draft: Draft, placement: Placement) -> Gates:
    return simplify(_Writer(placement).written(pieces(draft.gates, draft.system_qubits)))


@dataclass
class _Visit:
    """A site that has been copied or moved to an ancilla."""

    ancilla: int
    is_copy: bool
    owed: Array
    """The product of the site's one-qubit gates since then, which wait for its return."""

    def way_out(self, home: int) -> Gates:
        return [CX(home, self.ancilla), *([] if self.is_copy else [CX(self.ancilla, home)])]

    def way_back(self, home: int) -> Gates:
        return [*reversed(self.way_out(home)), Single(home, self.owed)]


class _Writer:
    def __init__(self, placement: Placement) -> None:
        self.placement, self.homes = placement, placement.homes
        self.gates: Gates = []
        self.away: dict[int, _Visit] = {}
        self.guests: dict[int, int] = {}
        """The site that is visiting each ancilla."""

    def written(self, found: Iterable[Piece]) -> Gates:
        """All sites begin and end at home, so that the gates can be the body of a loop."""
        for piece in found:
            if isinstance(piece, Ising):
                self._ising(piece)
            elif isinstance(piece, Bond):
                self._return(*piece.sites)
                self.gates += relabel(piece.gates, self._meet(piece.sites, is_copy=False))
            elif isinstance(piece, Jump):
                self._jump(piece)
            elif isinstance(piece, Repeat):
                self._return(*self.away)
                self.gates.append(Loop(piece.times, _Writer(self.placement).written(piece.body)))
            elif isinstance(piece, Single) and (visit := self.away.get(piece.qubit)):
                visit.owed = piece.matrix @ visit.owed
            else:
                self._return(piece.qubit)
                self.gates += relabel([piece], self.homes)
        self._return(*self.away)
        return self.gates

    def _return(self, *sites: int | None) -> None:
        for site in sites:
            if site in self.away:
                self.gates += self._end_visit(site)

    def _end_visit(self, site: int) -> Gates:
        visit = self.away.pop(site)
        del self.guests[visit.ancilla]
        return visit.way_back(self.homes[site])

    def _meet(self, sites: tuple[int, int], is_copy: bool) -> dict[int, int]:
        """Bring two sites to neighbouring qubits, and give those."""
        places = {site: self.homes[site] for site in sites}
        if (ancilla := self.placement.crossings.get(sites)) is None:
            return places
        site = next(site for site in sites if self.placement.ancillas.get(site) == ancilla)
        if self.guests.get(ancilla) != site:
            self._return(self.guests.get(ancilla), site)
            self.away[site], self.guests[ancilla] = _Visit(ancilla, is_copy, PAULIS[0]), site
            self.gates += self.away[site].way_out(self.homes[site])
        return places | {site: ancilla}

    def _ising(self, bond: Ising) -> None:
        """A copy of Z can stay, if the gates that are owed at most flip it."""
        for site in (site for site in bond.sites if site in self.away):
            visit = self.away[site]
            if not visit.is_copy or abs(bond.angle) * np.abs(visit.owed).min() > NEGLIGIBLE:
                self._return(site)
        places = self._meet(bond.sites, is_copy=True)
        owed = (self.away[site].owed for site in bond.sites if site in self.away)
        flips = sum(abs(matrix[0, 0]) < abs(matrix[0, 1]) for matrix in owed)
        angle = bond.angle if flips % 2 else -bond.angle
        self.gates += pauli_rotation(dict.fromkeys(places.values(), 3), angle)

    def _jump(self, jump: Jump) -> None:
        home, ancilla = self.homes[jump.site], self.placement.ancillas[jump.site]
        gates = relabel(jump.gates, {jump.site: home, jump.ancilla: ancilla})
        if self.guests.get(ancilla) != jump.site:
            self._return(self.guests.get(ancilla), jump.site)
            self.gates += gates
            return
        is_copy = self.away[jump.site].is_copy
        end = next(k for k, gate in enumerate(gates) if not isinstance(gate, Single | CX))
        joined = self._end_visit(jump.site) + gates[:end]
        short = _in_two_gates(matrix_of(joined, (home, ancilla)).tobytes(), is_copy)
        if short is not None and cx_count(short) < cx_count(joined):
            joined = relabel(short, (home, ancilla))
        self.gates += joined + gates[end:]


@lru_cache(1 << 10)
def _in_two_gates(entries: bytes, is_copy: bool) -> Gates | None:
    """Gates on a home and an ancilla that act as this unitary on the states of a visit.

    Any unitary on two qubits is some exp(iφ ZZ) and then two CX gates. On a copy that first factor
    is a phase, and with an empty home it turns the ancilla alone.
    """
    matrix = np.frombuffer(entries, complex).reshape(4, 4)
    form, phases = shed_diagonal(adjoint(matrix), cartan(adjoint(matrix)))
    turn: Gates = [] if is_copy else [Single(1, np.diag(phases[:2].conj()))]
    gates, states = turn + inverse(form.gates(0, 1)), [0, 3] if is_copy else [0, 1]
    miss = distance(matrix_of(gates, (0, 1))[:, states], matrix[:, states])
    return gates if miss <= RUN_ACCURACY else None
