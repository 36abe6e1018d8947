"""The list of engines, and the choice among them."""

from __future__ import annotations

import math
from typing import Any

from numpy.typing import ArrayLike

from circuit._gate import Gate
from circuit.engines._deep import DEEP
from circuit.engines._dense import DENSE
from circuit.engines._estimate import Cost, Estimate
from circuit.engines._factored import FACTORED
from circuit.engines._protocol import Job, make_job
from circuit.engines._tensor import TENSOR
from circuit.runtime import (
    DAY,
    MAX_DAYS,
    ON_STATES,
    Bath,
    TooLargeError,
    as_replicas,
    choice,
    memory_limit,
    show_bytes,
    show_seconds,
)

ENGINES = {engine.name: engine for engine in (DENSE, TENSOR, FACTORED, DEEP)}


def _cost(engine: str, job: Job) -> Cost:
    try:
        work, size, error, note = ENGINES[engine].forecast(job)
    except TooLargeError as reason:
        return Cost(math.inf, math.inf, math.inf, 0.0, False, f"cannot run: {reason}")
    endless = work.seconds > MAX_DAYS * DAY
    if too_big := size > memory_limit():
        note = f"needs {show_bytes(size)} of memory"
    elif endless:
        note = f"needs about {show_seconds(work.seconds)}"
    return Cost(work.flops, size, work.seconds, float(error), not (too_big or endless), note)


def _may_start(engine: str, job: Job, cost: Cost) -> bool:
    return cost.fits or (ENGINES[engine].times_itself(job) and cost.bytes <= memory_limit())


def survey_engines(job: Job) -> Estimate:
    costs = {name: _cost(name, job) for name in ENGINES if not ENGINES[name].lacks(job)}
    fitting = {name: cost for name, cost in costs.items() if cost.fits}
    suited = {name: cost for name, cost in fitting.items() if not cost.note} or fitting
    least = min((cost.error for cost in suited.values()), default=0.0)
    # Where no engine meets the tolerance, take the fastest of those that come close to the best.
    allowed = job.tol if least <= job.tol else 10 * least
    accurate = [name for name, cost in suited.items() if cost.error <= allowed]
    best = min(accurate, key=lambda name: costs[name].seconds, default=None)
    settings = {"depth": job.depth, "replicas": job.replicas, "bath": job.bath, "tol": job.tol}
    return Estimate(costs, best, inputs={"dim": job.gate.dim, **settings})


def select(job: Job, engine: str) -> tuple[str, Cost]:
    """The engine to run and its cost, or an error that says why it cannot run and what can."""
    if choice("engine", engine, ["auto", *ENGINES]) != "auto":
        if lacking := ENGINES[engine].lacks(job):
            raise ValueError(
                f"the {engine} engine needs {lacking}, got bath={job.bath!r}; use engine='auto'"
            )
        if _may_start(engine, job, cost := _cost(engine, job)):
            return engine, cost
    survey = survey_engines(job)
    if engine == "auto":
        if survey.best:
            return survey.best, survey[survey.best]
        for name, cost in survey.items():
            if _may_start(name, job, cost):
                return name, cost
        engine = min(survey, key=lambda name: survey[name].bytes)
    fitting = [f"{name!r} ({show_bytes(c.bytes)})" for name, c in survey.items() if c.fits]
    if fitting:
        advice = "engines that would fit: " + ", ".join(fitting)
    elif len(survey) < len(ENGINES):
        advice = "no engine fits: use a smaller system, or the infinite bath"
    else:
        advice = "no engine fits: use a smaller system"
    raise TooLargeError(
        f"the {engine} engine {survey[engine].note}; the limits are {show_bytes(memory_limit())} "
        f"(OTOCLAB_MEMORY_GB sets it) and {MAX_DAYS} days; {advice}; or {ON_STATES}"
    )


def estimate(
    gate: Gate,
    steps: ArrayLike,
    *,
    c: Any = None,
    d: Any = None,
    replicas: int = 2,
    bath: Bath = "infinite",
    tol: float = 1e-10,
    state: Any = None,
) -> Estimate:
    """What each engine would need for that `otoc` call, without running it.

    Args:
        gate, steps, replicas, bath, tol: as in `otoc`.
        c, d, state: only whether they are given matters.

    Returns:
        An `Estimate`. Its seconds are for a fixed reference machine with two cores.

    >>> model = circuit.Model(circuit.pauli("X[i]", 8), [circuit.pauli("Z8", 8)])
    >>> circuit.estimate(model.gate(dt=1e-6), steps=10**6).best
    'deep'
    """
    operators = (
        2 + (c is not None) + (d is not None if state is None else as_replicas(replicas) - 1)
    )
    return survey_engines(make_job(gate, steps, replicas, bath, tol, operators))
