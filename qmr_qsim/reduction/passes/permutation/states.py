"""Average an initial state over the permutations of sets of qubits, onto their total spins.

Each set starts from its largest factor, in closed form. Its other qubits then join one at a time.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from fractions import Fraction
from math import comb, log, prod, sqrt

import numpy as np
from scipy import sparse
from scipy.special import gammaln

from .... import limits
from ....algebra.spins import Spins, averaged_unit
from ....arrays import Array, Sparse, adjoint, csr, dense, groups
from ....model.blocks import joined
from ....model.states.parts import Dicke, Gibbs, Part
from ...factors import Listed, LocalState, factors, kron, listed
from .interchange import Swaps
from .joint import WEIGHTLESS, Joint
from .layout import Layout, Sets

SMALL_FACTOR = 4
"""Up to this many entangled qubits join their sets one by one. A set allows one larger factor."""


def is_large(factor: LocalState, sets: Sets) -> bool:
    return sum(site in sets.home for site in factor.sites) > SMALL_FACTOR


def averaged_branch(parts: Sequence[Part], sets: Sets) -> Joint:
    found = list(factors(parts, sets.dims))
    joints = [_symmetrised(factor, sets).trimmed() for factor in found if is_large(factor, sets)]
    pending = {factor: None for factor in found if not is_large(factor, sets)}
    singles: dict[int, list[Listed]] = defaultdict(list)
    for factor in pending:
        if isinstance(factor, Listed) and len(factor.sites) == 1 and factor.sites[0] in sets.home:
            singles[sets.home[factor.sites[0]]].append(factor)
    for k in range(len(sets.sets)):
        if not any(k in joint.spins for joint in joints):
            used, matrix, space = _product_state(singles[k])
            joints.append(Joint(matrix, {}, {k: space}))
            for factor in used:
                del pending[factor]
    for factor in pending:
        matrix = listed(factor, sets.dims).on_sites(sets.dims)
        joint = Joint(matrix, {site: sets.dims[site] for site in factor.sites}, {})
        inside = {site: sets.home[site] for site in factor.sites if site in sets.home}
        for other in [j for j in joints if not j.spins.keys().isdisjoint(inside.values())]:
            joints.remove(other)
            joint = joint.times(other)
        for site, k in inside.items():
            joint = joint.absorb(site, k)
        joints.append(joint)
    total = joints[0]
    for joint in joints[1:]:
        total = total.times(joint)
    return total.ordered(sets.others, range(len(sets.sets)))


def _product_state(singles: list[Listed]) -> tuple[list[Listed], Sparse, Spins]:
    """The most qubits that have a closed form together: the diagonal ones, or equal ones."""
    kinds: dict[bytes, list[Listed]] = defaultdict(list, {b"": []})
    for factor in singles:
        matrix = factor.qubit_matrix
        kinds[matrix.tobytes() if matrix[0, 1] or matrix[1, 0] else b""].append(factor)
    kind = max(kinds, key=lambda key: len(kinds[key]))
    used = kinds[kind]
    if not kind:
        return used, *_diagonal([factor.qubit_matrix.diagonal().real for factor in used])
    state = used[0].qubit_matrix
    weights = np.linalg.eigvalsh(state)[::-1]
    matrix, space = _diagonal([np.where(weights > 1e-15, weights, 0)] * len(used))
    limits.SPARSE_ENTRIES.check(space.sizes @ space.sizes)
    polar = np.arctan2(2 * abs(state[1, 0]), (state[0, 0] - state[1, 1]).real)
    blocks = []
    for levels in groups(space.k):
        values, vectors = np.linalg.eigh(dense(space.collective[1][levels][:, levels]))
        rotation = (vectors * np.exp(-0.5j * polar * values)) @ adjoint(vectors)
        rotation *= np.exp(-1j * np.angle(state[1, 0]) * space.m[levels])[:, None]
        blocks.append((rotation * matrix.diagonal()[levels]) @ adjoint(rotation))
    return used, joined(blocks), space


def _diagonal(populations: list[Array]) -> tuple[Sparse, Spins]:
    """A basis state with w ones puts d_j / C(n, w) on its level in each spin j."""
    n, offset, chances = len(populations), 0, np.ones(1)
    for pair in populations:
        offset += not pair[0]
        chances = np.convolve(chances, pair[pair != 0])
    ones = offset + np.flatnonzero(chances > WEIGHTLESS * chances.max() / len(chances))
    k = np.arange(np.minimum(ones, n - ones).max() + 1)[:, None]
    ratio = (gammaln(ones + 1) - gammaln(k + 1)) + (gammaln(n - ones + 1) - gammaln(n - k + 1))
    ratio = np.where(k <= np.minimum(ones, n - ones), ratio, -np.inf)
    table = np.exp(ratio) * (n - 2 * k + 1) / (n - k + 1)
    table *= chances[ones - offset] / table.sum(axis=0)
    (blocks,) = np.nonzero(table.sum(axis=1) > WEIGHTLESS * table.sum())
    limits.SPARSE_LEVELS.check((n - 2 * blocks + 1).sum())
    space = Spins(n, blocks)
    index = space.index(*np.broadcast_arrays(k, ones))
    diagonal = np.zeros(space.levels)
    diagonal[index[index >= 0]] = table[index >= 0]
    return csr(sparse.diags_array(diagonal)), space


def _symmetrised(factor: LocalState, whole: Sets) -> Joint:
    members: dict[int, list[int]] = defaultdict(list)
    for site in factor.sites:
        if site in whole.home:
            members[whole.home[site]].append(site)
    sets = Sets(list(members.values()), factor.sites, whole.dims)
    if isinstance(factor, Dicke):
        matrix, spaces = _dicke(factor, sets)
    elif isinstance(factor, Gibbs) and _is_symmetric(factor, sets):
        matrix, spaces = _gibbs(factor, sets)
    else:
        matrix, spaces = _listed(listed(factor, whole.dims), sets)
    sites = {site: whole.dims[site] for site in sets.others}
    return Joint(matrix, sites, dict(zip(members, spaces, strict=True)))


def _dicke(factor: Dicke, sets: Sets) -> tuple[Sparse, list[Spins]]:
    """A symmetric state is a sum of products of symmetric states of its parts."""
    layout = Layout(sets, [Spins(len(sites), [0]) for sites in sets.sets])
    counts = [1] * len(sets.others) + [len(sites) for sites in sets.sets]
    ones = np.indices([n + 1 for n in counts]).reshape(len(counts), -1).T
    (levels,) = np.nonzero(np.isin(ones.sum(axis=1), list(factor.weights)))
    amplitudes = [
        factor.weights[sum(row)]
        * sqrt(Fraction(prod(map(comb, counts, row)), comb(sum(counts), sum(row))))
        for row in ones[levels].tolist()
    ]
    limits.SPARSE_ENTRIES.check(len(levels) ** 2)
    ket = sparse.csr_array((amplitudes, (levels, 0 * levels)), shape=(layout.levels, 1))
    return csr(ket @ adjoint(ket)), list(layout.spins)


def _is_symmetric(factor: Gibbs, sets: Sets) -> bool:
    found = Swaps([("", factor.hamiltonian.strings)]).refine(sets.sets)
    return found == sorted(list(sites) for sites in sets.sets if len(sites) > 1)


def _gibbs(factor: Gibbs, sets: Sets) -> tuple[Sparse, list[Spins]]:
    layout = Layout(sets, [Spins.all(len(sites)) for sites in sets.sets])
    blocks = groups(layout.labels)
    limits.SPARSE_ENTRIES.check(sum(len(levels) ** 2 for levels in blocks))
    hamiltonian = layout.operator(sets.averaged(factor.hamiltonian.strings))
    spectra = [np.linalg.eigh(dense(hamiltonian[levels][:, levels])) for levels in blocks]
    logarithms = [
        log(copies) - factor.beta * energies
        for copies, (energies, _) in zip(layout.multiplicities, spectra, strict=True)
    ]
    top = max(values.max() for values in logarithms)
    pairs = zip(logarithms, spectra, strict=True)
    matrix = joined((v * np.exp(values - top)) @ adjoint(v) for values, (_, v) in pairs)
    order = np.argsort(np.concatenate(blocks))
    return matrix[order][:, order] / matrix.trace().real, list(layout.spins)


def _listed(factor: Listed, sets: Sets) -> tuple[Sparse, list[Spins]]:
    """Only the counts of ones matter in |x⟩⟨y|, so entries with equal counts are added first."""
    entries = sparse.coo_array(factor.matrix)
    column = {site: k for k, site in enumerate(factor.sites)}
    rest = np.zeros(len(factor.levels), dtype=int)
    for site in sets.others:
        rest = rest * sets.dims[site] + factor.levels[:, column[site]]
    counts, spaces = [], []
    for sites in sets.sets:
        bits = factor.levels[:, [column[site] for site in sites]].astype(np.float32)
        ones, shared = bits.sum(axis=1).astype(int), (bits @ bits.T)[entries.row, entries.col]
        counts += [ones[entries.row], ones[entries.col], shared.astype(int)]
        spaces.append(Spins(len(sites), range(np.minimum(ones, len(sites) - ones).max() + 1)))
    size = Layout(sets, spaces).levels
    matrix = sparse.csr_array((size, size), dtype=complex)
    for group in groups(np.ravel_multi_index(counts, [c.max(initial=0) + 1 for c in counts])):
        places = rest[entries.row[group]], rest[entries.col[group]]
        parts = [sparse.csr_array((entries.data[group], places), shape=(sets.other_levels,) * 2)]
        for k, space in enumerate(spaces):
            row, col, both = (int(c[group[0]]) for c in counts[3 * k : 3 * k + 3])
            unit = averaged_unit(space.n, row, col, both)
            values = np.array([unit.get(block, 0) for block in space.blocks.tolist()])[space.k]
            parts.append(space.moved(values * (space.ones == col), space.k, space.ones + row - col))
        matrix += kron(parts)
    return matrix, spaces
