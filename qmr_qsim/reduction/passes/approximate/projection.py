"""A model on a subspace. With an isometry V into it, each operator A becomes V†AV.

The result is a true Lindblad model, since it is made of a Hamiltonian and jumps.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import TypeAlias

import numpy as np
from scipy import sparse

from ....arrays import ROUNDING, Matrix, Sparse, adjoint, compact, csr, identity, largest
from ....model.model import Model, derived
from ....model.operators.local import Local
from ....model.operators.terms import Terms, bind
from ....model.states.parts import Amplitudes, Density, Gibbs, InitialState, Part, part_matrix
from ...factors import kron
from ...parts import pruned
from ...step import Pass, StandAside, Step

Isometries: TypeAlias = Mapping[int, Sparse]
"""V for each site that gets smaller."""


def projection(model: Model, isometries: Isometries, origin: Pass, found: str) -> Step:
    """If the model has blocks, each column of V must lie in one, in the order of the blocks."""
    dims = tuple(isometries[k].shape[1] if k in isometries else d for k, d in enumerate(model.dims))
    blocks, copies = None, [{0: 1}]
    if len(model.blocks) > 1:
        labels = np.repeat(np.arange(len(model.blocks)), model.blocks)
        owners, sizes = np.unique(labels[abs(isometries[0]).argmax(axis=0)], return_counts=True)
        blocks, copies = sizes.tolist(), [{owner: 1} for owner in owners.tolist()]
    project = cache(partial(_local, isometries, model.dims))

    def operator(terms: Terms) -> Terms:
        products = terms.products.items()
        kept = {tuple((on, project(on, local)) for on, local in t): value for t, value in products}
        nonzero = {t: value for t, value in kept.items() if all(m.entries.nnz for _, m in t)}
        return bind(Terms(nonzero, dims), dims, split=False)

    reduce = partial(_state, isometries, dims)
    smaller = derived(
        model,
        blocks=blocks,
        dims=dims,
        generator=pruned(model.generator.mapped(operator), dims),
        observables={name: operator(terms) for name, terms in model.observables.items()},
        states={name: reduce(state) for name, state in model.states.items()},
    )
    inject = partial(_injected, isometries, model.dims)
    return Step(origin, "states", found, smaller, copies, reduce, inject)


def selecting(size: int, levels: Sequence[int]) -> Sparse:
    """The isometry that keeps these levels."""
    return csr(identity(size)[:, levels])


def _joint(isometries: Isometries, dims: Sequence[int], sites: Sequence[int]) -> Sparse:
    return kron([isometries[k] if k in isometries else identity(dims[k]) for k in sites])


def _sandwich(isometry: Sparse, matrix: Matrix) -> Matrix:
    inner = csr(adjoint(isometry) @ csr(matrix) @ isometry)
    inner.data[np.abs(inner.data) <= ROUNDING * largest(inner)] = 0
    inner.eliminate_zeros()
    return compact(inner)


def _local(
    isometries: Isometries, dims: tuple[int, ...], sites: tuple[int, ...], local: Local
) -> Local:
    if isometries.keys().isdisjoint(sites):
        return local
    return Local(_sandwich(_joint(isometries, dims, sites), local.matrix))


def _state(isometries: Isometries, dims: tuple[int, ...], state: InitialState) -> InitialState:
    """Each part is projected and scaled back to trace 1."""
    branches = tuple(
        (weight, tuple(_part(part, isometries, state.dims) for part in parts))
        for weight, parts in state.branches
    )
    return InitialState(branches, dims)


def _part(part: Part, isometries: Isometries, dims: tuple[int, ...]) -> Part:
    if isometries.keys().isdisjoint(part.sites):
        return part
    if isinstance(part, Amplitudes) and all(
        isometries[k].nnz == isometries[k].shape[1] for k in part.sites if k in isometries
    ):
        return _renumbered(part, isometries)
    if isinstance(part, Gibbs) and len(part.sites) < len(dims):
        raise StandAside("a thermal state of coupled sites cannot be cut to fewer levels")
    matrix = _sandwich(_joint(isometries, dims, part.sites), part_matrix(part, dims))
    return Density(part.sites, matrix / _kept_weight(matrix.diagonal().sum().real))


def _renumbered(part: Amplitudes, isometries: Isometries) -> Amplitudes:
    """A ket under isometries that only select levels, which needs no matrix of all its sites."""
    levels, values = np.array(list(part.amplitudes)), np.array(list(part.amplitudes.values()))
    for column, site in enumerate(part.sites):
        if site in isometries:
            rows = sparse.coo_array(isometries[site][levels[:, column]])
            levels, values = levels[rows.row], values[rows.row] * rows.data.conj()
            levels[:, column] = rows.col
    values = values / np.sqrt(_kept_weight(float(np.vdot(values, values).real)))
    amplitudes = dict(zip(map(tuple, levels.tolist()), values.tolist(), strict=True))
    return replace(part, amplitudes=amplitudes)


def _kept_weight(weight: float) -> float:
    if weight <= ROUNDING:
        raise StandAside("a state lies outside the levels that are kept")
    return weight


def _injected(isometries: Isometries, dims: tuple[int, ...], matrix: Matrix) -> Sparse:
    isometry = _joint(isometries, dims, range(len(dims)))
    return csr(isometry @ csr(matrix) @ adjoint(isometry))
