"""Costs against the varied parameter, with measured, estimated and bounded counts kept apart."""

from collections import defaultdict
from itertools import pairwise
from typing import Any, NamedTuple

from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from ..errors import InputError
from ..study.columns import Row, result_columns
from ..study.result import Study
from ..text import counted
from .labels import literal

_PANELS = {
    "two_qubit_gates": "two-qubit gates",
    "qubits": "qubits",
    "t_count": "T gates",
    "duration": "seconds for one shot",
}
_MARKERS = {"full": "s", "reduced": "o"}
_APPROXIMATE = "^"
_BASES: dict[str, dict[str, Any]] = {
    "measured": {"linestyle": "-"},
    "estimated": {"linestyle": ":", "fillstyle": "left", "markerfacecoloralt": "white"},
    "bounded": {"linestyle": "--", "markerfacecolor": "white"},
}
_MOST_SETTINGS = 10
_WIDE = 30
"""Values that span more than this factor get a logarithmic axis."""


class _Point(NamedTuple):
    x: float
    y: float
    basis: str
    is_approximate: bool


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
    approximate = result_columns(study.varied)["approximate"]
    for number, (setting, variants) in enumerate(list(curves.items())[:_MOST_SETTINGS]):
        for variant, rows in variants.items():
            colour = f"C{number if others else int(variant == 'full')}"
            style: dict[str, Any] = {"color": colour, "marker": _MARKERS[variant]}
            keys.append(Line2D([], [], label=literal(f"{variant} {setting}".strip()), **style))
            rows.sort(key=lambda row: place[row[along]])
            for axes, name in zip(grid, panels, strict=True):
                points = [
                    _Point(place[row[along]], float(row[name]), _basis(row), row[approximate])
                    if row[name] is not None
                    else None
                    for row in rows
                ]
                _draw(axes, points, numeric, style)
    for axes, name in zip(grid, panels, strict=True):
        axes.set(xlabel=literal(along), ylabel=_PANELS[name])
        _scale(axes, "y", [row[name] for row in done if row[name] is not None])
        if along == "error":
            axes.set_xscale("log")
        elif numeric:
            _scale(axes, "x", values)
        else:
            axes.set_xticks(range(len(values)), [literal(str(value)) for value in values])
            axes.set_xlim(-0.5, len(values) - 0.5)
    keys += _keys_of_bases(done)
    if any(row[approximate] for row in done):
        label = "triangle: approximate reduction"
        keys.append(Line2D([], [], color="0.3", marker=_APPROXIMATE, ls="none", label=label))
    figure.legend(handles=keys, loc="outside lower center", ncols=len(panels), frameon=False)
    remarks = [f"on {done[0]['backend']}"] * bool(done[0]["backend"])
    if failed := len(study.rows) - len(done):
        remarks.append(f"{counted(failed, 'row')} failed")
    remarks += [f"first {_MOST_SETTINGS} settings"] * (len(curves) > _MOST_SETTINGS)
    figure.suptitle(literal("; ".join(filter(None, [study.title, *remarks]))))
    return figure


def _basis(row: Row) -> str:
    """Exact circuits and fixed steps are drawn as measured ones are: their counts are certain."""
    return str(row["steps_basis"]) if row["steps_basis"] in _BASES else "measured"


def _keys_of_bases(rows: list[Row]) -> list[Line2D]:
    certain = sorted({row["steps_basis"] for row in rows if _basis(row) == "measured"})
    labels = {
        "measured": f"filled: {' or '.join(certain)}",
        "estimated": "half filled: steps estimated",
        "bounded": "hollow: steps bounded, so an upper limit",
    }
    return [
        Line2D([], [], color="0.3", marker="o", label=labels[basis], **style)
        for basis, style in _BASES.items()
        if basis in map(_basis, rows)
    ]


def _draw(axes: Any, points: list[_Point | None], joined: bool, style: dict[str, Any]) -> None:
    """No line joins two bases: that step is in the counting, not in the cost."""
    for a, b in pairwise(points if joined else ()):
        if a and b and a.basis == b.basis:
            axes.plot([a.x, b.x], [a.y, b.y], color=style["color"], **_BASES[a.basis])
    for point in filter(None, points):
        shape = {"marker": _APPROXIMATE, "ms": 8} if point.is_approximate else {"ms": 6}
        alone = style | _BASES[point.basis] | shape | {"linestyle": "none"}
        axes.plot([point.x], [point.y], zorder=3, **alone)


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
