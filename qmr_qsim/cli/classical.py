"""The verbs that need no circuits."""

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from ..errors import LimitError
from ..text import printable, table
from . import arguments as arg

_COLUMNS = 7


def reduce(
    file: arg.File,
    changes: arg.Set = None,
    by: arg.By = "both",
    linear: Annotated[bool, Option("--linear", help="Add the minimal linear model.")] = False,
    symmetries: Annotated[bool, Option("--symmetries", help="Explain the reduction.")] = False,
    out: Annotated[
        Path | None, Option(metavar="FILE.toml", help="Save the reduced model, with its .npz.")
    ] = None,
    times: arg.Times = None,
    seed: arg.Seed = 0,
    as_json: arg.Json = False,
    plot: arg.Plot = None,
    error: Annotated[
        float | None, Option(help="Also approximate, by up to this much until the last time.")
    ] = None,
) -> None:
    """Find the smallest model with the same expectation values."""
    from ..model.model import derived
    from ..reduction import verb
    from ..reduction.result import block_summary
    from ..text import counted, figure

    arg.check_plot(plot)
    model = arg.read_model(file, changes)
    if times is not None:
        model = derived(model, times=arg.read_times(times, model))
    reduction = verb.reduce(model, by, seed=seed, error=error)
    keys = "blocks algebra_dimension multiplicities minimal leak passes error_budget"
    data: dict[str, Any] = {key: getattr(reduction, key) for key in keys.split()}
    levels, blocks = counted(model.levels, "level"), block_summary(reduction.blocks)
    lines = [printable(model.title), f"{levels} reduce to blocks {blocks}"]
    if not reduction.passes:
        lines[1] = f"The model does not reduce: it keeps its {levels}."
    lines += [f"  {number}. {found}" for number, found in enumerate(reduction.passes, 1)]
    lines.append(f"Algebra dimension: {figure(reduction.algebra_dimension)}")
    if reduction.leak and model.times is not None:
        drift = reduction.leak * model.times.max()
        lines.append(
            f"Leak: {reduction.leak:.1g}, so an error of about {drift:.1g} at the last time"
        )
    if (validity := reduction.model.validity) and reduction.error_budget:
        bases = " and ".join(sorted({item.basis for item in validity.items}))
        lines.append(
            f"It is approximate: within {validity.error:.2g} ({bases}) for these states and "
            f"observables, up to the time {validity.last_time:g}."
        )
    else:
        lines += [f"It is exact, but may be larger than minimal ({d})." for d in reduction.doubts]
    if linear:
        from ..analysis.linear.model import linear_model

        found = linear_model(model, by)
        data |= {"linear_dimension": found.dimension, "linear_proved": found.proved}
        lines.append(
            f"Linear dimension: {found.dimension:,} ({'proved' if found.proved else 'numerical'})"
        )
    if symmetries:
        from ..analysis.symmetries.verbs import explain

        explanation = explain(reduction)
        data |= {"symmetry": explanation.kind, "flows": explanation.flows}
        lines.append(str(explanation))
    if out:
        reduction.model.save(out)
        lines.append(f"Wrote {out}.")
    arg.show(as_json, data, "\n".join(lines).strip())
    if plot:
        from ..display import blocks as pictures
        from ..display import saving

        saving.save_figure(pictures.plot_blocks(reduction.model), plot)


def simulate(
    file: arg.File,
    changes: arg.Set = None,
    times: arg.Times = None,
    reduced: Annotated[bool, Option("--reduce/--no-reduce", help="Reduce it first.")] = True,
    by: arg.By = "both",
    out: Annotated[Path | None, Option(metavar="FILE.csv", help="Save the values.")] = None,
    seed: arg.Seed = 0,
    as_json: arg.Json = False,
    plot: arg.Plot = None,
) -> None:
    """Solve the model classically."""
    from .. import limits
    from ..dynamics import simulation
    from ..dynamics.network.solver import is_chain
    from ..model.model import derived
    from ..model.operators.sizes import norm_bound
    from ..model.unfolding import sized
    from ..reduction import verb
    from ..reduction.cautions import warn_of_limits

    arg.check_plot(plot)
    model = arg.read_model(file, changes)
    simulation.require_outputs(model)
    moments = arg.read_times(times, model)
    solved = model
    with suppress(LimitError):
        solved = verb.reduce(model, by, seed=seed).model if reduced else model
    # Blocks that are still large have lost the local terms that the tensor network needs.
    if not limits.SOLVER_ENTRIES.allows(sum(size**2 for size in solved.blocks)) and is_chain(model):
        solved = solved if len(solved.dims) > 1 or not solved.generator.jumps else model
    if model.modes and not solved.modes:
        warn_of_limits(derived(model, validity=None), moments, simulation.TOP_WEIGHT)
    result = simulation.simulate(solved, moments)
    if out:
        result.save(out)
    tables = []
    scales = {name: norm_bound(o) for name, o in sized(model).observables.items()}
    for state, values in result.expectations.items():
        for first in range(0, len(values), _COLUMNS):
            names = list(values)[first : first + _COLUMNS]
            columns = (_column(values[name], scales[name]) for name in names)
            rows = zip([f"{time:g}" for time in moments], *columns, strict=True)
            tables.append(f"State {printable(state)}\n{table([['time', *names], *rows])}")
    if result.uncertainty:
        tables.append(
            f"By the tensor network, with an estimated uncertainty of {result.uncertainty:.1e}."
        )
    data = {
        "times": moments,
        "expectations": result.expectations,
        "uncertainty": result.uncertainty,
    }
    arg.show(as_json, data, "\n\n".join(tables))
    if plot:
        from ..display import plots, saving

        saving.save_figure(plots.plot(result), plot)


def _column(values: Iterable[float], scale: float) -> list[str]:
    """Six decimals, unless the column is of another size and is not rounding beside `scale`."""
    size = max(map(abs, values := list(values)))
    decimal = 1e-3 < size < 1e6 or size <= 1e-13 * min(scale, 1)
    return [f"{value:z.6f}" if decimal else f"{value:.5e}" for value in values]
