"""The hierarchy on a timeline. With two replicas, it is the formula for a smooth drive."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from continuum.dynamics import Timeline
from otoccore.methods import (
    CHANGING,
    OPEN,
    WIDEST,
    Job,
    Method,
    Run,
    Section,
    plan_hierarchy,
    stacks_of,
)
from otoccore.operators import Observables
from otoccore.runtime import Advance, Plan, Values


def _groups(job: Job[Timeline]) -> Iterator[tuple[Any, list[Section]]]:
    """Outputs that end in one stretch, and not far apart, differ only in their first section."""
    timeline = job.dynamics
    lasts = job.dynamics.last(job.ends)
    widths = job.ends - timeline.starts[lasts]
    angles = widths * [timeline.stretches[n].total("rate") for n in lasts]
    for indices in stacks_of(job, np.column_stack([lasts, np.ceil(angles / WIDEST)])):
        *whole, last = timeline.stretches[: np.max(lasts[indices]) + 1]
        sections = [last.section(widths[indices])]
        sections += [x.section(np.full(np.shape(indices), x.width)) for x in whole[::-1]]
        yield indices, [section.with_nodes(job) for section in sections]


def _plan(job: Job[Timeline]) -> Plan[Run]:
    plan = plan_hierarchy(replace(job, tol=0.8 * job.tol), _groups)

    def run(cases: list[Observables], advance: Advance) -> list[Values]:
        return [
            x._replace(error=x.error + job.dynamics.error(job)) for x in plan.run(cases, advance)
        ]

    return replace(plan, run=run)


def _lacks(job: Job[Any]) -> str:
    return (
        ""
        if job.bath == "infinite" and job.replicas > 1
        else "bath='infinite' and two replicas or more"
    )


DRIVEN_HIERARCHY = Method(name="hierarchy", plan=_plan, needs=(OPEN, CHANGING), lacks=_lacks)
