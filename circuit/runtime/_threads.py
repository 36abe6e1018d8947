"""Many small products at once.

BLAS gains little from its own threads on a matrix that fits in the cache. Here each core takes
whole products instead, and the number of cores is the number that BLAS was allowed.
"""

import functools
import itertools
import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeAlias

from threadpoolctl import ThreadpoolController

# Calls a function on each slice, in any order. The calls must not write to the same memory.
Each: TypeAlias = Callable[[Callable[[slice], object], Sequence[slice]], None]


# BLAS's thread count belongs to the process, so only one caller at a time may change it.
_OWNER = threading.Lock()


@functools.cache
def _libraries(with_scipy: bool) -> Any:
    return ThreadpoolController().select(user_api="blas")


def _blas() -> Any:
    """scipy brings a BLAS of its own, which is also the one that compiled code calls."""
    return _libraries("scipy.linalg" in sys.modules)


def cores() -> int:
    """The threads that BLAS may use now, which OMP_NUM_THREADS and the like can lower."""
    return min((int(library.num_threads) for library in _blas().lib_controllers), default=1)


def slices(total: int, length: int) -> list[slice]:
    return [slice(start, start + length) for start in range(0, total, length)]


def in_turn(function: Callable[[slice], object], parts: Iterable[slice]) -> None:
    for part in parts:
        function(part)


@contextmanager
def shared_cores(worthwhile: bool) -> Iterator[Each]:
    """Inside, BLAS has one thread, and the yielded function spreads calls over the cores."""
    count = cores() if worthwhile else 1
    if count == 1 or not _OWNER.acquire(blocking=False):
        yield in_turn
        return
    try:
        with _blas().limit(limits=1):

            def each(function: Callable[[slice], object], parts: Sequence[slice]) -> None:
                queue = iter(parts)  # shared, so that a slow core simply takes fewer
                others = [_helpers().submit(in_turn, function, queue) for _ in range(1, count)]
                try:
                    in_turn(function, queue)
                finally:
                    deque(queue, 0)  # after an error or Ctrl-C, the others take no more
                    for future in others:
                        future.result()

            yield each
    finally:
        _OWNER.release()


@functools.cache
def _helpers() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(os.cpu_count())


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_helpers.cache_clear)  # a child has none of the threads


def on_all_cores(function: Callable[[int, int], object], rows: int, worthwhile: bool) -> None:
    """Calls compiled code, which releases the interpreter, on ranges that cover `rows`."""
    count = cores() if worthwhile else 1
    edges = [min(rows, 64 * -(-rows * n // (64 * count))) for n in range(count + 1)]
    first, *rest = itertools.pairwise(edges)
    others = [_helpers().submit(function, *part) for part in rest]
    function(*first)
    for future in others:
        future.result()
