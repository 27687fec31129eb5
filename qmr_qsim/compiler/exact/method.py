"""The exact method: each time's whole channel as one Stinespring dilation."""

from collections.abc import Callable, Iterable, Iterator
from functools import cache, partial
from itertools import product
from typing import TypeAlias

import numpy as np

from ... import limits
from ...algebra.eigenbasis import joint_eigenbasis
from ...arrays import Array, dense, qubits_for
from ...dynamics.driven.liouvillian import AnyLiouvillian, liouvillian_until
from ...model.blocks import diagonal_blocks
from ...model.model import Model
from ...progress import announce
from ...synthesis import (
    Gates,
    Single,
    cx_count,
    instrument,
    instrument_cost,
    isometry,
    isometry_cost,
)
from ...synthesis.circuits.gates import X
from ..budget import ErrorBudget
from ..counting import COUNTED, SLOW_QUBITS
from ..kraus import Outcome, block_channels, eigenvectors, forgets_input
from ..preparation import EMPTY, Preparation, preparations
from ..problem import Problem
from ..program.program import Draft, Program
from ..readout import MeasurementBasis, commuting_sets, measurement_bases, scaled
from ..registers import Registers
from ..search import Candidate, Floor
from ..weights import heavy
from .dilation import Dilation, dense_stand_in
from .forms import Forms, truncated

_QUICK = 400
"""Up to this many gates, synthesis is quick, and structure often takes far fewer than estimated."""
_PREPARED = (
    "{} exact circuits only prepare a state that was computed classically: their channel has "
    "the same output for every input. They test no dynamics, as those of the method trotter do."
)
_Eigenstates: TypeAlias = dict[int, tuple[Array, Array]]
"""For each block worth a circuit, a state's weights in a whole basis of it, and that basis."""


def exact_candidate(problem: Problem) -> Candidate:
    on_sites = len(problem.model.dims) > 1 and len(problem.model.blocks) == 1
    return Candidate(partial(_on_sites if on_sites else _on_blocks, problem))


def _estimated(refine: Callable[[], Iterable[Candidate | Program]], gates: int) -> Candidate:
    """A candidate whose isometries take so many gates if they have no structure."""
    if gates <= _QUICK:
        return Candidate(refine, Floor((gates - 20) / 3))
    return Candidate(refine, Floor(max(gates / 1.2, gates - _QUICK)), gates, slow=True)


def _on_blocks(problem: Problem) -> Iterator[Candidate]:
    model, options = problem.model, problem.options
    limits.SPARSE_LEVELS.check(model.levels, "Use the method trotter.")
    allowance = problem.budget.for_dropping / problem.span
    pairs = {n: _eigenstates(s.sparse(), model, allowance) for n, s in model.states.items()}
    widest = max(qubits_for(model.blocks[k]) for found, _ in pairs.values() for k in found)
    options.check_qubits(widest)
    limits.SYNTHESIS_QUBITS.check(widest, "Use the method trotter.")
    # A small block may still be a mixture of unitaries. Finding that out for a large one is slow.
    least = isometry_cost(widest, widest + (widest > 3 and bool(model.generator.jumps)))
    yield _estimated(partial(_block_dilations, problem, pairs), least)


def _block_dilations(
    problem: Problem, pairs: dict[str, tuple[_Eigenstates, float]]
) -> Iterator[Candidate]:
    """A circuit for each eigenvector of the initial state, with both bases inside the isometry."""
    announce("Finding Kraus operators")
    model, options, distinct = problem.model, problem.options, problem.distinct_times
    generator = liouvillian_until(model, distinct[-1])
    budget = _before_kraus(problem, generator, max(lost for _, lost in pairs.values()))
    allowance = budget.left / problem.span
    channels = {
        (block, time): Forms(outcomes, options, allowance)
        for block in sorted({block for found, _ in pairs.values() for block in found})
        for time, outcomes in zip(distinct, block_channels(generator, block, distinct), strict=True)
    }
    targets = sorted({outcome.target for forms in channels.values() for outcome in forms.outcomes})
    settings = [
        (values, {key: forms.cheapest(bases) for key, forms in channels.items()})
        for bases, values in _settings(model, targets)
    ]
    chosen = [choice for _, choices in settings for choice in choices.values()]
    everything = [dilation for found, _ in chosen for dilation in found]
    for dilation in everything:
        size = (dilation.inputs + dilation.register + 1) // 2
        limits.SYNTHESIS_QUBITS.check(size, "Use the method trotter.")
    _check_branches(
        (d.register, len(d.kraus))
        for found, _ in settings[0][1].values()
        for d in found
        if d.dynamic
    )

    def is_counted(dilation: Dilation) -> bool:
        return _is_counted(problem, dilation.qubits, dilation.estimate)

    def drafts() -> Iterator[tuple[Draft, int]]:
        for (values, choices), (state, (found, _)), time in product(
            settings, pairs.items(), distinct.tolist()
        ):
            for block, (weights, basis) in found.items():
                for part in choices[block, time][0]:
                    dilation, readout = part.starting_in(basis), part.readout(values)
                    for level in np.flatnonzero(weights).tolist():
                        terms = scaled(readout, float(weights[level]) * part.weight)
                        gates = partial(_from_level, dilation, level, is_counted(part))
                        yield Draft(state, time, terms, gates, max(1, part.inputs)), part.estimate

    def build() -> Iterator[Candidate | Program]:
        forgets = [forgets_input(f.outcomes, allowance) for (_, t), f in channels.items() if t]
        estimates, worst = dict(drafts()), max(distance for _, distance in chosen)
        counted = any(map(is_counted, everything))
        program = _program(problem, budget, worst, [*estimates], forgets, counted)
        return _synthesised(program, sorted(estimates, key=lambda d: (estimates[d], d.time)))

    yield _estimated(build, max(dilation.estimate for dilation in everything))


