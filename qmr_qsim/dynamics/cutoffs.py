"""Notice a mode whose cutoff is too small.

Weight on a top level does harm only if some term would raise it further. For a term a†B that
weight is taken as the lesser of ⟨Π⟩ and ⟨Π ⊗ B†B⟩/b², where Π projects on the top level and b is
a small entry of B. For a term (a†)ᵏB, Π projects on the top k levels. This is a sign of a small
cutoff, and no bound on the error.
"""

from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise
from math import ceil, prod

import numpy as np
from scipy import sparse

from ..arrays import Array
from ..errors import warn
from ..model.model import Model, derived
from ..model.operators.local import Local
from ..model.operators.symbolic import Operator, collect, dag, matrix
from ..model.operators.terms import Term, Terms, bind
from .driven.looks import with_looks
from .series import Series

_LOOKS = 97
"""The longest gap between watched times is about this many times shorter than the last time."""
_INTERFERING = 16
"""B†B has the square of B's terms. Above this many, those on different sites are squared apart."""
_WEAKEST = 0.1
"""b is at least this share of B's largest entry, or it would magnify the solver's own error."""
_PUSHED = ", pushed"


def top_level_watch(model: Model, times: Array | None = None) -> Model | None:
    """The same dynamics and states, with only the observables that `warn_of_cutoff` reads.

    Its default times are `times`, or else the model's, with others between them. The result is
    None if no term could raise a mode past its top level.
    """
    pushes: dict[tuple[int, int], list[Terms]] = defaultdict(list)
    for operator in model.generator.operators if model.modes else ():
        for edge, partner in _partners(operator, set(model.modes)):
            pushes[edge].append(partner)
    if not pushes:
        return None
    observables = {}
    for (site, depth), partners in sorted(pushes.items()):
        levels = model.dims[site]
        name = f"the top {f'{depth} levels' if depth > 1 else 'level'} of site {site}"
        top = matrix(sparse.diags_array(1.0 * (np.arange(levels) >= levels - depth)), site)
        observables[name] = bind(top, model.dims, split=False)
        if all(partner.sites for partner in partners):  # a plain drive pushes in every state
            squares = sum(map(_square, partners), start=Operator({}))
            observables[name + _PUSHED] = bind(top * squares, model.dims, split=False)
    asked = model.times if times is None else times
    looks = None if asked is None else with_looks(model, times_between(asked))
    return derived(model, observables=observables, times=looks, modes=(), validity=None)


def warn_of_cutoff(watched: Series, error: float) -> None:
    """Warn if a solution of `top_level_watch`, reduced or not, shows a weight above `error`."""
    peaks = []
    for state, values in watched.expectations.items():
        for name in (name for name in values if not name.endswith(_PUSHED)):
            weights = np.minimum(values[name], values.get(name + _PUSHED, 1))
            peaks.append((weights.max(), watched.times[weights.argmax()], name, state))
    peaks = [peak for peak in peaks if peak[0] > error]
    if not peaks or not watched.times.max():
        return
    weight, time, name, state = max(peaks)
    others = list(dict.fromkeys(peak[2] for peak in peaks if peak[2] != name))
    also = f" It passes that on {', '.join(others[:3])}{', …' * (len(others) > 3)} too."
    warn(
        f"a cutoff may be too small: from the state '{state}', the weight on {name} reaches "
        f"{weight:.2g} at time {time:.3g}, which is more than {error:g}.{also * bool(others)} "
        "Give the site more levels. If it is meant to have just these, leave it out of modes, "
        "the list of cut-off oscillators: modes=[] in Model(…), or under [system] in a file."
    )


def times_between(times: Array, looks: int = _LOOKS) -> Array:
    """These times and 0 in order, with the long gaps filled.

    The gaps are filled with one length of step, so that a solver can reuse its propagator.
    """
    ends = np.unique(np.append(times, 0))
    if len(ends) == 1:
        return ends
    step, typical = ends[-1] / looks, np.median(np.diff(ends))
    if typical > step:
        step = typical / round(typical / step)
    counts = (max(1, ceil(round((b - a) / step, 6))) for a, b in pairwise(ends))
    filled = (start + step * np.arange(n) for start, n in zip(ends[:-1], counts, strict=True))
    return np.concatenate([*filled, ends[-1:]])


def _partners(operator: Terms, modes: set[int]) -> Iterator[tuple[tuple[int, int], Terms]]:
    """For each mode and k, the B in the part (a†)ᵏB, read from how it enters the top level."""
    pieces: dict[tuple[int, int], list[tuple[Term, complex]]] = defaultdict(list)
    for term, value in operator.products.items():
        for index, (sites, local) in enumerate(term):
            if len(sites) == 1 and sites[0] in modes and (entry := _into_top(local)):
                rest = term[:index] + term[index + 1 :]
                pieces[sites[0], entry[0]].append((rest, value * entry[1]))
    for edge, terms in pieces.items():
        if partner := collect(terms):
            yield edge, Terms(partner, operator.dims)


def _into_top(local: Local) -> tuple[int, complex] | None:
    """The shortest step up to the top level that this matrix makes, and its entry."""
    entries, top = local.entries, local.size - 1
    rising = (entries.row == top) & (entries.col < top) & (entries.data != 0)
    if not rising.any():
        return None
    nearest = entries.col[rising].argmax()
    return top - int(entries.col[rising][nearest]), complex(entries.data[rising][nearest])


def _square(partner: Terms) -> Operator:
    """B†B/b²."""
    smallest = min(
        abs(value) * prod(np.abs(m.entries.data[m.entries.data != 0]).min() for _, m in term)
        for term, value in partner.products.items()
    )
    unit = float(max(smallest, _WEAKEST * max(partner.sizes.values())))
    parts = [partner] if len(partner.products) <= _INTERFERING else partner.by_support().values()
    return sum((dag(part / unit) * (part / unit) for part in parts), start=Operator({}))
