"""Correlators that need only evolved operators: closed systems, one replica, the reduced OTOC."""

from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np

from otoccore.evolution import OperatorPath, SquaredPath, UnitaryPath, sweep_together
from otoccore.methods._job import Job, Method, Run, case_by_case
from otoccore.operators import Map, Observables, alternating_mean
from otoccore.runtime import CAUSES, ENTRY_BYTES, Advance, Array, How, Plan, Values, product_work
from otoccore.time import CLOSED, LAST_DIGITS, Carrier

_NAME = "evolution"
_SHARE_FOR_A_PATH = 1e-4  # of the tolerance; each digit costs only a few terms of a series

Task = TypeVar("Task")


def reduced_values(a_side: list[OperatorPath], x: Observables, positions: Array) -> Array:
    """⟨A₁(t) B₁ … A_k(t) B_k⟩ at these positions of the paths."""
    values = np.empty(len(positions), dtype=complex)
    b_side = [b.scaled for b in x.b_side]
    for part, stacks in sweep_together(a_side, positions):
        values[part] = alternating_mean(stacks, b_side, x.replicas)
    return values


def until_relaxed(paths: Plan[Task], job: Job) -> Plan[Task]:
    """A series stops once its operator has relaxed. Squaring does not."""
    if paths.name == SquaredPath.name or job.active >= job.length:
        return paths
    return replace(paths, work=paths.work * (job.active / job.length))


def plan_evolution(job: Job, which: Map, paths: int) -> Plan[Carrier]:
    """How to carry so many operators to the job's outputs."""
    tol = max(LAST_DIGITS, _SHARE_FOR_A_PATH * job.tol)
    carrier = Carrier.for_outputs(job.timeline, paths, job.hermitian, tol)
    plan = until_relaxed(carrier.plan(job.timeline.crossings(which.forwards)), job)
    if plan.name == UnitaryPath.name:
        return replace(plan, work=plan.work + product_work(job.dynamics.bounds.dim, 4))
    return replace(plan, bytes=plan.bytes + ENTRY_BYTES * job.dynamics.entries)


def _moves_b(job: Job) -> bool:
    """With one replica, or without jumps, the B's can move in place of the A's."""
    if job.replicas > 1 and CLOSED not in job.dynamics.properties:
        return False
    a_count, b_count = job.sides
    return not job.timeline.uniform or b_count < a_count * job.cases


def _values(values: Array, errors: Array, carrier: Carrier, k: int) -> Values:
    return Values(values, np.zeros_like(values), k * errors, How(_NAME, carrier.forms))


def _by_moving_a(job: Job, carrier: Carrier, x: Observables, advance: Advance) -> Values:
    x = job.dynamics.in_own_basis(x)
    b_side = [b.scaled for b in x.b_side]
    values = np.empty(len(job.ends), dtype=complex)
    errors = np.empty((len(job.ends), len(CAUSES)))
    for arrival in carrier.to_outputs(x.a_with_maps()):
        values[arrival.outputs] = alternating_mean(arrival.stacks, b_side, job.replicas)
        errors[arrival.outputs] = arrival.errors
        advance(len(arrival.outputs) / len(values))
    return _values(values, errors, carrier, job.replicas)


def _by_moving_b(
    job: Job, carrier: Carrier, cases: list[Observables], advance: Advance
) -> list[Values]:
    """One evolution serves all the cases. The trace is read as ⟨B₁ A₂ … B_k A₁⟩."""
    cases = [job.dynamics.in_own_basis(x) for x in cases]
    a_sides = [[a.scaled for a in x.a_side[1:] + x.a_side[:1]] for x in cases]
    values = np.empty((len(cases), len(job.ends)), dtype=complex)
    errors = np.empty((len(job.ends), len(CAUSES)))
    for arrival in carrier.to_outputs(cases[0].b_with_maps()):
        for row, a_side in zip(values, a_sides, strict=True):
            row[arrival.outputs] = alternating_mean(arrival.stacks, a_side, job.replicas)
        errors[arrival.outputs] = arrival.errors
        advance(len(arrival.outputs) / len(job.ends))
    return [_values(row, errors, carrier, job.replicas) for row in values]


def _plan(job: Job) -> Plan[Run]:
    a_count, b_count = job.sides
    run: Run
    if _moves_b(job):
        paths = plan_evolution(job, Map.STATE, b_count)
        work = paths.work
        run = partial(_by_moving_b, job, paths.run)
    else:
        paths = plan_evolution(job, Map.A, a_count)
        work = paths.work * job.cases
        run = case_by_case(partial(_by_moving_a, job, paths.run))
    products = (job.replicas - 1) * len(job.ends) * job.cases
    work += product_work(job.dynamics.bounds.dim, products)
    return Plan(_NAME, work, paths.bytes, run, takes_every_step=paths.takes_every_step)


def _lacks(job: Job) -> str:
    return "" if job.uncorrected else "a correlator that has no correction"


EVOLUTION = Method(name=_NAME, plan=_plan, lacks=_lacks)
