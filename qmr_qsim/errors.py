"""The errors and warnings that the package raises on purpose."""

import inspect
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from difflib import get_close_matches

_PLACE = ContextVar("place", default="")


class QmrError(Exception):
    """The base class of every error that the package raises on purpose. Each names its cause."""


class InputError(QmrError, ValueError):
    """A model, file or argument is wrong. This is also a `ValueError`."""


class LimitError(QmrError):
    """The input is valid, but too large for the method that was asked for."""


class AccuracyError(QmrError):
    """A result failed the check of its own accuracy, so it is not returned."""


@contextmanager
def located(place: str) -> Iterator[None]:
    """Put the key or argument at fault in front of any error or warning raised inside."""
    outer = _PLACE.get()
    _PLACE.set(f"{outer}{place}: ")
    try:
        yield
    except QmrError as error:
        raise type(error)(f"{place}: {error}") from None
    finally:
        _PLACE.set(outer)


def warn(message: str) -> None:
    """A `UserWarning` that points at the line from which the user called the package."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == __package__:
        frame, level = frame.f_back, level + 1
    warnings.warn(_PLACE.get() + message, stacklevel=level)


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
