"""Users' text in figures."""

from ..text import printable


def literal(text: str) -> str:
    """Safe from being read as a formula, and from control characters, which SVG cannot hold."""
    return printable(text).replace("$", r"\$")
