"""What fits on this machine, and the rough clock that compares methods."""

import contextlib
import math
import os
from pathlib import Path

import psutil

from circuit.runtime._types import ENTRY_BYTES

DAY = 86400.0
MAX_DAYS = 30

_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


class TooLargeError(MemoryError):
    """A job would not fit. Raised before anything large is allocated."""


class LimitError(TooLargeError, ValueError):
    """An input is past a stated limit: it is both too large and invalid."""


def memory_limit() -> float:
    """Bytes that one job may use: OTOCLAB_MEMORY_GB, or 60% of the machine or its container."""
    setting = os.environ.get("OTOCLAB_MEMORY_GB")
    if setting:
        with contextlib.suppress(ValueError):
            if 0 < float(setting) < math.inf:
                return float(setting) * 1e9
        raise ValueError(f"OTOCLAB_MEMORY_GB must be a positive number such as 8, got {setting!r}")
    total = float(psutil.virtual_memory().total)
    for name in _CGROUP_LIMITS:
        with contextlib.suppress(OSError, ValueError):
            total = min(total, float(Path(name).read_text()))
    return 0.6 * total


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


def require_time(what: str, seconds: float) -> None:
    if seconds > MAX_DAYS * DAY:
        raise TooLargeError(
            f"{what} needs about {seconds / DAY:.2g} days, and the limit is {MAX_DAYS}; "
            "use a smaller system or a shorter time"
        )


def matrix_bytes(side: int, exponent: int, copies: float) -> float:
    """The size of `copies` square matrices with side**exponent rows."""
    return copies * ENTRY_BYTES * math.exp2(min(2 * exponent * math.log2(side), 900))
