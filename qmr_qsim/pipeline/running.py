"""The whole way: reduce, compile, run on Aer and compare."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from ..compiler.devices.device import Device
from ..compiler.options import Options
from ..dynamics.simulation import require_outputs
from ..errors import LimitError
from ..model.model import Model, checked_times
from ..model.operators.symbolic import whole_number
from .report import Report
from .selection import baseline, select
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
    chosen = select(model, times, options, reduce, by, seed, device)
    report = compared(chosen.program, model, chosen.reduction, shots, seed)
    other, notes = chosen.other, [chosen.reason, *report.notes]
    try:
        if chosen.reduction and chosen.variant == "reduced":
            other = baseline(model, times, options, chosen.reduction.model, device)
            if not options.fits(other.qubits):
                notes.append("The unreduced count ignores the budget of qubits.")
            notes += [note for note in other.notes if "nreduced" in note]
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
