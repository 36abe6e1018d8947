"""Running tasks on a Dask cluster."""

import io
import math
import pickle
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import scipy.sparse as sp

from otoccore.runtime import WORKER_MEMORY, version_of
from otoclab._workers._processes import Reply, Report, Task, compute_alone

_IN_FLIGHT = 1024
_CONNECT_SECONDS = 10


def _split(task: Task, matrices: dict[int, Any]) -> tuple[bytes, list[int]]:
    """The pickled task without its matrices, which are added to `matrices`, and their ids."""
    used: list[int] = []

    class Pickler(pickle.Pickler):
        def persistent_id(self, value: Any) -> int | None:
            if not (isinstance(value, np.ndarray) or sp.issparse(value)):
                return None
            matrices[id(value)] = value
            used.append(id(value))
            return len(used) - 1

    Pickler(buffer := io.BytesIO()).dump(task)
    return buffer.getvalue(), used


def compute_on_worker(task: bytes, *matrices: bytes) -> Reply:
    from distributed import get_worker

    class Unpickler(pickle.Unpickler):
        def persistent_load(self, index: int) -> Any:
            return pickle.loads(matrices[index])

    worker = get_worker()
    WORKER_MEMORY.set((worker.memory_manager.memory_limit or math.inf) / worker.state.nthreads)
    return compute_alone(Unpickler(io.BytesIO(task)).load())


def _entry_point() -> Callable[..., Reply | str]:
    """A function that travels by value, so that a worker without otoclab can say so."""
    wanted = version_of("otoclab")

    def otoclab_point(*arguments: bytes) -> Reply | str:
        import importlib

        try:
            found = getattr(importlib.import_module("otoclab"), "__version__", "0.1.0")
        except ImportError as error:
            return f"a Dask worker cannot import otoclab ({error}); install {wanted} there"
        if found != wanted:
            return f"a Dask worker has otoclab {found}, and this is {wanted}; install the same"
        worker = importlib.import_module("otoclab._workers._cluster")
        return worker.compute_on_worker(*arguments) if arguments else (True, "")

    return otoclab_point


@contextmanager
def _connected(scheduler: Any) -> Iterator[Any]:
    """A client. One that the user gave is left open."""
    try:
        from distributed import Client
    except ImportError:
        raise ValueError(
            "a scheduler needs Dask; install the cluster extra: pip install '.[cluster]'"
        ) from None
    if isinstance(scheduler, Client):
        yield scheduler
        return
    if not isinstance(scheduler, str) and not hasattr(scheduler, "scheduler_address"):
        raise TypeError(f"scheduler must be an address, a Client or a cluster, got {scheduler!r}")
    try:
        client = Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise OSError(
            f"cannot reach a Dask scheduler at {scheduler} ({error}); check that it is running. "
            "If it needs TLS, pass your Client as the scheduler"
        ) from None
    with client:
        yield client


def _checked(reply: Reply | str) -> Reply:
    if isinstance(reply, str):
        raise ValueError(reply)
    return reply


def _run(client: Any, tasks: Sequence[Task], report: Report) -> None:
    from distributed import KilledWorker, as_completed

    point = _entry_point()
    matrices = dict[int, Any]()
    sent = dict[int, Any]()
    for reply in client.run(point).values():
        _checked(reply)

    def submit(index: int) -> Any:
        task, used = _split(tasks[index], matrices)
        for key in set(used) - sent.keys():
            # As a task and not as scattered data, so that it outlives any worker.
            sent[key] = client.submit(bytes, pickle.dumps(matrices[key]), pure=False)
        return client.submit(point, task, *(sent[key] for key in used), pure=False)

    waiting = deque(range(len(tasks)))
    indices = dict[Any, int]()
    suspects = []
    finishing = as_completed(loop=client.loop)
    while waiting or indices:
        while waiting and len(indices) < _IN_FLIGHT:
            future = submit(waiting[0])
            indices[future.key] = waiting.popleft()
            finishing.add(future)
        future = next(finishing)
        index = indices.pop(future.key)
        try:
            report(index, _checked(future.result()))
        except KilledWorker:
            suspects.append(index)
    # Dask blames every task that was queued on a worker that died, so each is tried alone.
    for index in suspects:
        try:
            report(index, _checked(submit(index).result()))
        except KilledWorker:
            report(index, (False, "its workers kept dying; out of memory?"))


def run_on_cluster(tasks: Sequence[Task], report: Report, scheduler: Any) -> None:
    """Tasks bring their matrices and return their results, so workers need no shared files."""
    from concurrent.futures import CancelledError

    with _connected(scheduler) as client:
        from distributed.comm.core import CommClosedError

        try:
            _run(client, tasks, report)
        except Exception as error:
            if client.status == "running" and not isinstance(
                error, CancelledError | CommClosedError
            ):
                raise
            raise OSError(
                "the Dask scheduler was lost. The finished points of a sweep are saved; "
                "start it again, and run the same job to carry on"
            ) from None
