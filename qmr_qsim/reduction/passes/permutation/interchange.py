"""Find the sets of qubits that can be swapped without changing a list of expansions."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from .... import limits
from ....algebra.wedderburn import runs
from ....arrays import ROUNDING, groups
from ....model.model import Model
from ....model.operators.strings import Strings
from ....model.operators.symbolic import collect
from ....model.states.parts import Dicke, Gibbs
from ...expansion import MARK, Expansion, rate_entries, unmarked
from ...factors import factors

Marks: TypeAlias = tuple[tuple[int, Any], ...]
"""Pairs of a site and a label, such as that of a Pauli matrix, in order of site."""
Facts: TypeAlias = list[tuple[str, Mapping[Marks, complex]]]
"""Named operators or states, as coefficients of `Marks`, which a symmetry must not change."""

EQUAL = 1e-12
"""Coefficients that differ by this share are the same number, computed in two ways."""
_WIDE = 32
"""A jump with more strings than this is taken to be collective."""
_RATE_STRINGS = 300
"""Several wide jumps may be mixtures, so their rate matrix is built up to this size."""


class Swaps:
    def __init__(self, facts: Facts) -> None:
        self.facts = facts
        self.touching: dict[int, list[tuple[int, Marks, complex]]] = defaultdict(list)
        for owner, (_, coefficients) in enumerate(facts):
            for marks, value in coefficients.items():
                for site, _ in marks:
                    self.touching[site].append((owner, marks, value))

    def mismatches(self, i: int, j: int) -> Iterator[tuple[int, Marks, float]]:
        """What touches site j and changes when it swaps with site i, and by what share."""
        swap = {i: j, j: i}
        for owner, marks, value in self.touching[j]:
            swapped = tuple(sorted([(swap.get(site, site), mark) for site, mark in marks]))
            change = abs(self.facts[owner][1].get(swapped, 0) - value)
            if change > EQUAL * abs(value):
                yield owner, marks, change / abs(value)

    def refine(self, sets: Iterable[Sequence[int]]) -> list[list[int]]:
        """Split sets until any two sites of one can be swapped. Single sites are left out."""
        found = []
        for members in (group for sites in sets for group in self._alike(sites)):
            free = dict.fromkeys(members)
            for first in members:
                if first in free:
                    del free[first]
                    near = [site for site in self._candidates(first, free) if site in free]
                    equal = [site for site in near if not any(self.mismatches(first, site))]
                    for site in equal:
                        del free[site]
                    found.append(sorted([first, *equal]))
        return sorted(sites for sites in found if len(sites) > 1)

    def _alike(self, sites: Sequence[int]) -> list[list[int]]:
        """Sites with as many coefficients, of the same total size."""
        sizes = [[abs(value) for _, _, value in self.touching[site]] for site in sites]
        prints = np.array([[len(s), np.log(sum(s) or 1)] for s in sizes]).reshape(-1, 2)
        return [[sites[k] for k in group] for group in groups(runs(prints, 10 * EQUAL))]

    def _candidates(self, site: int, free: dict[int, None]) -> Iterable[int]:
        """Interchangeable sites share their neighbours, which in a lattice leaves few to try."""
        others = (
            s for _, marks, _ in self.touching[site] for s, _ in marks if s not in (site, MARK)
        )
        other = next(others, None)
        if other is None or len(self.touching[other]) > len(free):
            return free
        return sorted({s for _, marks, _ in self.touching[other] for s, _ in marks})

    def obstacle(self, qubits: Sequence[int]) -> str:
        """A term that keeps the largest set from growing, if one does."""
        members = max(self.refine([qubits]), key=len, default=[qubits[len(qubits) // 2]])
        i, degree = members[0], len(self.touching[members[0]])
        others = set(qubits).difference(members)
        near = sorted(others, key=lambda j: (abs(len(self.touching[j]) - degree), abs(j - i)))[:8]
        changes = {j: [*self.mismatches(i, j), *self.mismatches(j, i)] for j in near}
        if not (changes := {j: found for j, found in changes.items() if found}):
            return ""
        j = min(changes, key=lambda site: len(changes[site]))
        owner, marks = changes[j][0][0], unmarked(changes[j][0][1])[1]
        plain = all(mark in (1, 2, 3) for _, mark in marks)
        term = " ".join(f"{' XYZ'[m]}({s})" if plain else f"site {s}" for s, m in marks[:6])
        return f"swapping sites {i} and {j} changes {self.facts[owner][0]}, at {term}"


def interchangeable(
    expansion: Expansion, facts: Facts, candidates: Sequence[Sequence[int]]
) -> list[list[int]]:
    """The sets of qubits that can be permuted without changing the Hamiltonian or the facts.

    Exchange terms σ·σ inside a set are ignored, since they commute with every symmetric operator.
    """
    rest, exchange = _without_exchange(expansion.hamiltonian)
    sets = Swaps([("the Hamiltonian", rest), *facts]).refine(candidates)
    while True:
        home = {site: k for k, sites in enumerate(sets) for site in sites}
        across = {
            m: v for m, v in exchange.items() if home.get(m[-2][0], -1) != home.get(m[-1][0], -2)
        }
        if (finer := Swaps([("the Hamiltonian", across)]).refine(sets)) == sets:
            return sets
        sets = finer


def merging_leak(expansion: Expansion) -> float:
    """The rate that is lost by taking the Hamiltonian's nearly equal coefficients as equal."""
    sizes = np.unique(np.abs(list(expansion.hamiltonian.values())))
    gaps = np.diff(sizes)
    return 2 * float(gaps[gaps <= EQUAL * sizes[1:]].sum())


