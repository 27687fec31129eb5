"""A generator as tables of coefficients, and their averages over permutations of qubits."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from math import fsum, sqrt
from typing import TypeAlias

from ....arrays import ROUNDING
from ....model.drives.coefficient import Scalar
from ....model.model import Model
from ....model.operators.local import Local, normalised
from ....model.operators.symbolic import collect
from ....model.operators.terms import Term, Terms
from ...parts import Parts, parts_of
from ..permutation.interchange import EQUAL, Swaps
from .changes import Norms

Table: TypeAlias = dict[Term, complex]
Sets: TypeAlias = Sequence[Sequence[int]]


@dataclass(frozen=True, eq=False)
class Couplings:
    hamiltonian: Parts[Table]
    rates: Parts[Table]
    """The rate of each jump on a single qubit, under the jump's one coefficient."""
    collective: list[Parts[Table]]
    """The terms of each other jump."""

    @classmethod
    def of(cls, model: Model, classes: Sets) -> Couplings:
        matrices, home = _Matrices(), homes(classes)
        hamiltonian = {
            f: _with_same_fields(matrices.merged(part), classes, model.dims)
            for f, part in parts_of(model.generator.hamiltonian).items()
        }
        rates: dict[Scalar, Table] = {}
        collective: list[Parts[Table]] = []
        for jump in model.generator.jumps:
            parts = parts_of(jump)
            if len(parts) == len(jump.sites) == 1 and jump.sites[0] in home:
                ((f, part),) = parts.items()
                scale, local = normalised(part.on(jump.sites))
                if local is not None:
                    table, term = rates.setdefault(f, {}), ((jump.sites, local),)
                    table[term] = table.get(term, 0) + abs(scale) ** 2
            else:
                collective.append({f: matrices.merged(part) for f, part in parts.items()})
        return cls(hamiltonian, rates, collective)

    @property
    def tables(self) -> list[Parts[Table]]:
        return [self.hamiltonian, self.rates, *self.collective]

    def averaged(self, sets: Sets) -> Couplings:
        """The average over all permutations within the sets, which must map terms to terms."""
        home = homes(sets)
        hamiltonian, rates, *collective = (
            {f: _averaged(table, home) for f, table in parts.items()} for parts in self.tables
        )
        return Couplings(hamiltonian, rates, [*collective])

    def operators(self, dims: tuple[int, ...]) -> tuple[Parts[Terms], Sequence[Parts[Terms]]]:
        """The Hamiltonian and the jumps."""
        local: list[Parts[Table]] = [
            {f: {term: sqrt(rate.real)}}
            for f, own in self.rates.items()
            for term, rate in own.items()
        ]
        hamiltonian, *jumps = (
            {f: Terms(collect(table.items()), dims) for f, table in parts.items()}
            for parts in (self.hamiltonian, *self.collective, *local)
        )
        return hamiltonian, jumps


def _with_same_fields(table: Table, classes: Sets, dims: tuple[int, ...]) -> Table:
    """The qubits of a class get the same fields in X, Y and Z, with 0 for a missing one."""
    home = homes(classes)
    own = [term for term in table if len(term) == 1 and term[0][0][0] in home]
    fields = Terms.of_strings(Terms({t: table.pop(t) for t in own}, dims).strings, dims)
    axes = dict.fromkeys((home[site], axis) for t in fields.products for (site,), axis in t)
    for k, axis in axes:
        for term in ((((site,), axis),) for site in classes[k]):
            table[term] = fields.products.get(term, 0)
    return table


def coupled_alike(model: Model) -> list[list[int]]:
    """The classes of qubits that the Hamiltonian joins to the same sites, by the same matrices.

    A hub is alone in its class, and so is each site of a chain. Such sites are left out.
    """
    operators = model.generator.operators
    factors = (sites for operator in operators for term in operator.products for sites, _ in term)
    joined = {site for sites in factors if len(sites) > 1 for site in sites}
    qubits = [site for site, size in enumerate(model.dims) if size == 2 and site not in joined]
    parts = map(_Matrices().merged, model.generator.hamiltonian.operators)
    return with_same_terms(([term for term in part if len(term) > 1] for part in parts), [qubits])


def with_same_terms(operators: Iterable[Iterable[Term]], classes: Sets) -> list[list[int]]:
    """Split classes until their permutations map each operator's terms to its terms."""
    patterns = (
        {tuple(sorted(_marks(term), key=lambda mark: mark[0])): 1.0 for term in terms}
        for terms in operators
    )
    return Swaps([("", pattern) for pattern in patterns]).refine(classes)


def _marks(term: Term) -> Iterable[tuple[int, Hashable]]:
    return ((s, (sites, local) if sites[1:] else local) for sites, local in term for s in sites)


def homes(sets: Sets) -> dict[int, int]:
    return {site: k for k, sites in enumerate(sets) for site in sites}


