"""Get the text and the arrays of a model file off the disk, however they were saved."""

import codecs
import re
import tomllib
import zipfile
from contextlib import ExitStack, suppress
from math import prod
from pathlib import Path
from typing import IO, Any

import numpy as np
from scipy import sparse

from ... import limits
from ...arrays import Matrix
from ...errors import InputError, LimitError, QmrError, suggestion, warn
from ...files import MARK
from .hints import AMBIGUOUS_SIGN, check_decimal_commas, toml_advice

_TYPESET = str.maketrans(
    {"−": "-", "–": "-", "‑": "-", "×": "*", "·": "*", "⋅": "*", "∗": "*"}
    | dict.fromkeys("\u00a0\u2009\u202f", " ")
    | dict.fromkeys("\u200b\ufeff", "")
)
_NOT_WESTERN = r"[^\x01-\x7f]{3}|[ÂÃÎÏ][^\x01-\x7f]|[\0ƒ\ufffd]"
"""How other code pages, or pieces of UTF-8, look when they are read as the Western one."""
SPARSE_FIELDS = ("data", "indices", "indptr", "shape")


def plain(text: str) -> str:
    """Text with the signs and spaces of typeset formulas replaced by typed ones."""
    pieces = re.split(f"({AMBIGUOUS_SIGN})", text)  # these stay, to be refused with advice
    return "".join(piece if k % 2 else piece.translate(_TYPESET) for k, piece in enumerate(pieces))


def read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            content = file.read(limits.FILE_BYTES.most + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read it: {getattr(error, 'strerror', error)}.") from None
    limits.FILE_BYTES.check(len(content), "Put large matrices in .npy files.")
    encoding = _encoding(content)
    text = re.sub(r"\r\n?", "\n", content.decode(encoding, errors="replace")).rstrip("\x1a")
    if encoding != "utf-8-sig":
        doubtful = _NOT_WESTERN if encoding == "cp1252" else "[\0\ufffd]"
        for number, line in enumerate(text.split("\n"), 1):
            if re.search(doubtful, plain(line.partition("#")[0])):
                problem = f"line {number}: cannot tell its text encoding. Save it as UTF-8."
                if not re.match(r"\s*title\s*=", line):
                    raise InputError(problem)
                warn(f"{problem} Only the title is garbled.")
    return text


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
        # Guessing is safe: a wrong code page leaves numbers alone, and renames names consistently.
        greek_key = re.search(rb"(?m)^\s*\"?[\xc1-\xf9]+(_\w+|\d*)\"?\s*=", content)
        return "cp1253" if greek_key else "cp1252"
    return "utf-8-sig"


def parse_toml(text: str) -> dict[str, Any]:
    check_decimal_commas(plain(text))
    with suppress(RecursionError, ValueError):  # unchanged first, to keep a title's signs
        return tomllib.loads(text)
    # TOML wants quotes around a key such as μ, which nobody expects.
    text = re.sub(
        r"(?m)^([ \t]*)(\w+)(?=[ \t]*=(?!=))",
        lambda key: key[0] if key[2].isascii() else f'{key[1]}"{key[2]}"',
        plain(text),
    )
    try:
        return tomllib.loads(text)
    except RecursionError:
        what, most = limits.NESTING.what, limits.NESTING.most
        raise LimitError(f"too many {what}, and the limit is {most}.") from None
    except ValueError as error:
        raise InputError(toml_advice(text, error)) from None


def beside(folder: Path | None, name: str) -> Path:
    """A file that a model names, which must lie in the model's own folder."""
    try:
        if folder is not None and not re.search(r"[/\\\0]", name):
            path = folder / name
            if path.resolve().parent == folder.resolve() and (path.is_file() or not path.exists()):
                return path
    except (OSError, RuntimeError, ValueError):  # a loop of links, or a name that cannot be one
        pass
    raise InputError(f"'{name[:80]}' is not a file in the model's own folder. Put it there.")


class ArrayFiles(ExitStack):
    """The array files beside one model. Archives stay open, since each may hold thousands."""

    def __init__(self, folder: Path | None) -> None:
        super().__init__()
        self.folder = folder
        self.size = 0
        self.archives: dict[str, tuple[zipfile.ZipFile, dict[str, None]]] = {}

    def read(self, reference: str) -> Matrix:
        """The array in "name.npy", "name.npz" or "name.npz:key"."""
        parts = re.fullmatch(r"(?s)(.*\.npy)|(.*?\.npz)(?::(.*))?", reference)
        if not parts:
            raise InputError("give the name of a .npy or .npz file in the model's own folder.")
        name = parts[1] or parts[2]
        path = beside(self.folder, name)
        try:
            if parts[1]:
                with path.open("rb") as file:
                    return self._checked(file)
            if name not in self.archives:
                archive = self.enter_context(zipfile.ZipFile(path))
                keys = dict.fromkeys(key.removesuffix(".npy") for key in archive.namelist())
                self.archives[name] = archive, keys
            return self._member(name, parts[3] or "")
        except QmrError:
            raise
        except OSError as error:
            raise InputError(f"cannot read '{name}': {error.strerror or error}.") from None
        except Exception as error:  # a damaged archive fails in many ways
            raise InputError(f"'{name}' is not a NumPy file of numbers: {error}.") from None

    def _member(self, name: str, key: str) -> Matrix:
        archive, keys = self.archives[name]

        def read(member: str) -> Any:
            with archive.open(f"{member}.npy") as file:
                return self._checked(file)

        prefix = f"{key}." if key else ""
        if all(prefix + field in keys for field in SPARSE_FIELDS):
            data, indices, pointers, shape = (read(prefix + field) for field in SPARSE_FIELDS)
            limits.SPARSE_LEVELS.check(shape.max())
            layout = read("format").item() if not key and "format" in keys else b"csr"
            kind = {b"csr": sparse.csr_array, b"csc": sparse.csc_array}.get(layout)
            if kind is not None:
                matrix = kind((data, indices, pointers), shape=tuple(shape))
                matrix.check_format(full_check=True)
                return matrix
        if not key and {"format", "shape", "data"} <= keys.keys():
            raise InputError(f"save '{name}' in CSR form: save_npz(name, matrix.tocsr()).")
        if key in keys or (not key and len(keys) == 1):
            return read(key or next(iter(keys)))
        if MARK in keys:
            raise InputError(f"'{name}' was saved with another model. Save this one again.")
        raise InputError(f'name one array, as in "{name}:key". {suggestion(key, keys)}')

    def _checked(self, file: IO[bytes]) -> Any:
        """The array in a file, after its header shows that it is not too large to load."""
        formats: Any = np.lib.format
        major, _ = formats.read_magic(file)
        header = formats.read_array_header_1_0 if major == 1 else formats.read_array_header_2_0
        shape, _, dtype = header(file)
        self.size += prod(map(abs, shape)) * max(16, dtype.itemsize)
        limits.ARRAY_BYTES.check(self.size)
        file.seek(0)
        return formats.read_array(file, allow_pickle=False)
