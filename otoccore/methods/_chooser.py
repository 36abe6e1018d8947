"""The methods that serve a gate and a Lindbladian alike, and the choice among methods."""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

from otoccore.evolution import Reading, SquaredPath, plan_paths, relaxation_time
from otoccore.methods._convolution import QUADRATURE
from otoccore.methods._doubling import DOUBLING
from otoccore.methods._echo import ECHO
from otoccore.methods._higher_orders import HIERARCHY
from otoccore.methods._interpolation import plan_interpolated
from otoccore.methods._job import CONSTANT, OPEN, Job, Method, Run
from otoccore.methods._reduced import EVOLUTION
from otoccore.operators import Observables
from otoccore.runtime import Plan, choose, costs, memory_limit, require_memory, require_time

METHODS = (EVOLUTION, ECHO, QUADRATURE, DOUBLING, HIERARCHY)


def _best(methods: Iterable[Method], job: Job[Any]) -> Plan[Run]:
    return choose([plan_interpolated(x, job) for x in methods if not x.missing(job)], job.tol)


def after_relaxation(job: Job[Any], cases: Sequence[Observables], plan: Plan[Any]) -> Job[Any]:
    """The job, with the time after which its operators no longer change if that is worth a look.

    Looking is quick where the generator can be squared, and otherwise a last resort.
    """
    dynamics = job.dynamics
    long = plan.seconds > costs.QUICK_SECONDS
    if (
        not long
        or not {OPEN, CONSTANT} <= dynamics.properties
        or job.replicas > 2
        or plan.bytes > memory_limit()
    ):
        return job
    paths = plan_paths(
        dynamics.bounds, job.length, 1e-14, Reading(job.operators, 64, job.hermitian)
    )
    if paths.name != SquaredPath.name and (
        not plan.obstacle or dynamics.bounds.work.seconds * costs.SERIES_TERMS > costs.PROBE_SECONDS
    ):
        return job
    cases = [dynamics.in_own_basis(x) for x in cases]
    maps = dynamics.maps
    starts = [(a, maps.a) for x in cases for a in x.a_side]
    if job.replicas == 2 and job.bath != "reduced":
        starts += zip(cases[0].b_side, maps.b_side(len(cases[0].b_side)), strict=True)
    return replace(job, active=relaxation_time(itertools.starmap(paths.run, starts), job.length))


def plan_job(
    methods: Sequence[Method], job: Job[Any], cases: Sequence[Observables] = ()
) -> Plan[Run]:
    """The best plan. Given the operators, it knows of their relaxation."""
    plan = _best(methods, job)
    if cases and (shorter := after_relaxation(job, cases, plan)).active < job.length:
        return _best(methods, shorter)
    return plan


def require(what: str, plan: Plan[Any], advice: str = "use a smaller system") -> None:
    """Refuses a plan that is past a limit, and announces a long one."""
    require_memory(what, plan.bytes, advice)
    require_time(what, plan.seconds)
