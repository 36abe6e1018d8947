"""Many small products at once.

BLAS gains little from its own threads on a matrix that fits in the cache. Here each core takes
whole products instead.
"""

import contextlib
import functools
import itertools
import os
import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar, copy_context
from typing import Any, Protocol, TypeVar

from threadpoolctl import ThreadpoolController

Part = TypeVar("Part")


class Each(Protocol):
    def __call__(self, function: Callable[[Part], object], parts: Sequence[Part]) -> None:
        """Calls the function on each part, in any order. No two may write to the same memory."""


THREAD_SETTINGS = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)
_CHANGING_BLAS = threading.Lock()
_ON_ONE_CORE = ContextVar("on one core", default=False)
_STOP = ContextVar[threading.Event | None]("stop", default=None)


@functools.cache
def _libraries(with_scipy: bool) -> Any:
    return ThreadpoolController().select(user_api="blas")


def _blas() -> Any:
    """scipy brings a BLAS of its own, which is also the one that compiled code calls."""
    return _libraries("scipy.linalg" in sys.modules)


def _blas_threads() -> list[int]:
    """Empty for Apple's Accelerate, which threadpoolctl cannot see."""
    return [int(library.num_threads) for library in _blas().lib_controllers]


def cores() -> int:
    """The cores that this thread may use: those of the process, unless BLAS was given fewer."""
    if _ON_ONE_CORE.get():
        return 1
    own = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    settings = (os.environ.get(name, "") for name in THREAD_SETTINGS)
    limits = _blas_threads() or [int(text) for text in settings if text.isdecimal()]
    return min(filter(None, [own, *limits]), default=1)


@contextmanager
def one_core() -> Iterator[None]:
    """Inside, this thread and its BLAS use one core.

    MKL's limit belongs to a thread, so each thread sets it. OpenBLAS's belongs to the process, so
    only the thread that finds it above 1 lowers it, and that thread restores it.
    """
    with ExitStack() as stack:
        with _CHANGING_BLAS:
            if max(_blas_threads(), default=1) > 1:
                stack.enter_context(_blas().limit(limits=1))
        stack.callback(_ON_ONE_CORE.reset, _ON_ONE_CORE.set(True))
        yield


def stop_if_asked() -> None:
    """Long loops call this, so that Ctrl-C or an error in one thread soon ends the others."""
    if (stop := _STOP.get()) and stop.is_set():
        raise CancelledError


def slices(total: int, length: int) -> list[slice]:
    return [slice(start, start + length) for start in range(0, total, length)]


def in_turn(function: Callable[[Part], object], parts: Iterable[Part]) -> None:
    for part in parts:
        stop_if_asked()
        function(part)


@functools.cache
def _helpers() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(os.cpu_count())


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_helpers.cache_clear)  # a child has none of the threads


def _in_parallel(
    count: int, function: Callable[[Part], object], parts: Sequence[Part], uses_blas: bool = True
) -> None:
    queue = iter(parts)  # shared, so that a slow core takes fewer parts
    stop = threading.Event()

    def work() -> None:
        token = _STOP.set(stop)
        try:
            with (
                one_core() if uses_blas else contextlib.nullcontext(),
                contextlib.suppress(CancelledError),
            ):
                in_turn(function, queue)
        except BaseException:
            stop.set()
            raise
        finally:
            _STOP.reset(token)

    others: list[Future[None]] = []
    try:
        # Once the main thread has ended, Python starts no more work, and this thread does it all.
        with contextlib.suppress(RuntimeError):
            for _ in range(1, min(count, len(parts))):
                others.append(_helpers().submit(copy_context().run, work))
        work()
        for future in others:
            if not future.cancel():  # or else the helpers were busy with another caller
                future.result()
    finally:
        stop.set()
        wait([future for future in others if not future.cancel()])


@contextmanager
def shared_cores(worthwhile: bool) -> Iterator[Each]:
    """Inside, BLAS has one thread, and the yielded function spreads calls over the cores."""
    count = cores() if worthwhile else 1
    with one_core() if count > 1 else contextlib.nullcontext():
        yield functools.partial(_in_parallel, count) if count > 1 else in_turn


def on_all_cores(
    function: Callable[[int, int], object], rows: int, worthwhile: bool, uses_blas: bool = False
) -> None:
    """Calls compiled code, which releases the interpreter, on ranges that cover `rows`."""
    count = cores() if worthwhile else 1
    if count == 1:
        function(0, rows)
        return
    edges = [min(rows, 64 * -(-rows * n // (64 * count))) for n in range(count + 1)]
    parts = [slice(*pair) for pair in itertools.pairwise(edges)]
    _in_parallel(count, lambda part: function(part.start, part.stop), parts, uses_blas)
