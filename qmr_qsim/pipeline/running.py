"""The whole way: reduce, compile, run on Aer and compare."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from ..compiler.options import Options
from ..dynamics.simulation import require_outputs
from ..errors import LimitError
from ..model.model import Model, checked_times
from ..model.operators.symbolic import whole_number
from ..reduction.result import presented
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
    minimize: str | None = None,
    mitigate: bool = False,
    shots: int | None = None,
    seed: int = 0,
    approximate: bool = True,
) -> Report:
    """Reduce a model, compile it, run the circuits, and compare them with a classical solution.

    Args:
        model: The model, with its observables and initial states.
        times: The times. The default is `model.times`.
        reduce: True forces the reduced program, and False the unreduced one. By default the
            cheaper one is taken.
        by: What to reduce by, as for `reduce`.
        approximate: Allow a smaller model that spends a part of the error, if its circuits are
            cheaper. With fixed `steps` or `reduce=False`, the model is left exact.
        shots: As for `validate`.
        seed: For all randomness.

    The other keywords are those of `compile`.

    Returns:
        The report, whose `passed` says whether the circuits met the error.

    >>> import qmr_qsim as qq
    >>> report = qq.run(qq.load("examples/central_spin.toml", N=3))
    >>> report.passed, report.program.qubits
    (True, 2)
    """
    options = Options.of(locals())
    if shots is not None:
        whole_number(shots, "shots", 1)
    require_outputs(model)
    times = checked_times(times, model.times)
    chosen = select(model, times, options)
    report = compared(chosen.program, chosen.reference, shots, seed)
    plain = chosen.reduction.full if chosen.reduction else model
    other, notes = chosen.other, [chosen.reason, *report.notes]
    try:
        if chosen.variant == "reduced":
            other = baseline(plain, times, options, chosen.reference)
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
        reduction=chosen.reduction and presented(chosen.reduction, model),
        approximation=chosen.approximation and presented(chosen.approximation, model),
        variant=chosen.variant,
        alternative=other,
        notes=tuple(notes),
    )
