"""Move a routed circuit, as it is, to the part of the device where it has the fewest faults.

Qiskit's own choice of that part looks at the errors of gates and readout. It does not see the
qubits decay while an ancilla is reset, nor how often a loop repeats its gates.
"""

from functools import cache
from itertools import islice

import numpy as np
import rustworkx as rx
from qiskit import QuantumCircuit

from ...arrays import Array
from .calibration import Calibration, tally

_MOST_PLACES = 20_000
_MOST_CALLS = 10**6
"""The search for places of the same shape stops at either of these."""


class Relocation:
    def __init__(self, calibration: Calibration) -> None:
        self.known, size = calibration, len(calibration.qubits)
        self.graph = rx.PyGraph(multigraph=False)
        self.graph.add_nodes_from(calibration.qubits)
        self.pairs = np.zeros((size, size))
        for a, near in calibration.couplers.items():
            self.pairs[a, list(near)] = list(near.values())
            self.graph.add_edges_from_no_data([(a, b) for b in near])
        self.decays = np.array([calibration.decay(qubit) for qubit in calibration.qubits])
        self._errors, self._places = cache(self._errors_of), cache(self._places_of)

    def moved(
        self, circuit: QuantumCircuit, seconds: float, system_qubits: int
    ) -> QuantumCircuit | None:
        """None if it is best where it is. Gates that are moved may point the wrong way."""
        work = tally(circuit)
        waits = self.known.waits(work, seconds, system_qubits)
        number = {qubit: k for k, qubit in enumerate(sorted(waits))}
        links = frozenset((number[min(on)], number[max(on)]) for _, on in work if len(on) == 2)
        if (
            not links
            or not self.known.couplers
            or not len(places := self._places(len(number), links))
        ):
            return None
        faults = sum(wait * self.decays[places[:, number[q]]] for q, wait in waits.items())
        for (name, on), times in work.items():
            columns = tuple(places[:, number[qubit]] for qubit in on)
            if len(on) == 2 or name in ("measure", "reset"):
                faults += times * (self.pairs if len(on) == 2 else self._errors(name))[columns]
        best = places[np.argmin(faults)].tolist()
        if best == list(number) or not 0 < np.min(faults) < np.inf:
            return None
        rest = iter(qubit for qubit in self.known.qubits if qubit not in best)
        wires = [best[number[q]] if q in number else next(rest) for q in self.known.qubits]
        moved = QuantumCircuit(*circuit.qregs, *circuit.cregs)
        moved.compose(circuit, wires, inplace=True)
        return moved

    def _errors_of(self, name: str) -> Array:
        known = self.known
        has = (known.has(name, q) and q not in known.dead_qubits for q in known.qubits)
        return np.array([known.error(name, (q,)) if ok else np.inf for q, ok in enumerate(has)])

    def _places_of(self, size: int, links: frozenset[tuple[int, int]]) -> Array:
        """Each row gives a qubit of the device to each qubit of a circuit with these links."""
        shape = rx.PyGraph(multigraph=False)
        shape.add_nodes_from(range(size))
        shape.add_edges_from_no_data(sorted(links))
        found = rx.vf2_mapping(
            self.graph, shape, id_order=False, subgraph=True, induced=False, call_limit=_MOST_CALLS
        )
        rows = (
            sorted(place.keys(), key=place.__getitem__) for place in islice(found, _MOST_PLACES)
        )
        dead = self.known.dead_qubits
        return np.array([row for row in rows if dead.isdisjoint(row)], dtype=int)
