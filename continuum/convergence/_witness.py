"""Confirming an engine that shares numerics with the formula, by one that does not."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from circuit.engines import (
    ENGINES,
    CircuitOTOC,
    GateJob,
    engine_plans,
    one_depth,
    select,
)
from circuit.methods import Run
from circuit.operators import Observable, Observables, hermitian_part
from circuit.runtime import Plan, choose

_SHORTEST = 16  # steps; fewer would test little
_LONG_ENOUGH = 96
_SHARP_ENOUGH = 1e-8  # the most round-off in the witness, so that a verdict cannot hide in it


class Witness(NamedTuple):
    engine: str | None
    note: str
    mismatch: bool = False


def literal_plan(job: GateJob, error: float) -> Plan[Run] | None:
    """The fastest engine that is independent of the formula, fits, and is this accurate."""
    plans = engine_plans(job, [engine for engine in ENGINES.values() if engine.independent])
    usable = [plan for plan in plans if not plan.obstacle and plan.error <= error]
    return choose(usable) if usable else None


def _perturbed(observables: Observables) -> Observables:
    """Operators of the same kind, whose correction is not 0 in the first steps."""
    rng = np.random.default_rng(0)

    def perturb(x: Observable, offset: float) -> Observable:
        noise = rng.standard_normal((observables.dim, 2 * observables.dim)).view(complex)
        noise = hermitian_part(noise) / (2 * math.sqrt(observables.dim))
        return Observable((x.matrix + noise + offset * np.eye(observables.dim)) / 2)

    # An operator that stands in several places stays one operator.
    b_side = {id(x): perturb(x, 1.0) for x in observables.b_side}
    return Observables(
        tuple(perturb(x, 0.0) for x in observables.a_side),
        tuple(b_side[id(x)] for x in observables.b_side),
        observables.replicas,
    )


def confirm(
    job: GateJob, observables: Observables, rung: CircuitOTOC, seconds: float, progress: bool
) -> Witness:
    """Repeats the rung with a literal engine, or as much of its depth as `seconds` allow."""
    depth = job.depth
    while not ((found := literal_plan(job, _SHARP_ENOUGH)) and found.seconds <= seconds):
        if job.depth < 2 * _SHORTEST:
            return Witness(None, f"no literal engine can confirm {rung.engine} at this size")
        job = replace(job, ends=job.ends // 2)
    if job.depth < depth:  # a part of a rung needs only the length at which steps are skipped
        job = replace(job, ends=np.minimum(job.ends, max(_LONG_ENOUGH, job.depth // 4)))
    engine, where = found.name, f"the rung of {depth} steps"
    if job.depth < depth:
        observables, where = _perturbed(observables), f"{job.depth} of the {depth} steps of a rung"
        rung = one_depth(job, select(job, rung.engine), observables, progress)
    literal = one_depth(job, select(job, engine), observables, progress)
    miss = max(float(abs(literal.full - rung.full)), float(abs(literal.reduced - rung.reduced)))
    if miss <= 2 * (literal.error + rung.error):
        return Witness(engine, f"it confirmed {rung.engine} on {where}")
    message = f"{rung.engine} differs from {engine} by {miss:.1e} on {where}"
    return Witness(None, f"{message}; this is a fault in otoclab, so please report it", True)
