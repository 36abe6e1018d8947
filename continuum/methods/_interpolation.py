"""A dense grid of times from the few that resolve it.

The values are found at Chebyshev points and expanded in Chebyshev polynomials. The last eighth of
the coefficients estimates what is unresolved. A weak, fast oscillation can alias and leave those
small, so the expansion must also predict the values at a few probes. The Lebesgue constant carries
the values' own errors to the times between.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.polynomial.chebyshev import chebval, chebvander

from otoccore.methods import Job, Method, Run
from otoccore.operators import Observables
from otoccore.runtime import EPS, Advance, Array, Plan, Values, errors_of, forced
from otoccore.time import CONSTANT

EVERY_TIME = "every time"  # for `forcing`
_SAFETY = 16.0
_PROBES = np.arange(1, 7) * (math.sqrt(5) - 1) / 2 % 1  # shares of the range, in no simple ratio
_WORTHWHILE = 1.3  # outputs for each node; the nodes need a tighter tolerance


def _nodes(ends: Array, degree: int) -> Array:
    share = np.sin(np.linspace(0, np.pi / 2, degree + 1)) ** 2
    return np.asarray(ends[0] * (1 - share) + ends[-1] * share)


def _curves(values: Values) -> Array:
    return np.array([values.reduced, values.correction])


def _expansion(at_nodes: Values, at_probes: Values) -> tuple[Array, float]:
    """The coefficients, with the axes (curve, degree); and what they may leave unresolved."""
    from scipy.fft import dct

    degree = len(at_nodes.reduced) - 1
    coefficients = dct(_curves(at_nodes)[:, ::-1], 1) / degree
    coefficients[:, [0, -1]] /= 2
    tail = abs(coefficients[:, -max(6, degree // 8) :]).sum()
    predicted = coefficients @ chebvander(2 * _PROBES - 1, degree).T
    surprise = abs(predicted - _curves(at_probes)).sum(axis=0).max()
    return coefficients, _SAFETY * float(max(tail, surprise))


def _lebesgue(job: Job) -> float:
    return 1 + 2 / np.pi * math.log(len(job.ends))


def _interpolated(job: Job, at_nodes: Values, at_probes: Values) -> Values:
    """At the job's own times."""
    count = len(at_nodes.reduced)
    coefficients, unresolved = _expansion(at_nodes, at_probes)
    reduced, correction = chebval(
        2 * (job.ends - job.ends[0]) / np.ptp(job.ends) - 1, coefficients.T
    )
    errors = _lebesgue(job) * at_nodes.errors[at_nodes.error.argmax()]
    errors = errors + errors_of(interpolation=unresolved, round_off=4 * EPS * count)
    how = replace(at_nodes.how, interpolated_from=count)
    return Values(reduced, correction, np.tile(errors, (len(job.ends), 1)), how)


def _first_degree(job: Job) -> int:
    """A small system has weight near its fastest frequency, and each replica adds to that."""
    bounds = job.dynamics.bounds
    span = float(np.ptp(job.ends))
    share = (0.28 if bounds.dim >= 32 else 0.4) * math.sqrt(job.replicas / 2)
    return math.ceil(20 + share * bounds.frequency * span + 3 * math.sqrt(bounds.damping * span))


def plan_interpolated(method: Method, fewest_replicas: int, job: Job) -> Plan[Run]:
    """The method's plan, at fewer times if the job has many."""
    if CONSTANT not in job.dynamics.properties or job.replicas < fewest_replicas:
        return method.plan(job)
    degree = _first_degree(job)
    if _WORTHWHILE * degree + len(_PROBES) >= len(job.ends) or forced([EVERY_TIME]):
        return method.plan(job)
    sharper = replace(job, tol=job.tol / 2 / _lebesgue(job))
    probe_times = job.ends[0] + _PROBES * np.ptp(job.ends)
    times, order = np.unique([*_nodes(job.ends, degree), *probe_times], return_inverse=True)
    plan = method.plan(replace(sharper, ends=times))

    def run(cases: list[Observables], advance: Advance) -> list[Values]:
        first = plan.run(cases, advance)
        at_nodes = [values[order[: degree + 1]] for values in first]
        at_probes = [values[order[degree + 1 :]] for values in first]
        while True:
            found = list(map(partial(_interpolated, job), at_nodes, at_probes))
            if max(values.error.max() for values in found) <= job.tol:
                return found
            count = len(at_nodes[0].reduced)
            from_nodes = _lebesgue(job) * max(values.error.max() for values in at_nodes)
            if from_nodes > 0.8 * job.tol or 2 * count * _WORTHWHILE > len(job.ends):
                return method.plan(job).run(cases, advance)
            # Twice the degree keeps the old nodes, with a new one between each two.
            new_times = _nodes(job.ends, 2 * count - 2)[1::2]
            between = method.plan(replace(sharper, ends=new_times)).run(cases, advance)
            in_turn = np.insert(np.arange(count), np.arange(1, count), count + np.arange(count - 1))
            at_nodes = [
                Values.joined([*pair])[in_turn] for pair in zip(at_nodes, between, strict=True)
            ]

    return replace(plan, run=run)


def interpolating(method: Method, fewest_replicas: int = 1) -> Method:
    """For a method in which, from so many replicas on, each output costs much."""
    return replace(method, plan=partial(plan_interpolated, method, fewest_replicas))
