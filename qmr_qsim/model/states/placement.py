"""Lay a state over a model's sites, and check that it is a state."""

import cmath
from dataclasses import replace
from math import prod, sqrt
from typing import Any, cast

import numpy as np

from ... import limits
from ...arrays import Array, Matrix, compact, dense, identity
from ...errors import InputError
from ..dims import Dims, check_dims
from ..operators.hermitian import hermitian
from ..operators.symbolic import Operator, collect
from ..operators.terms import Terms, bind, bind_unsplit
from ..rounding import check_total
from . import symbolic as states
from .actions import Pure, applied, product_ket, pure_after
from .parts import Amplitudes, Branch, Density, Dicke, Gibbs, InitialState, Part, gibbs_matrix
from .products import check_density, factorised, positive
from .special import coherent_vector, ground_vectors
from .symbolic import State

_Ket = dict[tuple[int, ...], complex]
_ANNIHILATED = "the operator takes this state to zero, which is not a state."


def place(value: Any, dims: tuple[int, ...]) -> InitialState:
    state = states.as_state(value)
    branches, end = _branches(state, 0, dims)
    if set(dims[end:]) - {1}:
        raise InputError(f"the state covers {end} sites, but the model has {len(dims)}.")
    return InitialState(tuple(_padded(branches, end, len(dims), dims)), dims)


def _padded(branches: list[Branch], end: int, last: int, dims: tuple[int, ...]) -> list[Branch]:
    """Fill in sites of one level, which an array at the end of a state leaves out."""
    rest = tuple(_parts(states.Mixed(last - end), end, dims))
    return [(p, parts + rest) for p, parts in branches]


def _branches(state: State, start: int, dims: tuple[int, ...]) -> tuple[list[Branch], int]:
    """The state from site `start` on, and the first site after it."""
    if isinstance(state, states.Tensor):
        combined: list[tuple[float, list[Part]]] = [(1.0, [])]
        for factor in state.parts:
            options, start = _branches(factor, start, dims)
            limits.AMPLITUDES.check(len(combined) * len(options))
            if len(options) > 1:
                combined = [(p * q, [*a, *b]) for p, a in combined for q, b in options]
                continue
            for _, parts_so_far in combined:
                parts_so_far.extend(options[0][1])
        return [(p, tuple(parts)) for p, parts in combined], start
    if isinstance(state, states.Mixture):
        placed = [(p, *_branches(branch, start, dims)) for p, branch in state.branches]
        ends = [end for _, _, end in placed]
        last = max(ends) if set(dims[min(ends) : max(ends)]) == {1} else _common_end(ends, start)
        filled = [(p, _padded(options, end, last, dims)) for p, options, end in placed]
        return [(p * q, parts) for p, options in filled for q, parts in options], last
    if isinstance(state, InitialState):
        if (start, state.dims) == (0, dims):
            return list(state.branches), len(dims)
        state = states.Explicit(state.sparse(), state.dims if len(state.dims) > 1 else None)
    parts = [part for part in _parts(state, start, dims) if part.sites]
    return [(1.0, tuple(parts))], parts[-1].sites.stop if parts else start


def _parts(state: State, start: int, dims: tuple[int, ...]) -> list[Part]:
    if isinstance(state, states.Mixed):
        sites = _span(start, state.count, dims)
        return [Density(range(s, s + 1), compact(identity(dims[s]) / dims[s])) for s in sites]
    if isinstance(state, states.Thermal):
        return _thermal(state, _span(start, state.count, dims), dims)
    if isinstance(state, states.Ground):
        return list(_ground(state, start, dims))
    if isinstance(state, states.Applied):
        return _applied(state, start, dims)
    if isinstance(state, states.OperatorState):
        own = state.operator.carried
        state = states.Explicit(bind(state.operator, own or dims, split=False).sparse(), own)
    if isinstance(state, states.Explicit):
        return _explicit(state.array, _filled(start, state.array.shape[0], dims, state.dims), dims)
    pure = _dicke_sum(state, start, dims)
    if pure is not None:
        return [replace(pure, weights=_unit(pure.weights))]
    amplitudes, end = _ket(state, start, dims)
    return [Amplitudes(range(start, end), _unit(amplitudes))]


