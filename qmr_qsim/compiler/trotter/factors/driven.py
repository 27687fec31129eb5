"""Factors of a driven generator. Over a window of time, each takes its coefficients' means.

Most are a constant factor times one function g(t), which only changes the duration to ∫g dt. A term
with several parts that is synthesised whole, and a jump with several parts, are made anew for each
window. That is right to second order in its length.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import replace
from functools import cache, lru_cache
from itertools import product
from math import sqrt

import numpy as np

from ....arrays import Array, dense
from ....dynamics.driven.drive import Drive
from ....model.drives.coefficient import Coefficient, Scalar, squared_size, values_of
from ....model.generator import Combination
from ....model.operators.sizes import matrix_norm, norm_bound
from ....model.operators.terms import Terms
from ..system import System
from .factor import Exponential, Factor, Variation
from .hamiltonian import hamiltonian_terms, term_factors, whole_factor
from .jumps import jump_factors

_LEFT_OUT = 1e-4
"""A factor is left out where it is so weak that, over the whole time, it would add this share of
the error. So the tails of a pulse take no gates."""


class Clock:
    """The integrals and sizes of a drive's functions, each computed once."""

    def __init__(self, drive: Drive, error: float) -> None:
        self.drive, self.weakest = drive, _LEFT_OUT * error / drive.end
        self.integral = lru_cache(maxsize=4096)(self._integral)
        self.peak = cache(self._peak)

    def _integral(self, function: Scalar, start: float, stop: float) -> complex:
        return complex(self.drive.integral(function, start, stop))

    def _peak(self, function: Scalar) -> float:
        return float(np.abs(values_of(function, self.drive.looks())).max())


def driven_unitaries(system: System, clock: Clock, *, merged: bool) -> list[Factor]:
    assert system.driven
    hamiltonian = system.driven.hamiltonian
    parts = list(zip(hamiltonian.coefficients, hamiltonian.operators, strict=True))
    peaks = [clock.peak(f) for f, _ in parts]
    typical = hamiltonian.at(np.multiply(peaks, hamiltonian.typical_values).tolist())
    local = [(f, operator.products) for f, operator in parts]
    factors, found = term_factors(system, merged=merged), []
    made: dict[Hashable, Variation] = {}
    for sites, term in hamiltonian_terms(
        replace(system, hamiltonian=typical), factors, merged=merged
    ).items():
        # A small term may be shared among several wider ones, and each of its parts goes with it.
        shares = {p: value / typical.products[p] for p, value in term.products.items()}
        own = [
            (f, Terms(kept, term.dims))
            for f, products in local
            if (kept := {p: share * products[p] for p, share in shares.items() if p in products})
        ]
        whole = factors(term, sites) if len(own) > 1 else []
        if len(whole) == 1 and whole[0].kraus:
            found.append(_remade_unitary(whole[0], own, sites, system, clock, made))
            continue
        for f, part in own:
            scaled = Combination((part,), (clock.peak(f),)).total
            found += [_timed(factor, f, clock) for factor in factors(scaled, sites)]
    return [factor for factor in found if factor.norm]


def driven_jumps(system: System, clock: Clock, order: int, ancillas: int) -> list[Factor]:
    assert system.driven

    def factors(jumps: Sequence[Terms]) -> list[Factor]:
        return jump_factors(replace(system, jumps=jumps), order, ancillas)

    by_rate: dict[Scalar, list[Terms]] = defaultdict(list)
    found: list[Factor] = []
    for jump in system.driven.jumps:
        if not jump.is_driven:
            by_rate[1].append(jump.total)
        elif len(jump.operators) > 1:
            found += _remade_jump(jump, factors, clock)
        elif peak := clock.peak(rate := squared_size(jump.coefficients[0])):
            by_rate[rate].append(jump.at([sqrt(peak)]))
    timed = (
        _timed(f, rate, clock, True) for rate, jumps in by_rate.items() for f in factors(jumps)
    )
    return [*timed, *found]


