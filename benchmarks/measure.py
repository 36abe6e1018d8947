"""Clocks, peak memory, and the machine's matrix-multiply rate."""

import multiprocessing
import resource
import statistics
import sys
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np


def timed(call):
    start = time.perf_counter()
    result = call()
    return time.perf_counter() - start, result


def race(calls, repeats):
    """(median seconds, result) of each call. They take turns, so that noise hits all alike."""
    rounds = [[timed(call) for call in calls] for _ in range(repeats)]
    return [
        (statistics.median(seconds for seconds, _ in runs), runs[-1][1])
        for runs in zip(*rounds, strict=True)
    ]


def multiply_rate():
    """Real operations a second in a 1024×1024 complex product."""
    x = np.random.default_rng(0).standard_normal((1024, 2048)).view(complex)
    return 8 * 1024**3 / min(timed(lambda: x @ x)[0] for _ in range(10))


def _peak(function, arguments):
    seconds, result = timed(lambda: function(*arguments))
    unit = 1 if sys.platform == "darwin" else 1024
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit, result


def in_new_process(function, *arguments):
    """(seconds, peak resident bytes of the whole process, result)."""
    # A process started directly would inherit this one's peak.
    with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as pool:
        return pool.submit(_peak, function, arguments).result()


def copy_rate():
    """Bytes a second, read and written, in copying an array that is far larger than the cache."""
    x, y = np.ones((2, 2**25))
    return 2 * x.nbytes / min(timed(lambda: np.copyto(y, x))[0] for _ in range(5))
