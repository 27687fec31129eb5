"""A model on a few of its sites, which is to need about as many Trotter steps as the whole.

Terms on other sites are left out. Couplings are then made stronger, until the busiest site feels as
much as it does in the whole model, and a collective jump keeps its rate. So the fastest processes
keep their speed, and the steps depend only weakly on the number of sites that are kept.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache
from statistics import median

import numpy as np

from ....arrays import Sparse, dense
from ....model.generator import Generator
from ....model.model import Model, derived
from ....model.operators.local import Local
from ....model.operators.terms import Term, Terms, support
from ....model.states.parts import Amplitudes, Density, Dicke, Gibbs, InitialState, Part
from ....reduction.factors import Listed, factors, listed
from ....reduction.passes.strings import within

_HUB = 2
"""A hub has more than this many times the neighbours of a typical site."""
_FEW = 2
"""So many sites or excitations are kept as they are. More are thinned out with the rest."""
_MEAN_FIELD = 0.1
"""A coupling whose partner starts with this share of its size, or more, exerts a mean field."""


def ranked_sites(model: Model) -> list[int]:
    """Hubs, sites that start unlike the rest, and observed sites. Then the nearest to those."""
    count, neighbours = len(model.dims), _neighbours(model)
    typical = max(1.0, median(map(len, neighbours)))
    hubs = [site for site in range(count) if len(neighbours[site]) > _HUB * typical]
    # Reading the bits of a site's number backwards spreads any first few evenly.
    spread = sorted(range(count), key=lambda site: f"{site:032b}"[::-1])
    local = (o.sites for o in model.observables.values() if len(o.sites) <= 2 * _FEW)
    observed = sorted({site for sites in local for site in sites})
    middle = max(0, len(observed) // 2 - 1) if len(observed) > 2 * _FEW else 0
    seeds = [*hubs, *observed[middle : middle + _FEW], *_unusual(model)]
    ranked, places = dict.fromkeys(seeds), {site: k for k, site in enumerate(spread)}
    queue = [site for site in ranked if site not in hubs]
    for start in [None, *spread]:
        if start is not None and start not in ranked:
            ranked[start], queue = None, [start]
        for site in queue:
            nearest = sorted(neighbours[site].difference(ranked), key=places.__getitem__)
            ranked |= dict.fromkeys(nearest)
            queue += nearest
    return list(ranked)


def submodel(model: Model, sites: Sequence[int], *, extensive: bool) -> Model:
    """The model on these sites, in their order. If `extensive`, observables keep their range."""
    places = {site: k for k, site in enumerate(sorted(sites))}
    dims = tuple(model.dims[site] for site in places)
    cut = _Cut(places, dims)
    states = {name: cut.state(state) for name, state in model.states.items()}
    degrees = [len(own) for own in _neighbours(model)]

    @cache
    def matrices() -> list[Sparse]:
        return [state.sparse() for state in states.values()]

    def has_mean_field(term: Term) -> bool:
        busiest = max(term, key=lambda factor: max(degrees[site] for site in factor[0]))
        partner = cut.terms(Terms({tuple(f for f in term if f is not busiest): 1}, model.dims))
        means = (abs((partner.sparse() * rho.T).sum()) for rho in matrices())
        return float(max(means)) >= _MEAN_FIELD * max(partner.sizes.values())

    hamiltonian = model.generator.hamiltonian.mapped(lambda h: cut.hamiltonian(h, has_mean_field))
    shortened = (within(jump, frozenset(places)) for jump in model.generator.jumps)
    near = (jump for jump in shortened if places.keys() & jump.sites)
    jumps = (jump.mapped(lambda part: cut.with_norm(part, 2)) for jump in near)
    observables = {
        name: cut.with_norm(observable, 1) if extensive else cut.terms(observable)
        for name, observable in model.observables.items()
    }
    return derived(
        model,
        dims=dims,
        generator=Generator(hamiltonian, tuple(jump for jump in jumps if jump.sites)),
        observables=observables,
        states=states,
    )


def _neighbours(model: Model) -> list[set[int]]:
    found: list[set[int]] = [set() for _ in model.dims]
    jumps = (within(jump, frozenset()) for jump in model.generator.jumps)
    for operator in Generator(model.generator.hamiltonian, tuple(jumps)).operators:
        for sites in map(support, operator.products):
            for site in sites:
                found[site].update(other for other in sites if other != site)
    return found


def _unusual(model: Model) -> Iterator[int]:
    """The sites of lone excitations, without which a submodel might not move at all."""
    for state in model.states.values():
        for _, parts in state.branches:
            kinds = {
                factor.sites[0]: (factor.levels.tobytes(), dense(factor.matrix).tobytes())
                for factor in factors(parts, state.dims)
                if isinstance(factor, Listed) and len(factor.sites) == 1
            }
            counts = Counter(kinds.values())
            yield from [site for site, kind in kinds.items() if counts[kind] <= _FEW][:_FEW]


class _Cut:
    """Moves operators and states to the sites that are kept."""

    def __init__(self, places: dict[int, int], dims: tuple[int, ...]) -> None:
        self.places, self.dims = places, dims

    def holds(self, term: Term) -> bool:
        return all(site in self.places for site in support(term))

    def terms(self, operator: Terms, scale: Callable[[Term], float] = lambda _: 1) -> Terms:
        def moved(term: Term) -> Term:
            return tuple((tuple(self.places[s] for s in sites), local) for sites, local in term)

        kept = {moved(t): v * scale(t) for t, v in operator.products.items() if self.holds(t)}
        return Terms(kept, self.dims)

    def with_norm(self, operator: Terms, power: int) -> Terms:
        """The sum of this power of the sizes of its terms is kept."""
        sizes = {term: size**power for term, size in operator.sizes.items() if term}
        kept = sum(size for term, size in sizes.items() if self.holds(term))
        scale = (sum(sizes.values()) / kept) ** (1 / power) if kept else 1
        return self.terms(operator, lambda _: scale)

    def hamiltonian(self, operator: Terms, has_mean_field: Callable[[Term], bool]) -> Terms:
        """Mean fields add up as they are, and other couplings add up in squares."""

        def kind(term: Term) -> tuple[Local, ...]:
            return tuple(local for _, local in term)

        sizes = {term: size for term, size in operator.sizes.items() if len(support(term)) > 1}
        samples = {kind(term): term for term in sizes if self.holds(term)}
        linear = {key for key, term in samples.items() if len(term) > 1 and has_mean_field(term)}
        powers = {term: 1 if kind(term) in linear else 2 for term in sizes}
        scales = {}
        for power in (1, 2):
            whole, kept = defaultdict[int, float](float), defaultdict[int, float](float)
            for term in (term for term in sizes if powers[term] == power):
                for loads in (whole, kept) if self.holds(term) else (whole,):
                    for site in support(term):
                        loads[site] += sizes[term] ** power
            if most := max(kept.values(), default=0):
                scales[power] = (max(whole.values()) / most) ** (1 / power)
        return self.terms(operator, lambda term: scales.get(powers.get(term, 0), 1))

    def state(self, state: InitialState) -> InitialState:
        branches = []
        for weight, parts in state.branches:
            pieces = [p for part in parts for p in self._pieces(part, state.dims)]
            branches.append((weight, tuple(pieces)))
        return InitialState(tuple(branches), self.dims)

    def _pieces(self, part: Part, dims: tuple[int, ...]) -> Iterator[Part]:
        own = [self.places[site] for site in part.sites if site in self.places]
        if not own:
            return
        sites = range(own[0], own[-1] + 1)
        if isinstance(part, Gibbs):
            hamiltonian = self.hamiltonian(part.hamiltonian, lambda _: False)
            yield replace(part, sites=sites, hamiltonian=hamiltonian)
        elif isinstance(part, Dicke):
            yield _dicke(part, sites)
        else:
            yield self._conditioned(listed(part, dims), sites)

    def _conditioned(self, table: Listed, sites: range) -> Part:
        """The state of the kept sites, if the others are found in their likeliest levels.

        A partial trace would do worse: it leaves almost nothing of one widely shared excitation.
        """
        is_kept = np.array([site in self.places for site in table.sites])
        is_pure = table.values.ndim == 1
        chances = np.abs(table.values) ** 2 if is_pure else table.values.diagonal().real
        outcomes = np.unique(table.levels[:, ~is_kept], axis=0, return_inverse=True)[1].ravel()
        rows = np.flatnonzero(outcomes == np.bincount(outcomes, chances).argmax())
        levels, chance = table.levels[rows][:, is_kept], chances[rows].sum()
        if is_pure:
            amplitudes = (table.values[rows] / np.sqrt(chance)).tolist()
            return Amplitudes(
                sites, dict(zip(map(tuple, levels.tolist()), amplitudes, strict=True))
            )
        matrix = table.values[rows][:, rows] / chance
        return Density(sites, Listed(tuple(sites), levels, matrix).on_sites(self.dims))


def _dicke(part: Dicke, sites: range) -> Dicke:
    """A few excitations, or a few holes, stay as many. Any other number keeps its share."""
    whole, kept = len(part.sites), len(sites)
    chances: dict[int, float] = defaultdict(float)
    phases = {}
    for ones, amplitude in part.weights.items():
        fewer = min(ones, whole - ones)
        thinned = max(min(fewer, _FEW, (kept + 1) // 2), round(fewer * kept / whole))
        number = thinned if fewer == ones else kept - thinned
        chances[number] += abs(amplitude) ** 2
        phases[number] = np.exp(1j * np.angle(amplitude))
    return Dicke(sites, {n: complex(np.sqrt(chance) * phases[n]) for n, chance in chances.items()})
