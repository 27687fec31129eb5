"""The process that counts points: `python -m qmr_qsim.study.worker`, with pickles on its pipes."""

import os
import pickle
import sys
import warnings
from queue import SimpleQueue
from threading import Thread
from typing import Any

from ..errors import QmrError
from .columns import Row, unfinished
from .grid import Point, Setup, versions


def counted_point(setup: Setup, point: Point) -> Row:
    if setup.versions != versions():
        return unfinished("crashed", f"the worker has {versions()}, not {setup.versions}.")
    try:
        from .costs import costs

        with warnings.catch_warnings(record=True) as caught:
            row = costs(setup, point)
    except QmrError as error:
        return unfinished("failed", str(error))
    except MemoryError:
        return unfinished("crashed", "this needs more memory than there is.")
    except BaseException as error:  # a panic in Qiskit's Rust code is not an Exception
        return unfinished("crashed", f"{type(error).__name__}: {error}")
    told = dict.fromkeys(str(w.message) for w in caught if w.category is UserWarning)
    return row | {"notes": " ".join([row["notes"], *told])}


def serve() -> None:
    # Whatever a library prints must stay out of the replies.
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    requests: SimpleQueue[Any] = SimpleQueue()

    def listen() -> None:
        """The pipe closes however the parent ends, so no worker outlives its study."""
        try:
            while True:
                requests.put(pickle.load(sys.stdin.buffer))
        except Exception as error:
            print(repr(error), file=sys.stderr, flush=True)
        os._exit(1)

    Thread(target=listen, daemon=True).start()
    while True:
        pickle.dump(counted_point(*requests.get()), replies)
        replies.flush()


if __name__ == "__main__":
    serve()