def _timed(factor: Factor, function: Scalar, clock: Clock, is_rate: bool = False) -> Factor:
    """`factor` is that of the function's peak."""
    if not isinstance(function, Coefficient) and function.real > 0:
        return factor

    def during(start: float, stop: float, direction: int) -> list[Exponential]:
        duration = clock.integral(function, start, stop).real / clock.peak(function)
        turn = factor.norm * (duration if is_rate else abs(duration))
        return [(factor, duration, direction)] if turn > clock.weakest * (stop - start) else []

    norms = {function: factor.norm / (clock.peak(function) or 1)}
    return replace(factor, variation=Variation(during, norms))


def _remade_unitary(
    typical: Factor,
    parts: list[tuple[Scalar, Terms]],
    sites: tuple[int, ...],
    system: System,
    clock: Clock,
    made: dict[Hashable, Variation],
) -> Factor:
    functions = [f for f, _ in parts]
    matrices = np.array([dense(system.registers.matrix(part, sites)) for _, part in parts])
    space = system.space(sites)

    @lru_cache(maxsize=256)
    def during(start: float, stop: float, _: int) -> list[Exponential]:
        angles = [clock.integral(f, start, stop).real for f in functions]
        factor = whole_factor(np.tensordot(angles, matrices, 1), space, dict(typical.axes))
        return [(factor, 1.0, 1)] if factor.norm > clock.weakest * (stop - start) else []

    norms = {f: 2 * matrix_norm(matrix) for f, matrix in zip(functions, matrices, strict=True)}
    # Large models repeat a few bonds many times.
    first = made.setdefault((*functions, matrices.tobytes()), Variation(during, norms))

    def moved(start: float, stop: float, direction: int) -> list[Exponential]:
        return [(f.moved(typical.qubits), 1.0, 1) for f, _, _ in first.during(start, stop, 1)]

    return replace(typical, variation=Variation(lru_cache(maxsize=16)(moved), norms))


def _remade_jump(
    jump: Combination, factors: Callable[[Sequence[Terms]], list[Factor]], clock: Clock
) -> Iterator[Factor]:
    """The mean of f̄ⱼfₖ over a window is nearly of rank 1, and its eigenvector gives the jump."""
    sizes = np.array([norm_bound(part) or 1 for part in jump.operators])
    rates = [squared_size(f) for f in jump.coefficients]
    pairs = product(enumerate(jump.coefficients), repeat=2)
    products = [rates[j] if j == k else f.conjugate() * g for (j, f), (k, g) in pairs]

    @lru_cache(maxsize=256)
    def at_mean(start: float, stop: float) -> list[Factor]:
        totals = np.reshape([clock.integral(g, start, stop) for g in products], (len(sizes), -1))
        weights, vectors = np.linalg.eigh(totals * np.outer(sizes, sizes) / (stop - start))
        if weights[-1] <= clock.weakest:
            return []
        lead = vectors[:, -1].conj()
        lead = lead * np.exp(-1j * np.angle(lead[np.abs(lead).argmax()]))
        return factors([jump.at((sqrt(weights[-1]) * lead / sizes).tolist())])

    def during(start: float, stop: float, direction: int) -> list[Exponential]:
        return [(factor, stop - start, direction) for factor in at_mean(start, stop)]

    peaks = np.sqrt([clock.peak(rate) for rate in rates])
    variation = Variation(during, dict(zip(rates, (2 * sizes**2).tolist(), strict=True)))
    # One jump gives one factor, or none if it is a multiple of the identity.
    for typical in factors([jump.at((peaks * jump.typical_values).tolist())])[:1]:
        yield replace(typical, variation=variation)


def strengths(layers: Sequence[Sequence[Factor]], times: Array) -> Array:
    """For each layer and time, the norm of its strongest factor."""
    size = cache(lambda function: np.abs(values_of(function, times)))
    rows = np.zeros((len(layers), len(times)))
    for row, layer in zip(rows, layers, strict=True):
        for factor in layer:
            norms = factor.variation.norms if factor.variation else {1: factor.norm}
            np.maximum(row, sum(norm * size(f) for f, norm in norms.items()), out=row)
    return rows
