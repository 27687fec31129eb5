"""Write files whole or not at all, and never over what someone else wrote."""

import os
import secrets
from collections.abc import Callable
from pathlib import Path

from .errors import InputError

MARK = "qmr_qsim"
"""Every format that we write holds this word near its start, which is how we know it again."""


def check_replaceable(path: Path, ours: Callable[[Path], bool]) -> None:
    """Refuse a path that holds anything but an earlier output of ours."""
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give a file name.")
    if path.exists() and path.stat().st_size and not ours(path):
        raise InputError(f"{path} exists, and {MARK} did not write it. Choose another name.")


def starts_with(path: Path, prefix: str) -> bool:
    with path.open("rb") as file:
        return file.read(len(prefix.encode())) == prefix.encode()


def write_atomically(path: Path, content: bytes | str) -> None:
    if isinstance(content, str):
        content = content.encode(errors="backslashreplace")
    draft = path.with_name(f".{path.name}.{secrets.token_hex(4)}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with draft.open("xb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}.") from None


def as_text_cell(text: str) -> str:
    """A CSV cell that no spreadsheet takes for a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@", "'")) else text
