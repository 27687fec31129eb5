"""Users' text in figures."""


def literal(text: str) -> str:
    """Safe from being read as a formula."""
    return text.replace("$", r"\$")
