"""Run a resource study."""

from collections.abc import Iterable, Mapping
from contextlib import ExitStack, closing
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any

from ..compiler.options import Options
from ..errors import InputError
from ..model.model import Model, checked_times
from ..model.operators.symbolic import whole_number
from ..progress import announce
from .cluster import on_cluster
from .grid import Setup, plain_grid, plain_value, points, versions
from .ledger import Ledger
from .processes import on_processes
from .result import Study, whole_row
from .source import Source

_FINEST = 1e-12
"""Angles and expectation values are no more precise than this."""


def resources(
    model: Model | str | PathLike[str],
    vary: Mapping[str, Iterable[Any]] | None = None,
    *,
    out: str | PathLike[str] | None = None,
    parameters: Mapping[str, Any] | None = None,
    times: Iterable[float] | None = None,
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
    precision: float | None = None,
    t_precision: float | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    seed: int = 0,
    approximate: bool = True,
) -> Study:
    """The costs of the full and the reduced circuits, at every point of a grid.

    Args:
        model: The path of a model file, or a `Model`, which has no parameters to vary.
        vary: The values to take, by name. A name is a parameter of the model file, or one of the
            settings "error", "method", "order" and "steps".
        out: A CSV file to which each row is appended as it finishes. A rerun skips those rows.
        parameters: Values that replace other parameters of the file at every point.
        precision: The standard error that shots are counted for. The default is `error`.
        t_precision: The error allowed to the synthesis of a whole circuit from Clifford and T
            gates. T gates are counted only if it is given.
        workers: The number of local processes. The default is one for each core.
        scheduler: The address of a Dask scheduler, to run on in place of local processes.
        approximate: Whether a reduced row may spend some of the error on a smaller model. A full
            row never does.

    The other keywords are those of `run`.

    Returns:
        The study, with a full and a reduced row for each point.

    >>> import qmr_qsim as qq
    >>> study = qq.resources("examples/central_spin.toml", {"N": [3]}, workers=1)
    >>> [(row["variant"], row["system_qubits"]) for row in study.rows]
    [('full', 3), ('reduced', 1)]
    """
    options = Options.of(locals())
    if workers is not None and whole_number(workers, "workers", 1) and scheduler:
        raise InputError("workers: these are local processes. Give them or a scheduler, not both.")
    if parameters is not None and not isinstance(parameters, Mapping):
        raise InputError("parameters: expected names with their values, such as {'N': 4}.")
    grid = plain_grid({} if vary is None else vary)
    fixed = {name: plain_value(value) for name, value in (parameters or {}).items()}
    setup = Setup(
        Source.of(model, [grid, fixed]),
        fixed,
        None if times is None else checked_times(times).tolist(),
        options,
        _checked_precision(precision, "precision"),
        _checked_precision(t_precision, "t_precision"),
        versions(),
    )
    wanted = points(setup, grid)
    with ExitStack() as stack:
        ledger = None if out is None else stack.enter_context(Ledger(Path(out), wanted))
        earlier = ledger.finished if ledger else {}
        rows = {p.key: whole_row(setup, p, earlier[p.key]) for p in wanted if p.key in earlier}
        if left := [point for point in wanted if point.key not in rows]:
            announce(f"Counting: {len(rows)} of {len(wanted)} rows")
            results = (
                on_cluster(setup, left, scheduler)
                if scheduler
                else on_processes(setup, left, workers)
            )
            for point, found in stack.enter_context(closing(results)):
                rows[point.key] = whole_row(setup, point, found)
                if ledger:
                    ledger.append(rows[point.key])
                announce(f"Counting: {len(rows)} of {len(wanted)} rows")
    ordered = [rows[point.key] for point in wanted]
    return Study(setup.source.title, tuple(wanted[0].values), ordered, len(wanted) - len(left))


def _checked_precision(value: Any, name: str) -> float | None:
    if value is None:
        return None
    if not isinstance(value, Real) or not _FINEST <= float(value) < float("inf"):
        raise InputError(f"{name}: expected a finite number from {_FINEST:g} up, not {value!r}.")
    return float(value)
