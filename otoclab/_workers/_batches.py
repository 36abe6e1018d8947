"""Spreading batches of samples over a Dask cluster."""

import json
import pickle
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from continuum.solving import Sampling
from otoccore.runtime import Array, cause_of
from otoclab._workers._cluster import run_on_cluster
from otoclab._workers._processes import Reply


@dataclass(frozen=True)
class _Batch:
    """`job` is pickled by value, so that a drive's function travels with it."""

    job: Any
    bytes = 0.0

    def compute(self) -> Reply:
        try:
            values = pickle.loads(self.job)()
        except (ValueError, TypeError, MemoryError) as error:
            return False, cause_of(error)
        return True, json.dumps([values.real.tolist(), values.imag.tolist()])


def _spread(
    scheduler: Any, jobs: Sequence[Callable[[], Array]], done: Callable[[int], object]
) -> list[Array]:
    import cloudpickle

    found: dict[int, Array] = {}

    def report(number: int, reply: Reply) -> None:
        succeeded, text = reply
        if not succeeded:
            raise ValueError(f"a batch of samples failed on the cluster: {text}")
        real, imaginary = np.array(json.loads(text))
        found[number] = real + 1j * imaginary
        done(number)

    run_on_cluster([_Batch(cloudpickle.dumps(job)) for job in jobs], report, scheduler)
    return [found[number] for number in range(len(jobs))]


def sampling_on(scheduler: Any, samples: int | None, seed: int | None) -> Sampling | None:
    """From the options of a job. With no scheduler, the samples are drawn on this machine."""
    return Sampling.of(samples, seed, None if scheduler is None else partial(_spread, scheduler))