def _settings(
    model: Model, blocks: list[int]
) -> Iterator[tuple[dict[int, Array], dict[str, Array]]]:
    """For each set of commuting observables, a basis of each block, and their values in those."""
    whole = {name: observable.sparse() for name, observable in model.observables.items()}
    cut = {name: diagonal_blocks(matrix, model.blocks) for name, matrix in whole.items()}
    for names in commuting_sets(whole):
        bases = {k: joint_eigenbasis([dense(cut[n][k]) for n in names], sort=False) for k in blocks}
        values = {
            name: [(u.conj() * (cut[name][k] @ u)).sum(axis=0).real for k, u in bases.items()]
            for name in names
        }
        yield bases, {name: np.concatenate(parts) for name, parts in values.items()}


def _is_counted(problem: Problem, qubits: int, gates: int) -> bool:
    """Whether a circuit is only to be counted, and so slow to synthesise that it is estimated."""
    return problem.options.counted_only and qubits >= SLOW_QUBITS and gates > _QUICK


def _synthesised(
    program: Program, waiting: list[Draft], gates: int = -1, qubits: int = 1
) -> Iterator[Candidate | Program]:
    """Synthesise the circuits, last first, and ask the search again whenever one is the dearest."""
    total = len(program.drafts)
    while waiting:
        announce(f"Synthesising circuit {total - len(waiting) + 1} of {total}")
        draft = waiting.pop()
        qubits = max(qubits, draft.shape[0])
        if (found := cx_count(draft.gates)) > gates and waiting:
            rest = partial(_synthesised, program, waiting, found, qubits)
            yield Candidate(rest, Floor(found, qubits))
            return
    yield program


def _before_kraus(problem: Problem, generator: AnyLiouvillian, dropped: float) -> ErrorBudget:
    drift = np.finfo(float).eps * generator.norm * problem.times.max() * problem.span
    budget = problem.budget.after_rounding("rounding in the channel", drift)
    return budget.after_dropping(dropped * problem.span)


def _program(
    problem: Problem,
    budget: ErrorBudget,
    distance: float,
    drafts: list[Draft],
    forgets: list[bool],
    counted: bool,
) -> Program:
    """`distance` is how far leaving out light Kraus operators can move a state."""
    budget = budget.spend("Kraus rank", distance * problem.span, "bounded" if distance else "exact")
    notes: tuple[str, ...] = (
        (_PREPARED.format("The" if all(forgets) else "Some"),) if any(forgets) else ()
    )
    notes += (COUNTED,) * counted
    return Program(problem.times, "exact", "bounded", budget, drafts, notes=notes)


def _check_branches(instruments: Iterable[tuple[int, int]]) -> None:
    """Each has so many qubits and outcomes, and about two unitaries for each outcome."""
    total = sum(2 * outcomes * isometry_cost(qubits, qubits) for qubits, outcomes in instruments)
    limits.BRANCH_GATES.check(total, "Ask for fewer times, or use the method trotter.")


