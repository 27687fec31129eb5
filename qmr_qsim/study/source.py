"""A model file and the files beside it, held in memory so that workers need no shared disk."""

import json
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from hashlib import sha256
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from .. import limits
from ..errors import InputError, located
from ..loading import load_text
from ..model.io.files import checked_tables
from ..model.io.reading import beside, parse_toml, plain, read_text
from ..model.model import Model


@dataclass(frozen=True, eq=False, repr=False)
class Source:
    text: str
    files: dict[str, bytes]
    title: str
    parameters: tuple[str, ...]
    digest: str
    """Of what the model means: its comments, layout and title play no part."""

    @classmethod
    def of(cls, model: Model | str | PathLike[str], changes: Iterable[Any] = ()) -> "Source":
        """`changes` are the values that parameters will take, which may name files too."""
        if isinstance(model, Model):
            with TemporaryDirectory() as folder:
                model.save(Path(folder, "model.toml"))
                return cls.of(Path(folder, "model.toml"))
        if not isinstance(model, str | PathLike):
            raise InputError(f"model: expected a file or a Model, not {type(model).__name__}.")
        with located(str(model)):
            text = read_text(Path(model))
            tables = parse_toml(text)
            file = checked_tables(tables)
            tables.pop("title", None)
            mentions = plain("\n".join(_texts([tables, *changes])))
            files = _mentioned(Path(model).parent, mentions, file.system.struqture)
        digests = {name: sha256(content).hexdigest() for name, content in files.items()}
        return cls(text, files, file.title, tuple(file.parameters), digest_of([tables, digests]))

    def model(self, changes: Mapping[str, Any]) -> Model:
        with TemporaryDirectory() as folder:
            for name, content in self.files.items():
                Path(folder, name).write_bytes(content)
            return load_text(self.text, Path(folder), changes)


def digest_of(content: Any) -> str:
    return sha256(json.dumps(content, default=str).encode()).hexdigest()[:16]


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _texts(item)


def _mentioned(folder: Path, mentions: str, struqture: str | None) -> dict[str, bytes]:
    """A worker sees only these, so a file that is missed here fails a point and cannot go stale."""
    # A saved model writes unusual letters in the name of its array file as escapes.
    mentions += mentions.encode("ascii", "backslashreplace").decode("unicode_escape", "replace")
    names = {path.name for path in folder.glob("*.np[yz]") if path.name in mentions}
    try:
        paths = {name: beside(folder, name) for name in sorted({*names, struqture or ""} - {""})}
        limits.ARRAY_BYTES.check(sum(path.stat().st_size for path in paths.values()))
        return {name: path.read_bytes() for name, path in paths.items()}
    except OSError as error:
        raise InputError(f"cannot read {error.filename}: {error.strerror}.") from None
