"""A job as a sum of jobs, one for each block of a conserved charge. No method sees the split."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from otoccore.methods._job import Job, Run
from otoccore.operators import Observables, in_block
from otoccore.runtime import Advance, Array, Plan, Values, Work, announcing, costs, forced, scaled
from otoccore.time import UNITAL

WHOLE = "without blocks"  # for `forcing`

# It takes a job, and its operators if they are known.
Planner: TypeAlias = Callable[[Job, Sequence[Observables]], Plan[Run]]


def groups_of(job: Job, replicated: bool) -> list[Array]:
    """The blocks that are worth a job each, or none. A `replicated` state pays for small ones."""
    if forced([WHOLE]) or job.blocks is None:
        return []
    dim = len(job.blocks.labels)
    least = costs.REPLICATED_BLOCK if replicated else int(np.clip(dim / 64, *costs.GATHERED_BLOCK))
    groups = job.blocks.gathered(least)
    return groups if len(groups[0]) < dim else []


def _job_in(job: Job, states: Array, tol: float) -> Job:
    back = job.backward and job.backward._replace(dynamics=job.backward.dynamics.restricted(states))
    return replace(
        job, dynamics=job.dynamics.restricted(states), blocks=None, tol=tol, backward=back
    )


def _words_in(
    job: Job, cases: Sequence[Observables], states: Array
) -> tuple[list[Observables], float]:
    """The cases in one block, and the weight with which their means add to the whole."""
    unital = UNITAL in job.dynamics.properties
    found = [in_block(x, states, unital) for x in cases]
    return [word for word, _ in found], max((weight for _, weight in found), default=0.0)


def _summed(
    planner: Planner, job: Job, groups: list[Array], cases: list[Observables], advance: Advance
) -> list[Values]:
    """Each block is planned again, so that what one has built is freed before the next."""
    in_blocks = [_words_in(job, cases, states) for states in groups]
    tol = job.tol / max(1.0, sum(weight for _, weight in in_blocks))
    sizes = tuple(map(len, groups))
    shares = np.array(sizes) ** 3.0
    totals: list[Values] = []
    for states, share in zip(groups, shares / shares.sum(), strict=True):
        words, weight = in_blocks.pop(0)
        with announcing(None):  # the whole has been announced
            found = planner(_job_in(job, states, tol), words).run(words, scaled(advance, share))
        found = [values * weight for values in found]
        totals = [x + y for x, y in zip(totals, found, strict=True)] if totals else found
    return [replace(x, how=replace(x.how, block_sizes=sizes)) for x in totals]


def plan_blocks(
    planner: Planner, job: Job, cases: Sequence[Observables] = (), replicated: bool = False
) -> Plan[Run]:
    """The planner's plan for the job, or for each of its blocks in turn.

    Args:
        planner: it is given jobs that have no blocks.
        job, cases: as the planner takes them.
        replicated: whether its methods hold the replicated state.
    """
    groups = groups_of(job, replicated)
    if not groups:
        return planner(job, cases)

    # Blocks of one size cost about the same.
    _, firsts, counts = np.unique([*map(len, groups)], return_index=True, return_counts=True)
    plans = []
    work = Work(calls=500 * len(groups))
    for first, count in zip(firsts, counts.tolist(), strict=True):
        words, _ = _words_in(job, cases, groups[first])
        plans.append(planner(_job_in(job, groups[first], job.tol), words))
        work += plans[-1].work * count
    return replace(
        plans[-1],
        work=work,
        bytes=max(plan.bytes for plan in plans),
        error=max(plan.error for plan in plans),
        run=lambda cases, advance: _summed(planner, job, groups, cases, advance),
        in_blocks=True,
    )
