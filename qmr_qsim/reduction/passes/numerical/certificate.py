"""Measure what leaks out of an algebra, in a way that does not depend on units."""

from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import expm
from scipy.sparse.csgraph import connected_components

from .... import limits
from ....algebra.wedderburn import Algebra
from ....arrays import ROUNDING, Array, Sparse, largest
from ....dynamics.entries import Entries
from ....dynamics.liouvillian import Liouvillian, spectral_norm
from ....model.model import Model, derived
from ....model.operators.terms import Terms
from ...components import Components
from ...step import LEAK, StandAside

_TIER_GAP = 1e3
"""Terms this much slower than the rest are checked on their own as well."""
_PRECISION = 1e-15
"""The rounding of one product, relative to the size of its factors."""
_FOLLOWED_ENTRIES = 1100
"""The largest algebra whose evolution is followed over all time scales, with dense matrices."""


class Probe(NamedTuple):
    """A random element of an algebra, of norm 1, and its derivative under each of `Side.tiers`."""

    element: Array
    derivatives: list[Array]


class Side:
    """One side of a model as real vectors: its observables under L†, or its states under L.

    These observables or states are called the seeds.
    """

    def __init__(self, components: Components, by: str, rng: np.random.Generator) -> None:
        model, self.components, self.by, self.rng = components.model, components, by, rng
        self.model, self.generator = model, components.typical
        self.of_states = by == "states"
        self.entries = self.generator.entries
        seeds = model.states if self.of_states else model.observables
        matrices = [seed.sparse() for seed in seeds.values()]
        if not self.of_states:
            matrices = [_without_offset(matrix) for matrix in matrices]
        self.seeds = self.entries.rows([m / size for m in matrices if (size := spectral_norm(m))])

    @cached_property
    def tiers(self) -> list[Liouvillian]:
        """The generator, and then those of its terms whose leaks the others could hide."""
        separate = (g for g in self.components.generators if g is not self.generator)
        return [self.generator, *separate, *slow_generators(self.components)]

    @property
    def cost(self) -> float:
        """About the multiplications in one derivative under `motion`."""
        return sum(generator.cost for generator in self.components.generators)

    def motion(self) -> Callable[[Array], Array]:
        """`moved` under a generator with fresh random coefficients."""
        if len(generators := self.components.generators) == 1:
            return self.moved
        shares = self.rng.dirichlet(np.ones(len(generators)))
        if all(generator.is_sparse for generator in generators):
            return lambda vector: shares @ (self._stacked @ vector).reshape(len(shares), -1)
        return lambda vector: shares @ [self.moved(vector, generator) for generator in generators]

    @cached_property
    def _stacked(self) -> Sparse:
        """The matrices of `moved` under each component, one above another."""
        matrices = (g.matrix / (g.norm or 1) for g in self.components.generators)
        return sparse.vstack([m if self.of_states else m.T for m in matrices], format="csr")

    def size(self, vector: Array) -> float:
        if len(self.entries.sizes) == 1:
            return spectral_norm(self.entries.blocks(vector)[0])
        return spectral_norm(self.entries.sparse(vector))

    def mixture(self) -> Array:
        """A random combination of the seeds, of norm 1."""
        count = self.seeds.shape[0]
        signs = 1 if self.of_states else self.rng.choice([-1, 1], count)
        vector = (self.rng.uniform(0.5, 1, count) * signs) @ self.seeds
        return np.asarray(vector / (self.size(vector) or 1))

    def moved(self, vector: Array, tier: Liouvillian | None = None) -> Array:
        """The derivative, in units of the fastest rate."""
        tier = tier or self.generator
        return tier.apply(vector, heisenberg=not self.of_states) / (tier.norm or 1)

    def lift(self, algebra: Algebra, vector: Array, *, dual: bool = False) -> Array:
        blocks = Entries(algebra.sizes).blocks(vector)
        return self.entries.vector(algebra.lift(blocks, weighted=self.of_states != dual))

    def lower(self, algebra: Algebra, vector: Array, *, dual: bool = False) -> Array:
        blocks = algebra.trace(self.entries.blocks(vector), weighted=self.of_states == dual)
        return self.entries.vector(blocks)

    def outside(self, algebra: Algebra, vector: Array) -> float:
        return self.size(vector - self.lift(algebra, self.lower(algebra, vector)))

    def holds_seeds(self, algebra: Algebra) -> bool:
        """Whether the algebra contains the seeds. Each block of a state is scaled to norm 1."""
        seed = self.mixture()
        rest = seed - self.lift(algebra, self.lower(algebra, seed))
        if self.of_states:
            sizes = np.sqrt(np.add.reduceat(seed**2, self.entries.offsets[:-1]))
            rest /= np.repeat(np.where(sizes > 0, sizes, 1), self.entries.sizes**2)
        return self.size(rest) <= LEAK

    def probe(self, algebra: Algebra) -> Probe:
        small = np.concatenate([self.rng.normal(size=n * n) / np.sqrt(n) for n in algebra.sizes])
        element = self.lift(algebra, small)
        element /= self.size(element)
        return Probe(element, [self.moved(element, tier) for tier in self.tiers])

    def escapes(self, algebra: Algebra, probe: Probe) -> list[Array]:
        """The derivatives that lie outside the algebra."""
        return [vector for vector in probe.derivatives if self.outside(algebra, vector) > LEAK]

    def leak(self, algebra: Algebra, reduced: Model, probe: Probe) -> float:
        """How far the reduced generator is from the full one."""
        small = self.lower(algebra, probe.element)
        inner = self.components.typical_of(reduced).apply(small, heisenberg=not self.of_states)
        inner = self.lift(algebra, inner / (self.generator.norm or 1))
        return self.size(probe.derivatives[0] - inner)

    def leak_along_paths(self, algebra: Algebra, reduced: Model) -> float:
        """As `leak`, but on the evolved seeds, at times that double up to 10¹⁰ fastest periods."""
        inner = Liouvillian.of(reduced)
        if inner.entries.count > _FOLLOWED_ENTRIES or len(self.tiers) > 1:
            return np.inf
        matrix = inner.matrix.toarray() / self.generator.norm
        matrix = matrix if self.of_states else matrix.T
        # The residual is seen through a random matrix, which moves the check to the small space.
        noise = self.rng.normal(size=self.entries.count)
        pulled = self.generator.apply(noise, heisenberg=self.of_states) / self.generator.norm
        first, second = (self.lower(algebra, vector, dual=True) for vector in (pulled, noise))
        sketch = first - second @ matrix
        seeds = np.transpose([self.lower(algebra, self.mixture()) for _ in range(3)])
        propagator, worst = expm(matrix / 4), np.abs(sketch @ seeds).max()
        for doubling in range(36):
            seeds = propagator @ seeds
            rounding = _PRECISION * 2**doubling * np.linalg.norm(sketch)
            worst = max(worst, np.abs(sketch @ seeds).max() - rounding)
            propagator = propagator @ propagator
        return float(worst)


