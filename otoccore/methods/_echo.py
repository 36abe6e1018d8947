"""The echo: H is reversed and the bath is not, so each pass through the circuit is a channel.

With 𝓔 for the map of the A's and 𝓔̃ for that of the B's, the passes nest about the middle:

    k = 2:  tr(ρ 𝓔(A 𝓔̃(B) C) D)            k = 3:  tr(ρ 𝓔(A₁ 𝓔̃(B₁ 𝓔(A₂) B₂) A₃) B₃)

The outermost map acts on the state instead. It and the innermost one then serve every time.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from otoccore.evolution import PathMaker, Reading, plan_paths, sweep_together
from otoccore.methods._job import CONSTANT, OPEN, Job, Method, Run, case_by_case
from otoccore.methods._reduced import EVOLUTION, LAST_DIGITS, until_relaxed
from otoccore.operators import Observable, Observables, mean_product
from otoccore.runtime import ENTRY_BYTES, Advance, Array, Plan, Values, Work, product_work, scaled


def _plan_paths(job: Job[Any], length: float, paths: int, outputs: int) -> Plan[PathMaker]:
    packed = job.hermitian and paths == 2
    return plan_paths(job.dynamics.bounds, length, LAST_DIGITS, Reading(paths, outputs, packed))


def _run(job: Job[Any], reduced: Run, make: PathMaker, x: Observables, advance: Advance) -> Values:
    (plain,) = reduced([x], scaled(advance, 1 / 3))
    ends = job.ends
    x = job.dynamics.in_own_basis(x)
    maps = job.dynamics.maps
    middle = x.letters()[x.replicas - 1]
    last = x.letters()[-1]
    side = (x.replicas - 1) % 2
    paths = [make(middle, maps[side])]
    if middle is not last or maps[side] is not maps.state:
        paths.append(make(last, maps.state))
    full = np.empty(len(ends), dtype=complex)
    error = np.zeros(len(ends))

    def evolve(index: int, operator: Array, side: int) -> Array:
        end = ends[index : index + 1]
        path = _plan_paths(job, end[0], 1, 1).run(Observable(operator, 1.0), maps[side])
        moved = path.end(end[0])
        error[index] += path.truncation + path.rounding(end)[0]
        return moved

    for part, stacks in sweep_together(paths, ends):
        for index, inner, state in zip(range(len(ends))[part], stacks[0], stacks[-1], strict=True):
            full[index] = mean_product(x.nested(inner, partial(evolve, index)), state)
            advance(2 / 3 / len(ends))
    error += sum(path.truncation + path.rounding(ends) for path in (paths[0], paths[-1]))
    error = np.maximum(error, plain.error)
    return Values(plain.reduced, full - plain.reduced, error, f"echo, {paths[0].name}")


def _plan(job: Job[Any]) -> Plan[Run]:
    reduced = EVOLUTION.plan(replace(job, cases=1))
    outputs = len(job.ends)
    paths = _plan_paths(job, job.length, 2, outputs)
    inner = Work()
    if job.replicas > 2:
        inner = _plan_paths(job, float(job.ends.mean()), 1, 1).work * (job.replicas - 2)
    products = product_work(job.dynamics.bounds.dim, 2 * job.replicas - 2)
    work = reduced.work + until_relaxed(paths, job) + (inner + products) * outputs
    size = paths.bytes * (1 if job.replicas == 2 else 1.5) + ENTRY_BYTES * job.dynamics.entries
    run = case_by_case(partial(_run, job, reduced.run, paths.run))
    return Plan(f"echo, {paths.name}", work * job.cases, max(size, reduced.bytes), run)


ECHO = Method(
    name="echo",
    plan=_plan,
    needs=(OPEN, CONSTANT),
    lacks=lambda job: "" if job.bath == "echo" and job.replicas > 1 else "bath='echo'",
    costly_outputs=lambda job: job.replicas > 2,
)
