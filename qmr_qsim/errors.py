"""The errors that the package raises on purpose."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches


class QmrError(Exception):
    """Base of every error that names a cause the user can act on."""


class InputError(QmrError, ValueError):
    """A model, file or argument is wrong."""


class LimitError(QmrError):
    """The input is valid, but too large for the method that was asked for."""


class AccuracyError(QmrError):
    """A result missed its own check, so it is withheld."""


@contextmanager
def located(place: str) -> Iterator[None]:
    """Put the key or argument at fault in front of any error raised inside."""
    try:
        yield
    except QmrError as error:
        raise type(error)(f"{place}: {error}") from None


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the known name nearest to `name`, or else a few of them."""
    names = list(known)
    folded = {candidate.casefold(): candidate for candidate in names}
    close = get_close_matches(name.casefold(), folded, n=1)
    if close:
        return f"Did you mean '{folded[close[0]]}'?"
    if not names:
        return "None are defined."
    return f"Known: {', '.join(names[:12])}{', …' if len(names) > 12 else '.'}"
