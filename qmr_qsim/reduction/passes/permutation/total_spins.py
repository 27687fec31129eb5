"""The permutation pass: sets of interchangeable qubits become total spins."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial, reduce
from math import log

import numpy as np

from .... import limits
from ....algebra.spins import Spins, schur_basis
from ....algebra.wedderburn import Algebra, Copies
from ....arrays import Array, Matrix, Sparse, dense
from ....errors import LimitError
from ....model.blocks import diagonal_blocks
from ....model.model import Model
from ....model.operators.strings import Strings
from ....model.states.parts import InitialState
from ....text import counted
from ...expansion import Expansion, is_expandable
from ...factors import factors
from ...step import SIDES, Context, Needs, Pass, StandAside, Step, Symmetry
from ...tidy import pinched, tidy_model
from ..pauli.frame import Reach
from .interchange import (
    Facts,
    Swaps,
    dissipator_facts,
    interchangeable,
    merging_leak,
    observable_facts,
    state_facts,
)
from .jumps import local_jumps, spin_jumps, uneven_parts
from .layout import Layout, Sets
from .states import averaged_branch, is_large


def permutation(model: Model, context: Context) -> Step:
    return _best_step(model, Expansion.of(model), context)


def permutation_of_seen_terms(model: Model, context: Context) -> Step | None:
    """Leave out the terms that the observables cannot see, since they may break a symmetry."""
    if "observables" not in context.sides:
        return None
    if not (reach := context.once(Reach.of, model)).unseen_terms:
        return None
    step = _best_step(model, reach.seen, context)
    return replace(step, by="both" if step.by == "states" else step.by)


def _has_qubits(model: Model) -> bool:
    return 2 in model.dims and is_expandable(model)


PERMUTATION = Pass(
    "permutation",
    permutation,
    Needs.TERMS,
    SIDES,
    is_expandable,
    Symmetry.PERMUTATION,
)
PERMUTATION_OF_SEEN_TERMS = replace(
    PERMUTATION,
    name="permutation of the terms seen",
    apply=permutation_of_seen_terms,
    applies=_has_qubits,
)


def _best_step(model: Model, expansion: Expansion, context: Context) -> Step:
    sides = context.sides
    qubits = [site for site, size in enumerate(model.dims) if size == 2]
    if len(qubits) < 2:
        raise StandAside("it needs at least two qubits")
    jumps = dissipator_facts(expansion)
    facts = {"observables": observable_facts(model)} if "observables" in sides else {}
    if "states" in sides:
        with suppress(LimitError):
            facts["states"] = state_facts(model)
    found = {by: _sets(model, expansion, jumps + known, qubits) for by, known in facts.items()}
    options = [(by, sets) for by, sets in found.items() if sets]
    for (_, first), (_, second) in zip(options, options[::-1], strict=True):
        taken = {site for sites in first for site in sites}
        if more := [sites for sites in second if taken.isdisjoint(sites)]:
            options = [*options, ("both", first + more)]
    reason = "the states are too large to compare"
    for by, sets in sorted(options, key=lambda option: _saving(*option), reverse=True):
        try:
            return _step(
                model, expansion, Sets(sets, range(len(model.dims)), model.dims), by, sides
            )
        except LimitError as error:
            reason = str(error).rstrip(".")
    if facts:
        everything = [
            ("the Hamiltonian", expansion.hamiltonian),
            *jumps,
            *next(iter(facts.values())),
        ]
        obstacle = Swaps(everything).obstacle(qubits)
        if not options:
            reason = obstacle or "a jump that is not collective acts on several qubits of a set"
        elif obstacle:
            reason = f"{obstacle}; with the sets that remain, {reason}"
    raise StandAside(reason)


def _saving(by: str, sets: list[list[int]]) -> tuple[float, bool]:
    return sum(len(s) * log(2) - log(len(s) + 1) for s in sets), by == "observables"


def _sets(model: Model, expansion: Expansion, facts: Facts, qubits: list[int]) -> list[list[int]]:
    """Interchangeable sets, cut down to those whose jumps and states have a closed form."""
    candidates = [qubits]
    while True:
        found = interchangeable(expansion, facts, candidates)
        sets = Sets(found, (), model.dims)
        tangled = {
            k
            for jump in expansion.jumps
            for (_, counts), _ in uneven_parts(jump, sets)
            for k, _ in counts
            if len(counts) > 1 or sum(counts[0][1]) > 1
        }
        kept = [sites for k, sites in enumerate(found) if k not in tangled]
        candidates = [part for sites in kept for part in _one_large_factor(model, sites, sets)]
        if sorted(candidates) == found:
            return found


def _one_large_factor(model: Model, sites: list[int], sets: Sets) -> list[list[int]]:
    for state in model.states.values():
        for _, parts in state.branches:
            wide = [part for part in parts if len(part.sites) > 1]
            if len(wide) > 1:
                large = [set(f.sites) for f in factors(wide, model.dims) if is_large(f, sets)]
                if len(large := [factor for factor in large if not factor.isdisjoint(sites)]) > 1:
                    return [[s for s in sites if (s in large[0]) == side] for side in (True, False)]
    return [sites]


def _step(model: Model, expansion: Expansion, sets: Sets, by: str, sides: Sequence[str]) -> Step:
    limits.SPARSE_LEVELS.check(sets.other_levels * np.prod([len(s) + 1.0 for s in sets.sets]))
    local = local_jumps(expansion, sets)
    branches = {
        name: [(weight, averaged_branch(parts, sets)) for weight, parts in state.branches]
        for name, state in model.states.items()
    }
    spaces = []
    for k, sites in enumerate(sets.sets):
        blocks = set(range(len(sites) // 2 + 1))
        if "states" in sides and k not in local:
            blocks = {b for found in branches.values() for _, j in found for b in j.spins[k].blocks}
        limits.SPARSE_LEVELS.check(sum(len(sites) - 2 * block + 1 for block in blocks))
        spaces.append(Spins(len(sites), blocks))
    layout = Layout(sets, spaces)
    order, sizes = np.argsort(layout.labels, kind="stable"), np.bincount(layout.labels).tolist()

    def ordered(matrix: Sparse) -> Sparse:
        return matrix[order][:, order]

    def operator(strings: Strings) -> Sparse:
        return ordered(layout.operator(sets.averaged(strings)))

    hamiltonian = expansion.parts(sets.averaged(expansion.hamiltonian))
    reduced = tidy_model(
        model,
        sizes,
        {f: ordered(layout.operator(part)) for f, part in hamiltonian.items()},
        [{f: ordered(m) for f, m in jump.items()} for jump in spin_jumps(expansion, local, layout)],
        {name: operator(observable.strings) for name, observable in model.observables.items()},
        {n: ordered(sum(p * j.on(spaces).matrix for p, j in b)) for n, b in branches.items()},
    )
    if by == "observables" and any(len(s.blocks) <= s.n // 2 for s in spaces):
        by = "both"
    found = " and ".join(counted(len(sites), "qubit") for sites in sets.sets[:4])
    found += f"{' and more' * (len(sets.sets) > 4)} can be interchanged"
    copies = [{0: count} for count in layout.multiplicities]
    average, inject = partial(_averaged, layout, order), partial(_injected, layout, sizes)
    return Step(
        PERMUTATION, by, found, reduced, copies, average, inject, merging_leak(expansion), sets.sets
    )


def _averaged(layout: Layout, order: Array, state: InitialState) -> InitialState:
    sets, spins = layout.sets, layout.spins
    total: Sparse = sum(p * averaged_branch(x, sets).on(spins).matrix for p, x in state.branches)
    return InitialState.of_matrix(pinched(total[order][:, order], layout.labels[order]))


def _injected(layout: Layout, sizes: list[int], matrix: Matrix) -> Array:
    blocks = list(map(dense, diagonal_blocks(matrix, sizes)))
    return _algebra(layout).lift(blocks, weighted=True)[0]


def _algebra(layout: Layout) -> Algebra:
    """The spins' own vectors in the full space, which must be small."""
    sets = layout.sets
    bases = [schur_basis(len(sites)) for sites in sets.sets]
    sites = [*sets.others, *(site for members in sets.sets for site in members)]
    shape = [sets.dims[site] for site in sites]
    rows = np.arange(np.prod(shape)).reshape(shape).transpose(np.argsort(sites)).ravel()
    copies = []
    for block, spins in enumerate(layout.blocks):
        parts = [
            np.eye(sets.other_levels)[:, None],
            *(b[k] for b, k in zip(bases, spins, strict=True)),
        ]
        basis = reduce(np.kron, parts)[rows].astype(complex)
        copies.append(Copies(block, 0, basis, 1 / basis.shape[1]))
    return Algebra([len(rows)], copies)
