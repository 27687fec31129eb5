"""The whole way: reduce, compile, run on Aer and compare."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from ..arrays import Array
from ..compiler.devices import Device
from ..compiler.options import Options
from ..dynamics.simulation import require_outputs
from ..errors import LimitError
from ..model.model import Model, checked_times
from ..model.operators import whole_number
from .report import Report
from .selection import Selection, baseline, select
from .validation import compared


def run(
    model: Model,
    times: Iterable[float] | None = None,
    *,
    reduce: bool | None = None,
    by: str = "both",
    error: float = 1e-2,
    method: str = "auto",
    order: int | None = None,
    steps: int | None = None,
    max_qubits: int | None = None,
    dynamic: bool = False,
    extrapolate: bool = False,
    backend: Any = None,
    shots: int | None = None,
    seed: int = 0,
) -> Report:
    """Reduce, compile and validate. The keywords are those of these three functions.

    `reduce` forces the reduced or the unreduced program. Otherwise the one with fewer two-qubit
    gates is taken.

    >>> import qmr_qsim as qq
    >>> report = qq.run(qq.load("examples/central_spin.toml", N=3))
    >>> report.passed, report.program.qubits
    (True, 2)
    """
    options = Options(method, error, order, steps, max_qubits, dynamic, extrapolate)
    if shots is not None:
        whole_number(shots, "shots", 1)
    require_outputs(model)
    times = checked_times(times, model.times)
    device = None if backend is None else Device.of(backend, seed)
    chosen = chosen_program(model, times, options, reduce, by, device, seed)
    report = compared(chosen.program, model, chosen.reduction, shots, seed)
    other, notes = chosen.other, [chosen.reason, *report.notes]
    try:
        if other is None and chosen.variant == "reduced":
            other = baseline(model, times, options)
            other = device.program(other) if device else other
            if not options.fits(other.qubits):
                notes.append("The unreduced count ignores the budget of qubits.")
        if other and chosen.variant == "reduced":
            notes += [note for note in other.notes if note not in notes]
        if other and other.two_qubit_gates and other.accuracy == "bounded" and other.steps:
            notes.append("Bounded steps are far more than a measurement would find to be enough.")
    except LimitError as refusal:
        other = None
        notes.append(f"The other program was not counted: {refusal}")
    return replace(
        report,
        reduction=chosen.reduction,
        variant=chosen.variant,
        alternative=other,
        notes=tuple(notes),
    )


def chosen_program(
    model: Model,
    times: Array,
    options: Options,
    reduced: bool | None,
    by: str,
    device: Device | None,
    seed: int,
) -> Selection:
    """With a device, the comparison is made again after routing."""
    if device is None:
        return select(model, times, options, reduced, by, seed)
    chosen = select(model, times, device.narrowed(options), reduced, by, seed)
    program = device.program(chosen.program, options.max_qubits)
    other = chosen.other and device.program(chosen.other, options.max_qubits)
    close = chosen.other and chosen.other.two_qubit_gates < program.two_qubit_gates
    if other and close and other.two_qubit_gates < program.two_qubit_gates:
        variant = "full" if chosen.variant == "reduced" else "reduced"
        reason = f"The {variant} model takes fewer two-qubit gates after routing."
        return Selection(other, variant, reason, chosen.reduction, program)
    return replace(chosen, program=program, other=other)
