"""What a user must be told about a program, beyond its counts."""

from collections.abc import Iterator

from ..dynamics.driven.drive import Drive
from ..model.model import Model
from ..model.norms import observable_span
from .devices.rules import branch_notes
from .objectives import cost_name
from .options import Options
from .program.circuits import operation_names
from .program.program import Program

_RESOLVED = 1e-11
"""An error below this share of an observable's size is lost in rounding."""
_MOST_NAMES = 4


def remarks(program: Program, model: Model, options: Options) -> list[str]:
    notes = [*_unused_settings(program, options), *_scales(program, model)]
    if options.minimize:
        notes.append(f"The search minimised {cost_name(options)}, as minimize asks.")
    if options.device:
        from .devices.advice import warnings  # which loads Qiskit

        notes += warnings(program)
    if model.generator.is_driven and (gap := Drive.of(model, program.times.max()).spacing):
        notes.append(
            f"Python functions of time were looked at every {gap:.2g}, so a much shorter pulse "
            "would be missed. Model(…, resolution=…) sets that."
        )
    if (spent := program.expected_error or 0) > program.error:
        largest = max(program.budget.items, key=lambda item: item.error or 0)
        notes.append(
            f"Values may be off by {spent:.2g}, which is more than the error asked for. Most of "
            f"that comes from before the circuits: {largest.source}."
        )
    return notes


def listed(names: list[str]) -> str:
    more = f" and {len(names) - _MOST_NAMES} more" if len(names) > _MOST_NAMES else ""
    return ", ".join(f"'{name}'" for name in names[:_MOST_NAMES]) + more


def _unused_settings(program: Program, options: Options) -> Iterator[str]:
    if options.order and program.order is None:
        yield (
            f"The setting order={options.order} had no effect, since the exact method is cheaper "
            "and takes no steps. Ask for the method trotter to use it."
        )
    elif options.order and program.order != options.order:
        yield f"The setting order={options.order} was not met: the jumps are only of first order."
    if options.steps and program.steps != options.steps:
        yield f"The steps were raised to {program.steps}, since extrapolation halves them."
    if options.steps and options.error != Options.error:
        yield "With fixed steps, the error asked for does not set them. It only judges the result."
    if options.dynamic:
        branches = any("if_else" in operation_names(draft.lowered) for draft in program.longest)
        if not branches and not options.needs_flat_branches:
            yield "The setting dynamic had no effect, since feed-forward saves nothing here."
        if options.device:
            yield from branch_notes(program, branches, options.device.name, options.device.rules)


def _scales(program: Program, model: Model) -> Iterator[str]:
    """An absolute error can be too coarse for an observable, or too fine."""
    parts = {name: o.without_offset() for name, o in model.observables.items()}
    spans = {name: observable_span(rest) for name, (_, rest) in parts.items()}
    is_exact = all(item.basis == "exact" for item in program.budget.items)
    if not is_exact and (small := [n for n, span in spans.items() if 0 < span <= program.error]):
        yield (
            f"The error {program.error:g} is more than the whole range of {listed(small)}, so any "
            "circuit meets it there. Rescale such an observable, or ask for a smaller error."
        )
    sizes = {name: max(spans[name], abs(offset) / 1e4) for name, (offset, _) in parts.items()}
    if large := [name for name, size in sizes.items() if _RESOLVED * size > program.error]:
        yield (
            f"The error {program.error:g} is near the rounding of {listed(large)}, so it may be "
            "missed there. Rescale such an observable, or take its constant part out."
        )
