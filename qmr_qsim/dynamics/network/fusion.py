"""Gates as channels on a few sites of the system, with their ancillas contracted away."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ... import limits
from ...errors import InputError, LimitError
from ...synthesis import CX, Gate, Gates, Reset, Single, kraus_of
from ...synthesis.circuits.gates import wires_of
from .basis import transfer_matrix
from .carrier import relay
from .encoding import Chain
from .relay import Relay
from .stages import Channel, check_support

_ROUTED = "an ancilla is not reset where its work ends, or moves about as it does on a device."


@dataclass(eq=False)
class Block:
    """Gates that together are a channel on `sites`."""

    sites: set[int]
    runs: list[Gates] = field(default_factory=list)
    """Each begins and ends with all its ancillas in |0⟩."""

    @property
    def is_wide(self) -> bool:
        """A wide block is one run, in which an ancilla goes along the chain."""
        return not limits.NETWORK_TERM_LEVELS.allows(2 ** len(self.sites))


def blocks(gates: Sequence[Gate], site_of: Mapping[int, int]) -> list[Block]:
    """Few and small blocks, in time order. A qubit that belongs to no site is an ancilla."""
    found: list[Block] = []
    latest: dict[int, Block] = {}
    for run in _closed_runs(gates, site_of):
        sites = {site_of[qubit] for qubit in wires_of(run)[0] if qubit in site_of}
        before = list(dict.fromkeys(latest[site] for site in sorted(sites) if site in latest))
        if len(before) == 1 and sites <= before[0].sites and not before[0].is_wide:
            block = before[0]
        else:
            block = Block(sites)
            for inner in () if block.is_wide else before:
                if inner.sites <= sites and all(latest[site] is inner for site in inner.sites):
                    block.runs += inner.runs
                    inner.runs = []
            found.append(block)
            latest |= dict.fromkeys(sites, block)
        if block.runs and _is_unitary(run) and _is_unitary(block.runs[-1]):
            block.runs[-1] += run
        else:
            block.runs.append(run)
    return [block for block in found if block.runs and block.sites]


def _is_unitary(run: Gates) -> bool:
    """Any other run ends with a reset."""
    return isinstance(run[-1], Single | CX)


def _closed_runs(gates: Sequence[Gate], site_of: Mapping[int, int]) -> Iterator[Gates]:
    """Each gate alone, but those from an ancilla's first use to its reset together."""
    run: Gates = []
    live, touched = set[int](), set[int]()
    for gate in gates:
        qubits = wires_of([gate])[0]
        ancillas = {qubit for qubit in qubits if qubit not in site_of}
        if isinstance(gate, Single | CX) and not ancillas and qubits.isdisjoint(touched):
            yield [gate]
            continue
        run.append(gate)
        touched |= qubits
        live = live - ancillas if isinstance(gate, Reset) else live | ancillas
        if not live:
            yield run
            run, touched = [], set()
    if run:
        raise LimitError(_ROUTED)


def channel(block: Block, registers: Sequence[Sequence[int]], chain: Chain) -> Channel | Relay:
    if block.is_wide:
        return relay(block.runs[0], registers, chain)
    sites = chain.in_order(block.sites)
    dims = tuple(chain.dims[site] for site in sites)
    check_support(dims)
    qubits, total = [qubit for site in sites for qubit in registers[site]], None
    for run in block.runs:
        try:
            kraus = kraus_of(run, qubits)
        except InputError:
            raise LimitError(_ROUTED) from None
        action = np.einsum("kai,kbj->abij", kraus, kraus.conj()).reshape(kraus[0].size, -1)
        total = action if total is None else action @ total
    assert total is not None
    return Channel(tuple(chain.places[site] for site in sites), transfer_matrix(total, dims))
