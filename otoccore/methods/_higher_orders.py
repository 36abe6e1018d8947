"""Any number of replicas from D×D operators. The higher orders depend on the final time."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from otoccore.evolution import runs
from otoccore.methods._collocation import WIDEST, Section, collocate, grid_cost
from otoccore.methods._job import CONSTANT, OPEN, Job, Method, Run, case_by_case
from otoccore.operators import Observables, alternating_mean
from otoccore.runtime import ENTRY_BYTES, EPS, Advance, Array, Plan, Values, Work, costs, scaled

# From a job to its outputs after 0, in groups that are solved together, each with its sections.
Groups: TypeAlias = Callable[[Job[Any]], Iterator[tuple[Any, list[Section]]]]


def stacks_of(job: Job[Any], labels: Array) -> Iterator[Any]:
    """Indices of the outputs after 0. Those of a small system are stacked if they share a label."""
    bounds = job.dynamics.bounds
    first = int(job.ends[0] == 0)
    longest = 1 if bounds.discrete else costs.STACKED_ENTRIES // bounds.dim**2
    for part in runs(labels[first:], longest if longest >= 4 else 1):
        indices = np.arange(part.start, part.stop) + first
        yield indices if len(indices) > 1 else indices[0]


def _section(job: Job[Any], ends: Array) -> Section:
    angle = job.dynamics.bounds.rate * float(np.max(ends))
    return Section((job.dynamics,), np.asarray(ends), angle).with_nodes(job)


def _groups(job: Job[Any]) -> Iterator[tuple[Any, list[Section]]]:
    for indices in stacks_of(job, np.ceil(job.dynamics.bounds.rate * job.ends / WIDEST)):
        yield indices, [_section(job, job.ends[indices])]


def _run(job: Job[Any], groups: Groups, x: Observables, advance: Advance) -> Values:
    a, b = x.stacks()
    start = complex(alternating_mean([*a], [*b], x.replicas))
    found = np.tile([[start], [start], [16 * x.replicas * EPS]], len(job.ends))
    for indices, grid in groups(job):
        share = scaled(advance, job.ends[indices].sum() / job.ends.sum())
        found[:, indices] = collocate(job, x, grid, share)
    full, reduced, error = found
    return Values(reduced, full - reduced, error.real, "hierarchy")


def plan_hierarchy(job: Job[Any], groups: Groups = _groups) -> Plan[Run]:
    """It costs a sample of the groups."""
    stride = 1 + len(job.ends) // 200
    sample = [
        grid_cost(job, grid) for _, grid in groups(replace(job, ends=job.ends[::-stride][::-1]))
    ]
    work = sum((work for work, _ in sample), Work()) * (stride * job.cases)
    size = max(
        (size for _, size in sample), default=6 * ENTRY_BYTES * float(job.dynamics.bounds.dim) ** 2
    )
    return Plan("hierarchy", work, size, case_by_case(partial(_run, job, groups)))


def can_skip_steps(job: Job[Any], length: float) -> bool:
    """The hierarchy cannot, if the steps are too few or too coarse."""
    return _section(job, np.asarray(length)).finer().finer().usable


def _lacks(job: Job[Any]) -> str:
    if job.replicas < 3 or job.bath != "infinite":
        return "three replicas or more, and bath='infinite'"
    return "" if can_skip_steps(job, job.length) else "many short steps"


HIERARCHY = Method(
    name="hierarchy",
    plan=plan_hierarchy,
    needs=(OPEN, CONSTANT),
    lacks=_lacks,
    costly_outputs=lambda job: True,
)
