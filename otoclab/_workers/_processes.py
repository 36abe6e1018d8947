"""Running tasks on local processes."""

import os
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from typing import Any, Protocol, TypeAlias

import psutil

from otoccore.runtime import THREAD_SETTINGS, memory_limit, one_core

_ATTEMPTS = 3
_PROCESS_BYTES = 2e8
_ONE_THREAD = dict.fromkeys(THREAD_SETTINGS, "1")

# (succeeded, the saved-result JSON or a message)
Reply: TypeAlias = tuple[bool, str]


class Task(Protocol):
    @property
    def bytes(self) -> float: ...

    def compute(self) -> Reply: ...


Report: TypeAlias = Callable[[int, Reply], None]


def compute_alone(task: Task) -> Reply:
    import scipy.linalg  # noqa: F401  (so that its BLAS is limited too)

    # One BLAS thread everywhere: no oversubscription, and the same bits on any number of workers.
    with one_core():
        return task.compute()


def _follow(driver: int) -> None:
    """Leaves Ctrl-C to the driver, and ends this worker if the driver is killed."""

    def watch() -> None:
        try:
            parent = psutil.Process(driver)
            while parent.is_running() and parent.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.2)
        finally:
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def run_locally(tasks: Sequence[Task], report: Report, workers: int | None) -> None:
    """Starts a task when a core and its memory are free.

    Each worker is a pool of its own, so a worker's death is pinned on the one task that it held.
    """
    if not threading.main_thread().is_alive():  # Python then starts no more pools
        for index, task in enumerate(tasks):
            report(index, compute_alone(task))
        return
    import loky

    workers = min(workers or loky.cpu_count(), loky.cpu_count())
    waiting = deque((index, 1) for index in range(len(tasks)))
    running: dict[Future[Reply], tuple[Any, int, int]] = {}
    idle: list[Any] = []

    def has_room() -> bool:
        wanted = [waiting[0][0], *(index for _, index, _ in running.values())]
        size = sum(tasks[index].bytes + _PROCESS_BYTES for index in wanted)
        return len(wanted) <= workers and size <= memory_limit()

    try:
        while waiting or running:
            while waiting and (not running or has_room()):
                if not idle:
                    options = {"initializer": _follow, "initargs": (os.getpid(),)}
                    idle.append(loky.ProcessPoolExecutor(1, env=_ONE_THREAD, **options))
                try:
                    future = idle[-1].submit(compute_alone, tasks[waiting[0][0]])
                except BrokenExecutor:
                    idle.pop().shutdown(kill_workers=True)
                else:
                    running[future] = (idle.pop(), *waiting.popleft())
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                pool, index, attempt = running[future]
                if future.exception() is None:
                    report(index, future.result())
                    idle.append(pool)
                else:
                    pool.shutdown(kill_workers=True)
                    if attempt < _ATTEMPTS:
                        waiting.appendleft((index, attempt + 1))
                    else:
                        report(index, (False, f"its worker died {attempt} times; out of memory?"))
                del running[future]
    finally:
        finished = [(future, held[1]) for future, held in running.items() if future.done()]
        for pool in [*idle, *(held[0] for held in running.values())]:
            pool.shutdown(kill_workers=True)
        for future, index in finished:
            if future.exception() is None:
                report(index, future.result())
