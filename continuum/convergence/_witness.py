"""Confirming an engine that shares numerics with the formula, by one that does not."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from circuit.engines import ENGINES, CircuitOTOC, Cost, Job, run_job, survey_engines
from circuit.operators import Observable, Observables, hermitian_part

_SHORTEST = 16  # steps; fewer would test little
_LONG_ENOUGH = 96
_SHARP_ENOUGH = 1e-8  # the most round-off in the witness, so that a verdict cannot hide in it


class Witness(NamedTuple):
    engine: str | None
    note: str
    mismatch: bool = False


def literal_engine(job: Job, error: float) -> tuple[str, Cost] | None:
    """The fastest engine that is independent of the formula, fits, and is this accurate."""
    costs = [
        (name, cost)
        for name, cost in survey_engines(job).items()
        if ENGINES[name].independent and cost.fits and cost.error <= error
    ]
    return min(costs, key=lambda item: item[1].seconds, default=None)


def _stirred(observables: Observables) -> Observables:
    """Operators of the same kind, whose correction is not 0 in the first steps."""
    rng = np.random.default_rng(0)

    def stir(x: Observable, offset: float) -> Observable:
        noise = rng.standard_normal((observables.dim, 2 * observables.dim)).view(complex)
        noise = hermitian_part(noise) / (2 * math.sqrt(observables.dim))
        return Observable((x.matrix + noise + offset * np.eye(observables.dim)) / 2)

    a_side = tuple(stir(x, 0.0) for x in observables.a_side)
    return Observables(
        a_side, tuple(stir(x, 1.0) for x in observables.b_side), observables.replicas
    )


def confirm(
    job: Job, observables: Observables, rung: CircuitOTOC, seconds: float, progress: bool
) -> Witness:
    """Repeats the rung with a literal engine, or as much of its depth as `seconds` allow."""
    depth = job.depth
    while not ((found := literal_engine(job, _SHARP_ENOUGH)) and found[1].seconds <= seconds):
        if job.depth < 2 * _SHORTEST:
            return Witness(None, f"no literal engine can confirm {rung.engine} at this size")
        job = replace(job, steps=job.steps // 2)
    if job.depth < depth:  # a part of a rung needs only the length at which steps are skipped
        job = replace(job, steps=np.minimum(job.steps, max(_LONG_ENOUGH, job.depth // 4)))
    engine, where = found[0], f"the rung of {depth} steps"
    if job.depth < depth:
        observables, where = _stirred(observables), f"{job.depth} of the {depth} steps of a rung"
        rung = run_job(job, observables, job.steps[0], rung.engine, progress)
    literal = run_job(job, observables, job.steps[0], engine, progress)
    miss = max(float(abs(literal.full - rung.full)), float(abs(literal.reduced - rung.reduced)))
    if miss <= 2 * (literal.error + rung.error):
        return Witness(engine, f"it confirmed {rung.engine} on {where}")
    message = f"{rung.engine} differs from {engine} by {miss:.1e} on {where}"
    return Witness(None, f"{message}; this is a fault in otoclab, so please report it", True)