def _without_offset(observable: Sparse) -> Sparse:
    diagonal = observable.diagonal()
    rest = observable - sparse.diags_array(np.full(len(diagonal), diagonal.mean()))
    return rest if largest(rest) > ROUNDING * largest(observable) else 0 * rest


def has_coherences(model: Model) -> bool:
    return max(model.blocks) > 1


def check_change_of_basis(components: Components) -> None:
    """Stand aside if a numerical change of basis would take too long, or would lose a term."""
    if (blocks := len(components.model.blocks)) > limits.NUMERICAL_BLOCKS.most:
        raise StandAside(f"{blocks:,} blocks are too many to compare")
    if any(map(_has_hidden_coupling, components.models, components.generators)):
        raise StandAside("a term is so weak that a change of basis would round it away")


def _has_hidden_coupling(model: Model, generator: Liouvillian) -> bool:
    """Whether levels are joined only by a part of the Hamiltonian that would pass for a leak.

    That part decides the long-time limit. Entries as small as a matrix's rounding do not count,
    unless they are terms of their own.
    """
    sizes = model.hamiltonian.sizes.values()
    written = min(sizes, default=0) < LEAK * max(sizes, default=0)
    links = abs(generator.hamiltonian) / (largest(generator.hamiltonian) or 1)
    jumps = sum((abs(jump) for jump in generator.jumps), 0 * links) != 0
    strong, weak = (
        connected_components((links > floor) + jumps, directed=False)[0]
        for floor in (LEAK, 0 if written else 4 * _PRECISION)
    )
    return bool(weak < strong)


def slow_generators(components: Components) -> list[Liouvillian]:
    return [Liouvillian.of(slow) for model in components.models for slow in _slow_terms(model)]


def _slow_terms(model: Model) -> Iterator[Model]:
    """What is left of the generator below each wide gap in the sizes of its terms."""
    terms = {term: size for term, size in model.hamiltonian.sizes.items() if term}
    rates = [largest(jump.on(jump.sites)) ** 2 for jump in model.jumps]
    sizes = np.sort([*terms.values(), *rates])[::-1]
    for fast, slow in pairwise(sizes):
        if fast > _TIER_GAP * slow > _TIER_GAP * _PRECISION * sizes[0]:
            kept = {t: v for t, v in model.hamiltonian.products.items() if terms.get(t, 0) <= slow}
            jumps = tuple(j for j, rate in zip(model.jumps, rates, strict=True) if rate <= slow)
            yield derived(model, hamiltonian=Terms(kept, model.dims), jumps=jumps)
