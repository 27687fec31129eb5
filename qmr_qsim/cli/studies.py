"""The verb that counts costs over a grid."""

from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

from typer import Exit, Option

from .. import limits
from ..errors import InputError, QmrError, located
from ..progress import announce
from . import arguments as arg

Vary = Annotated[
    list[str] | None,
    Option(
        metavar="NAME=a,b,c",
        help="Values of a parameter, or of error, method, order or steps. Can be repeated.",
    ),
]
Out = Annotated[
    Path | None, Option(metavar="FILE.csv", help="Append rows here. A rerun skips finished ones.")
]
Precision = Annotated[
    float | None, Option(help="Count shots for this standard error, in place of --error.")
]
TPrecision = Annotated[
    float | None, Option(help="Count T gates, with this synthesis error for a whole circuit.")
]
Workers = Annotated[
    int | None, Option(metavar="K", help="Local processes, in place of one for each core.")
]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster.")]


@arg.with_settings
def resources(
    file: arg.File,
    vary: Vary = None,
    out: Out = None,
    changes: arg.Set = None,
    times: arg.Times = None,
    precision: Precision = None,
    t_precision: TPrecision = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    as_json: arg.Json = False,
    plot: arg.Plot = None,
    **settings: Any,
) -> None:
    """Count the costs of full and reduced circuits over a grid of parameters."""
    from ..study import running

    arg.check_plot(plot)
    if plot and out and plot.resolve() == out.resolve():
        raise InputError("--plot and --out name the same file.")
    try:
        study = running.resources(
            file,
            {name: _values(text) for name, text in arg.assignments(vary, "--vary").items()},
            out=out,
            parameters={k: _number(v) for k, v in arg.assignments(changes, "--set").items()},
            times=arg.listed_times(times),
            precision=precision,
            t_precision=t_precision,
            workers=workers,
            scheduler=scheduler,
            **settings,
        )
    except KeyboardInterrupt:
        announce("")
        kept = f" Finished rows are in {out}, and the same command resumes." if out else ""
        arg.tell(f"Stopped.{kept}")
        raise Exit(130) from None
    failures = [row for row in study.rows if row["status"] != "ok"]
    data = {"varied": study.varied, "rows": study.rows, "resumed": study.resumed}
    arg.show(as_json, data | {"failed": len(failures)}, str(study))
    if study.resumed:
        arg.tell(f"{study.resumed} of {len(study.rows)} rows were already in {out}.")
    if len(failures) == len(study.rows):
        raise QmrError(f"no point could be counted. The first: {failures[0]['reason']}")
    if failures:
        arg.tell(f"warning: {len(failures)} of {len(study.rows)} rows failed.")
    if plot:
        from ..display import saving, studies

        saving.save_figure(studies.plot_study(study), plot)


def _values(text: str) -> list[Any]:
    """Values between commas, where range(…) and linspace(…) each give several."""
    from ..model.io.files import parse_value

    pieces, depth = [""], 0
    for letter in text:
        depth += (letter in "([") - (letter in ")]")
        if letter == "," and not depth:
            pieces.append("")
        else:
            pieces[-1] += letter
    values: list[Any] = []
    for piece in map(str.strip, pieces):
        if not piece or depth:
            raise InputError(f"--vary: expected values between commas, not '{text}'.")
        with located("--vary"):
            several = parse_value(piece) if piece.startswith(("range(", "linspace(")) else None
        if several is not None:
            limits.STUDY_POINTS.check(len(several))
            values.extend(several)
        else:
            values.append(_number(piece))
    return values


def _number(text: str) -> Any:
    """Anything else stays an expression, which may use the model's earlier parameters."""
    from ..model.io.files import parse_value

    with suppress(QmrError):
        if isinstance(value := parse_value(text), int | float):
            return value
    return text
