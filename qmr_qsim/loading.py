"""Load a model file, with the built-in names that need a solver beside those that do not."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from .dynamics.steady.initial import steady
from .errors import located
from .model.io.files import parse_model
from .model.io.reading import read_text
from .model.model import Model


def load(path: str | PathLike[str], /, **parameters: Any) -> Model:
    """The model that a TOML model file describes.

    Args:
        path: The model file. Array files that it names must lie in the same folder.
        **parameters: Numbers, lists or expressions that replace entries of the file's
            `[parameters]` table, before the entries after them are computed.

    Returns:
        The model, with the times of the file's `[run]` table as its default times.

    Raises:
        InputError: The file cannot be read, or an entry is wrong. The message names the entry.
        LimitError: The file or its model is too large to read.
    """
    file = Path(path)
    with located(str(file)):
        return load_text(read_text(file), file.parent, parameters)


def load_text(text: str, folder: Path, changes: Mapping[str, Any]) -> Model:
    """The model in `text`, whose array files lie in `folder`."""
    return parse_model(text, folder, changes, steady=steady)
