"""Gates in which one ancilla carries a parity along the chain, with that ancilla as a bond."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import reduce

import numpy as np

from ...arrays import Array
from ...errors import InputError, LimitError
from ...synthesis import Gate, Gates, Reset, kraus_of
from ...synthesis.circuits.gates import wires_of
from .basis import transfer_matrix
from .encoding import Chain
from .relay import Leg, Relay
from .stages import check_support

_FRESH = np.array([1.0, 1.0, 0.0, 0.0])
"""The coordinates of an ancilla in |0⟩."""
_ROUNDING = 1e-10
_NO_CARRIER = "a jump acts on too many sites at once."


@dataclass
class _Segment:
    sites: set[int] = field(default_factory=set)
    gates: Gates = field(default_factory=list)


def relay(run: Gates, registers: Sequence[Sequence[int]], chain: Chain) -> Relay:
    """Every ancilla must start in |0⟩ and be reset, and hand on no more than a bit."""
    site_of = {qubit: site for site, register in enumerate(registers) for qubit in register}
    segments = _segments(run, site_of)
    places = [[chain.places[site] for site in segment.sites] for segment in segments]
    spans = [range(min(own), max(own) + 1) for own in places]
    is_leftwards = spans[0].start > spans[-1].start
    if spans != sorted(spans, key=lambda span: span.start, reverse=is_leftwards):
        raise LimitError(_NO_CARRIER)
    sites, tensors = np.argsort(chain.places).tolist(), []
    live, bond = list[int](), np.ones((1, 1))
    for segment, span in zip(segments, spans, strict=True):
        own = [sites[place] for place in span]
        dims = tuple(chain.dims[site] for site in own)
        check_support(dims)
        qubits = [qubit for site in own for qubit in registers[site]]
        later = _still_live(segment.gates, live, site_of)
        tensor = np.tensordot(bond, _tensor(segment.gates, qubits, dims, live, later), 1)
        live, bond = later, _rows(tensor.reshape(-1, tensor.shape[3]))
        tensors.append(tensor @ bond.T if live else tensor)
    # Coherence of the ancilla that no later gate can turn into anything is left out of the bond.
    for k in range(len(tensors) - 1, 0, -1):
        if len(bond := _rows(tensors[k].reshape(len(tensors[k]), -1).T)) > 2:
            raise LimitError(_NO_CARRIER)
        tensors[k - 1], tensors[k] = tensors[k - 1] @ bond.T, np.tensordot(bond, tensors[k], 1)
    turned = (tensor.swapaxes(0, 3) if is_leftwards else tensor for tensor in tensors)
    return Relay(map(Leg, spans, turned), chain.sizes)


def _rows(matrix: Array) -> Array:
    """An orthonormal basis for the rows."""
    _, weights, rows = np.linalg.svd(matrix, full_matrices=False)
    return np.asarray(rows[weights > _ROUNDING * weights[0]])


def _segments(run: Gates, site_of: Mapping[int, int]) -> list[_Segment]:
    """The gates, cut wherever no site has gates on both sides."""
    touched = [{site_of[q] for q in _qubits(gate) if q in site_of} for gate in run]
    is_lone = [len(qubits) == 1 and qubits <= site_of.keys() for qubits in map(_qubits, run)]
    last = {site: k for k, sites in enumerate(touched) if not is_lone[k] for site in sites}
    segments, owners, end = [_Segment()], dict[int, _Segment](), 0
    waiting: dict[int, Gates] = defaultdict(list)
    for k, (gate, sites) in enumerate(zip(run, touched, strict=True)):
        if is_lone[k]:
            # A gate on one site alone goes with the other gates of that site.
            (site,) = sites
            (owners[site].gates if site in owners else waiting[site]).append(gate)
            continue
        if sites and segments[-1].sites and k > end:
            segments.append(_Segment())
        for site in sites:
            segments[-1].gates += waiting.pop(site, [])
            owners[site], end = segments[-1], max(end, last[site])
        segments[-1].sites |= sites
        segments[-1].gates.append(gate)
    if waiting:
        raise LimitError(_NO_CARRIER)
    return segments


def _qubits(gate: Gate) -> set[int]:
    return wires_of([gate])[0]


def _still_live(gates: Gates, before: Sequence[int], site_of: Mapping[int, int]) -> list[int]:
    live = set(before)
    for gate in gates:
        ancillas = _qubits(gate) - site_of.keys()
        live = live - ancillas if isinstance(gate, Reset) else live | ancillas
    return sorted(live)


def _tensor(
    gates: Gates, qubits: list[int], dims: tuple[int, ...], before: list[int], after: list[int]
) -> Array:
    """By the coordinates of the ancillas before, the sites after and before, the ancillas after."""
    ancillas = sorted({*before, *after})
    check_support([*dims, *[2] * len(ancillas)])
    try:
        kraus = kraus_of(gates, ancillas + qubits)
    except InputError:
        raise LimitError(_NO_CARRIER) from None
    action = np.einsum("kai,kbj->abij", kraus, kraus.conj()).reshape(kraus[0].size, -1)
    matrix = transfer_matrix(action, (2,) * len(ancillas) + dims)
    one: Array = np.ones((1, 1))
    fresh = reduce(np.kron, (np.eye(4) if q in before else _FRESH[:, None] for q in ancillas), one)
    traced = reduce(np.kron, (np.eye(4, 4 if q in after else 1) for q in ancillas), one)
    split = matrix.reshape(len(fresh), -1, len(fresh), len(matrix) // len(fresh))
    return np.asarray(np.einsum("asbt,bl,ar->lstr", split, fresh, traced, optimize=True))
