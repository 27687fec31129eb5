"""Split the space that Hermitian matrices act on into copies of irreducible subspaces.

An orthonormal basis is cut into groups, each the range of a projector in the algebra that the
matrices generate. A group splits along the eigenspaces of any element that is not a multiple of
the identity on it. When none splits, the groups that the matrices connect form one block, and
their common size is its multiplicity. The cost is O(n³).
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components, minimum_spanning_tree

from ..arrays import Array, adjoint

FLOORS = (1e-3, 1e-6, 1e-10)
"""Large entries are used first, since a split by entries of size ε leaves errors of rounding/ε.

What is below the last floor counts as rounding. The matrices have norms of about 1.
"""

_Rotations = dict[int, tuple[Array, Array]]
"""For some groups, a change of basis and the places at which to cut it."""

EIGH_CUBES = 10
"""An eigendecomposition takes about as long as this many n³ multiplications."""
_PER_ENTRY, _PER_GROUP = 100, 2e5
"""What each round spends besides products, in multiplications."""


class OutOfWork(Exception):
    """A decomposition has used up its `WorkLimit`, as happens when couplings fade gradually."""


@dataclass
class WorkLimit:
    """The multiplications that are left for decompositions."""

    left: float = np.inf

    def spend(self, work: float) -> None:
        self.left -= work
        if self.left < 0:
            raise OutOfWork


@dataclass(frozen=True, eq=False)
class Isotypic:
    basis: Array
    """Orthonormal vectors, indexed by level, copy and level within the copy."""
    contents: Array
    """Each matrix on one copy."""


def isotypic_parts(
    samples: Array, rng: np.random.Generator, limit: WorkLimit
) -> tuple[list[Isotypic], float]:
    """The parts, and the floor of the weakest evidence that shaped them."""
    if samples.shape[1] == 1:
        return [Isotypic(np.ones((1, 1, 1), dtype=complex), samples)], FLOORS[0]
    frame = _GroupedBasis(samples, rng, limit)
    weakest, shape = FLOORS[0], None
    for floor in FLOORS:
        while True:
            while frame.rotate(frame.uneven_groups(floor)):
                pass
            components, uneven_links = frame.align(floor)
            if not frame.rotate(uneven_links or frame.twists(components, floor)):
                break
        if shape != (shape := (len(frame.edges), len(components))):
            weakest = floor
        if shape == (samples.shape[1] + 1, 1):
            break
    return [frame.part(component) for component in components], weakest


class _GroupedBasis:
    def __init__(self, samples: Array, rng: np.random.Generator, limit: WorkLimit) -> None:
        self.samples = samples.astype(complex)
        self.rng, self.limit = rng, limit
        self.rows = np.eye(samples.shape[1], dtype=complex)
        """The adjoint of the basis."""
        self.edges = np.array([0, samples.shape[1]])

    def group(self, index: int) -> slice:
        return slice(self.edges[index], self.edges[index + 1])

    def rotate(self, rotations: _Rotations) -> bool:
        sizes = np.array([len(unitary) for unitary, _ in rotations.values()], dtype=float)
        self.limit.spend(
            self.samples.size * (_PER_ENTRY + sizes @ sizes / len(self.rows))
            + EIGH_CUBES * (sizes**3).sum()
            + _PER_GROUP * len(self.edges)
        )
        if not rotations:
            return False
        changes = [(self.group(g), adjoint(unitary)) for g, (unitary, _) in rotations.items()]
        for group, change in changes:
            self.rows[group] = change @ self.rows[group] if len(self.edges) > 2 else change
            self.samples[:, group] = change @ self.samples[:, group]
        self.samples = np.ascontiguousarray(self.samples.conj().transpose(0, 2, 1))
        for group, change in changes:
            self.samples[:, group] = change @ self.samples[:, group]
        cuts = [self.edges[g] + places for g, (_, places) in rotations.items()]
        self.edges = np.unique(np.concatenate([self.edges, *cuts]))
        return True

    def uneven_groups(self, floor: float) -> _Rotations:
        sizes = np.diff(self.edges)
        if sizes.max() == 1:
            return {}
        linear, left, right = np.tensordot(self._weights(3, len(self.samples)), self.samples, 1)
        left = left * np.repeat(np.exp(2j * np.pi * self.rng.random(len(sizes))), sizes)
        rotations: _Rotations = {}
        for index in np.flatnonzero(sizes > 1).tolist():
            group = self.group(index)
            product = left[group] @ adjoint(right[group]) / len(self.samples)
            if rotation := _eigenspaces(linear[group, group] + product + adjoint(product), floor):
                rotations[index] = rotation
        return rotations

    def align(self, floor: float) -> tuple[list[Array], _Rotations]:
        """Connect the groups, and match their bases along the strongest links.

        A link that is no multiple of a unitary splits its groups instead.
        """
        sizes, starts = np.diff(self.edges), self.edges[:-1]
        squares = sum(sample.real**2 + sample.imag**2 for sample in self.samples)
        strength = np.add.reduceat(np.add.reduceat(squares, starts, 0), starts, 1)
        strength = np.triu(np.sqrt(strength / np.minimum.outer(sizes, sizes)), 1)
        graph = sparse.csr_array(np.where(strength > floor, strength, 0))
        count, labels = connected_components(graph, directed=False)
        components = [np.flatnonzero(labels == label) for label in range(count)]
        rotations: _Rotations = {}
        uneven: _Rotations = {}
        for component in components:
            if len(component) == 1 or sizes[component].max() == 1:
                continue
            tree = minimum_spanning_tree(-graph[component][:, component])
            order, parents = breadth_first_order(tree, 0, directed=False)
            for node in order[1:]:
                parent, child = component[parents[node]], component[node]
                if parent in uneven or child in uneven:
                    continue
                links = self.samples[:, self.group(parent), self.group(child)]
                link = links[np.argmax(np.linalg.norm(links, axis=(1, 2)))]
                left, values, right = np.linalg.svd(link)
                if link.shape[0] != link.shape[1] or np.ptp(values) > floor:
                    sides = {parent: left, child: adjoint(right)}
                    padded = {g: np.pad(values, (0, sizes[g] - len(values))) for g in sides}
                    uneven |= {g: (sides[g], _gaps(-padded[g])) for g in sides}
                if uneven:
                    continue
                earlier = rotations[parent][0] if parent in rotations else np.eye(len(link))
                rotations[child] = adjoint(left @ right) @ earlier, np.zeros(0, dtype=int)
        if not uneven:
            self.rotate(rotations)
        return components, uneven

    def twists(self, components: list[Array], floor: float) -> _Rotations:
        """Aligned groups must also agree around every loop of links."""
        rotations: _Rotations = {}
        for component in components:
            if self.edges[component[0] + 1] - self.edges[component[0]] > 1:
                cells = self._cells(component)
                shape = (len(cells), len(component), len(component))
                weights = np.exp(2j * np.pi * self.rng.random(shape)) / np.sqrt(len(component))
                probe = np.einsum("sab,saibj->ij", weights, cells)
                if rotation := _eigenspaces(probe + adjoint(probe), floor):
                    rotations |= dict.fromkeys(component.tolist(), rotation)
        return rotations

    def part(self, component: Array) -> Isotypic:
        cells = self._cells(component)
        basis = adjoint(self.rows[self._levels(component)]).reshape(-1, *cells.shape[1:3])
        return Isotypic(basis.transpose(0, 2, 1), np.einsum("saibi->sab", cells) / cells.shape[2])

    def _levels(self, component: Array) -> Array:
        spans = list(pairwise(self.edges))
        return np.concatenate([np.arange(*spans[index]) for index in component])

    def _cells(self, component: Array) -> Array:
        levels = self._levels(component)
        shape = (len(component), len(levels) // len(component))
        return self.samples[:, levels[:, None], levels].reshape(-1, *shape, *shape)

    def _weights(self, *shape: int) -> Array:
        """Random, but never so small as to hide a matrix."""
        return np.asarray(self.rng.uniform(0.5, 1, shape) * self.rng.choice([-1, 1], shape))


def _eigenspaces(matrix: Array, floor: float) -> tuple[Array, Array] | None:
    rest = matrix - np.trace(matrix) / len(matrix) * np.eye(len(matrix))
    if np.linalg.norm(rest) < floor / 2:
        return None
    values, vectors = np.linalg.eigh(rest)
    return (vectors, _gaps(values)) if np.ptp(values) > floor else None


def _gaps(values: Array) -> Array:
    """Cut increasing values only at wide gaps. Another element cuts the rest more accurately."""
    return np.flatnonzero(np.diff(values) > np.ptp(values) / (2 * len(values))) + 1
