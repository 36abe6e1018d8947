"""A job as a sum of jobs, one for each block of a conserved charge. No method sees the split."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from otoccore.methods._job import UNITAL, Job, Run
from otoccore.operators import Observables, in_block
from otoccore.runtime import Advance, Array, Plan, Values, Work, announcing, costs, forced, scaled

IN_BLOCKS = ", in "  # in the name of a method, before its blocks
WHOLE = "without blocks"  # for `forcing`
Planner: TypeAlias = Callable[[Job[Any], Sequence[Observables]], Plan[Run]]


def groups_of(job: Job[Any], replicated: bool) -> list[Array]:
    """The blocks that are worth a job each, or none. A `replicated` state pays for small ones."""
    if forced([WHOLE]) or job.blocks is None:
        return []
    dim = len(job.blocks.labels)
    groups = job.blocks.gathered(
        costs.REPLICATED_BLOCK if replicated else int(np.clip(dim / 64, *costs.GATHERED_BLOCK))
    )
    return groups if len(groups[0]) < dim else []


def plan_blocks(
    planner: Planner, job: Job[Any], cases: Sequence[Observables] = (), replicated: bool = False
) -> Plan[Run]:
    """The planner's plan for the job, or for each of its blocks in turn."""
    if not (groups := groups_of(job, replicated)):
        return planner(job, cases)
    unital = UNITAL in job.dynamics.properties

    def plan_for(states: Array, cases: Sequence[Observables], tol: float) -> Plan[Run]:
        own = replace(job, dynamics=job.dynamics.restricted(states), blocks=None, tol=tol)
        return planner(own, [in_block(x, states, unital)[0] for x in cases])

    def run(cases: list[Observables], advance: Advance) -> list[Values]:
        """Each block is planned again, so that what one has built is freed before the next."""
        weights = [in_block(cases[0], states, unital)[1] for states in groups]
        total = np.zeros((len(cases), 3, len(job.ends)), complex)
        shares = np.array([*map(len, groups)]) ** 3.0
        methods = []
        for states, weight, share in zip(groups, weights, shares / shares.sum(), strict=True):
            plan = plan_for(states, cases, job.tol / max(1.0, sum(weights)))
            with announcing(None):
                found = plan.run(
                    [in_block(x, states, unital)[0] for x in cases], scaled(advance, share)
                )
            total += weight * np.array([x[:3] for x in found])
            methods.append(found[0].method)
        count = f"{len(groups)} block{'s' * (len(groups) > 1)}"
        name = f"{methods[0]}{IN_BLOCKS}{count} of up to {len(groups[0])} states"
        return [
            Values(reduced, correction, error.real, name) for reduced, correction, error in total
        ]

    # Blocks of one size cost about the same.
    _, first, counts = np.unique([*map(len, groups)], return_index=True, return_counts=True)
    plans = [plan_for(groups[n], cases, job.tol) for n in first]
    work = sum(
        (plan.work * int(count) for plan, count in zip(plans, counts, strict=True)),
        Work(calls=500 * len(groups)),
    )
    size = max(plan.bytes for plan in plans)
    error = max(plan.error for plan in plans)
    return replace(plans[-1], work=work, bytes=size, error=error, run=run)
