"""Keep the sites near the observables. What happens far away has no time to reach them."""

from collections import defaultdict

from ....dynamics.network.solver import is_chain
from ....model.model import Model
from ...step import Context, Needs, Pass, Step
from ..spectators import on_sites
from ..strings import local_supports

_SHRUNK = 0.8
"""A window must hold no more than this share of the sites."""
_SINGLY = 6
"""Up to this distance the window grows by half a shell of sites at a time, and then by shells."""
_FARTHEST = 24


def _windows(model: Model) -> list[list[int]]:
    """The observed sites, and ever more of those around them."""
    neighbours: dict[int, set[int]] = defaultdict(set)
    for sites in local_supports(model):
        for site in sites:
            neighbours[site].update(sites)
    kept = {site for observable in model.observables.values() for site in observable.sites}
    windows, shell = [sorted(kept)], sorted(kept)
    for distance in range(_FARTHEST):
        shell = sorted({other for site in shell for other in neighbours[site]} - kept)
        for added in (shell[::2], shell[1::2]) if distance < _SINGLY else (shell,):
            kept.update(added)
            windows += [sorted(kept)] if added else []
    return [window for window in windows if 0 < len(window) <= _SHRUNK * len(model.dims)]


def light_cone(model: Model, context: Context) -> Step | None:
    windows = context.once(_windows, model)
    if context.fineness >= len(windows):
        return None
    window = windows[context.fineness]
    found = f"kept the {len(window)} of {len(model.dims):,} sites that are nearest the observables"
    return on_sites(model, window, LIGHT_CONE, found)


LIGHT_CONE = Pass(
    "light cone",
    light_cone,
    Needs.TERMS,
    ("observables",),
    is_chain,
    keeps_terms=True,
)
