"""Running a sweep's tasks on a Dask cluster."""

from collections import deque
from collections.abc import Sequence
from typing import Any

from otoclab._sweeps._workers import Report, Task, compute_alone

_IN_FLIGHT = 1024

_CONNECT_SECONDS = 10


def run_on_cluster(tasks: Sequence[Task], report: Report, scheduler: str) -> None:
    """Tasks carry their matrices and return their results, so workers need no shared files."""
    try:
        from distributed import Client, as_completed
    except ImportError:
        raise ValueError(
            "a scheduler needs Dask; install the cluster extra: pip install '.[cluster]'"
        ) from None
    try:
        client = Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise OSError(
            f"cannot reach a Dask scheduler at {scheduler} ({error}); check that it is running"
        ) from None
    with client:
        waiting, indices = deque(enumerate(tasks)), dict[Any, int]()
        finishing = as_completed(loop=client.loop)
        while waiting or indices:
            while waiting and len(indices) < _IN_FLIGHT:
                index, task = waiting.popleft()
                future = client.submit(compute_alone, task, pure=False)
                indices[future.key] = index
                finishing.add(future)
            future = next(finishing)
            try:
                reply = future.result()
            except Exception as error:
                reply = (False, f"the cluster failed it: {type(error).__name__}: {error}")
            report(indices.pop(future.key), reply)
