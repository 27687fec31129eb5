"""Curves of the classical solution, with the circuits' values as points on them."""

from contextlib import suppress
from math import ceil
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..compiler.program.estimates import Estimates
from ..dynamics.simulation import Series, Trajectories, is_small, on_matrices, recombined
from ..errors import InputError, LimitError
from ..model.unfolding import unfolded
from ..pipeline.report import Report
from ..study.result import Study
from .labels import literal
from .studies import plot_study

_CURVE_POINTS = 161
_MOST_CURVES = 10
_MOST_PANELS = 6


def plot(result: Report | Series | Study) -> Figure:
    """Draw a result: expectation values against time, or costs against the varied parameter.

    Args:
        result: What `run`, `validate`, `simulate`, `decode` or `resources` returned.

    Returns:
        A Matplotlib figure, which is neither shown nor saved.
    """
    if isinstance(result, Study):
        return plot_study(result)
    if not isinstance(result, Report | Series):
        raise InputError(
            f"expected a report, trajectories or a study, not {type(result).__name__}."
        )
    series = result.classical if isinstance(result, Report) else result
    states = list(series.expectations)
    names = list(series.expectations[states[0]])
    panels = min(len(states), _MOST_PANELS)
    columns = min(panels, 2)
    rows = ceil(panels / columns)
    figure = Figure(figsize=(2.4 + 3.8 * columns, 0.5 + 2.9 * rows), layout="constrained")
    grid = figure.subplots(rows, columns, squeeze=False).ravel()
    layers = _layers(result)
    for axes, state in zip(grid, states[:panels], strict=False):
        for k, name in enumerate(names[:_MOST_CURVES]):
            for layer, _, style in layers:
                _draw(axes, layer, state, name, color=f"C{k}", **style)
        axes.set(xlabel="time", ylabel="expectation value", title=literal(state))
    for axes in grid[panels:]:
        axes.remove()
    keys = [(literal(name), {"color": f"C{k}"}) for k, name in enumerate(names[:_MOST_CURVES])]
    keys += [(label, {"color": "0.3", **style}) for _, label, style in layers if len(layers) > 1]
    handles = [grid[0].plot([], [], **style)[0] for _, style in keys]
    figure.legend(handles, [label for label, _ in keys], loc="outside right center", frameon=False)
    title = literal(series.model.title) if isinstance(series, Trajectories) else ""
    if len(states) > panels or len(names) > _MOST_CURVES:
        title += f" (first {min(len(names), _MOST_CURVES)} observables of {panels} states)"
    if uncertainty := result.uncertainty:
        title += f"\nestimated uncertainty {uncertainty:.2g}"
    figure.suptitle(title.strip())
    return figure


def _layers(result: Report | Series) -> list[tuple[Series, str, dict[str, Any]]]:
    points = {"marker": "o", "linestyle": "none", "markersize": 5}
    if isinstance(result, Estimates):
        return [(result, "circuits", points)]
    if not isinstance(result, Report):
        return [(result, "classical", {"marker": "." if len(result.times) < 30 else ""})]
    classical, style = _curves(result.classical)
    layers: list[tuple[Series, str, dict[str, Any]]] = [
        (classical, f"classical, {result.reference}", style),
        (result.estimates, "circuits, no noise", points),
    ]
    if result.device_estimates is not None:
        layers.append((result.device_estimates, "simulated device", points | {"marker": "x"}))
    return layers


def _curves(solution: Trajectories) -> tuple[Trajectories, dict[str, Any]]:
    """A small model is solved again for smooth curves. Any other is drawn where it is known."""
    if is_small(solution.model) and not solution.uncertainty:
        with suppress(LimitError):
            times = np.linspace(0, solution.times.max(), _CURVE_POINTS)
            return recombined(on_matrices(unfolded(solution.model), times)), {}
    return solution, {"marker": "o", "markersize": 10, "fillstyle": "none", "linestyle": ":"}


def _draw(axes: Any, series: Series, state: str, name: str, **style: Any) -> None:
    if name not in series.expectations.get(state, {}):
        return
    order = np.argsort(series.times)
    errors = series.standard_errors[state][name][order] if isinstance(series, Estimates) else None
    bars = errors if errors is not None and errors.any() else None
    if bars is not None:
        style |= {"markersize": 3, "capsize": 4}  # so that the marker does not hide them
    axes.errorbar(series.times[order], series.expectations[state][name][order], bars, **style)
