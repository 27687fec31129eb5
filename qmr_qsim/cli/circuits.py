"""The verbs that make circuits."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Exit, Option

from . import arguments as arg

if TYPE_CHECKING:
    from ..compiler.program.program import Program

_MITIGATED = ("unmitigated_error", "device_bias")


@arg.with_settings
def run(
    file: arg.File,
    changes: arg.Set = None,
    times: arg.Times = None,
    reduce: arg.Reduce = None,
    shots: Annotated[int | None, Option(help="Sample so many for each state and time.")] = None,
    as_json: arg.Json = False,
    plot: arg.Plot = None,
    **settings: Any,
) -> None:
    """Reduce, compile, run on Aer, and compare with the classical solution."""
    arg.check_plot(plot)
    model = arg.read_model(file, changes)
    from ..pipeline.running import run as run_model

    report = run_model(model, arg.read_times(times, model), reduce=reduce, shots=shots, **settings)
    data = {
        "passed": report.passed,
        "max_error": report.max_error,
        "reference": report.reference,
        "simulator": report.simulator,
        "uncertainty": report.uncertainty,
        **({"device_error": report.device_error} if settings["backend"] else {}),
        **{name: getattr(report, name) for name in _MITIGATED if settings["mitigate"]},
        "variant": report.variant,
        "approximate": report.approximation is not None,
        "blocks": report.reduction and report.reduction.blocks,
        **_figures(report.program),
        "depth": report.program.depth,
        "alternative": report.alternative and _figures(report.alternative),
        "times": report.estimates.times,
        "expectations": report.estimates.expectations,
        "standard_errors": report.estimates.standard_errors,
        "notes": report.notes,
    }
    arg.show(as_json, data, str(report))
    if plot:
        from ..display import plots, saving

        saving.save_figure(plots.plot(report), plot)
    raise Exit(0 if report.passed else 1)


@arg.with_settings
def compile(
    file: arg.File,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Where to write. Without it, only count.")
    ] = None,
    format: Annotated[str, Option(metavar="qasm3|qpy|qasm2", help="Of the files.")] = "qasm3",
    changes: arg.Set = None,
    times: arg.Times = None,
    reduce: arg.Reduce = None,
    as_json: arg.Json = False,
    **settings: Any,
) -> None:
    """Write circuits, with a manifest that says how to read them out."""
    model = arg.read_model(file, changes)
    from ..compiler.devices.advice import timing
    from ..compiler.options import Options
    from ..compiler.program.export import check_target
    from ..dynamics.simulation import require_outputs
    from ..pipeline.report import cost_table
    from ..pipeline.selection import select

    options = Options.of(settings | {"reduce": reduce})
    check_target(out, format)
    require_outputs(model)
    chosen = select(model, arg.read_times(times, model), options)
    program, notes = chosen.program, [chosen.reason, *chosen.program.notes]
    manifest = out and str(program.export(out, format))
    data = {**_figures(program), "depth": program.depth, "variant": chosen.variant}
    data["approximate"] = chosen.approximation is not None
    table = cost_table({"reduced" if chosen.variant == "reduced" else "unreduced": program})
    ending = f"Wrote {manifest} and its circuits." if out else "Give --out DIR to write them."
    lines = [*notes, *filter(None, [timing(program)])]
    text = "\n".join([table, "", *lines, f"The depth is {program.depth:,}. {ending}"])
    arg.show(as_json, {**data, "manifest": manifest, "notes": notes}, text)


def _figures(program: "Program") -> dict[str, Any]:
    names = "qubits two_qubit_gates method steps order accuracy expected_error error_budget"
    on_device = [name for name in ("duration", "faults") if hasattr(program, name)]
    figures = {name: getattr(program, name) for name in (*names.split(), *on_device)}
    return figures | {"circuits": program.circuit_count}
