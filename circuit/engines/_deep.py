"""The `deep` engine: the sum of the `factored` engine, at a cost set by t and not by depth.

Mᵐ = (1 + G)ᵐ is a short series in G, and the summand is smooth in m, so a few dozen terms of the
sum determine it. Both approximations estimate their error and adapt. For a gate far from the
identity they turn into plain stepping and plain summation, so the answer is right at any Δt.

Higher orders solve the recursion of `_subordination` at a few dozen steps, by `_collocation`.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from circuit.engines._engine import Engine, Scaling, needs_no_replicated_state
from circuit.engines._factored import FACTORED
from circuit.engines._gate_dynamics import GateDynamics, gate_of
from otoccore.methods import METHODS, Job, Run, can_skip_steps, plan_job
from otoccore.operators import Observables
from otoccore.runtime import (
    EPS,
    Advance,
    Plan,
    Values,
    Work,
    cancellation,
    product_work,
    require_time,
    scaled,
)
from otoccore.time import CONSTANT

_UNSUITED = "the steps are too few or too coarse to skip any"


def _has_a_method(job: Job, depth: float) -> bool:
    """Only the hierarchy needs many short steps. The other methods can take every one."""
    needs_hierarchy = job.replicas > 2 and job.bath == "infinite" and not job.uncorrected
    return not needs_hierarchy or can_skip_steps(job, depth)


def _run(job: Job, cases: list[Observables], advance: Advance) -> list[Values]:
    """The method is chosen here, since only the built gate has bounds that are sure to hold."""
    job = replace(job, dynamics=GateDynamics(gate_of(job), built=True))
    deep_enough = np.array([_has_a_method(job, depth) for depth in job.ends])
    parts = []
    for outputs, methods in ((~deep_enough, [FACTORED]), (deep_enough, METHODS)):
        if outputs.any():
            plan = plan_job(methods, replace(job, ends=job.ends[outputs]), cases)
            require_time("the deep engine", plan.seconds)
            parts.append(plan.run(cases, scaled(advance, outputs.mean())))
    in_order = np.argsort(np.argsort(deep_enough, kind="stable"))
    return [Values.joined([*of_one_case])[in_order] for of_one_case in zip(*parts, strict=True)]


def _plan(job: Job) -> Plan[Run]:
    gate = gate_of(job)
    run = partial(_run, job)
    if not _has_a_method(job, job.length):
        return replace(FACTORED.plan(job), name="deep", run=run, unsuited=_UNSUITED)
    plan = plan_job(METHODS, replace(job, hermitian=False))  # as `estimate` must assume
    error = 2 * job.length * (gate.defect + 4 * EPS * gate.angle) + 64 * EPS
    if gate.closed:
        return Plan("deep", plan.work + Work(calls=100), plan.bytes, run, error)
    setup = product_work(gate.dim, 25 * gate.kraus_count) + Work(calls=900)
    error = max(error * max(1, cancellation(job.replicas) / 4), job.tol)
    unsuited = _UNSUITED if plan.takes_every_step else ""
    return Plan("deep", setup + plan.work, plan.bytes, run, error, unsuited)


DEEP = Engine(
    name="deep",
    plan=_plan,
    needs=(CONSTANT,),
    lacks=needs_no_replicated_state,
    independent=False,
    scaling=lambda k: Scaling(3, 2, 1, 0),
    sees_relaxation=True,
)
