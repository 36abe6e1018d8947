"""A dense grid of times from the few that resolve it.

The values are found at Chebyshev points and expanded in Chebyshev polynomials. The last eighth of
the coefficients estimates what is unresolved. A weak, fast oscillation can alias and leave those
small, so the expansion must also predict the values at a few probes. The Lebesgue constant carries
the values' own errors to the times between.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.polynomial.chebyshev import chebval, chebvander

from otoccore.methods._job import Job, Method, Run
from otoccore.operators import Observables
from otoccore.runtime import EPS, Advance, Array, Plan, Values, forced

EVERY_TIME = "every time"  # for `forcing`
_SAFETY = 16.0
_PROBES = np.arange(1, 7) * (math.sqrt(5) - 1) / 2 % 1  # shares of the range, in no simple ratio
_WORTHWHILE = 1.3  # outputs for each node; the nodes need a tighter tolerance


def _nodes(ends: Array, degree: int) -> Array:
    share = np.sin(np.linspace(0, np.pi / 2, degree + 1)) ** 2
    return np.asarray(ends[0] * (1 - share) + ends[-1] * share)


def _expansion(found: Array, probed: Array) -> tuple[Array, Array]:
    """The coefficients, and each case's error. The axes are (case, part of `Values`, time)."""
    from scipy.fft import dct

    degree = found.shape[-1] - 1
    coefficients = dct(found[:, :2, ::-1], 1) / degree
    coefficients[..., [0, -1]] /= 2
    tail = abs(coefficients[..., -max(6, degree // 8) :]).sum(axis=(1, 2))
    surprise = abs(coefficients @ chebvander(2 * _PROBES - 1, degree).T - probed[:, :2])
    return coefficients, _SAFETY * np.maximum(tail, surprise.sum(axis=1).max(axis=1))


def plan_interpolated(method: Method, job: Job[Any]) -> Plan[Run]:
    """The method's plan, at fewer times if the job has many."""
    bounds = job.dynamics.bounds
    ends = job.ends
    span = float(np.ptp(job.ends))
    # A small system has weight near its fastest frequency, and each replica adds to that.
    share = (0.28 if bounds.dim >= 32 else 0.4) * math.sqrt(job.replicas / 2)
    degree = math.ceil(20 + share * bounds.frequency * span + 3 * math.sqrt(bounds.damping * span))
    worthwhile = method.costly_outputs(job) and _WORTHWHILE * degree + len(_PROBES) < len(ends)
    if bounds.discrete or not worthwhile or forced([EVERY_TIME]):
        return method.plan(job)
    lebesgue = 1 + 2 / np.pi * math.log(len(ends))
    sharper = replace(job, tol=job.tol / 2 / lebesgue)
    times = [*_nodes(ends, degree), *(ends[0] + _PROBES * span)]
    first, order = np.unique(times, return_inverse=True)
    plan = method.plan(replace(sharper, ends=first))

    def run(cases: list[Observables], advance: Advance) -> list[Values]:
        values = plan.run(cases, advance)
        found, probed = np.split(np.array([x[:3] for x in values])[..., order], [degree + 1], -1)
        while True:
            count = found.shape[-1]
            own = lebesgue * found[:, 2].real.max(axis=1)
            coefficients, unresolved = _expansion(found, probed)
            if (own + unresolved).max() <= job.tol:
                break
            if own.max() > 0.8 * job.tol or 2 * count * _WORTHWHILE > len(ends):
                return method.plan(job).run(cases, advance)
            more = method.plan(replace(sharper, ends=_nodes(ends, 2 * count - 2)[1::2]))
            between = np.array([x[:3] for x in more.run(cases, advance)])
            found = np.insert(found, np.arange(1, count), between, axis=-1)
        curves = chebval(2 * (ends - ends[0]) / span - 1, coefficients.transpose(2, 0, 1))
        errors = np.outer(own + unresolved + 4 * EPS * count, np.ones(len(ends)))
        name = f"{values[0].method}, interpolated from {count} times"
        return [Values(x[0], x[1], error, name) for x, error in zip(curves, errors, strict=True)]

    return replace(plan, run=run)
