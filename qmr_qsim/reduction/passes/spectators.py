"""Trace out the sites that no chain of terms connects with an observable."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import partial
from itertools import pairwise, product
from math import comb, prod, sqrt

import numpy as np
from scipy import sparse

from ... import limits
from ...arrays import Array, Matrix, Sparse, csr, identity
from ...errors import LimitError
from ...model.model import Model, derived
from ...model.operators.symbolic import matrix as operator_of
from ...model.operators.terms import Terms, bind, support
from ...model.states.parts import Amplitudes, Branch, Density, Dicke, Gibbs, InitialState, Part
from ...text import counted
from ..factors import listed
from ..parts import pruned
from ..step import Context, Needs, Pass, StandAside, Step, Symmetry
from .sectors import connected
from .strings import local_supports, within


def spectators(model: Model, context: Context) -> Step | None:
    kept = _reached(model)
    if len(kept) == len(model.dims) or len(model.blocks) > 1:
        return None
    found = f"the observables never reach {counted(len(model.dims) - len(kept), 'site')}"
    return on_sites(model, kept, SPECTATORS, found)


def on_sites(model: Model, kept: list[int], origin: Pass, found: str) -> Step:
    """The step that traces out all other sites."""
    try:
        reduced = traced(model, kept)
    except LimitError as error:
        raise StandAside(f"a state is too large to trace over them: {error}") from None
    reduce = partial(_traced_state, places=_places(kept), dims=reduced.dims)
    copies = model.levels // reduced.levels
    inject = partial(_injected, kept, model.dims, copies)
    return Step(origin, "observables", found, reduced, [{0: copies}], reduce, inject)


def traced(model: Model, kept: list[int]) -> Model:
    """The model on these sites, without the terms and jumps that touch any other.

    A Jordan-Wigner string is only cut short.
    """
    places = _places(kept)
    dims = tuple(model.dims[site] for site in kept) or (1,)
    jumps = map(partial(within, sites=frozenset(kept)), model.generator.jumps)
    inside = (j for j in jumps if j.sites and places.keys() >= set(j.sites))
    generator = replace(model.generator, jumps=tuple(inside))
    return derived(
        model,
        dims=dims,
        generator=pruned(generator.mapped(partial(_moved, places=places, dims=dims)), dims),
        observables={name: _moved(o, places, dims) for name, o in model.observables.items()},
        states={name: _traced_state(state, places, dims) for name, state in model.states.items()},
    )


def independent_parts(model: Model) -> list[list[int]]:
    """The observed sets of sites that no term joins, be it of the generator or of an observable."""
    terms = (term for observable in model.observables.values() for term in observable.products)
    labels = _components(model, map(support, terms))
    return [np.flatnonzero(labels == label).tolist() for label in np.unique(labels[_seen(model)])]


def _places(kept: list[int]) -> dict[int, int]:
    return {site: k for k, site in enumerate(kept)}


def _has_several_sites(model: Model) -> bool:
    return len(model.dims) > 1


SPECTATORS = Pass(
    "spectators",
    spectators,
    Needs.TERMS,
    ("observables",),
    _has_several_sites,
    Symmetry.SPECTATORS,
    keeps_terms=True,
)


def _injected(kept: list[int], dims: tuple[int, ...], copies: int, matrix: Matrix) -> Sparse:
    if not kept:
        return identity(copies) * (csr(matrix)[0, 0] / copies)
    return bind(operator_of(matrix, *kept), dims, split=False).sparse() / copies


def _reached(model: Model) -> list[int]:
    labels = _components(model, ())
    return list(np.flatnonzero(np.isin(labels, labels[_seen(model)])).tolist())


def _seen(model: Model) -> list[int]:
    return [site for observable in model.observables.values() for site in observable.sites]


def _components(model: Model, more_links: Iterable[Sequence[int]]) -> Array:
    links = (*local_supports(model), *more_links)
    pairs = np.array([pair for sites in links for pair in pairwise(sites)], dtype=int)
    return connected([pairs.reshape(-1, 2).T], len(model.dims))[1]


def _moved(operator: Terms, places: Mapping[int, int], dims: tuple[int, ...]) -> Terms:
    """The terms on the kept sites, under their new numbers."""
    terms = {
        tuple((tuple(places[site] for site in sites), local) for sites, local in term): value
        for term, value in operator.products.items()
        if all(site in places for site in support(term))
    }
    return Terms(terms, dims)


def _traced_state(
    state: InitialState, places: Mapping[int, int], dims: tuple[int, ...]
) -> InitialState:
    if not places:
        return InitialState.of_matrix(identity(1))
    branches: list[Branch] = []
    for weight, parts in state.branches:
        seen = (part for part in parts if any(site in places for site in part.sites))
        options = [list(_traced(part, places, state.dims, dims)) for part in seen]
        limits.AMPLITUDES.check(len(branches) + prod(map(len, options)))
        for choice in product(*options):
            branches.append((weight * prod(p for p, _ in choice), tuple(x for _, x in choice)))
    return InitialState(tuple(branches), dims)


def _traced(
    part: Part, places: Mapping[int, int], old: tuple[int, ...], dims: tuple[int, ...]
) -> Iterator[tuple[float, Part]]:
    """What is left of a part on the kept sites, as a mixture."""
    kept = np.array([site in places for site in part.sites])
    first = places[part.sites[int(kept.argmax())]]
    sites = range(first, first + int(kept.sum()))
    if isinstance(part, Gibbs) and all(
        len({site in places for site in support(term)}) < 2 for term in part.hamiltonian.products
    ):
        yield 1.0, Gibbs(sites, _moved(part.hamiltonian, places, dims), part.beta)
    elif kept.all():
        yield 1.0, replace(part, sites=sites)
    elif isinstance(part, Dicke):
        yield from _traced_dicke(part, sites)
    elif isinstance(part, Amplitudes):
        rests: dict[tuple[int, ...], dict[tuple[int, ...], complex]] = defaultdict(dict)
        for row, value in part.amplitudes.items():
            levels = np.array(row)
            rests[tuple(levels[~kept])][tuple(levels[kept].tolist())] = value
        for amplitudes in rests.values():
            if weight := sum(abs(value) ** 2 for value in amplitudes.values()):
                yield (
                    weight,
                    Amplitudes(sites, {k: v / sqrt(weight) for k, v in amplitudes.items()}),
                )
    else:
        whole, shape = listed(part, old), dims[sites.start : sites.stop]
        index = np.asarray(np.ravel_multi_index(whole.levels[:, kept].T, shape))
        rest = np.unique(whole.levels[:, ~kept], axis=0, return_inverse=True)[1].ravel()
        entries = sparse.coo_array(whole.matrix)
        same = rest[entries.row] == rest[entries.col]
        layout = entries.data[same], (index[entries.row[same]], index[entries.col[same]])
        yield 1.0, Density(sites, sparse.csr_array(layout, shape=(prod(shape),) * 2))


def _traced_dicke(part: Dicke, sites: range) -> Iterator[tuple[float, Part]]:
    """One symmetric state for each number of ones on the sites that are traced out."""
    n, m = len(part.sites), len(sites)
    for lost in range(n - m + 1):
        weights = {
            k - lost: value * sqrt(Fraction(comb(m, k - lost) * comb(n - m, lost), comb(n, k)))
            for k, value in part.weights.items()
            if 0 <= k - lost <= m
        }
        if weight := sum(abs(value) ** 2 for value in weights.values()):
            yield weight, Dicke(sites, {k: v / sqrt(weight) for k, v in weights.items()})
