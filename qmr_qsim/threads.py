"""Small matrices are several times faster on one thread, and round alike on every machine."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

import scipy.linalg  # noqa: F401  (its BLAS must be loaded before the search for libraries)
from threadpoolctl import ThreadpoolController

THREADED_LEVELS = 512
"""From this size on, dense products gain from more threads."""


@contextmanager
def one_thread(wanted: bool = True) -> Iterator[None]:
    with _controller().limit(limits=1 if wanted else None, user_api="blas"):
        yield


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()
