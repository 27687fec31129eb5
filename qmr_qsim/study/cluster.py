"""Count points on a Dask cluster. Everything that they need travels with them."""

from collections.abc import Generator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor, wait
from threading import Timer, local
from typing import Any
from uuid import uuid4

from ..errors import InputError, QmrError
from ..progress import announce
from .columns import Row, unfinished
from .grid import Point, Setup
from .processes import Worker

_CONNECTION_SECONDS = 10
_LOOK_SECONDS = 0.2
_IDLE_SECONDS = 2
"""A process waits this long for another point, and then gives its memory back."""
_thread = local()


def on_cluster(
    setup: Setup, points: Sequence[Point], address: str
) -> Generator[tuple[Point, Row], None, None]:
    """Each point with its counts, as it finishes. Dask reruns those of a worker that is lost."""
    try:
        import distributed
    except ImportError:
        raise InputError("scheduler: this needs Dask, which is the extra 'cluster'.") from None
    dask: Any = distributed
    try:
        client = dask.Client(address, timeout=_CONNECTION_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"scheduler: cannot connect to '{address}': {error}") from None
    with client:
        if not client.nthreads():
            announce(f"Waiting for workers to join {address}")
        # As a task, the model is sent once, and unlike scattered data it outlives any worker.
        run = uuid4().hex
        shared = client.submit(_unchanged, setup, key=f"model-{run}")
        futures = {
            client.submit(_count, shared, point, key=f"point-{run}-{number}"): point
            for number, point in enumerate(points)
        }
        for future in dask.as_completed(futures, loop=client.loop):
            try:
                row = future.result()
            except (CancelledError, OSError) as error:
                if isinstance(error, CancelledError) or client.status != "running":
                    raise QmrError(
                        f"scheduler: lost {address}. Finished rows are kept, so run this again."
                    ) from None
                row = unfinished("crashed", f"{type(error).__name__}: {error}")
            except Exception as error:
                row = unfinished("crashed", f"{type(error).__name__}: {error}")
            yield futures[future], row


def _unchanged(setup: Setup) -> Setup:
    return setup


def _count(setup: Setup, point: Point) -> Row:
    """In a process beside Dask's, where a point can neither block its heartbeat nor kill it.

    Dask cannot stop a task that has begun. It only marks it as cancelled when its study ends,
    however that came about, so the task looks for that mark and ends its own process.
    """
    import distributed

    host: Any = distributed.get_worker()
    task, worker = host.state.tasks[host.get_current_task()], _taken_worker()
    with ThreadPoolExecutor(1) as thread:
        row = thread.submit(worker.count, setup, point)
        while not wait([row], _LOOK_SECONDS).done:
            if task.state == "cancelled" or host.status.name in ("closing", "closed"):
                worker.stop()
    _thread.worker, _thread.closing = worker, Timer(_IDLE_SECONDS, worker.close)
    _thread.closing.daemon = True
    _thread.closing.start()
    return row.result()


def _taken_worker() -> Worker:
    """That of this thread's last point, if it has not been closed yet."""
    if not hasattr(_thread, "worker"):
        return Worker()
    _thread.closing.cancel()
    _thread.closing.join()
    worker: Worker = _thread.worker
    if not worker.is_stopped:
        return worker
    worker.close()
    return Worker()
