"""What a piece of work will cost, and the one rule that chooses among ways to do it."""

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Generic, TypeVar

from otoccore.runtime._costs import Work
from otoccore.runtime._limits import (
    DAY,
    MAX_DAYS,
    memory_limit,
    require_memory,
    require_time,
    show_bytes,
    show_seconds,
)

Task = TypeVar("Task")
_FORCED = ContextVar[dict[str, bool] | None]("forced", default=None)  # name ↦ whether it was taken


@dataclass(frozen=True)
class Plan(Generic[Task]):
    """One way to do some work.

    Attributes:
        name: that by which `forcing` can ask for it.
        work, bytes: its forecast cost.
        run: what to call if it is chosen.
        error: a forecast, for operators of norm 1, if it may miss the tolerance.
        unsuited: why to pass it over, though it would give the right answer.
        takes_every_step: for a gate, whether no series beats plain stepping.
        in_blocks: whether it is a sum over the blocks of a conserved charge.
    """

    name: str
    work: Work
    bytes: float
    run: Task
    error: float = 0.0
    unsuited: str = ""
    takes_every_step: bool = False
    in_blocks: bool = False

    @property
    def seconds(self) -> float:
        return self.work.seconds

    @property
    def obstacle(self) -> str:
        """The limit on memory or on time that it breaks, or "" if it fits."""
        if self.bytes > memory_limit():
            return f"needs {show_bytes(self.bytes)} of memory"
        if self.seconds > MAX_DAYS * DAY:
            return f"needs about {show_seconds(self.seconds)}"
        return ""

    def require(self, what: str, advice: str = "use a smaller system") -> None:
        """Refuses it if it is past a limit, and announces it if it is long."""
        require_memory(what, self.bytes, advice)
        require_time(what, self.seconds, f"{advice}; or use a shorter time")


def choose(plans: Sequence[Plan[Task]], tol: float = math.inf, share: float = 1.0) -> Plan[Task]:
    """The fastest plan that meets `tol` in this share of the memory, or else the smallest."""
    by_name = {plan.name: plan for plan in plans}
    if name := forced(by_name):
        return by_name[name]
    room = max(share * memory_limit(), min(plan.bytes for plan in plans))
    plans = [plan for plan in plans if plan.bytes <= room]
    plans = [plan for plan in plans if not plan.obstacle] or plans
    plans = [plan for plan in plans if not plan.unsuited] or plans
    # Where none meets the tolerance, take the fastest of those that come close to the best.
    least = min(plan.error for plan in plans)
    allowed = tol if least <= tol else 10 * least
    return min((plan for plan in plans if plan.error <= allowed), key=lambda plan: plan.seconds)


def forced(offered: Iterable[str]) -> str | None:
    """The one of these names that `forcing` asks for, if any."""
    wanted = _FORCED.get() or {}
    name = next((name for name in offered if name in wanted), None)
    if name:
        wanted[name] = True
    return name


def is_forcing() -> bool:
    """Whether `forcing` asks for anything."""
    return bool(_FORCED.get())


@contextmanager
def forcing(*names: str) -> Iterator[None]:
    """Inside, every choice that offers one of these names takes it, whatever it costs.

    The names are those in `ContinuumOTOC.method`. It is an error if one is never offered.
    """
    token = _FORCED.set(taken := dict.fromkeys(names, False))
    try:
        yield
    finally:
        _FORCED.reset(token)
    if missed := [name for name in names if not taken[name]]:
        raise LookupError(f"nothing that ran could take {missed}")
