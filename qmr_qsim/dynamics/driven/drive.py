"""A driven generator as L(t) = Σ gₘ(t) Gₘ, with real functions gₘ that are resolved up to a time.

The gₘ are the coefficients of the Hamiltonian and, for each jump Σ fₖAₖ, the real and imaginary
parts of the products f̄ⱼfₖ. The first is the constant 1.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import numpy as np
from numpy.polynomial import legendre

from ...arrays import Array
from ...model.drives.cells import TERMS, TO_LEGENDRE, cell_edges, nodes
from ...model.drives.coefficient import Coefficient, Scalar, factored, squared_size, values_of
from ...model.drives.signals import Function
from ...model.generator import Combination, Generator
from ...model.model import Model
from ...model.operators.sizes import norm_bound
from ...model.operators.terms import Terms

_INSTANT = 1e-30
"""Stands for a last time of 0, so that there is one cell."""
_CHOPPED = 1e-14
"""Terms of a series below this share of its largest are rounding."""


@dataclass(frozen=True, eq=False)
class Piece:
    """A part of one Gₘ: `weight` times −i[A, ·], or times the dissipator of the jump A."""

    operator: Terms
    is_jump: bool
    weight: float


def pieces_of(term: Combination, *, is_jump: bool) -> Iterator[tuple[Scalar, Piece]]:
    """The Hamiltonian, or one jump, as real functions times pieces."""
    pairs = list(zip(term.coefficients, term.operators, strict=True))
    if not term.is_driven:
        pairs = [(1, term.total)]
    pairs = [(f, operator) for f, operator in pairs if operator.products]
    found = [(squared_size(f) if is_jump else f, operator, 1.0) for f, operator in pairs]
    for (f, a), (g, b) in combinations(pairs if is_jump else (), 2):
        # The cross terms of two parts are what D[A + B] has beyond D[A] + D[B].
        ratio, product = norm_bound(a) / norm_bound(b), f.conjugate() * g
        for function, phase in ((product.real, 1), (product.imag, 1j)):
            both = Combination((a, b), (1, phase * ratio)).total
            found += [(function, both, 1 / ratio), (function, a, -1 / ratio), (function, b, -ratio)]
    for function, operator, weight in found:
        factor, rest = factored(function)
        if factor and operator.products:
            yield rest, Piece(operator, is_jump, weight * factor.real)


class Drive:
    """The functions of a generator, up to the time `end`.

    Attributes:
        pieces: Those of each Gₘ, under its function gₘ.
        norms: A bound on the norm of each Gₘ.
        edges: From 0 to `end`. Between two of them each gₘ is a polynomial of low degree.
    """

    def __init__(self, generator: Generator, end: float) -> None:
        self.end = end
        self.pieces: dict[Scalar, list[Piece]] = defaultdict(list, {1: []})
        for number, term in enumerate((generator.hamiltonian, *generator.jumps)):
            for function, piece in pieces_of(term, is_jump=number > 0):
                self.pieces[function].append(piece)
        self.functions = list(self.pieces)
        self.norms = np.array([sum(map(_norm, pieces)) for pieces in self.pieces.values()])
        known = [
            cell_edges(function, norm, end)
            for function, norm in zip(self.functions, self.norms.tolist(), strict=True)
            if isinstance(function, Coefficient)
        ]
        self.edges: Array = np.unique(np.concatenate([[0, end], *known]))
        self._antiderivatives: dict[Scalar, tuple[Array, Array]] = {}

    @classmethod
    def of(cls, model: Model, end: float) -> Drive:
        """It raises `InputError` if the model has no meaning at some time up to `end`."""
        model.written_drives.check(float(end))
        return cls(model.generator, float(end) or _INSTANT)

    def values(self, times: Array) -> Array:
        """With the function as the first axis."""
        return np.array([np.real(values_of(g, times)) + 0 * times for g in self.functions])

    def series(self, edges: Array) -> Array:
        """Legendre series by function, cell and degree, on cells that lie within its own."""
        series = self.values(nodes(edges[:-1], edges[1:])) @ TO_LEGENDRE
        series[np.abs(series) < _CHOPPED * np.abs(series).max(axis=2, keepdims=True)] = 0
        return np.asarray(series)

    @cached_property
    def local_norms(self) -> Array:
        """For each function, the largest norm of one term or jump that it multiplies."""
        local = (
            [
                _norm(replace(piece, operator=term))
                for piece in pieces
                for term in (
                    [piece.operator] if piece.is_jump else piece.operator.by_support().values()
                )
            ]
            for pieces in self.pieces.values()
        )
        return np.array([max(norms, default=0) for norms in local])

    def looks(self, most: int = 1_000_000) -> Array:
        """Rising times that see every feature of the drive, thinned out evenly to `most`."""
        times = nodes(self.edges[:-1], self.edges[1:]).ravel()
        return times[:: 1 + len(times) // most]

    def integral(self, function: Scalar, starts: Array | float, stops: Array | float) -> Array:
        """Of a function that is as smooth as its own, such as a product of two coefficients."""
        before, series = self._antiderivative(function)
        times = np.clip(np.array(np.broadcast_arrays(starts, stops)), 0, self.end)
        cells = np.searchsorted(self.edges, times, "right").clip(1, len(self.edges) - 1) - 1
        places = 2 * (times - self.edges[cells]) / (self.edges[cells + 1] - self.edges[cells]) - 1
        within = (legendre.legvander(places, TERMS) * series[cells]).sum(axis=-1)
        return np.asarray((before[cells[1]] - before[cells[0]]) + (within[1] - within[0]))

    def _antiderivative(self, function: Scalar) -> tuple[Array, Array]:
        """The integral up to each cell, and the Legendre series of that within it."""
        if function not in self._antiderivatives:
            times, widths = nodes(self.edges[:-1], self.edges[1:]), np.diff(self.edges)
            series = (values_of(function, times) + 0 * times) @ TO_LEGENDRE * widths[:, None]
            before = np.append(0, np.cumsum(series[:-1, 0]))
            self._antiderivatives[function] = before, legendre.legint(series, lbnd=-1, axis=1) / 2
        return self._antiderivatives[function]

    @property
    def spacing(self) -> float | None:
        """The longest time between two looks at a Python function, if there is one."""
        parts = (n for g in self.functions if isinstance(g, Coefficient) for n in g.nodes())
        signals = (node.signal for node in parts if isinstance(node.signal, Function))
        return max((signal.spacing(self.end) for signal in signals), default=None)


def _norm(piece: Piece) -> float:
    return 2 * abs(piece.weight) * norm_bound(piece.operator) ** (1 + piece.is_jump)
