"""A dense grid of times from the few Chebyshev points that resolve it."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TypeAlias

import numpy as np

from otoccore.methods import Job, Method, Run
from otoccore.numerics import PROBES, ChebyshevCurve, chebyshev_points, lebesgue_constant
from otoccore.operators import Observables
from otoccore.runtime import EPS, Advance, Array, IntArray, Plan, Values, errors_of, forced
from otoccore.time import CONSTANT

EVERY_TIME = "every time"  # for `forcing`
_WORTHWHILE = 1.3  # outputs for each node; the nodes need a tighter tolerance

# It takes a job with other times or another tolerance, and gives the values for each case.
Compute: TypeAlias = Callable[[Job], list[Values]]


def _curves(values: Values) -> Array:
    return np.array([values.reduced, values.correction])


def probe_times(job: Job) -> Array:
    return np.asarray(job.ends[0] + PROBES * np.ptp(job.ends))


def node_times(job: Job, degree: int) -> Array:
    return chebyshev_points(job.ends[0], job.ends[-1], degree)


def curve_through(job: Job, values: Array) -> ChebyshevCurve:
    """Given values at the job's `node_times`."""
    return ChebyshevCurve(job.ends[0], job.ends[-1], values)


def _interpolated(job: Job, at_nodes: Values, at_probes: Values) -> Values:
    """At the job's own times."""
    count = len(at_nodes.reduced)
    curve = curve_through(job, _curves(at_nodes))
    unresolved = curve.unresolved(probe_times(job), _curves(at_probes))
    reduced, correction = curve(job.ends)
    errors = lebesgue_constant(count) * at_nodes.errors[at_nodes.error.argmax()]
    errors = errors + errors_of(interpolation=unresolved, round_off=4 * EPS * count)
    how = replace(at_nodes.how, interpolated_from=count)
    return Values(reduced, correction, np.tile(errors, (len(job.ends), 1)), how)


def first_degree(job: Job) -> int:
    """A small system has weight near its fastest frequency, and each replica adds to that."""
    bounds = job.dynamics.bounds
    span = float(np.ptp(job.ends))
    share = (0.28 if bounds.dim >= 32 else 0.4) * math.sqrt(job.replicas / 2)
    return math.ceil(20 + share * bounds.frequency * span + 3 * math.sqrt(bounds.damping * span))


def _is_dense(job: Job) -> bool:
    if _WORTHWHILE * first_degree(job) + len(PROBES) >= len(job.ends):
        return False
    return not forced([EVERY_TIME])


def _at_fewer_times(job: Job, times: Array) -> Job:
    return replace(job, ends=times, tol=job.tol / 2 / lebesgue_constant(len(job.ends)))


def nodes_and_probes(job: Job, degree: int) -> tuple[Array, IntArray, IntArray]:
    """All their times, sorted; then the places of the nodes among those, and of the probes."""
    wanted = [*node_times(job, degree), *probe_times(job)]
    times, places = np.unique(wanted, return_inverse=True)
    return times, places[: degree + 1], places[degree + 1 :]


def first_job(job: Job) -> Job:
    """The first that `at_every_time` computes, which is mostly the only one."""
    if not _is_dense(job):
        return job
    times, _, _ = nodes_and_probes(job, first_degree(job))
    return _at_fewer_times(job, times)


def at_every_time(job: Job, compute: Compute) -> list[Values]:
    """The job's values, from fewer times if it has many."""
    if not _is_dense(job):
        return compute(job)
    times, nodes, probes = nodes_and_probes(job, first_degree(job))
    first = compute(_at_fewer_times(job, times))
    at_nodes = [values[nodes] for values in first]
    at_probes = [values[probes] for values in first]
    while True:
        found = list(map(partial(_interpolated, job), at_nodes, at_probes))
        if max(values.error.max() for values in found) <= job.tol:
            return found
        count = len(at_nodes[0].reduced)
        from_nodes = lebesgue_constant(count) * max(values.error.max() for values in at_nodes)
        if from_nodes > 0.8 * job.tol or 2 * count * _WORTHWHILE > len(job.ends):
            return compute(job)
        between = compute(_at_fewer_times(job, node_times(job, 2 * count - 2)[1::2]))
        in_turn = np.insert(np.arange(count), np.arange(1, count), count + np.arange(count - 1))
        at_nodes = [Values.joined([*pair])[in_turn] for pair in zip(at_nodes, between, strict=True)]


def plan_interpolated(method: Method, fewest_replicas: int, job: Job) -> Plan[Run]:
    """The method's plan, at fewer times if the job has many."""
    if CONSTANT not in job.dynamics.properties or job.replicas < fewest_replicas or job.backward:
        return method.plan(job)
    if not _is_dense(job):
        return method.plan(job)

    def run(cases: list[Observables], advance: Advance) -> list[Values]:
        return at_every_time(job, lambda fewer: method.plan(fewer).run(cases, advance))

    return replace(method.plan(first_job(job)), run=run)


def interpolating(method: Method, fewest_replicas: int = 1) -> Method:
    """For a method in which, from so many replicas on, each output costs much."""
    return replace(method, plan=partial(plan_interpolated, method, fewest_replicas))
