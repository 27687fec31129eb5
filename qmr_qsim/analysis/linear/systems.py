"""A model as dx/dt = A x, y = C x, in coordinates whose zeros already rule out a good deal."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import prod

import numpy as np
from scipy import sparse

from ... import limits
from ...algebra.paulis import Pauli, multiply
from ...arrays import Array, Sparse
from ...dynamics.liouvillian import Liouvillian
from ...dynamics.solver import reachable
from ...errors import LimitError
from ...model.model import Model
from ...model.operators.symbolic import collect
from ...model.states.parts import InitialState
from ...reduction.expansion import Expansion, table
from ...reduction.factors import listed
from ...reduction.passes.pauli.states import PauliMeans

_STRING_WORK = 4e6
"""Products of strings that are tried, in a few seconds, before the search is given up."""

_Sum = list[tuple[Pauli, complex]]


@dataclass(frozen=True, eq=False)
class System:
    model: Model
    matrix: Sparse
    seeds: dict[str, Array]
    """Rows for the "observables" and the "states", each as parts along the middle axis.

    A coordinate is a sum Re + Im, and −1/2 + √3/2 is recognised as exact only in parts.
    """
    norm: float
    """About the fastest rate or frequency."""

    @property
    def size(self) -> int:
        return int(self.matrix.shape[0])

    def rows(self, side: str) -> Array:
        return np.asarray(self.seeds[side].sum(axis=1))


def entry_system(model: Model, by: str) -> System:
    """On the entries of the density matrix that the observables see, or the states reach."""
    limits.SOLVER_ENTRIES.check(sum(n**2 for n in model.blocks), "The model reduces too little.")
    generator = Liouvillian.of(model)
    matrix, kept = generator.matrix, np.ones(generator.entries.count, dtype=bool)
    rows = {}
    for side, graph in (("observables", matrix), ("states", matrix.T)):
        seeds = (seed.sparse() for seed in getattr(model, side).values())
        rows[side] = generator.entries.rows([p for m in seeds for p in (m.real, 1j * m.imag)])
        rows[side].eliminate_zeros()
        if by in (side, "both"):
            kept &= reachable(graph, np.bincount(rows[side].indices, minlength=len(kept)) > 0)
    (indices,) = np.nonzero(kept)
    limits.SPARSE_ENTRIES.check(sum(found.shape[0] for found in rows.values()) * len(indices))
    parts = {
        side: found[:, indices].toarray().reshape(found.shape[0] // 2, 2, len(indices))
        for side, found in rows.items()
    }
    return System(model, sparse.csr_array(matrix[indices][:, indices]), parts, generator.norm)


def string_system(model: Model, most: int) -> System:
    """On the means of the Pauli strings that the observables reach, if there are at most `most`.

    Those of a chain of free fermions are few, though they generate a large algebra.
    """
    expansion = Expansion.of(model)
    hamiltonian, *jumps = (
        [(Pauli.of(string), value) for string, value in strings.items()]
        for strings in (expansion.hamiltonian, *expansion.jumps)
    )
    most = min(most, int(_STRING_WORK / (1 + len(hamiltonian) + sum(len(j) ** 2 for j in jumps))))
    seen = [{Pauli.of(s): v for s, v in o.strings.items()} for o in model.observables.values()]
    strings = list(dict.fromkeys(pauli for row in seen for pauli in row))
    known, derivatives = set(strings), []
    for pauli in strings:  # which grows as it is read
        if len(strings) > most:
            raise LimitError(f"the observables reach more than {most:,} Pauli strings.")
        derivatives.append(collect(_derivative(pauli, hamiltonian, jumps)))
        strings += [new for new in derivatives[-1] if new not in known]
        known.update(derivatives[-1])
    in_order: dict[Pauli, complex] = dict.fromkeys(strings, 1)
    coefficients, _ = table([in_order, *derivatives, *seen])
    matrix = sparse.csr_array(coefficients[1 : len(strings) + 1].real)
    means = [_means(strings, state) for state in model.states.values()]
    seeds = {
        "observables": coefficients[len(strings) + 1 :].real.toarray()[:, None],
        "states": np.reshape(means, (len(means), 1, len(strings))),
    }
    return System(model, matrix, seeds, float(abs(matrix).sum(axis=1).max(initial=0)))


def slowest_rate(model: Model) -> float:
    """About the rate of the slowest jump, or 0 if there are none."""
    sizes = (max(jump.sizes.values()) for jump in model.jumps)
    return float(min(sizes, default=0)) ** 2


def _derivative(
    pauli: Pauli, hamiltonian: _Sum, jumps: list[_Sum]
) -> Iterator[tuple[Pauli, complex]]:
    """L†(P), in which only strings that anticommute with P play a part."""
    for string, value in hamiltonian:
        if string.anticommutes(pauli):
            phase, product = multiply([string, pauli])
            yield product, 2j * phase * value
    for jump in jumps:
        signed = [(string, value, string.anticommutes(pauli)) for string, value in jump]
        for left, a, first in signed:
            for right, b, second in signed:
                if first or second:
                    phase, product = multiply([left, pauli, right])
                    yield product, (first + second) * phase * a.conjugate() * b


def _means(strings: list[Pauli], state: InitialState) -> Array:
    total = np.zeros(len(strings))
    for weight, parts in state.branches:
        means = [PauliMeans(listed(part, state.dims), state.dims) for part in parts]
        for mean in means:
            distinct = {(pauli.x & mean.mask, pauli.z & mean.mask) for pauli in strings}
            if len(distinct) * len(mean.listed.levels) > 10 * _STRING_WORK:
                raise LimitError(
                    "a state has too many amplitudes to take the means of the strings."
                )
        total += [weight * prod(mean.of(pauli).real for mean in means) for pauli in strings]
    return total
