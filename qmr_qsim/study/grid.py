"""The points of a study, each with a key that names everything its row depends on."""

import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cache
from importlib import metadata
from itertools import product
from math import prod
from typing import Any

import numpy as np

from .. import limits
from ..compiler.options import Options
from ..errors import InputError, suggestion
from ..files import MARK
from .columns import SETTINGS, VARIANTS, is_reserved
from .source import Source, digest_of

_KEY_FORMAT = 1
"""Keys do not follow the format of the file, which can rise while a study runs."""
_FIRST_SETTINGS = ("method", "error", "order", "steps", "max_qubits", "dynamic", "extrapolate")
_RETIRED_SETTINGS = {"resets": True, "limited_by": None}
"""The keys of the first release were made from these two lists, in this order."""


@dataclass(frozen=True, eq=False, repr=False)
class Setup:
    """What all the points of a study share."""

    source: Source
    parameters: dict[str, Any]
    times: list[float] | None
    options: Options
    precision: float | None
    t_precision: float | None
    versions: str

    def options_at(self, point: "Point") -> Options:
        return replace(self.options, reduce=point.variant == "reduced", **point.settings)


@dataclass(frozen=True, eq=False)
class Point:
    key: str
    """The study's digest, a hyphen, and the point's own."""
    values: dict[str, Any]
    """By column."""
    variant: str
    parameters: dict[str, Any]
    settings: dict[str, Any]


@cache
def versions() -> str:
    """Counts change with the compiler, so rows of different versions do not mix."""
    found = []
    for package in (MARK, "qiskit"):
        try:
            found.append(f"{package} {metadata.version(package)}")
        except metadata.PackageNotFoundError:
            found.append(f"{package} from source")
    return " and ".join(found)


def plain_value(value: Any) -> Any:
    """A number, or else an expression: the same on every machine, and fit for a cell."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple | range):
        return f"[{', '.join(str(plain_value(item)) for item in value)}]"
    if isinstance(value, str):
        return value.strip()
    if not isinstance(value, int | float | complex):
        raise InputError(f"expected a number, list or expression, not {type(value).__name__}.")
    return str(value) if isinstance(value, complex) else value


def plain_grid(vary: Mapping[str, Iterable[Any]]) -> dict[str, list[Any]]:
    if not isinstance(vary, Mapping) or not all(isinstance(name, str) for name in vary):
        raise InputError("vary: expected names with their values, such as {'N': [4, 8]}.")
    grid = {}
    for name, values in vary.items():
        if isinstance(values, str) or not isinstance(values, Iterable):
            raise InputError(f"vary: expected a list of values for '{name}', not {values!r}.")
        if isinstance(values, range):
            limits.STUDY_POINTS.check(len(values))
        grid[name] = list(dict.fromkeys(map(plain_value, values)))
        if not grid[name]:
            raise InputError(f"vary: '{name}' has no values.")
    limits.STUDY_POINTS.check(prod(map(len, grid.values())), "Vary fewer names or values.")
    return grid


def points(setup: Setup, grid: dict[str, list[Any]]) -> list[Point]:
    """In the grid's order, each full beside reduced."""
    known = setup.source.parameters
    fixed = {_parameter(name, known, "set"): value for name, value in setup.parameters.items()}
    roles = [_role(name, known) for name in grid]
    columns = [column for column, _ in roles]
    for (column, parameter), values in zip(roles, grid.values(), strict=True):
        if columns.count(column) > 1 or parameter in fixed:
            raise InputError(f"vary: '{column}' is given twice. Set it or vary it, once.")
        for value in values if parameter is None else ():
            Options(**{column: value})
    study = _identity(setup, fixed, columns)
    found = []
    for chosen, variant in product(product(*grid.values()), VARIANTS):
        named = dict(zip(columns, chosen, strict=True))
        changes = {parameter: named[column] for column, parameter in roles if parameter}
        settings = {column: named[column] for column, parameter in roles if not parameter}
        if settings.get("method") == "exact":
            settings |= {"order": None, "steps": None, "extrapolate": False}
        key = f"{study}-{digest_of([sorted(named.items()), variant])}"
        found.append(Point(key, named, variant, fixed | changes, settings))
        setup.options_at(found[-1])  # settings that conflict are refused before any point runs
    return found


def _role(name: str, known: tuple[str, ...]) -> tuple[str, str | None]:
    """The column of a varied name, and the model's parameter unless it is a setting."""
    if name in SETTINGS and name in known:
        raise InputError(
            f"vary: '{name}' is both a parameter of the model and a setting of the compiler. "
            f"Write model.{name} or compile.{name}."
        )
    if (setting := name.removeprefix("compile.")) in SETTINGS:
        return setting, None
    parameter = _parameter(name.removeprefix("model."), known, "vary", SETTINGS)
    return f"model.{parameter}" if is_reserved(parameter) else parameter, parameter


def _parameter(name: str, known: tuple[str, ...], verb: str, others: tuple[str, ...] = ()) -> str:
    for written in known:
        if unicodedata.normalize("NFKC", written) == unicodedata.normalize("NFKC", name):
            return written
    advice = suggestion(name, [*known, *others])
    raise InputError(f"there is no parameter '{name}' to {verb}. {advice}")


def _identity(setup: Setup, fixed: dict[str, Any], columns: list[str]) -> str:
    """Stored keys must still be recognised, so a later setting counts only off its default."""
    given, defaults = dict(vars(setup.options)), vars(Options())
    device = (found := given.pop("device")) and found.description
    shared = [setup.times, given.pop("by"), given.pop("seed"), setup.precision, setup.t_precision]
    first = {name: given.pop(name) for name in _FIRST_SETTINGS} | _RETIRED_SETTINGS
    later = {name: value for name, value in given.items() if value != defaults[name]}
    settings = {name: value for name, value in first.items() if name not in columns} | later
    model = [setup.source.digest, sorted(fixed.items()), sorted(columns)]
    return digest_of([_KEY_FORMAT, setup.versions, model, settings, shared, device])
