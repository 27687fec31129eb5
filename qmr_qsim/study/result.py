"""The rows of a study, and the table that shows them."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

from ..text import figure, in_ascii, printable, table
from .columns import RESULTS, Row, one_line, result_columns
from .grid import Point, Setup

_MARKS = {"estimated": "~", "bounded": "*"}
"""By `steps_basis`, for the figures that rest on no measurement of this very model."""
_FOOTNOTES = {
    "estimated": (
        "These steps are extrapolated from fewer sites or shorter times, so the costs are "
        "estimates, and the circuits may miss the error."
    ),
    "bounded": (
        "Steps from a bound are far more than a measurement would find to be enough, so these "
        "costs are upper limits. Beside any other row, they overstate the difference."
    ),
}
_LONGEST_TEXT = 2000
_SHOWN = {
    "qubits": "qubits",
    "two_qubit_gates": "two-qubit gates",
    "depth": "depth",
    "circuits": "circuits",
    "shots": "shots",
    "duration": "seconds",
    "t_count": "T gates",
}
_GROWING = ("two_qubit_gates", "depth", "duration", "t_count")
"""The figures that grow with the number of steps."""


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """Costs over a grid. `pandas.DataFrame(study.rows)` makes a table of them.

    Attributes:
        title: The title of the model.
        varied: The names that were varied, which are the first columns of each row.
        rows: A dictionary for each point, in the order of the grid, with the full program before
            the reduced one. Each has every column, even one that the CSV file leaves out.
            What does not apply is None.
        resumed: How many of the rows an earlier run had finished.
    """

    title: str
    varied: tuple[str, ...]
    rows: list[Row]
    resumed: int = 0

    def __repr__(self) -> str:
        shown = [name for name in _SHOWN if any(row[name] is not None for row in self.rows)]
        lines = [[*self.varied, "variant", *(_SHOWN[name] for name in shown), "steps"]]
        for row in self.rows:
            values = [str(row[name]) for name in self.varied]
            mark = _MARKS.get(row["steps_basis"], "")
            figures = (_cell(row[name], mark * (name in _GROWING)) for name in shown)
            lines.append([*values, self._variant(row), *figures, self._steps(row)])
        parts = [printable(self.title), table(lines), "\n".join(map(printable, self._remarks()))]
        return "\n\n".join(part for part in parts if part)

    def _variant(self, row: Row) -> str:
        is_approximate = row[result_columns(self.varied)["approximate"]]
        return f"{row['variant']}, approximate" if is_approximate else str(row["variant"])

    def _steps(self, row: Row) -> str:
        steps = row[result_columns(self.varied)["steps"]]
        if steps is None:
            return str(row["steps_basis"] or row["status"].upper())
        return f"{_cell(steps, '')}, {row['steps_basis']}"

    def _remarks(self) -> list[str]:
        places = defaultdict(list)
        for row in self.rows:
            for text in filter(None, (row["reason"], row["notes"])):
                values = (f"{name}={row[name]}" for name in self.varied)
                places[text].append(" ".join([*values, row["variant"]]))
        bases = {row["steps_basis"] for row in self.rows}
        remarks = [f"{mark} {_FOOTNOTES[b]}" for b, mark in _MARKS.items() if b in bases]
        for text, found in places.items():
            more = f" and {len(found) - 3} more" * (len(found) > 3)
            remarks.append(f"{', '.join(found[:3])}{more}: {in_ascii(text)}")
        return remarks


def whole_row(setup: Setup, point: Point, results: Row) -> Row:
    """Every column, as it reads back from the file."""
    known = results | {
        "variant": point.variant,
        "error": setup.options_at(point).error,
        "backend": setup.options.device and setup.options.device.name,
        "t_precision": setup.t_precision,
        "key": point.key,
    }
    row = dict(point.values)
    for name, column in result_columns(point.values).items():
        value = known.get(name)
        if isinstance(value, str):
            value = one_line(value[:_LONGEST_TEXT]) or None
        row[column] = None if value is None else RESULTS[name](value)
    return row


def _cell(value: Any, mark: str) -> str:
    if value is None:
        return "-"
    if isinstance(value, int):
        return mark + figure(value)
    return f"{mark}{value:.4g}" if isinstance(value, float) else str(value)
