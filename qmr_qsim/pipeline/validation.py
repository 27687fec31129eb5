"""Simulate a program's circuits, and compare them with the classical solution."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .. import limits
from ..arrays import largest
from ..compiler.devices.device import DeviceProgram
from ..compiler.program.estimates import Estimates
from ..compiler.program.program import Program
from ..compiler.remarks import listed
from ..dynamics.offsets import split_dominant
from ..dynamics.simulation import Trajectories, is_small, on_matrices, recombined, require_outputs
from ..errors import InputError, LimitError
from ..execution.aer import execute, is_exact_on_aer, sample_wide
from ..execution.network import execute_on_network
from ..execution.noise import execute_noisy
from ..model.model import Model
from ..model.norms import observable_span
from ..model.operators.symbolic import whole_number
from ..model.unfolding import sized
from ..reduction.reference import LARGE_SITE, Reference
from .report import Report

_NETWORK_QUBITS = 12
"""Narrower circuits stay on Aer."""
_SETTLED = 1 / 10
"""With the verdict clear, an uncertainty of this share of the error, or of the miss, will do."""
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
    known = sized(against).observables
    for state, name in sorted(asked):
        if state not in against.states or name not in known:
            raise InputError(
                f"against: the model lacks the state '{state}' or observable '{name}'."
            )
    return compared(program, Reference(against, program.times, program.error), shots, seed)


def compared(program: Program, reference: Reference, shots: int | None, seed: int) -> Report:
    seed = whole_number(seed, "seed")
    if shots is not None:
        whole_number(shots, "shots", 1)
    if program.qubits < _NETWORK_QUBITS or is_exact_on_aer(program):
        report = _on_aer(program, reference, shots, seed)
    else:
        report = _wide(program, reference, shots, seed)
    blind = _blind_spots(report.unsampled or report.estimates, report.classical, program.error)
    noisy, notes = None, [*program.notes, *report.notes, *blind]
    if isinstance(program, DeviceProgram):
        try:
            noisy, remarks = execute_noisy(program, shots, seed)
        except LimitError as refusal:
            remarks = [f"The device's noise was not simulated: {refusal}"]
        notes += [f"Gates are those of {program.device.name}, after routing.", *remarks]
        if noisy and noisy.unmitigated:
            unsampled = noisy if shots is None else execute_noisy(program, None, seed)[0]
            bias = replace(report, device_estimates=unsampled).device_error
            report = replace(report, device_bias=bias)
    return replace(report, device_estimates=noisy, notes=tuple(notes))


def _beside_solution(program: Program, estimates: Estimates, reference: Reference) -> Report:
    """The full model is solved wherever that is quick, so that the reduction is checked too."""
    model = reference.model
    if is_small(model) and max(model.dims) <= LARGE_SITE and not reference.has_solved_whole:
        classical, kind = on_matrices(model, program.times), "full"
    else:
        found = reference.solution
        classical, kind = found.at(program.times), "full" if found.model is model else "reduced"
        kind = "finer approximation" if found.is_finer_approximation else kind
    kind = "approximate" if model.validity else kind
    return Report(program, estimates, recombined(classical), kind)


def _on_aer(program: Program, reference: Reference, shots: int | None, seed: int) -> Report:
    estimates = execute(program, shots, seed)
    report = _beside_solution(program, estimates, reference)
    errors = (error for found in estimates.standard_errors.values() for error in found.values())
    if shots is None and any(error.any() for error in errors):
        note = "The circuits are too wide for a density matrix, so they were sampled."
        return replace(report, notes=(note,))
    return report


def _wide(program: Program, reference: Reference, shots: int | None, seed: int) -> Report:
    """On the tensor network if that converges, and otherwise by sampling state vectors."""

    def is_settled(estimates: Estimates) -> bool:
        report = _beside_solution(program, estimates, reference)
        is_clear = report.passed or report.max_error - report.uncertainty > program.error
        return is_clear and estimates.uncertainty < _SETTLED * max(program.error, report.max_error)

    try:
        estimates = execute_on_network(program, sized(reference.model), is_settled)
    except LimitError as refusal:
        advice = f"Compile without validating, since {refusal}"
        limits.SIMULATED_QUBITS.check(program.qubits, advice)
        return _on_aer(program, reference, shots, seed)
    report = replace(_beside_solution(program, estimates, reference), simulator="tensor network")
    if shots is None:
        return report
    note = "The shots were sampled on Aer's matrix_product_state, as a cross-check."
    sampled = sample_wide(program, shots, seed)
    return replace(report, estimates=sampled, unsampled=estimates, notes=(note,))


def _blind_spots(estimates: Estimates, classical: Trajectories, error: float) -> Iterator[str]:
    """What a pass says nothing about."""
    unread, faint = [], []
    for name, observable in sized(classical.model).observables.items():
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
