"""Run circuits on the tensor network, resets included, for the means of their readouts.

A circuit is a first stage with its preparation, the body of its loop many times, and a last stage.
Its state moves forwards and its readout backwards until they meet, as in `solver`. Circuits that
begin alike share the first part of that work, and those that end alike share the second.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import reduce
from itertools import groupby
from typing import TypeAlias

import numpy as np

from ... import limits
from ...arrays import PAULIS, Array, adjoint
from ...errors import LimitError
from ...model.states.parts import Amplitudes
from ...progress import announce
from ...synthesis import Branch, Gate, Gates, Loop, Measure, Single
from ...synthesis.circuits.gates import wires_of
from .convergence import Run
from .encoding import Chain
from .fusion import Block, blocks, channel
from .matrix_product import MatrixProduct, Traces
from .stages import Stage, chain_order

Readout: TypeAlias = Mapping[int, Sequence[tuple[float, Sequence[int]]]]
"""For each number of a value, the terms (c, bits) that add c × the mean parity of those bits."""
_Term: TypeAlias = tuple[float, tuple[tuple[int, bytes], ...]]
"""A coefficient, and the entries of a one-qubit matrix for each of some qubits."""
_Path: TypeAlias = tuple[int, ...]
"""The numbers of some stages, in time order."""
_SAME = 12
"""Readouts that agree to this many decimals are evolved once."""


@dataclass(eq=False)
class _Ending:
    """The circuits that differ only in their first stage and their readout."""

    observables: dict[tuple[_Term, ...], list[MatrixProduct]] = field(default_factory=dict)
    shares: list[tuple[int, tuple[_Term, ...], float, int]] = field(default_factory=list)
    """A first stage, an observable, a weight, and the number of the value that they add to."""


class CircuitNetwork:
    """`registers` are the qubits of each site, and all other qubits are ancillas.

    States move forwards only if the prepared ones are `local`, as `has_local_states` explains.
    """

    def __init__(
        self,
        circuits: Iterable[tuple[Sequence[Gate], Readout]],
        count: int,
        registers: Sequence[Sequence[int]],
        local: bool,
    ) -> None:
        self.registers, self.local = [register for register in registers if register], local
        self.site_of = {q: site for site, register in enumerate(self.registers) for q in register}
        self.constants = np.zeros(count)
        self._numbers: dict[Hashable, int] = {}
        self._blocks: list[list[Block]] = []
        sums: dict[tuple[_Path, int], list[_Term]] = defaultdict(list)
        for gates, readout in circuits:
            dynamics, measured = _without_readout(gates)
            path = self._path(dynamics)
            for number, terms in readout.items():
                self.constants[number] += sum(c for c, bits in terms if not bits)
                sums[path, number] += [self._term(c, bits, measured) for c, bits in terms if bits]
        longest = max((path for path, _ in sums), key=len)
        usual = (block for k in {*longest[1:]} or longest for block in self._blocks[k])
        coupled = (block.sites for block in usual if not block.is_wide)
        has_carrier = any(block.is_wide for found in self._blocks for block in found)
        dims = [1 << len(register) for register in self.registers]
        self.chain = Chain(dims, chain_order(len(dims), coupled, as_numbered=has_carrier))
        self.zeros = self.chain.state(
            Amplitudes(range(k, k + 1), {(0,): 1}) for k in range(len(dims))
        )
        self.stages = [
            Stage((channel(block, self.registers, self.chain) for block in found), self.chain.sizes)
            for found in self._blocks
        ]
        self.endings: dict[_Path, _Ending] = defaultdict(_Ending)
        for (path, number), products in sorted(sums.items(), key=lambda item: -len(item[0][0])):
            if weight := max((abs(c) for c, _ in products), default=0):
                key = tuple((round(c / weight, _SAME), factors) for c, factors in products)
                ending = self.endings[path[1:]]
                if key not in ending.observables:
                    ending.observables[key] = self._observable(key)
                ending.shares.append((path[0], key, weight, number))

    def values(self, run: Run) -> Array:
        values, reached = self.constants.copy(), dict[_Path, MatrixProduct]()
        for done, (path, ending) in enumerate(self.endings.items()):
            announce(
                f"Tensor network, run {run.number + 1}: time {done + 1} of {len(self.endings)}"
            )
            firsts = list(dict.fromkeys(first for first, *_ in ending.shares))
            states, observables = self._met(firsts, path, ending.observables, reached, run)
            traces = dict(zip(firsts, map(Traces, states), strict=True))
            for first, key, weight, number in ending.shares:
                parts = observables[key]
                parts = parts if self.local else run.backwards(parts, self.stages[first])
                values[number] += weight * sum(map(traces[first].expectation, parts))
        return values

    def _met(
        self,
        firsts: list[int],
        path: _Path,
        observables: dict[tuple[_Term, ...], list[MatrixProduct]],
        reached: dict[_Path, MatrixProduct],
        run: Run,
    ) -> tuple[list[MatrixProduct], dict[tuple[_Term, ...], list[MatrixProduct]]]:
        """The states and observables where they meet. `reached` keeps states for other paths."""
        if not self.local:
            states, start = [self.zeros] * len(firsts), 0
        else:
            for first in (first for first in firsts if (first,) not in reached):
                (reached[first,],) = run.forwards([self.zeros], self.stages[first])
            depths = sorted({len(key) - 1 for key in reached}, reverse=True)
            start = next(k for k in depths if all((f, *path[:k]) in reached for f in firsts))
            start = min(start, len(path))
            states = [reached[first, *path[:start]] for first in firsts]
        stop, forks = len(path), [len(other) - 1 for other in self.endings]
        while start < stop:
            forwards = sum(state.cost for state in states) if self.local else np.inf
            backwards = sum(part.cost for parts in observables.values() for part in parts)
            run.check_work((stop - start) * min(forwards, backwards))
            if forwards < backwards * max(1, sum(fork > start for fork in forks)):
                states = run.forwards(states, self.stages[path[start]])
                if start and start not in forks:
                    for first in firsts:
                        reached.pop((first, *path[:start]), None)
                start += 1
                reached |= {(f, *path[:start]): s for f, s in zip(firsts, states, strict=True)}
            else:
                stop -= 1
                stage = self.stages[path[stop]]
                observables = {key: run.backwards(o, stage) for key, o in observables.items()}
        return states, observables

    def _path(self, gates: Sequence[Gate]) -> _Path:
        path = [] if gates and not isinstance(gates[0], Loop) else [self._number([])]
        for is_loop, run in groupby(gates, lambda gate: isinstance(gate, Loop)):
            parts = list(run)
            for loop in parts if is_loop else [Loop(1, parts)]:
                assert isinstance(loop, Loop)
                limits.NETWORK_STEPS.check(loop.times, "Allow a larger error.")
                path += [self._number(loop.body)] * loop.times
        return tuple(path)

    def _number(self, gates: Sequence[Gate]) -> int:
        if (key := _spelled(gates)) not in self._numbers:
            self._numbers[key] = len(self._blocks)
            self._blocks.append(blocks(gates, self.site_of))
        return self._numbers[key]

    def _term(self, c: float, bits: Sequence[int], measured: dict[int, tuple[int, Array]]) -> _Term:
        if any(bit not in measured or measured[bit][0] not in self.site_of for bit in bits):
            raise LimitError("a readout uses the bit of an ancilla, or one measured on the way.")
        return c, tuple(
            (q, (m.round(_SAME) + 0).tobytes()) for q, m in map(measured.__getitem__, bits)
        )

    def _observable(self, terms: Sequence[_Term]) -> list[MatrixProduct]:
        products = []
        for c, factors in terms:
            matrices = {q: np.frombuffer(entries, complex).reshape(2, 2) for q, entries in factors}
            on_sites = [
                (
                    [site],
                    reduce(np.kron, (matrices.get(q, PAULIS[0]) for q in self.registers[site])),
                )
                for site in {self.site_of[qubit] for qubit in matrices}
            ]
            products.append((c, on_sites))
        return self.chain.observable(products)


def _without_readout(gates: Sequence[Gate]) -> tuple[Gates, dict[int, tuple[int, Array]]]:
    """The gates before the last one-qubit gates, and the qubit and matrix that each bit measures.

    What is left is the same for all the bases in which one state is measured.
    """
    kept: Gates = []
    busy, bits, matrices = set[int](), dict[int, int](), dict[int, Array]()
    for gate in reversed(gates):
        if not isinstance(gate, Measure | Single) or gate.qubit in busy:
            kept.append(gate)
            busy |= wires_of([gate])[0]
        elif isinstance(gate, Measure):
            bits[gate.bit], matrices[gate.qubit] = gate.qubit, PAULIS[3]
        elif gate.qubit in matrices:
            matrices[gate.qubit] = adjoint(gate.matrix) @ matrices[gate.qubit] @ gate.matrix
    return kept[::-1], {bit: (qubit, matrices[qubit]) for bit, qubit in bits.items()}


def _spelled(gates: Sequence[Gate]) -> Hashable:
    """A key that is equal for equal gates."""
    return tuple(
        (gate.qubit, gate.matrix.tobytes())
        if isinstance(gate, Single)
        else (gate.bit, _spelled(gate.if_zero), _spelled(gate.if_one))
        if isinstance(gate, Branch)
        else gate
        for gate in gates
    )
