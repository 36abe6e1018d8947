"""Any number of replicas from D×D operators. The higher orders depend on the final time."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from otoccore.evolution import runs
from otoccore.methods._collocation import collocate
from otoccore.methods._job import Job, Method, Run, case_by_case
from otoccore.methods._panels import WIDEST, Panels, forecast
from otoccore.operators import Observables, alternating_mean
from otoccore.runtime import (
    ENTRY_BYTES,
    EPS,
    Advance,
    How,
    IntArray,
    Plan,
    Values,
    Work,
    costs,
    errors_of,
    scaled,
)
from otoccore.time import CHANGING, ONE_BATH, OPEN

_NAME = "hierarchy"


def _stacks(job: Job) -> Iterator[IntArray]:
    """The outputs after 0, in groups that are solved together.

    A small system's are stacked if they end in one piece, and not far apart. A single output is an
    array with no axis.
    """
    timeline = job.timeline
    bounds = job.dynamics.bounds
    outputs = np.flatnonzero(job.ends)
    longest = costs.STACKED_ENTRIES // bounds.dim**2
    if bounds.discrete or longest < 4:
        longest = 1
    panels = np.ceil(bounds.rate * timeline.offsets / WIDEST)
    labels = np.column_stack([timeline.numbers, panels])[outputs]
    for part in runs(labels, longest):
        yield outputs[part].squeeze()


def _last_panels(job: Job, outputs: IntArray) -> Panels:
    """Those of the piece in which the outputs lie."""
    piece = job.timeline.piece(int(job.timeline.numbers[outputs].max()))
    return Panels.guessed(job, piece, np.asarray(job.timeline.offsets[outputs]))


def _grid(job: Job, outputs: IntArray) -> list[Panels]:
    """The panels of each piece, in the order in which A meets them."""
    earlier = reversed(range(job.timeline.numbers[outputs].max()))
    return [_last_panels(job, outputs)] + [
        Panels.guessed(job, piece, np.full(outputs.shape, piece.duration))
        for piece in map(job.timeline.piece, earlier)
    ]


def _run(job: Job, x: Observables, advance: Advance) -> Values:
    a, b = x.stacks()
    full = np.full(len(job.ends), alternating_mean([*a], [*b], x.replicas), dtype=complex)
    reduced = full.copy()
    errors = errors_of(round_off=np.full(len(job.ends), 16 * x.replicas * EPS))
    for outputs in _stacks(job):
        share = scaled(advance, job.ends[outputs].sum() / job.ends.sum())
        full[outputs], reduced[outputs], errors[outputs] = collocate(
            job, x, _grid(job, outputs), share
        )
    return Values(reduced, full - reduced, errors, How(_NAME))


def _forecast(job: Job, outputs: IntArray) -> tuple[Work, float]:
    """For one group. A sample of the pieces stands for the earlier ones."""
    counted: list[tuple[Panels, float]] = [(_last_panels(job, outputs), 1)]
    if earlier := int(job.timeline.numbers[outputs].max()):
        for piece, length in job.timeline.sample:
            panels = Panels.guessed(job, piece, np.full(outputs.shape, length))
            counted.append((panels, earlier / len(job.timeline.sample)))
    return forecast(job, counted)


def _plan(job: Job) -> Plan[Run]:
    """It costs a sample of the groups, the last among them."""
    groups = list(_stacks(job))
    stride = 1 + len(groups) // (200 if job.timeline.uniform else 8)
    sample: list[Any] = [_forecast(job, outputs) for outputs in groups[::-stride]]
    work = sum((work for work, _ in sample), Work()) * (len(groups) / max(1, len(sample)))
    least = 6 * ENTRY_BYTES * float(job.dynamics.bounds.dim) ** 2
    size = max((size for _, size in sample), default=least)
    return Plan(_NAME, work * job.cases, size, case_by_case(partial(_run, job)))


def can_skip_steps(job: Job, depth: float) -> bool:
    """For a constant gate. The hierarchy cannot, if the steps are too few or too coarse."""
    (piece,) = job.dynamics.pieces
    return Panels.guessed(job, piece, np.asarray(depth)).finer().finer().usable


def _lacks(job: Job) -> str:
    """A constant job of two replicas has the quadrature, which is never slower."""
    fewest = 2 if CHANGING in job.dynamics.properties else 3
    if job.replicas < fewest or job.bath != "infinite":
        return "three replicas or more, and bath='scrambling'"
    if job.dynamics.bounds.discrete and not can_skip_steps(job, job.length):
        return "many short steps"
    return ""


HIERARCHY = Method(name=_NAME, plan=_plan, needs=(OPEN, ONE_BATH), lacks=_lacks)
