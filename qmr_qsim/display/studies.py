"""Costs against the varied parameter, with counts from a bound set apart."""

from collections import defaultdict
from itertools import pairwise
from math import nan
from typing import Any

from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from ..errors import InputError
from ..study.columns import Row
from ..study.result import Study
from .labels import literal

_PANELS = {
    "two_qubit_gates": "two-qubit gates",
    "qubits": "qubits",
    "t_count": "T gates",
    "duration": "seconds for one shot",
}
_MARKERS = {"full": "s", "reduced": "o"}
_MOST_SETTINGS = 10
_WIDE = 30
"""Values that span more than this factor get a logarithmic axis."""


def plot_study(study: Study) -> Figure:
    """The first name with several values is on the x axis, and the others make separate curves."""
    done = [row for row in study.rows if row["status"] == "ok"]
    if not done:
        raise InputError("there is nothing to plot: no point could be counted.")
    several = [name for name in study.varied if len({row[name] for row in study.rows}) > 1]
    along, *others = several or study.varied[:1] or ["variant"]
    values = list(dict.fromkeys(row[along] for row in study.rows))
    numeric = not any(isinstance(value, str) for value in values)
    place = {value: value if numeric else number for number, value in enumerate(values)}
    curves: dict[str, dict[str, list[Row]]] = defaultdict(lambda: defaultdict(list))
    for row in study.rows:
        curves[", ".join(f"{name}={row[name]}" for name in others)][row["variant"]].append(row)
    panels = [name for name in _PANELS if any(row[name] is not None for row in done)]
    figure = Figure(figsize=(0.6 + 3.7 * len(panels), 4.3), layout="constrained")
    grid, keys = figure.subplots(1, len(panels)), []
    for number, (setting, variants) in enumerate(list(curves.items())[:_MOST_SETTINGS]):
        for variant, rows in variants.items():
            colour = f"C{number if others else int(variant == 'full')}"
            style: dict[str, Any] = {"color": colour, "marker": _MARKERS[variant]}
            keys.append(Line2D([], [], label=literal(f"{variant} {setting}".strip()), **style))
            rows.sort(key=lambda row: place[row[along]])
            for axes, name in zip(grid, panels, strict=True):
                _draw(axes, [(place[row[along]], row) for row in rows], name, numeric, style)
    for axes, name in zip(grid, panels, strict=True):
        axes.set(xlabel=literal(along), ylabel=_PANELS[name])
        _scale(axes, "y", [row[name] for row in done if row[name] is not None])
        if numeric:
            _scale(axes, "x", values)
        else:
            axes.set_xticks(range(len(values)), [literal(str(value)) for value in values])
            axes.set_xlim(-0.5, len(values) - 0.5)
    bases = {row["steps_basis"] for row in done}
    if bases - {"bounded"}:
        label = f"filled: {' or '.join(sorted(bases - {'bounded'}))}"
        keys.append(Line2D([], [], color="0.3", marker="o", label=label))
    if "bounded" in bases:
        label = "hollow: steps bounded, so an upper limit"
        keys.append(Line2D([], [], color="0.3", marker="o", mfc="white", ls="--", label=label))
    figure.legend(handles=keys, loc="outside lower center", ncols=len(panels), frameon=False)
    remarks = [f"on {done[0]['backend']}"] * bool(done[0]["backend"])
    remarks += [f"{len(study.rows) - len(done)} rows failed"] * (len(done) < len(study.rows))
    remarks += [f"first {_MOST_SETTINGS} settings"] * (len(curves) > _MOST_SETTINGS)
    figure.suptitle(literal("; ".join(filter(None, [study.title, *remarks]))))
    return figure


def _draw(
    axes: Any, rows: list[tuple[float, Row]], name: str, joined: bool, style: dict[str, Any]
) -> None:
    """No line joins a measurement to a bound: that step is in the counting, not in the cost."""
    points = [
        (x, nan if row[name] is None else float(row[name]), row["steps_basis"] == "bounded")
        for x, row in rows
    ]
    for (x0, y0, before), (x1, y1, bounded) in pairwise(points if joined else ()):
        if before == bounded:
            axes.plot([x0, x1], [y0, y1], color=style["color"], ls="--" if bounded else "-")
    for x, y, bounded in points:
        face = "white" if bounded else style["color"]
        axes.plot([x], [y], mfc=face, ms=5, ls="none", zorder=3, **style)


def _scale(axes: Any, axis: str, values: list[float]) -> None:
    positive = [value for value in values if value > 0]
    if positive and max(positive) > _WIDE * min(positive) and min(values) >= 0:
        if min(values):
            getattr(axes, f"set_{axis}scale")("log")
        else:
            getattr(axes, f"set_{axis}scale")("symlog", linthresh=min(positive))
        return
    if all(isinstance(value, int) for value in values):
        getattr(axes, f"{axis}axis").set_major_locator(MaxNLocator(integer=True))
    if axis == "y":
        axes.set_ylim(0, 1.08 * max(values) or 1)
