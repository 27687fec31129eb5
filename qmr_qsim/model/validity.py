"""What an approximate model is good for."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from math import inf
from typing import Any, Protocol

from ..arrays import ROUNDING
from ..errors import warn
from .correlations import Correlation
from .generator import Generator
from .operators.terms import Terms
from .states.parts import InitialState


@dataclass(frozen=True)
class Spent:
    """One part of an error."""

    source: str
    error: float | None
    """None for Trotter steps that the user fixed."""
    basis: str
    """What the figure rests on: "exact", "bounded", "measured", "estimated" or "fixed"."""


@dataclass(frozen=True)
class Validity:
    """From these states and up to this time, every value is within `error` of the original's.

    Attributes:
        items: What was approximated, in plain words, and what each part costs.
        states: The names of the initial states for which that holds.
        last_time: The time up to which it holds.
    """

    items: tuple[Spent, ...]
    states: tuple[str, ...]
    last_time: float

    @property
    def error(self) -> float:
        """The sum of the errors of the items."""
        return sum(item.error or 0.0 for item in self.items)


class Limited(Protocol):
    """The parts of a `Model` that its limits speak of."""

    generator: Generator
    observables: dict[str, Terms]
    correlations: dict[str, Correlation]
    states: dict[str, InitialState]
    validity: Validity | None
    _made_for: dict[str, Any] | None


def warn_beyond(model: Limited, times: Iterable[float]) -> None:
    """Warn if an approximate model is used past its last time, or with parts it was not made for.

    The time `math.inf` stands for the limit of long times.
    """
    if model.validity is None:
        return
    warn_past(model.validity, max(times, default=0))
    strangers = [f"states.{name}" for name in model.states if name not in model.validity.states]
    if places := list(dict.fromkeys([*edited(model), *strangers])):
        warn(
            f"{', '.join(places[:6])}{', …' * (len(places) > 6)}: added or changed after this "
            f"approximate model was made, so its error of {model.validity.error:.2g} does not "
            "hold there. Make the change in the original model, and reduce that again."
        )


def warn_past(validity: Validity | None, time: float) -> None:
    if validity is None or time <= validity.last_time * (1 + ROUNDING):
        return
    asked, fix = f"at time {time:.12g}", "Reduce the original model again with these times."
    if time == inf:
        asked, fix = "at long times", "Use the original model, or its exact reduction."
    warn(
        f"this approximate model is within {validity.error:.2g} of the original only up to time "
        f"{validity.last_time:.12g}, and may be far off {asked}. {fix}"
    )


def by_place(
    system: Any, observables: Mapping[str, Any], states: Mapping[str, Any]
) -> dict[str, Any]:
    """The parts of a model, under the names that a model file gives them."""
    return {
        "system": system,
        **{f"observables.{name}": value for name, value in observables.items()},
        **{f"states.{name}": value for name, value in states.items()},
    }


def parts_of(model: Limited) -> dict[str, Any]:
    return by_place(model.generator, {**model.observables, **model.correlations}, model.states)


def seal(model: Limited, apart_from: Iterable[str] = ()) -> None:
    """Record the model's present parts as those for which its validity holds."""
    left_out, parts = set(apart_from), parts_of(model)
    model._made_for = {place: part for place, part in parts.items() if place not in left_out}


def edited(model: Limited) -> list[str]:
    """The parts that were added or replaced since the model was sealed."""
    if model._made_for is None:
        return []
    parts = parts_of(model)
    return [place for place, part in parts.items() if model._made_for.get(place) is not part]