def orbits(table: Table, home: Mapping[int, int]) -> list[list[Term]]:
    """The terms in groups that the permutations within sets turn into one another."""
    groups: dict[Hashable, list[Term]] = defaultdict(list)
    for term in table:
        outside = tuple(factor for factor in term if factor[0][0] not in home)
        inside = sorted((home[sites[0]], id(local)) for sites, local in term if sites[0] in home)
        groups[outside, *inside].append(term)
    return list(groups.values())


def _averaged(table: Table, home: Mapping[int, int]) -> Table:
    averaged = dict(table)
    for orbit in orbits(table, home):
        values = [table[term] for term in orbit]
        mean = complex(fsum(v.real for v in values), fsum(v.imag for v in values)) / len(values)
        if any(abs(value - mean) > EQUAL * abs(mean) for value in values):
            cancels = abs(mean) <= ROUNDING * max(map(abs, values))
            averaged.update(dict.fromkeys(orbit, 0 if cancels else mean))
    return averaged


def differences(old: Parts[Table], new: Parts[Table]) -> list[Table]:
    """A table for each coefficient."""
    return [
        {term: value - new[f][term] for term, value in table.items() if value != new[f][term]}
        for f, table in old.items()
    ]


def norm_of(parts: Iterable[Table], norms: Norms) -> float:
    return sum(map(norms.of_sum, parts))


def drift(old: Couplings, new: Couplings, sets: Sets, time: float, *, symmetric: bool) -> float:
    """A bound on how far `new = old.averaged(sets)` moves an observable O of norm 1.

    Let D be the old generator less the new. With O(s) and ρ(s) evolved by the new one, and ρ′(s) by
    the old, the change is ∫ tr O(t − s) D ρ′(s) ds, which is at most t‖D‖.

    If O and ρ are `symmetric`, so are O(s) and ρ(s), and between them D acts as its average over
    the permutations. That is 0, but for the dissipator D₂ of each collective jump's change. Since
    ‖ρ′(s) − ρ(s)‖₁ ≤ s max ‖Dρ‖₁, the change is at most t‖D₂‖ + (t²/2) ‖D‖ max ‖Dρ‖₁.
    In the last factor, ‖[δH, ρ]‖₁ ≤ 2 √tr(ρ δH²) by the Cauchy-Schwarz inequality.
    With a drive, D may be large early and Dρ even earlier, so t²/2 becomes t².
    """
    norms = Norms()
    rates = (pair for table in differences(old.rates, new.rates) for pair in table.items())
    dissipative = 2 * sum(abs(change) * norms.of_term(term) ** 2 for term, change in rates)
    unaveraged = 0.0
    for before, after in zip(old.collective, new.collective, strict=True):
        change = norm_of(differences(before, after), norms)
        dissipative += 2 * change * norm_of([*before.values(), *after.values()], norms)
        unaveraged += 2 * change**2
    coherent = differences(old.hamiltonian, new.hamiltonian)
    whole = 2 * norm_of(coherent, norms) + dissipative
    if not symmetric:
        return time * whole
    on_states = 2 * sum(_root_mean_square(part, sets, norms) for part in coherent) + dissipative
    area = time**2 if any(f != 1 for parts in old.tables for f in parts) else time**2 / 2
    return min(time * whole, time * unaveraged + area * whole * on_states)


def _root_mean_square(change: Table, sets: Sets, norms: Norms) -> float:
    """A bound on √tr(ρ δH²) for any ρ that commutes with the permutations, of any total spin.

    Take an orbit B Σ δₖAₖ over the n qubits of a set, with Σ δₖ = 0 and B outside all sets. For
    S = Σ δₖAₖ, ⟨S†S⟩ = Σ|δₖ|² (⟨A†A⟩ − ⟨A₁†A₂⟩), and ⟨A₁†A₂⟩ ≥ −⟨A†A⟩/(n − 1) because
    ⟨(ΣA)†(ΣA)⟩ ≥ 0. Such orbits of different sets are uncorrelated, so their squares add.
    Orbits with several qubits of the sets in one term count with their whole norm.
    """
    home = homes(sets)
    by_set, others = [0.0] * len(sets), 0.0
    for orbit in orbits(change, home):
        inside = [home[sites[0]] for sites, _ in orbit[0] if sites[0] in home]
        if len(inside) == 1:
            n, squares = len(sets[inside[0]]), sum(abs(change[term]) ** 2 for term in orbit)
            by_set[inside[0]] += norms.of_term(orbit[0]) * sqrt(squares * n / (n - 1))
        else:
            others += norms.of_sum({term: change[term] for term in orbit})
    return sqrt(sum(size**2 for size in by_set)) + others


class _Matrices(dict[Local, Local]):
    """One object for all equal matrices. A model shares only its small ones."""

    def __init__(self) -> None:
        self.by_content: dict[Hashable, Local] = {}

    def __missing__(self, local: Local) -> Local:
        entries = local.entries
        content = local.size, entries.row.tobytes(), entries.col.tobytes(), entries.data.tobytes()
        self[local] = self.by_content.setdefault(content, local)
        return self[local]

    def merged(self, operator: Terms) -> Table:
        return collect(
            (tuple((sites, self[local]) for sites, local in term), value)
            for term, value in operator.products.items()
        )
