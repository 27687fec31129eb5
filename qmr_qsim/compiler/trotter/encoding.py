"""Lay a model out on registers, for a product formula.

A model on several sites keeps them. Any other is cut into sets of blocks that exchange no weight,
and each set gets the registers on which its matrices have the fewest classes.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.sparse.csgraph import connected_components

from ...arrays import Array, Sparse, groups, qubits_for
from ...dynamics.driven.liouvillian import typical_liouvillian
from ...dynamics.solver import reachable
from ...model.model import Model, derived
from ...model.operators.terms import Terms
from ...reduction.passes.spectators import independent_parts, traced
from ..options import Options
from ..registers import Registers
from ..weights import heavy
from .layouts import Layout, cheapest_labelled, cheapest_layout
from .system import System


def systems(
    model: Model, options: Options, allowance: float, labelled: bool
) -> tuple[list[System], float]:
    """The systems, and the weight of those too light to keep, which is at most `allowance`.

    With `labelled`, each system of several blocks has their label as its last register.
    """
    if len(model.dims) > 1:
        return [_on_sites(part) for part in _apart(model)], 0.0
    generator = typical_liouvillian(model)
    entries, states_ = generator.entries, {n: s.sparse() for n, s in model.states.items()}
    weights = np.array([np.bincount(entries.labels, s.diagonal().real) for s in states_.values()])
    (live,) = np.nonzero(reachable(generator.flows, weights.max(axis=0) > 0))
    _, labels = connected_components(generator.flows[live][:, live], directed=False)
    sets = [live[group] for group in groups(labels)]
    costs = [qubits_for(entries.sizes[blocks].sum()) for blocks in sets]
    shares = [heavy(np.bincount(labels, row[live]), costs, allowance) for row in weights]
    observables = {name: observable.sparse() for name, observable in model.observables.items()}
    found = []
    for k, blocks in enumerate(sets):
        kept = {name: float(w[k]) for name, (w, _) in zip(states_, shares, strict=True) if w[k]}
        if kept:
            inner, levels = generator.within(np.isin(np.arange(len(model.blocks)), blocks))
            in_bits = labelled and 1 < len(blocks) < len(levels)
            layout = (cheapest_labelled if in_bits else cheapest_layout)(inner, options)
            system = layout.system(_cut(observables, levels), _cut(states_, levels), kept)
            if model.generator.is_driven:
                place = partial(_placed, layout=layout, levels=levels)
                system = system.with_generator(model.generator.mapped(place))
            found.append(replace(system, labelled=in_bits))
    return found, max(dropped for _, dropped in shares)


def separate_sites(model: Model) -> list[list[int]]:
    """Light cones that do not meet get circuits of their own, whose values are added."""
    return independent_parts(model) if model.validity else []


def _apart(model: Model) -> list[Model]:
    if len(parts := separate_sites(model)) < 2:
        return [model]
    first, *others = (traced(model, sites) for sites in parts)
    return [first, *map(_without_constants, others)]


def _without_constants(model: Model) -> Model:
    observables = {
        name: Terms({term: value for term, value in o.products.items() if term}, model.dims)
        for name, o in model.observables.items()
    }
    return derived(model, observables=observables)


def _on_sites(model: Model) -> System:
    states = {name: (1.0, state) for name, state in model.states.items()}
    empty = System(Registers(model.dims), Terms({}, model.dims), (), model.observables, states)
    return empty.with_generator(model.generator)


def _placed(operator: Terms, layout: Layout, levels: Array) -> Terms:
    return layout.terms(operator.sparse()[levels][:, levels])


def _cut(matrices: dict[str, Sparse], levels: Array) -> dict[str, Sparse]:
    return {name: matrix[levels][:, levels] for name, matrix in matrices.items()}