def _explicit(array: Matrix, sites: range, dims: tuple[int, ...]) -> list[Part]:
    """A vector or a density matrix, as the smallest parts that it is the product of."""
    if array.ndim == 2:
        check_density(array)
        return [Density(run, positive(factor)) for run, factor in factorised(array, sites, dims)]
    norm = float(np.linalg.norm(array))
    check_total(norm, "a state vector must have norm 1, but has", "Normalise it.")
    return [
        Amplitudes(run, _unit(_amplitudes(dense(factor).ravel(), run, dims)))
        for run, factor in factorised(array, sites, dims)
    ]


def _amplitudes(vector: Array, sites: range, dims: tuple[int, ...]) -> _Ket:
    (indices,) = np.nonzero(vector)
    limits.AMPLITUDES.check(len(indices))
    levels = np.transpose(np.unravel_index(indices, [dims[site] for site in sites])).tolist()
    return dict(zip(map(tuple, levels), vector[indices].tolist(), strict=True))


def _unit(amplitudes: dict[Any, complex]) -> dict[Any, complex]:
    if not amplitudes:
        raise InputError("the kets add to zero, which is not a state.")
    if not all(map(cmath.isfinite, amplitudes.values())):
        raise InputError("a weight is infinite or undefined (NaN).")
    scale = max(map(abs, amplitudes.values()))
    norm = scale * sqrt(sum(abs(value / scale) ** 2 for value in amplitudes.values()))
    return {key: complex(value / norm) for key, value in amplitudes.items()}


def _dicke_sum(state: State, start: int, dims: tuple[int, ...]) -> Dicke | None:
    """A sum of Dicke states of the same qubits, which needs no list of its kets."""
    summands = state.summands if isinstance(state, states.Superposition) else ((1, state),)
    if not any(isinstance(summand, states.DickeKet) for _, summand in summands):
        return None
    weights, counts = [], []
    for weight, summand in summands:
        if isinstance(summand, states.Ket) and set(summand.levels) in ({0}, {1}):
            summand = states.DickeKet(len(summand.levels), sum(summand.levels))
        if not isinstance(summand, states.DickeKet):
            return None
        weights.append((summand.excited, weight))
        counts.append(start + summand.count)
    sites = _span(start, _common_end(counts, start) - start, dims)
    for site in sites:
        if dims[site] != 2:
            raise InputError(f"dicke() needs qubits, but site {site} has {dims[site]} levels.")
    return Dicke(sites, collect(weights))


def _ket(state: State, start: int, dims: tuple[int, ...]) -> tuple[_Ket, int]:
    """The amplitudes of a pure state, not normalised, and the first site after it."""
    if isinstance(state, states.Ket):
        for site, level in zip(_span(start, len(state.levels), dims), state.levels, strict=True):
            if level >= dims[site]:
                raise InputError(
                    f"site {site} has no level {level}: its levels run from 0 to {dims[site] - 1}."
                )
        return {state.levels: 1}, start + len(state.levels)
    if isinstance(state, states.DickeKet) and (symmetric := _dicke_sum(state, start, dims)):
        return symmetric.amplitudes, symmetric.sites.stop
    if isinstance(state, states.Explicit) and state.array.ndim == 1:
        sites = _filled(start, len(state.array), dims, state.dims)
        return _amplitudes(state.array, sites, dims), sites.stop
    if isinstance(state, states.Coherent):
        sites = _span(start, 1, dims)
        return _amplitudes(coherent_vector(state.alpha, dims[start], start), sites, dims), start + 1
    if isinstance(state, states.Ground):
        return product_ket(_ground(state, start, dims)), start + state.count
    if isinstance(state, states.Applied):
        ket, end = _ket(state.state, start, dims)
        return applied(_acting(state, range(start, end), dims), ket, start), end
    if isinstance(state, InitialState) and state.takes_operators:
        sites = _filled(start, 0, dims, state.dims)
        return product_ket(cast(tuple[Pure, ...], state.branches[0][1])), sites.stop
    if isinstance(state, states.Superposition):
        kets = [(weight, *_ket(summand, start, dims)) for weight, summand in state.summands]
        total = collect((key, w * value) for w, ket, _ in kets for key, value in ket.items())
        return total, _common_end([end for _, _, end in kets], start)
    if isinstance(state, states.Tensor):
        total = {(): 1}
        for part in state.parts:
            ket, start = _ket(part, start, dims)
            limits.AMPLITUDES.check(len(total) * len(ket))
            total = {a + b: x * y for a, x in total.items() for b, y in ket.items()}
        return total, start
    raise InputError("only pure states can be added or scaled. Use mixture([(p, state), …]).")


