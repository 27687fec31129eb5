"""Warn, before a model is compiled, of the ways in which it may not be the one that was meant."""

from contextlib import suppress

from ..arrays import Array
from ..dynamics.cutoffs import top_level_watch, warn_of_cutoff
from ..errors import LimitError
from ..model.model import Model
from ..model.unfolding import unfolded
from ..model.validity import warn_beyond
from .reference import Reference


def warn_of_limits(model: Model, times: Array, error: float) -> None:
    """An approximate model may be used beyond its validity, and a mode may have too few levels."""
    warn_beyond(model, times)
    watch = top_level_watch(unfolded(model))
    if watch is None:
        return
    # A model that cannot be solved is not validated either, and the user is told of that.
    with suppress(LimitError):
        solved = Reference(watch, times, error).throughout()
        warn_of_cutoff(solved.at(solved.times), error)
