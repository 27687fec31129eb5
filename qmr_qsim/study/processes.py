"""Count points in processes of their own, so that one which dies takes only its point along.

`multiprocessing` would import the user's script again, and its pools break as a whole when one
process dies, with no word of which point it had.
"""

import os
import pickle
import subprocess
import sys
from collections.abc import Generator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import suppress
from queue import SimpleQueue
from tempfile import TemporaryFile
from threading import Lock
from typing import IO

from .columns import Row, unfinished
from .grid import Point, Setup

_THREAD_COUNTS = ("OMP", "OPENBLAS", "MKL", "RAYON")
"""One thread each: points fill the cores, and rounding must not depend on the machine's size."""
_KILLED = -9


class Worker:
    """One process, started when it is first needed and again after it dies."""

    def __init__(self) -> None:
        self._running: tuple[subprocess.Popen[bytes], IO[bytes]] | None = None
        self._lock, self.is_stopped = Lock(), False

    def count(self, setup: Setup, point: Point) -> Row:
        with self._lock:
            if self.is_stopped:
                return unfinished("crashed", "the study was stopped.")
            if self._running and setup.t_precision:
                # Qiskit's gridsynth keeps state, so its counts would depend on earlier points.
                self._running[0].kill()
                self._running[0].wait()
            if self._running and self._running[0].poll() is not None:
                self._release()
            process, log = self._running = self._running or _started()
        assert process.stdin and process.stdout
        try:
            pickle.dump((setup, point), process.stdin)
            process.stdin.flush()
            row: Row = pickle.load(process.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            return unfinished("crashed", _cause(process, log))
        return row

    def stop(self) -> None:
        """End the process, which makes any `count` under way return."""
        with self._lock:
            self.is_stopped = True
            if self._running:
                self._running[0].kill()

    def close(self) -> None:
        self.stop()
        self._release()

    def _release(self) -> None:
        if self._running:
            process, log = self._running
            with suppress(OSError), process, log:
                self._running = None


def on_processes(
    setup: Setup, points: Sequence[Point], most: int | None
) -> Generator[tuple[Point, Row], None, None]:
    """Each point with its counts, as it finishes."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    workers = [Worker() for _ in range(min(most or cores or 1, len(points)))]
    idle: SimpleQueue[Worker] = SimpleQueue()
    for worker in workers:
        idle.put(worker)

    def count(point: Point) -> tuple[Point, Row]:
        worker = idle.get()
        try:
            return point, worker.count(setup, point)
        finally:
            idle.put(worker)

    threads = ThreadPoolExecutor(len(workers))
    try:
        for future in as_completed([threads.submit(count, point) for point in points]):
            yield future.result()
    finally:
        for worker in workers:
            worker.stop()
        threads.shutdown(cancel_futures=True)
        for worker in workers:
            worker.close()


def _started() -> tuple["subprocess.Popen[bytes]", IO[bytes]]:
    log = TemporaryFile()  # noqa: SIM115  (it lives as long as the process)
    settings = {f"{library}_NUM_THREADS": "1" for library in _THREAD_COUNTS}
    process = subprocess.Popen(
        [sys.executable, "-P", "-m", f"{__package__}.worker"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=log,
        env=os.environ | settings | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
        start_new_session=True,  # Ctrl-C is for the parent, which then ends its workers
    )
    return process, log


def _cause(process: "subprocess.Popen[bytes]", log: IO[bytes]) -> str:
    with suppress(subprocess.TimeoutExpired):
        process.wait(5)
    process.kill()
    if (status := process.wait()) == _KILLED:
        return "its process was killed, which often means that memory ran out."
    log.seek(max(0, log.seek(0, os.SEEK_END) - 400))
    last = log.read().decode(errors="replace").strip().rpartition("\n")[2]
    ending = f"signal {-status}" if status < 0 else f"status {status}"
    return f"its process ended with {ending}. {last}"
