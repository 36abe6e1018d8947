"""Correlators that need only evolved operators: closed systems, one replica, the reduced OTOC."""

from collections.abc import Callable
from typing import Any

import numpy as np

from otoccore.evolution import (
    OperatorPath,
    PathMaker,
    Reading,
    SquaredPath,
    UnitaryPath,
    plan_paths,
    sweep_together,
    unitary_bytes,
)
from otoccore.methods._job import CLOSED, CONSTANT, Job, Method, Run, case_by_case
from otoccore.operators import Observable, Observables, alternating_mean
from otoccore.runtime import (
    ENTRY_BYTES,
    Advance,
    Array,
    Plan,
    Values,
    Work,
    product_work,
    silent,
)

LAST_DIGITS = 1e-14


def reduced_values(
    a_side: list[OperatorPath], observables: Observables, ends: Array, advance: Advance = silent
) -> Array:
    """⟨A₁(t) B₁ … A_k(t) B_k⟩, with each A evolved on its own."""
    values = np.empty(len(ends), dtype=complex)
    b_side = [x.scaled for x in observables.b_side]
    for part, stacks in sweep_together(a_side, ends):
        values[part] = alternating_mean(stacks, b_side, observables.replicas)
        advance(len(stacks[0]) / len(ends))
    return values


def plan_evolution(job: Job[Any]) -> Plan[Callable[[Observable], OperatorPath]]:
    """How to follow each A to the last digits. It must be in the dynamics' own basis."""
    dynamics = job.dynamics
    dim = job.dynamics.bounds.dim
    outputs = len(job.ends)
    if CLOSED in dynamics.properties:
        return Plan(
            UnitaryPath.name,
            product_work(dim, 6 + 2 * outputs),
            unitary_bytes(dim, outputs) * max(1, job.operators / 4),
            lambda x: UnitaryPath(x, *dynamics.rotation),
        )
    reading = Reading(job.sides[0], outputs, job.hermitian)
    paths = plan_paths(dynamics.bounds, job.length, LAST_DIGITS, reading)
    return Plan(
        paths.name,
        until_relaxed(paths, job),
        paths.bytes + ENTRY_BYTES * dynamics.entries,
        lambda x: paths.run(x, dynamics.maps.a),
    )


def until_relaxed(paths: Plan[PathMaker], job: Job[Any]) -> Work:
    """A series stops once its operator has relaxed. Squaring does not."""
    share = min(1.0, job.active / (job.length or 1.0))
    return paths.work * (1.0 if paths.name == SquaredPath.name else share)


def _plan(job: Job[Any]) -> Plan[Run]:
    paths = plan_evolution(job)
    k = job.replicas

    def run(x: Observables, advance: Advance) -> Values:
        x = job.dynamics.in_own_basis(x)
        a_side = [paths.run(a) for a in x.a_side]
        values = reduced_values(a_side, x, job.ends, advance)
        error = k * np.max([path.truncation + path.rounding(job.ends) for path in a_side], axis=0)
        return Values(values, np.zeros_like(values), error, f"evolution, {a_side[0].name}")

    work = paths.work + product_work(job.dynamics.bounds.dim, (k - 1) * len(job.ends))
    return Plan(f"evolution, {paths.name}", work * job.cases, paths.bytes, case_by_case(run))


def _lacks(job: Job[Any]) -> str:
    uncorrected = CLOSED in job.dynamics.properties or job.replicas == 1 or job.bath == "reduced"
    return "" if uncorrected else "a correlator that has no correction"


EVOLUTION = Method(name="evolution", plan=_plan, needs=(CONSTANT,), lacks=_lacks)
