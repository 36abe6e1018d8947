"""The `deep` engine: the sum of the `factored` engine, at a cost set by t and not by depth.

Mᵐ = (1 + G)ᵐ is a short series in G, and the summand is smooth in m, so a few dozen terms of the
sum determine it. Both approximations estimate their error and adapt. For a gate far from the
identity they turn into plain stepping and plain summation, so the answer is right at any Δt.

Higher orders solve the recursion of `_subordination` at a few dozen steps, by `_collocation`.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from circuit.engines._engine import Engine, GateJob, Scaling, needs_no_replicated_state
from circuit.engines._factored import FACTORED
from circuit.engines._gate_dynamics import GateDynamics
from otoccore.evolution import STEP_BY_STEP
from otoccore.methods import CONSTANT, METHODS, Run, can_skip_steps, plan_job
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

_UNSUITED = "the steps are too few or too coarse to skip any"


def _skips(job: GateJob, depth: float) -> bool:
    hierarchy = job.replicas > 2 and job.bath == "infinite" and not job.dynamics.gate.closed
    return not hierarchy or can_skip_steps(job, depth)


def _run(job: GateJob, cases: list[Observables], advance: Advance) -> list[Values]:
    """The method is chosen here, since only the built gate has bounds that are sure to hold."""
    job = replace(job, dynamics=GateDynamics(job.dynamics.gate, built=True))
    skips = np.array([_skips(job, depth) for depth in job.ends])
    found = np.zeros((len(cases), 3, len(skips)), dtype=complex)
    for part, methods in ((skips, METHODS), (~skips, [FACTORED])):
        if part.any():
            plan = plan_job(methods, replace(job, ends=job.ends[part]), cases)
            require_time("the deep engine", plan.seconds)
            found[..., part] = [x[:3] for x in plan.run(cases, scaled(advance, part.mean()))]
    return [Values(reduced, correction, error.real) for reduced, correction, error in found]


def _plan(job: GateJob) -> Plan[Run]:
    gate = job.dynamics.gate
    run = partial(_run, job)
    if not _skips(job, job.length):
        return replace(FACTORED.plan(job), name="deep", run=run, unsuited=_UNSUITED)
    plan = plan_job(METHODS, replace(job, hermitian=False))  # as `estimate` must assume
    error = 2 * job.length * (gate.defect + 4 * EPS * gate.angle) + 64 * EPS
    if gate.closed:
        return Plan("deep", plan.work + Work(calls=100), plan.bytes, run, error)
    setup = product_work(gate.dim, 25 * gate.kraus_count) + Work(calls=900)
    error = max(error * max(1, cancellation(job.replicas) / 4), job.tol)
    return Plan(
        "deep", setup + plan.work, plan.bytes, run, error, _UNSUITED * (STEP_BY_STEP in plan.name)
    )


DEEP = Engine(
    name="deep",
    plan=_plan,
    needs=(CONSTANT,),
    lacks=needs_no_replicated_state,
    independent=False,
    scaling=lambda k: Scaling(3, 2, 1, 0),
    sees_relaxation=True,
)
