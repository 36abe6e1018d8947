"""The choice among methods, and the methods that serve a gate and a Lindbladian alike."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from otoccore.methods._convolution import QUADRATURE
from otoccore.methods._doubling import DOUBLING
from otoccore.methods._echo import ECHO
from otoccore.methods._higher_orders import HIERARCHY
from otoccore.methods._job import Job, Method, Run
from otoccore.methods._reduced import EVOLUTION
from otoccore.methods._relaxation import after_relaxation, plan_fewer_periods, relaxed_periods
from otoccore.operators import Observables
from otoccore.runtime import Advance, Plan, Values, choose
from otoccore.time import CONSTANT

METHODS = (EVOLUTION, ECHO, QUADRATURE, DOUBLING, HIERARCHY)


def _fastest(methods: Sequence[Method], job: Job) -> Plan[Run]:
    """The plan of the fastest method that fits. Its errors include those of the timeline."""
    plan = choose([method.plan(job) for method in methods if not method.missing(job)], job.tol)
    changing = [way for way in job.ways if CONSTANT not in way.dynamics.properties]
    if not changing:
        return plan

    def run(cases: list[Observables], advance: Advance) -> list[Values]:
        errors = job.sensitivity * np.sum([way.timeline.errors() for way in changing], axis=0)
        return [values.with_further(errors) for values in plan.run(cases, advance)]

    return replace(plan, run=run)


def plan_job(methods: Sequence[Method], job: Job, cases: Sequence[Observables] = ()) -> Plan[Run]:
    """The best plan.

    Args:
        methods: those to choose among. At least one must be able to run the job.
        job: it is taken whole, whatever its blocks.
        cases: the operators, if they are known. The plan then knows when they relax.
    """
    plan = _fastest(methods, job)
    if periods := relaxed_periods(job, plan):
        return plan_fewer_periods(partial(_fastest, methods), job, periods)
    shorter = after_relaxation(job, cases, plan)
    return _fastest(methods, shorter) if shorter.active < job.length else plan
