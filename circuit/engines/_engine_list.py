"""The list of engines, and the choice among them."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from circuit._gate import Gate, as_gate
from circuit.engines._deep import DEEP
from circuit.engines._dense import DENSE
from circuit.engines._engine import Engine, bath_for
from circuit.engines._estimate import Cost, Estimate
from circuit.engines._factored import FACTORED
from circuit.engines._gate_dynamics import GateDynamics
from circuit.engines._tensor import TENSOR
from otoccore.methods import EXACT_REVERSAL, Job, Run, plan_blocks
from otoccore.operators import Blocks, Observables
from otoccore.runtime import (
    MAX_DAYS,
    Bath,
    OperatorLike,
    Plan,
    TooLargeError,
    Work,
    advice_for,
    as_replicas,
    as_steps,
    choice,
    choose,
    memory_limit,
    real,
    show_bytes,
)
from otoccore.time import CONSTANT

ENGINES = {engine.name: engine for engine in (DENSE, TENSOR, FACTORED, DEEP)}


def _plan(engine: Engine, job: Job) -> Plan[Run]:
    try:
        return plan_blocks(lambda own, _: engine.plan(own), job, (), engine.replicated)
    except TooLargeError as reason:
        return Plan(
            engine.name, Work(math.inf), math.inf, lambda *_: [], 0.0, f"cannot run: {reason}"
        )


def engine_plans(job: Job, engines: Iterable[Engine] = ENGINES.values()) -> list[Plan[Run]]:
    return [_plan(engine, job) for engine in engines if not engine.missing(job)]


def _note(plan: Plan[Run]) -> str:
    return plan.unsuited if math.isinf(plan.bytes) else plan.obstacle or plan.unsuited


def select(job: Job, engine: str) -> Plan[Run]:
    """The plan to run, or an error that says why it cannot run and what can."""
    if choice("engine", engine, ["auto", *ENGINES]) == "auto":
        plan = choose(engine_plans(job), job.tol)
    elif missing := ENGINES[engine].missing(job):
        bath = "scrambling" if job.bath == "infinite" else job.bath
        got = "" if missing in (CONSTANT, EXACT_REVERSAL) else f", got bath={bath!r}"
        raise ValueError(f"the {engine} engine needs {missing}{got}; use engine='auto'")
    else:
        plan = _plan(ENGINES[engine], job)
    may_relax = ENGINES[plan.name].sees_relaxation and job.replicas <= 2
    if not plan.obstacle or (may_relax and plan.bytes <= memory_limit()):
        return plan
    plans = engine_plans(job)
    if fitting := [f"{x.name!r} ({show_bytes(x.bytes)})" for x in plans if not x.obstacle]:
        advice = "engines that would fit: " + ", ".join(fitting)
    else:
        advice = f"no engine fits: {advice_for(job.bath, job.several_baths)}"
    raise TooLargeError(
        f"the {plan.name} engine {_note(plan)}; the limits are {show_bytes(memory_limit())} "
        f"(OTOCLAB_MEMORY_GB sets it) and {MAX_DAYS} days; {advice}"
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
    a: OperatorLike | None = None,
    b: OperatorLike | None = None,
) -> Estimate:
    """What each engine would need for that `otoc` call, without running it.

    Args:
        gate, steps, replicas, bath, tol: as in `otoc`.
        c, d, state: without `a` and `b`, only whether they are given matters.
        a, b: with these, the forecast knows of the blocks of a conserved charge.

    Returns:
        An `Estimate`. Its seconds are for a fixed reference machine with two cores.

    >>> model = circuit.Model(circuit.pauli("X[i]", 8), [circuit.pauli("Z8", 8)])
    >>> circuit.estimate(model.gate(dt=1e-6), steps=10**6).best
    'deep'
    """
    k = as_replicas(replicas)
    tol = real("tol", tol, positive=True)
    last_apart = state is not None or not as_gate(gate).unital
    a_letters = 1 if c is None else 2
    b_letters = 1 if d is None else 2
    sides = a_letters, k if last_apart else b_letters
    ends = np.unique(as_steps(steps)).astype(float)
    job = Job(GateDynamics(as_gate(gate)), ends, k, bath_for(gate, bath), tol, sides, c is None)
    if a is not None or b is not None:
        x = Observables.check(gate, a, b, c, d, k)
        x = x.before_state(state, gate) or x.in_state(state, gate)
        job = replace(job, blocks=Blocks.of(gate.pattern(), [x]))
    plans = engine_plans(job)
    best = choose(plans, tol)
    return Estimate(
        {
            x.name: Cost(x.work.flops, x.bytes, x.seconds, float(x.error), not x.obstacle, _note(x))
            for x in plans
        },
        None if best.obstacle else best.name,
        inputs={"dim": gate.dim, "depth": job.depth, "replicas": k, "bath": job.bath, "tol": tol},
    )