def _without_exchange(hamiltonian: Strings) -> tuple[Strings, Strings]:
    """Take J σ·σ out of each pair of qubits, where J is the coefficient of ZZ."""
    exchange: Strings = {
        s: v for s, v in hamiltonian.items() if [m for _, m in unmarked(s)[1]] == [3, 3]
    }
    removed = [
        ((*mark, (i, label), (j, label)), -value)
        for (*mark, (i, _), (j, _)), value in exchange.items()
        for label in (1, 2, 3)
    ]
    return collect([*hamiltonian.items(), *removed]), exchange


def dissipator_facts(expansion: Expansion) -> Facts:
    """The rate matrix over strings, which is the same for any list of jumps with one dissipator.

    A few wide jumps stay out of it, as its size would be quadratic. So few cannot turn into one
    another when a large set is permuted, so each must be symmetric alone.
    """
    wide = [jump for jump in expansion.jumps if len(jump) > _WIDE]
    affordable = len(wide) > 1 and len(set().union(*wide)) <= _RATE_STRINGS
    wide = wide if len(wide) < _WIDE / 4 and not affordable else []
    narrow = [jump for jump in expansion.jumps if not wide or len(jump) <= _WIDE]
    limits.TERMS.check(min(sum(len(jump) ** 2 for jump in narrow), len(set().union(*narrow)) ** 2))
    entries = {}
    for row, column, value in rate_entries(narrow, 10 * ROUNDING):
        left, right = dict(row), dict(column)
        marks = ((site, (left.get(site, 0), right.get(site, 0))) for site in sorted(left | right))
        entries[tuple(marks)] = value
    return [("the dissipator", entries), *(("a collective jump", jump) for jump in wide)]


def observable_facts(model: Model) -> Facts:
    return [(f"the observable {name}", o.strings) for name, o in model.observables.items()]


def state_facts(model: Model) -> Facts:
    facts: Facts = []
    for name, state in model.states.items():
        for _, parts in state.branches:
            marked: dict[Marks, complex] = {}
            kinds: dict[Hashable, int] = {}
            for k, factor in enumerate(factors(parts, model.dims)):
                if len(factor.sites) == 1 and not isinstance(factor, Dicke | Gibbs):
                    if model.dims[site := factor.sites[0]] == 2:
                        kind = (factor.qubit_matrix.round(14) + 0j).tobytes()
                        marked[((site, kinds.setdefault(kind, len(kinds)) + 4),)] = 1
                    continue
                marked |= {((site, -1 - k),): 1 for site in factor.sites}
                if isinstance(factor, Gibbs):
                    facts.append((f"the state {name}", factor.hamiltonian.strings))
                elif not isinstance(factor, Dicke):
                    facts.append((f"the state {name}", _entries(factor)))
            facts.append((f"the state {name}", marked))
    return facts


def _entries(factor: Any) -> dict[Marks, complex]:
    levels = factor.levels
    if factor.values.ndim == 1:
        codes, values = levels, factor.values
    else:
        entries = sparse.coo_array(factor.values)
        limits.AMPLITUDES.check(entries.nnz)
        codes, values = levels[entries.row] * (levels.max() + 1) + levels[entries.col], entries.data
    return {
        tuple((site, code + 4) for site, code in zip(factor.sites, row, strict=True) if code): value
        for row, value in zip(codes.tolist(), values.tolist(), strict=True)
        if value
    }
