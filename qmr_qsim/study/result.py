"""The rows of a study, and the table that shows them."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

from ..text import figure, in_ascii, printable, table
from .columns import RESULTS, Row, one_line, result_columns
from .grid import Point, Setup

BOUNDED = (
    "Steps from a bound are far more than a measurement would find to be enough, so these costs "
    "are upper limits. Beside a measured or exact row, they overstate the difference."
)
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
    """Costs over a grid. `pandas.DataFrame(study.rows)` is the table of the CSV file.

    Attributes:
        title: The title of the model.
        varied: The names that were varied, which are the first columns of each row.
        rows: A dictionary for each point, in the order of the grid, with the full program before
            the reduced one. What does not apply is None.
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
            mark = "*" * (row["steps_basis"] == "bounded")
            figures = (_cell(row[name], mark * (name in _GROWING)) for name in shown)
            lines.append([*values, row["variant"], *figures, self._steps(row)])
        parts = [printable(self.title), table(lines), "\n".join(map(printable, self._remarks()))]
        return "\n\n".join(part for part in parts if part)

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
        remarks = [f"* {BOUNDED}"] * any(row["steps_basis"] == "bounded" for row in self.rows)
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
