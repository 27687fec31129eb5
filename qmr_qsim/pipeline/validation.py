"""Run a program on Aer, and compare it with the classical solution."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from ..arrays import Array, largest
from ..compiler.devices.device import DeviceProgram
from ..compiler.program.estimates import Estimates
from ..compiler.program.program import Program
from ..compiler.remarks import listed
from ..dynamics.offsets import split_dominant
from ..dynamics.simulation import Trajectories, require_outputs, simulate
from ..errors import InputError, LimitError
from ..execution.aer import execute
from ..execution.noise import execute_noisy
from ..model.model import Model
from ..model.norms import observable_span
from ..model.operators.symbolic import whole_number
from ..reduction.driver import reduce
from ..reduction.result import Reduction
from .report import Report

_FULL_LEVELS = {"open": 512, "closed": 2048}
"""Larger models take minutes to solve in full, so their reduced solution is the reference."""
_FAINT = 5
"""Values within this many errors of zero could be met by a curve of quite another shape."""
_ZERO = 1e-9
"""Values below this share of an observable's range are what rounding leaves of zero."""


def validate(
    program: Program, against: Model, *, shots: int | None = None, seed: int = 0
) -> Report:
    """Simulate a program's very circuits, and compare them with a classical solution.

    A program for a device is also simulated under that device's noise.

    Args:
        program: What `compile` returned.
        against: The model to solve classically, which may be the full model of a reduced program.
        shots: How many to sample for each state and time. Without them there is no sampling error,
            unless the circuits are too wide to simulate exactly.
        seed: For the sampling.

    Returns:
        The report, whose `passed` says whether the circuits met the program's error.
    """
    if not isinstance(program, Program):
        raise InputError(f"program: expected what compile() returns, not {type(program).__name__}.")
    require_outputs(against)
    asked = {(draft.state, name) for draft in program.drafts for name in draft.readout}
    for state, name in sorted(asked):
        if state not in against.states or name not in against.observables:
            raise InputError(
                f"against: the model lacks the state '{state}' or observable '{name}'."
            )
    return compared(program, against, None, shots, seed)


def compared(
    program: Program, model: Model, reduction: Reduction | None, shots: int | None, seed: int
) -> Report:
    estimates = execute(program, shots, whole_number(seed, "seed"))
    classical, reference = _solution(model, reduction, program.times, seed)
    noisy, notes = None, [*program.notes, *_blind_spots(estimates, classical, program.error)]
    if shots is None and any(
        e.any() for s in estimates.standard_errors.values() for e in s.values()
    ):
        notes.append("The circuits are too wide for a density matrix, so they were sampled.")
    if isinstance(program, DeviceProgram):
        try:
            noisy, remarks = execute_noisy(program, shots, seed)
        except LimitError as refusal:
            remarks = [f"The device's noise was not simulated: {refusal}"]
        notes += [f"Gates are those of {program.device.name}, after routing.", *remarks]
    return Report(program, estimates, classical, reference, noisy, notes=tuple(notes))


def _blind_spots(estimates: Estimates, classical: Trajectories, error: float) -> Iterator[str]:
    """What a pass says nothing about."""
    unread, faint = [], []
    for name, observable in classical.model.observables.items():
        states = [s for s in classical.expectations if name in estimates.expectations.get(s, ())]
        if len(states) < len(classical.expectations):
            unread.append(name)
            continue
        right = np.array([classical.expectations[state][name] for state in states])
        found = np.array([estimates.expectations[state][name] for state in states])
        noise = np.array([estimates.standard_errors[state][name] for state in states])
        size, miss = largest(right - split_dominant(observable)[0].real), abs(found - right)
        is_faint = _ZERO * observable_span(observable) < size <= _FAINT * error
        if is_faint and (miss > size / _FAINT + _FAINT * noise).any():
            faint.append(name)
    if unread:
        yield f"The program does not give {listed(unread)} for every state of this model."
    if faint:
        yield (
            f"The values of {listed(faint)} are so small that the error {error:g} hides a miss of "
            f"over {1 / _FAINT:.0%} of their size. Ask for a smaller error to resolve them."
        )


def _solution(
    model: Model, reduction: Reduction | None, times: Array, seed: int
) -> tuple[Trajectories, str]:
    most = _FULL_LEVELS["open" if model.jumps else "closed"]
    if sum(size**2 for size in model.blocks) > most**2:
        with suppress(LimitError):
            reduction = reduction or reduce(model, seed=seed)
        if reduction and reduction.passes:
            return simulate(reduction.model, times), "reduced"
    return simulate(model, times), "full"
