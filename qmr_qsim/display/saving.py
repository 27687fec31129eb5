"""Write figures, marked so that a later run may replace them."""

import io
from pathlib import Path
from typing import TYPE_CHECKING

from ..errors import InputError
from ..files import MARK, check_replaceable, write_atomically

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_STAMP = f"drawn by {MARK}"
_METADATA: dict[str, dict[str, str | None]] = {
    ".png": {"Software": _STAMP},
    ".svg": {"Creator": _STAMP, "Date": None},
    ".pdf": {"Creator": _STAMP, "CreationDate": None},
}


def check_plot_path(path: Path) -> None:
    if path.suffix.lower() not in _METADATA:
        raise InputError(f"{path}: a plot's name must end in .png, .svg or .pdf.")
    check_replaceable(path, lambda file: _STAMP.encode() in file.read_bytes())


def save_figure(figure: "Figure", path: Path) -> None:
    check_plot_path(path)
    content, ending = io.BytesIO(), path.suffix.lower()
    figure.savefig(content, format=ending[1:], dpi=100, metadata=_METADATA[ending])
    write_atomically(path, content.getvalue())
