"""The arguments that verbs share, and how they are read."""

import json
import os
import sys
from collections.abc import Callable, Iterable
from inspect import Signature, signature
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TextIO

from typer import Argument, Option

from ..errors import InputError, located
from ..progress import announce
from ..text import printable_lines

if TYPE_CHECKING:
    from ..arrays import Array
    from ..model.model import Model

File = Annotated[Path, Argument(metavar="MODEL", help="A model file.", show_default=False)]
Set = Annotated[
    list[str] | None,
    Option("--set", metavar="NAME=VALUE", help="Replace a parameter. Can be repeated."),
]
Times = Annotated[str | None, Option(metavar="0,0.5,1", help="In place of the file's times.")]
By = Annotated[str, Option(metavar="observables|states|both", help="What to reduce by.")]
Seed = Annotated[int, Option(min=0, help="For all randomness.")]
Json = Annotated[bool, Option("--json", help="Print JSON in place of text.")]
Plot = Annotated[Path | None, Option(metavar="FILE", help="Draw to a .png, .svg or .pdf file.")]
Reduce = Annotated[
    bool | None,
    Option(
        "--reduce/--no-reduce",
        help="Force one. With neither, the cheaper program is taken.",
        show_default=False,
    ),
]


def _settings(
    by: By = "both",
    method: Annotated[str, Option(metavar="auto|exact|trotter", help="How to compile.")] = "auto",
    error: Annotated[float, Option(help="The absolute error allowed in each value.")] = 0.01,
    order: Annotated[
        int | None, Option(metavar="1|2", help="The order of the product formula.")
    ] = None,
    steps: Annotated[
        int | None, Option(metavar="K", help="Steps to the last time, in place of --error's.")
    ] = None,
    max_qubits: Annotated[
        int | None, Option(metavar="K", help="The most qubits, ancillas included.")
    ] = None,
    dynamic: Annotated[
        bool, Option("--dynamic", help="Allow measurement with feed-forward.")
    ] = False,
    extrapolate: Annotated[
        bool, Option("--extrapolate", help="Combine two step sizes: fewer gates, more shots.")
    ] = False,
    backend: Annotated[
        str | None,
        Option(metavar="NAME", help="A device: generic, or a snapshot such as fake_torino."),
    ] = None,
    minimize: Annotated[
        str | None,
        Option(
            metavar="gates|depth|qubits",
            help="What to keep low. The default is gates, or a backend's expected error.",
        ),
    ] = None,
    mitigate: Annotated[
        bool, Option("--mitigate", help="Correct the device's readout, and extrapolate its noise.")
    ] = False,
    seed: Seed = 0,
    approximate: Annotated[
        bool, Option(help="Allow a smaller model that spends a part of --error.")
    ] = True,
) -> None:
    """The flags of every verb that compiles. Each has the name of its Python keyword."""


def with_settings(verb: Callable[..., None]) -> Callable[..., None]:
    """Give a verb those flags, which reach it as `**settings`."""
    *own, _ = signature(verb).parameters.values()
    shared = signature(_settings).parameters.values()
    vars(verb)["__signature__"] = Signature([*own, *shared])
    verb.__annotations__ |= _settings.__annotations__
    return verb


def assignments(texts: list[str] | None, flag: str) -> dict[str, str]:
    found = {}
    for text in texts or ():
        name, _, value = (part.strip() for part in text.partition("="))
        if not name or not value:
            raise InputError(f"{flag}: expected NAME=VALUE, not '{text}'.")
        if name in found:
            raise InputError(f"{flag}: '{name}' is given twice.")
        found[name] = value
    return found


def read_model(file: Path, changes: list[str] | None) -> "Model":
    from ..loading import load

    announce(f"Reading {file}")
    return load(file, **assignments(changes, "--set"))


def read_times(text: str | None, model: "Model") -> "Array":
    from ..model.model import checked_times

    return checked_times(listed_times(text), model.times)


def listed_times(text: str | None) -> list[Any] | None:
    """Numbers between commas, or an expression such as linspace(0, 1, 11)."""
    from ..model.io.files import parse_value

    if text is None:
        return None
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        with located("--times"):
            value = parse_value(text)
    return list(value) if isinstance(value, Iterable) else [value]


def check_plot(path: Path | None) -> None:
    from ..display.saving import check_plot_path

    if path:
        check_plot_path(path)


def show(as_json: bool, data: dict[str, Any], text: str) -> None:
    announce("")
    if as_json:
        loose = json.dumps(data, default=lambda value: value.tolist())
        text = json.dumps(json.loads(loose, parse_constant=lambda _: None))  # JSON has no NaN
    write(text, sys.stdout)


def tell(message: str) -> None:
    write(message, sys.stderr)


def write(text: str, stream: TextIO) -> None:
    """A reader that stops early, as `head` does, changes neither the files nor the exit status."""
    try:
        print(printable_lines(text), file=stream, flush=True)
    except OSError as error:
        # Python flushes once more at its exit, and would fail again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
        if not isinstance(error, BrokenPipeError):
            raise InputError(f"cannot write the output: {error.strerror}.") from None
