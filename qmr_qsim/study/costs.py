"""Compile one point, and count what its program costs."""

from dataclasses import asdict, replace

from ..arrays import Array
from ..compiler.devices.device import DeviceProgram
from ..compiler.options import Options
from ..compiler.program.program import Program
from ..compiler.program.shots import shots_for
from ..dynamics.simulation import require_outputs
from ..errors import LimitError
from ..limits import STEPS
from ..model.model import Model, checked_times
from ..pipeline.selection import baseline, select
from ..reduction.reference import Reference
from .clifford_t import t_count
from .columns import Row
from .grid import Point, Setup


def costs(setup: Setup, point: Point) -> Row:
    model = setup.source.model(point.parameters)
    require_outputs(model)
    times, options = checked_times(setup.times, model.times), setup.options_at(point)
    options = replace(options, counted_only=not (options.device or setup.t_precision))
    if options.reduce:
        chosen = select(model, times, options, insist=False)
        program, notes = chosen.program, [chosen.reason] * (chosen.variant != "reduced")
        is_approximate = chosen.approximation is not None
    else:
        program, notes = _full(model, times, options)
        is_approximate = False
    precision = setup.precision or options.error
    shots = shots_for(program.drafts, precision)
    # Routing can leave a site that no gate touches out of the qubits in use.
    system = min(program.system_qubits, program.qubits)
    row = asdict(program.cost) | {
        "status": "ok",
        "qubits": program.qubits,
        "system_qubits": system,
        "ancilla_qubits": program.qubits - system,
        "circuits": program.circuit_count,
        "method": program.method,
        "order": program.order,
        "steps": program.steps,
        "steps_basis": "exact" if program.steps is None else program.accuracy,
        "approximate": is_approximate,
        "expected_error": program.expected_error,
        "precision": precision,
        "shots": shots,
        "total_shots": shots * len({(draft.state, draft.time) for draft in program.drafts}),
    }
    if isinstance(program, DeviceProgram):
        row["duration"] = program.duration
        if program.duration is None:
            notes.append("The device does not give the duration of every instruction.")
    if setup.t_precision:
        row["t_count"] = t_count([draft.lowered for draft in program.longest], setup.t_precision)
        if not STEPS.allows(program.steps or 0):
            notes.append("Steps this short cannot be synthesised: T is counted on longer ones.")
    return row | {"notes": " ".join([*notes, *program.notes])}


def _full(model: Model, times: Array, options: Options) -> tuple[Program, list[str]]:
    """A baseline may break the qubit budget or lack its state, but not change the method."""
    try:
        return select(model, times, options).program, []
    except LimitError:
        if options.device or options.method == "exact" or options.extrapolate:
            raise
        program = baseline(model, times, options, Reference(model, times, options.error))
        if program.method not in options.methods:
            raise
    over = not options.fits(program.qubits)
    return program, [
        f"The unreduced count ignores the budget of {options.max_qubits} qubits."
    ] * over