def _applied(state: states.Applied, start: int, dims: tuple[int, ...]) -> list[Part]:
    ((_, parts), *others), end = _branches(state.state, start, dims)
    if others or not all(isinstance(part, Amplitudes | Dicke) for part in parts):
        raise InputError(
            "an operator can be applied only to a pure state. Apply it to a pure part of a "
            "tensor(), or use correlation(A, B) to follow B times a mixed state."
        )
    found = pure_after(_acting(state, range(start, end), dims), parts)
    if found is None:
        raise InputError(_ANNIHILATED)
    return [
        replace(part, weights=_unit(part.weights))
        if isinstance(part, Dicke)
        else replace(part, amplitudes=_unit(part.amplitudes))
        for part in found
    ]


def _acting(state: states.Applied, sites: range, dims: tuple[int, ...]) -> Terms:
    given = _on_model_sites(state.operator, state.own_sites, "the operator", sites, dims)
    return _within(bind_unsplit(given, dims), sites, "the state", "the operator")


def _ground(state: states.Ground, start: int, dims: tuple[int, ...]) -> list[Amplitudes]:
    sites = _span(start, state.count, dims)
    vectors = ground_vectors(_hamiltonian(state, "ground()", sites, dims), sites)
    return [Amplitudes(run, _unit(_amplitudes(vector, run, dims))) for run, vector in vectors]


def _hamiltonian(
    state: states.Thermal | states.Ground, maker: str, sites: range, dims: tuple[int, ...]
) -> Terms:
    name = f"{maker}'s Hamiltonian"
    given = _on_model_sites(state.hamiltonian, state.own_sites, name, sites, dims)
    _, hamiltonian = hermitian(given, dims, f"{name} is not Hermitian.").without_offset()
    return _within(hamiltonian, sites, maker, "its Hamiltonian")


def _within(operator: Terms, sites: range, state: str, name: str) -> Terms:
    if outside := sorted(set(operator.sites).difference(sites)):
        raise InputError(
            f"{state} covers sites {sites.start} to {sites.stop - 1} here, but {name} "
            f"acts on site {outside[0]}. Write it with the model's site numbers."
        )
    return operator


def _thermal(state: states.Thermal, sites: range, dims: tuple[int, ...]) -> list[Part]:
    hamiltonian = _hamiltonian(state, "thermal()", sites, dims)
    groups = hamiltonian.by_support()
    if any(len(group) > 1 for group in groups):
        return [Gibbs(sites, hamiltonian, state.beta)]
    parts: list[Part] = []
    for site in sites:
        limits.DENSE_LEVELS.check(dims[site])
        local = dense(groups.get((site,), bind(0, dims)).on([site]))
        parts.append(Density(range(site, site + 1), gibbs_matrix(local, state.beta)))
    return parts


def _on_model_sites(
    given: Operator, own_sites: bool, name: str, sites: range, dims: tuple[int, ...]
) -> Operator:
    """An operator inside a state, in which an object of the state's size acts on its sites."""
    shift = 0
    if given.carried == dims:
        return given
    if given.carried:
        check_dims(given.carried, dims[sites.start : sites.stop])
        shift = sites.start
        if shift and not own_sites and any(f[0] for p in given.terms for f in p):
            raise InputError(
                f"{name} mixes an object of its own size with site numbers. "
                "Put that object on the model's sites with matrix(A, *sites)."
            )
    return Operator(
        {
            tuple((tuple(k + shift for k in on) or tuple(sites), s) for on, s in product): value
            for product, value in given.terms.items()
        }
    )


def _span(start: int, count: int, dims: tuple[int, ...]) -> range:
    if start + count > len(dims):
        raise InputError(f"the state covers {start + count} sites, but the model has {len(dims)}.")
    return range(start, start + count)


def _filled(start: int, size: int, dims: tuple[int, ...], carried: Dims | None) -> range:
    """The sites from `start` on that an array of `size` rows covers."""
    if carried:
        check_dims(carried, dims[start : start + len(carried)])
        return range(start, start + len(carried))
    end = start + 1
    while end < len(dims) and prod(dims[start:end]) < size:
        end += 1
    if end > len(dims) or prod(dims[start:end]) != size:
        raise InputError(
            f"a state of {size} levels does not fit the sites from {start} on, "
            f"whose dimensions are {list(dims[start : start + 12])}."
        )
    return range(start, end)


def _common_end(ends: list[int], start: int) -> int:
    if min(ends) != max(ends):
        raise InputError(
            f"states on {min(ends) - start} and {max(ends) - start} sites cannot be combined."
        )
    return ends[0]
