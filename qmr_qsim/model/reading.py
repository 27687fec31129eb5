"""Get the text and the arrays of a model file off the disk, however they were saved."""

import codecs
import re
import tomllib
import zipfile
from math import prod
from pathlib import Path
from typing import IO, Any

import numpy as np
from scipy import sparse

from .. import limits
from ..arrays import Matrix
from ..errors import InputError, LimitError, QmrError, suggestion
from .hints import toml_advice

_TYPESET = str.maketrans(
    {"−": "-", "–": "-", "‑": "-", "×": "*", "·": "*", "⋅": "*", "∗": "*"}
    | dict.fromkeys("\u00a0\u2009\u202f", " ")
    | dict.fromkeys("\u200b\ufeff", "")
)
_SPARSE_FIELDS = ("data", "indices", "indptr", "shape")


def plain(text: str) -> str:
    """Text with the signs and spaces of typeset formulas replaced by typed ones."""
    return text.translate(_TYPESET)


def read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            content = file.read(limits.FILE_BYTES.most + 1)
    except OSError as error:
        raise InputError(f"cannot read it: {error.strerror}.") from None
    limits.FILE_BYTES.check(len(content), "Put large matrices in .npy files.")
    try:
        text = content.decode(_encoding(content))
    except UnicodeError:
        raise InputError("cannot tell its text encoding. Save it as UTF-8.") from None
    return re.sub(r"\r\n?", "\n", text).rstrip("\x1a")


def _encoding(content: bytes) -> str:
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if b"\0" in content[:2]:
        return "utf-16-le" if content[0] else "utf-16-be"
    try:
        content.decode("utf-8")
    except UnicodeError:
        # A wrong code page changes letters, never numbers, and changes each name everywhere.
        greek_key = re.search(rb"(?m)^\s*\"?[\xc1-\xf9]+(_\w+|\d*)\"?\s*=", content)
        return "cp1253" if greek_key else "cp1252"
    return "utf-8-sig"


def parse_toml(text: str) -> dict[str, Any]:
    # TOML wants quotes around a key such as μ, which nobody expects.
    text = re.sub(
        r"(?m)^([ \t]*)(\w+)(?=[ \t]*=(?!=))",
        lambda key: key[0] if key[2].isascii() else f'{key[1]}"{key[2]}"',
        plain(text),
    )
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise LimitError(f"too many {limits.NESTING.what}.") from None
    except ValueError as error:
        raise InputError(toml_advice(text, error)) from None


def read_array(folder: Path | None, reference: str) -> Matrix:
    """The array in "name.npy", "name.npz" or "name.npz:key", which must lie in `folder`."""
    name, _, key = reference.partition(":")
    if not name.endswith((".npy", ".npz")) or re.search(r"[/\\\0]", name):
        raise InputError("give the name of a .npy or .npz file in the model's own folder.")
    if folder is None or (folder / name).resolve().parent != folder.resolve():
        raise InputError(f"'{name}' is not in the model's own folder.")
    try:
        if name.endswith(".npy"):
            with (folder / name).open("rb") as file:
                return _checked_read(file)
        with zipfile.ZipFile(folder / name) as archive:
            return _member(archive, key)
    except QmrError:
        raise
    except OSError as error:
        raise InputError(f"cannot read '{name}': {error.strerror or error}.") from None
    except Exception as error:  # a damaged archive fails in many ways
        raise InputError(f"'{name}' is not a NumPy file of numbers: {error}.") from None


def _member(archive: zipfile.ZipFile, key: str) -> Matrix:
    names = [name.removesuffix(".npy") for name in archive.namelist()]

    def read(name: str) -> Any:
        with archive.open(f"{name}.npy") as file:
            return _checked_read(file)

    prefix = f"{key}." if key else ""
    if all(prefix + field in names for field in _SPARSE_FIELDS):
        data, indices, pointers, shape = (read(prefix + field) for field in _SPARSE_FIELDS)
        limits.SPARSE_LEVELS.check(shape.max())
        layout = read("format").item() if not key and "format" in names else b"csr"
        kind = {b"csr": sparse.csr_array, b"csc": sparse.csc_array}[layout]
        matrix = kind((data, indices, pointers), shape=tuple(shape))
        matrix.check_format(full_check=True)
        return matrix
    if key in names or (not key and len(names) == 1):
        return read(key or names[0])
    raise InputError(f'name one array, as in "file.npz:key". {suggestion(key, names)}')


def _checked_read(file: IO[bytes]) -> Any:
    """Read the header first: a few bytes can claim any size."""
    formats: Any = np.lib.format
    major, _ = formats.read_magic(file)
    header = formats.read_array_header_1_0 if major == 1 else formats.read_array_header_2_0
    shape, _, dtype = header(file)
    limits.ARRAY_BYTES.check(prod(shape) * max(16, dtype.itemsize))
    file.seek(0)
    return formats.read_array(file, allow_pickle=False)
