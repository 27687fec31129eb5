"""Steps whose depth does not grow with a chain's length, though their channel stays the same.

Two things make a plain step deep. Terms that commute are applied in the order of their sites, so
each waits for the one before. And all jumps share their ancillas, so each waits for a reset.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

from ...synthesis import Branch, Gate, Gates, Loop, Measure, Reset, relabel
from ...synthesis.circuits.gates import wires_of
from ..program.program import Draft, Program
from .factors.factor import Factor


class NotLocal(Exception):
    """The gates lack the structure that a rearrangement relies on."""


def staggered(layer: Sequence[Factor]) -> list[Factor]:
    """Factors that commute, in groups on disjoint qubits, such as even bonds and then odd ones."""
    if any(factor.frame or factor.from_frame for factor in layer):
        return list(layer)  # whose order lets neighbours share a frame
    groups: dict[Factor, int] = {}
    taken: dict[int, int] = defaultdict(int)
    for factor in sorted(layer, key=lambda factor: sorted(factor.qubits)):
        blocked = 0
        for qubit in factor.qubits:
            blocked |= taken[qubit]
        groups[factor] = ~blocked & (blocked + 1)
        for qubit in factor.qubits:
            taken[qubit] |= groups[factor]
    # Where nothing can run side by side, as on the spokes of a star, the given order is kept.
    is_serial = len(set(groups.values())) == len(groups)
    return list(layer) if is_serial else sorted(layer, key=groups.__getitem__)


def closed_runs(gates: Sequence[Gate], first_ancilla: int) -> Iterator[Gates]:
    """Each gate or loop alone, but the gates from an ancilla's first use to its reset together."""
    run: Gates = []
    live, measured = set[int](), set[int]()
    for gate in gates:
        run.append(gate)
        if isinstance(gate, Loop):
            if live:
                raise NotLocal
        elif isinstance(gate, Reset):
            live.discard(gate.qubit)
        else:
            qubits, bits = wires_of([gate])
            live.update(qubit for qubit in qubits if qubit >= first_ancilla)
            if isinstance(gate, Measure) and live:
                measured.add(gate.bit)
            elif isinstance(gate, Branch) and not bits <= measured:
                raise NotLocal
        if not live:
            yield run
            run, measured = [], set()
    if run:
        raise NotLocal


def with_own_ancillas(program: Program, most_qubits: float) -> Program:
    """Each site's jumps get ancillas of their own, as far as the qubits allow.

    The program itself is returned if that changes nothing.
    """
    if program.method != "trotter" or all(
        _side_by_side(draft, most_qubits)[1] is draft.gates for draft in program.longest
    ):
        return program
    drafts = [replace(d, build=partial(_side_by_side, d, most_qubits)) for d in program.drafts]
    return replace(program, drafts=drafts)


def _side_by_side(draft: Draft, most_qubits: float) -> tuple[Gates, Gates]:
    """As `Draft.build` gives them, but with the preparation among the other gates."""
    first = draft.system_qubits
    read = (bit for terms in draft.readout.values() for _, bits in terms for bit in bits)
    if draft.shape[0] == first or max(read, default=0) >= first:
        return [], draft.gates
    wanted: set[tuple[int, int]] = set()

    def note(run: Gates) -> Gates:
        if any(isinstance(gate, Measure) and gate.bit != gate.qubit for gate in run):
            raise NotLocal
        site, ancillas = _owner(run, first)
        wanted.update((site, ancilla) for ancilla in ancillas)
        return run

    try:
        _rewritten(draft.gates, first, note)
    except NotLocal:
        return [], draft.gates
    # With too few qubits, neighbouring sites share a set of ancillas.
    sites, each = sorted({site for site, _ in wanted}), draft.shape[0] - first
    fits = first + len(wanted) <= most_qubits
    sets = len(sites) if fits else min(len(sites), int(most_qubits - first) // each)
    if sets < 2:
        return [], draft.gates
    share = {site: rank * sets // len(sites) for rank, site in enumerate(sites)}
    shared = sorted({(share[site], ancilla) for site, ancilla in wanted})
    numbers = {key: number for number, key in enumerate(shared, first)}

    def moved(run: Gates) -> Gates:
        site, ancillas = _owner(run, first)
        place = {ancilla: numbers[share[site], ancilla] for ancilla in ancillas}
        wires = {qubit: qubit for qubit in wires_of(run)[0]} | place
        return _with_bits(relabel(run, wires), wires) if place else run

    return [], _rewritten(draft.gates, first, moved)


def _owner(run: Gates, first_ancilla: int) -> tuple[int, list[int]]:
    """A run's first site, or −1 if it is too wide to run beside others, and its ancillas."""
    qubits = wires_of(run)[0]
    sites = [qubit for qubit in qubits if qubit < first_ancilla]
    is_narrow = 0 < len(sites) <= first_ancilla // 2
    return min(sites) if is_narrow else -1, [qubit for qubit in qubits if qubit >= first_ancilla]


def _rewritten(gates: Sequence[Gate], first: int, change: Callable[[Gates], Gates]) -> Gates:
    found: Gates = []
    for run in closed_runs(gates, first):
        if isinstance(loop := run[0], Loop):
            found.append(Loop(loop.times, _rewritten(loop.body, first, change)))
        else:
            found += change(run)
    return found


def _with_bits(gates: Sequence[Gate], bits: dict[int, int]) -> Gates:
    """An ancilla is measured into the bit of its own number, which must move with it."""
    found: Gates = []
    for gate in gates:
        if isinstance(gate, Measure):
            gate = Measure(gate.qubit, bits[gate.bit])
        elif isinstance(gate, Branch):
            arms = _with_bits(gate.if_zero, bits), _with_bits(gate.if_one, bits)
            gate = Branch(bits[gate.bit], *arms)
        found.append(gate)
    return found
