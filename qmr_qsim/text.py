"""Plain text that reads well in a terminal, a notebook and a pipe."""

import re
import unicodedata
from collections.abc import Sequence
from decimal import Decimal

_CONTROLS = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")
"""Line breaks, terminal codes, changes of writing direction, and what no file can encode."""
_SYMBOLS = {"−": "-", "–": "-", "×": "x", "·": "*", "…": "...", "≤": "<=", "≥": ">=", "†": "^dag"}


def printable(text: str) -> str:
    """One line that moves no cursor: each control character is written as its escape."""
    return _CONTROLS.sub(lambda found: ascii(found[0])[1:-1], text)


def printable_lines(text: str) -> str:
    return "\n".join(map(printable, text.split("\n")))


def in_ascii(text: str) -> str:
    """For consoles that lack our symbols. Greek letters are spelled, and the rest escaped."""

    def spelled(found: re.Match[str]) -> str:
        name = unicodedata.name(found[0], "")
        if name.startswith("GREEK SMALL LETTER"):
            return name.split()[-1].lower().replace("lamda", "lambda")
        return _SYMBOLS.get(found[0], ascii(found[0])[1:-1])

    return re.sub(r"[^\x00-\x7f]", spelled, text)


def figure(count: int) -> str:
    """A count in full, or in powers of ten where its digits would be too many to read."""
    return f"{count:,}" if count < 10**10 else f"{Decimal(int(count)):.2e}"


def counted(number: int, noun: str) -> str:
    """Such as "1 site", "1,024 levels" or "1.07e+301 levels"."""
    return f"{figure(number)} {noun}{'' if number == 1 else 's'}"


def table(rows: Sequence[Sequence[str]]) -> str:
    """The first column to the left, and the others to the right."""
    rows = [list(map(printable, row)) for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = (
        "   ".join([first.ljust(widths[0]), *map(str.rjust, others, widths[1:])])
        for first, *others in rows
    )
    return "\n".join(line.rstrip() for line in lines)
