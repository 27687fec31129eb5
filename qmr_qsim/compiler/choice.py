"""Compile a model by whichever method needs the fewest two-qubit gates."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from math import inf
from typing import Any

from .. import limits
from ..arrays import Array
from ..dynamics.simulation import require_outputs
from ..errors import LimitError
from ..model.model import Model, checked_times
from ..threads import one_thread
from .devices import Device
from .exact import Plan, exact_plan
from .options import Options
from .program import Program
from .trotter import Trotter

_QUICK = 400
"""An exact circuit estimated at up to this many gates is built at once: structure may lower it."""
_LABELLED = "trotter, with the block in classical bits"
_UNBUILT = "Unreduced, an exact circuit is estimated at {:,} gates. --no-reduce builds it."
_CHAIN = (
    "The model is a classical Markov chain. Its circuits only sample a distribution, which needs "
    "no quantum computer."
)


def compile(
    model: Model,
    times: Iterable[float] | None = None,
    *,
    error: float = 1e-2,
    method: str = "auto",
    order: int | None = None,
    steps: int | None = None,
    max_qubits: int | None = None,
    dynamic: bool = False,
    extrapolate: bool = False,
    backend: Any = None,
    seed: int = 0,
) -> Program:
    """Circuits whose every expectation value is within `error` of tr(O e^(Lt) ρ₀) for this model.

    `method` is "exact", "trotter" or "auto", which takes the one with fewer two-qubit gates.
    `order` and `steps` fix the product formula; with `steps`, the error is whatever comes of it.
    `dynamic` allows mid-circuit measurement with feed-forward, and `extrapolate` combines two
    step sizes. `backend` is a Qiskit `BackendV2` or `Target`, or a name such as "fake_torino";
    `seed` is for its layout and routing.

    >>> import qmr_qsim as qq
    >>> program = qq.compile(qq.reduce(qq.load("examples/central_spin.toml")).model)
    >>> program.qubits, program.two_qubit_gates
    (2, 2)
    """
    options = Options(method, error, order, steps, max_qubits, dynamic, extrapolate)
    require_outputs(model)
    device = None if backend is None else Device.of(backend, seed)
    options = device.narrowed(options) if device else options
    program = cheapest_program(model, checked_times(times, model.times), options)
    assert program is not None
    return device.program(program, max_qubits) if device else program


@one_thread()
def cheapest_program(
    model: Model,
    times: Array,
    options: Options,
    ceiling: float = inf,
    twin: Model | None = None,
    rival: Callable[[], float] = lambda: inf,
) -> Program | None:
    """The cheapest program. It may be None if that is no cheaper than `ceiling`.

    `twin` is a model with the same expectation values that is quicker to solve. `rival` gives about
    the gates of a program that this one is only compared with. A large exact circuit that cannot
    beat it is not built if there is a product formula to show instead.
    """
    limits.CIRCUITS.check(len(set(times)) * len(model.states), "Ask for fewer times or states.")
    found: list[Program] = []
    refusals: list[tuple[str, str]] = []
    notes = [_CHAIN] * (len(model.blocks) == model.levels > 1)
    plan: Plan | None = None

    def bar() -> float:
        return min([ceiling, *(program.two_qubit_gates for program in found)])

    def is_idle(plan: Plan) -> bool:
        return plan.estimate > _QUICK and plan.estimate > 1.2 * rival()

    def exact(most: float) -> None:
        nonlocal plan
        if (plan := plan or exact_plan(model, times, options, most)) and plan.estimate <= most:
            if not found or not is_idle(plan):
                keep(plan.build())
            elif plan.estimate < bar():
                notes.append(_UNBUILT.format(plan.estimate))

    def trotter(labelled: bool) -> None:
        search = Trotter(model, times, options, twin or model, labelled)
        most = min(bar(), plan.estimate if plan and options.resets and not is_idle(plan) else inf)
        # A tie is worth finding if it saves qubits.
        if program := search.program(most + bool(most)):
            keep(program)

    def keep(program: Program) -> None:
        options.check_qubits(program.qubits)
        if not options.resets and program.cost.resets:
            raise LimitError("it needs resets, which the device lacks.")
        found.append(program)

    has_labels = options.dynamic and len(model.dims) == 1 < len(model.blocks) < model.levels
    stages: list[tuple[str, Callable[[], None]]] = [
        ("exact", lambda: exact(min(_QUICK, 3 * ceiling + 20))),
        *[(_LABELLED, lambda: trotter(True))] * has_labels,
        ("trotter", lambda: trotter(False)),
        ("exact", lambda: exact(min(1.2 * bar(), bar() + _QUICK))),
    ]
    for name, attempt in stages[len(options.methods) == 1 :]:
        done = any(program.method == name == "exact" for program in found) or name in dict(refusals)
        if name.split(",")[0] in options.methods and not done and (bar() or not found):
            try:
                attempt()
            except LimitError as refusal:
                refusals.append((name, str(refusal)))
    if not found:
        if ceiling < inf:
            return None
        reasons = "".join(f"\n  {name}: {reason}" for name, reason in refusals)
        raise LimitError(f"no method can compile this model.{reasons}")
    best = min(found, key=lambda program: (program.two_qubit_gates, program.qubits))
    return replace(best, notes=(*best.notes, *notes)) if notes else best
