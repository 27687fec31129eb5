"""Advice for the slips that people make when they type a model file."""

import re

from ...errors import InputError

DECIMAL_COMMA = "the comma is a decimal comma, write a point: 0.5. In a list, add a space after it."

_LOST_EXPONENT = r"[×·⋅](?=\s?10[-−–]\d)"
_RAISED_POINT = r"(?<=\d)·(?=\d++(?!\.|\s*\*\*))"
AMBIGUOUS_SIGN = f"{_LOST_EXPONENT}|{_RAISED_POINT}"
"""Read as a times sign, 2×10−3 would be 17, and 0·5 would be 0."""

_SIGNS = [
    (_LOST_EXPONENT, "write a power of ten with e, as in 2e-3."),
    (_RAISED_POINT, "write a decimal point as in 0.5, or a product as in 2 * 5."),
]
_CURLY = (r"[“”„‘’]", 'replace the curly quotes with straight ones: "…".')
_KEYWORDS = r"(?!(?:for|in|if|else|and|or|not)\b)"
_JUXTAPOSED = (
    rf"(?<![\w.])[\d.]++(?:[eE][-+]?\d+)?+j?+ ?{_KEYWORDS}[^\W\d]"
    rf"|\) ?{_KEYWORDS}\w|\b{_KEYWORDS}[^\W\d]\w* {_KEYWORDS}\w"
)
_EXPRESSION_SLIPS = [
    _CURLY,
    *_SIGNS,
    (r"\^", "write a power with **, not ^."),
    (r"(?<![\w.])[\d.]+i\b", "write an imaginary number with j, as in 0.5j."),
    (r"†", "write an adjoint as dag(A)."),
    (r"[⁰¹²³⁴-⁹⁻]", "write a power with **, as in x**2."),
    (r"\blambda\b", "'lambda' is reserved. Call it lam or λ."),
    (_JUXTAPOSED, "write * between factors, as in 2 * X(0)."),
    (r"(?<![\w.])\d+,\d", f"if {DECIMAL_COMMA}"),
]
_LINE_SLIPS = [
    (r"^```", "delete this line, which is Markdown around the file."),
    _CURLY,
    *_SIGNS,
    (r"=\s*[-+]?\d+,\d", "write a decimal point, not a comma: 0.5."),
    (
        r"=\s*[-+]?(\.\d+|\d+\.)\s*(#.*)?$",
        "TOML needs a digit on each side of the point: 0.5, 2.0.",
    ),
    (r"^[^\"'#]*(=\s*\[?\s*[^\s\"'\[#]|\()[^\"']*$", 'put an expression in quotes: key = "…".'),
]


def check_decimal_commas(text: str) -> None:
    """Refuse a list such as [0, 0,5, 1], which is valid and means something else."""
    lists = r"(?m)^[ \t]*+(?!dims\b|blocks\b)\w++[ \t]*=[ \t]*[\"']?\[([-+\d,\s]*+)\]"
    for found in re.finditer(lists, text):
        entries = re.split(r",\s+", found[1].strip().rstrip(","))
        if len(entries) > 1 and max(entry.count(",") for entry in entries) == 1:
            line = text.count("\n", 0, found.start()) + 1
            raise InputError(f"line {line}, `{found[0].strip()[:70]}`: if {DECIMAL_COMMA}")


def syntax_advice(source: str, error: Exception) -> str:
    """Where an expression stops making sense, and the likely fix."""
    if not source:
        return "the expression is empty."
    column = max(0, (getattr(error, "offset", None) or 1) - 1)
    start = max(0, column - 30)
    excerpt = "…" * bool(start) + source[start : column + 30] + "…" * (column + 30 < len(source))
    fix = _first(_EXPRESSION_SLIPS, source) or f"{getattr(error, 'msg', error)}."
    if source.count("(") != source.count(")") or source.count("[") != source.count("]"):
        fix = "its brackets do not match."
    return f"cannot read `{excerpt}`: {fix}"


def toml_advice(text: str, error: Exception) -> str:
    """The line that TOML rejects, and the likely fix."""
    place = re.search(r" \(at line (\d+), column \d+\)", str(error))
    lines = text.split("\n")
    number = int(place[1]) if place else len(text.rstrip().split("\n"))
    line = lines[number - 1].strip()
    cause = re.sub(r" \(at .*\)", "", str(error))
    if cause.startswith("Cannot"):
        fix = "this name or table is given twice."
    else:
        fix = _first(_LINE_SLIPS, line[:500]) or f"this is not TOML ({cause})."
    return f"line {number}, `{line[:70]}`: {fix}"


def _first(slips: list[tuple[str, str]], text: str) -> str | None:
    return next((fix for pattern, fix in slips if re.search(pattern, text)), None)
