"""What fits on this machine, in memory and in time."""

from __future__ import annotations

import contextlib
import functools
import math
import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any, TypeVar

import psutil

from otoccore.runtime._costs import HELD_BYTES
from otoccore.runtime._types import ENTRY_BYTES

Made = TypeVar("Made")

DAY = 86400.0
MAX_DAYS = 30

_ANNOUNCED_SECONDS = 60.0
_OWN_CGROUPS = Path("/proc/self/cgroup")
_CGROUP_ROOT = Path("/sys/fs/cgroup")
WORKER_MEMORY = ContextVar("memory", default=math.inf)  # what a cluster allows this thread
_LISTENER = ContextVar[Callable[[str], object] | None]("listener", default=None)


class TooLargeError(MemoryError):
    """A job would not fit in memory, or in 30 days. It is raised before the work.

    >>> try:
    ...     circuit.transfer_matrix(circuit.Model(circuit.pauli("Z1", 8)).gate(0.1))
    ... except circuit.TooLargeError as error:
    ...     print(str(error)[:25])
    the transfer matrix needs
    """


class LimitError(TooLargeError, ValueError):
    """An input is past a stated limit: it is both too large and invalid."""


def cause_of(error: Exception) -> str:
    """The error's message. Python's own MemoryError has none."""
    if isinstance(error, MemoryError) and not str(error):
        return "the machine ran out of memory; use a smaller system"
    return str(error)


def _cgroup_limits() -> Iterator[float]:
    """The limits on this process's control group and on its ancestors, where SLURM sets them."""
    groups = ["0::/", "0:memory:/"]  # a container sees its own group as the root
    with contextlib.suppress(OSError):
        groups += _OWN_CGROUPS.read_text().splitlines()
    for _, controllers, place in (line.split(":", 2) for line in groups if line.count(":") >= 2):
        if controllers and "memory" not in controllers.split(","):
            continue
        name = "memory.limit_in_bytes" if controllers else "memory.max"
        folder = Path(place.lstrip("/"))
        for ancestor in (folder, *folder.parents):
            with contextlib.suppress(OSError, ValueError):  # no such file, or "max"
                yield float((_CGROUP_ROOT / controllers / ancestor / name).read_text())


@functools.lru_cache(maxsize=1)
def _machine_memory(moment: int) -> float:
    """Planning asks many times in a row, so the files are read once in each `moment`."""
    return min([float(psutil.virtual_memory().total), *_cgroup_limits()])


def memory_limit() -> float:
    """Bytes that one job may use: OTOCLAB_MEMORY_GB, or 60% of the machine or its container."""
    setting = os.environ.get("OTOCLAB_MEMORY_GB")
    if setting:
        with contextlib.suppress(ValueError):
            if 0 < float(setting) < math.inf:
                return float(setting) * 1e9
        raise ValueError(f"OTOCLAB_MEMORY_GB must be a positive number such as 8, got {setting!r}")
    return 0.6 * min(_machine_memory(int(20 * time.monotonic())), WORKER_MEMORY.get())


def show_bytes(size: float) -> str:
    for unit in ("B", "kB", "MB", "GB", "TB"):
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:.3g} PB"


def require_memory(what: str, size: float, advice: str = "use a smaller system") -> None:
    if size > 1e6 and size > (limit := memory_limit()):
        raise TooLargeError(
            f"{what} needs {show_bytes(size)} of memory, and the limit is {show_bytes(limit)} "
            f"(OTOCLAB_MEMORY_GB sets it); {advice}"
        )


def show_seconds(seconds: float) -> str:
    for unit, length in (("days", DAY), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{float(f'{seconds / length:.2g}'):g} {unit}"
    return f"{seconds:.0f} seconds"


@contextmanager
def announcing(listener: Callable[[str], object] | None) -> Iterator[None]:
    """Inside, `listener` hears of each long job before it starts."""
    token = _LISTENER.set(listener)
    try:
        yield
    finally:
        _LISTENER.reset(token)


def is_heard() -> bool:
    """Whether a `remark` has a listener."""
    return _LISTENER.get() is not None


def remark(message: str) -> None:
    """Tells the listener, if there is one."""
    if listener := _LISTENER.get():
        listener(message)


def announce(what: str, seconds: float) -> None:
    if seconds > _ANNOUNCED_SECONDS:
        remark(f"{what} may take about {show_seconds(seconds)} on two cores")


def require_time(
    what: str, seconds: float, advice: str = "use a smaller system or a shorter time"
) -> None:
    if seconds > MAX_DAYS * DAY:
        raise TooLargeError(
            f"{what} needs about {show_seconds(seconds)}, and the limit is {MAX_DAYS} days; "
            f"{advice}"
        )
    announce(what, seconds)


def matrix_bytes(side: int, exponent: int, copies: float) -> float:
    """The size of `copies` square matrices with side**exponent rows."""
    return copies * ENTRY_BYTES * math.exp2(min(2 * exponent * math.log2(side), 900))


def held_bytes() -> float:
    """The room for what is held only so as not to be computed again."""
    return min(HELD_BYTES, memory_limit() / 2)


def kept(store: dict[Any, Made], key: Any, make: Callable[[], Made], most: int = 64) -> Made:
    """`store[key]`, made if it is not there. A full store drops its newest entry.

    A cycle that is too long for it then still finds the others in each period.
    """
    if key not in store:
        if len(store) >= most:
            store.popitem()
        store[key] = make()
    return store[key]