def _eigenstates(state: Array, model: Model, allowance: float) -> tuple[_Eigenstates, float]:
    """The eigenstates, and the weight that they leave out."""
    found = {}
    for block, matrix in enumerate(diagonal_blocks(state, model.blocks)):
        if matrix.diagonal().sum().real > EMPTY:
            limits.DENSE_LEVELS.check(matrix.shape[0])
            weights, basis = eigenvectors(dense(matrix) + np.eye(matrix.shape[0]), 1e-13)
            found[block] = np.where(weights - 1 > 10 * EMPTY, weights - 1, 0), basis
    costs = [qubits_for(len(weights)) for weights, _ in found.values() for _ in weights]
    kept, dropped = heavy(np.concatenate([w for w, _ in found.values()]), costs, allowance)
    parts = np.split(kept, np.cumsum([len(weights) for weights, _ in found.values()])[:-1])
    return {k: (w, found[k][1]) for k, w in zip(found, parts, strict=True) if w.any()}, dropped


def _from_level(dilation: Dilation, level: int, counted: bool) -> tuple[Gates, Gates]:
    last = dilation.register - 1
    flips: Gates = [Single(last - k, X) for k in range(last + 1) if level >> k & 1]
    return flips, dilation.stand_in if counted else dilation.gates


def _on_sites(problem: Problem) -> Iterator[Candidate]:
    n = Registers(problem.model.dims).count
    problem.options.check_qubits(n)
    limits.SYNTHESIS_QUBITS.check(n, "Reduce the model, or use the method trotter.")
    least = isometry_cost(n, n + bool(problem.model.generator.jumps))
    yield _estimated(partial(_site_dilations, problem), least)


def _site_dilations(problem: Problem) -> Iterator[Candidate]:
    """The sites keep their own qubits, with the environment after them."""
    announce("Finding Kraus operators")
    model, options, distinct = problem.model, problem.options, problem.distinct_times
    registers, generator = Registers(model.dims), liouvillian_until(model, distinct[-1])
    n, light = registers.count, problem.budget.for_dropping / problem.span
    prepared = {name: preparations(s, registers, light) for name, s in model.states.items()}
    budget = _before_kraus(problem, generator, max(lost for _, lost in prepared.values()))
    allowance, kraus, worst, forgetful = budget.left / problem.span, {}, 0.0, []
    sizes: dict[float, tuple[int, int]] = {}
    for time, outcomes in zip(distinct, block_channels(generator, 0, distinct), strict=True):
        kraus[time], distance = truncated(outcomes, True, allowance)
        worst = max(worst, distance)
        if time:
            forgetful.append(forgets_input(outcomes, allowance))
        rank = len(kraus[time])
        extra = min(1, rank - 1) if options.dynamic else qubits_for(rank)
        cost = instrument_cost(n, rank) if options.dynamic else isometry_cost(n, n + extra)
        sizes[time] = n + extra, cost
        options.check_qubits(n + extra)
        limits.SYNTHESIS_QUBITS.check(n + (extra + 1) // 2, "Use the method trotter.")
    if options.dynamic:
        _check_branches((n, len(outcomes)) for outcomes in kraus.values())
    counted = {time for time, size in sizes.items() if time and _is_counted(problem, *size)}

    @cache
    def dynamics(time: float) -> Gates:
        if time not in counted:
            return _site_dilation(kraus[time], registers, options.dynamic)
        rounds = qubits_for(len(kraus[time])) * options.dynamic
        return dense_stand_in(*sizes[time], range(n, n + rounds))

    def gates(start: Preparation, time: float, basis: MeasurementBasis) -> tuple[Gates, Gates]:
        return start.gates(), [*dynamics(time), *basis.gates()]

    def build() -> Iterator[Candidate | Program]:
        drafts = [
            Draft(name, time, scaled(s.readout, start.weight), partial(gates, start, time, s), n)
            for s in measurement_bases(model.observables, registers)
            for name, (found, _) in prepared.items()
            for time, start in product(distinct.tolist(), found)
        ]
        program = _program(problem, budget, worst, drafts, forgetful, bool(counted))
        return _synthesised(program, sorted(drafts, key=lambda d: (sizes[d.time], d.time)))

    yield _estimated(build, max(cost for _, cost in sizes.values()))


def _site_dilation(outcomes: list[Outcome], registers: Registers, dynamic: bool) -> Gates:
    sites, n = range(len(registers.dims)), registers.count
    kraus = [dense(registers.padded(outcome.operator, sites)) for outcome in outcomes]
    kraus[0] += np.diag(~registers.used(sites))
    if dynamic and len(kraus) > 1:
        return instrument(kraus, range(n), n, n)[0]
    extra = qubits_for(len(kraus))
    kraus += [0 * kraus[0]] * ((1 << extra) - len(kraus))
    return isometry(np.vstack(kraus), [*range(n, n + extra), *range(n)])
