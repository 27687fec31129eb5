"""What the reduction's benchmarks share: a stopwatch, a table, and a verdict."""

import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

GIGABYTE = 2**30


def timed(work, repeats=1):
    """The result, and the least processor time in seconds, which other programs disturb least."""
    best = float("inf")
    for _ in range(repeats):
        start = time.process_time()
        result = work()
        best = min(best, time.process_time() - start)
    return result, best


def peak_memory():
    """The most bytes that this process has held."""
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak if sys.platform == "darwin" else 1024 * peak


def isolated(work, *arguments):
    """Run in a fresh process, so that `peak_memory` there counts this work alone."""
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        return pool.submit(work, *arguments).result()


def row(*cells):
    print(f"{cells[0]:<36}" + "".join(f"{cell:>13}" for cell in cells[1:]), flush=True)


def verdict(targets):
    """Print whether each named target is met, and exit with 1 if any is not."""
    print()
    for name, met in targets.items():
        print(f"{'pass' if met else 'FAIL'}  {name}")
    sys.exit(0 if all(targets.values()) else 1)
