"""The echo: H is reversed and the bath is not, so each pass through the circuit is a channel.

With 𝓔 for the map of the A's and 𝓔̃ for that of the B's, the passes nest about the middle:

    k = 2:  tr(ρ 𝓔(A 𝓔̃(B) C) D)            k = 3:  tr(ρ 𝓔(A₁ 𝓔̃(B₁ 𝓔(A₂) B₂) A₃) B₃)

The outermost map acts on the state instead, and so serves every output. So does the innermost one,
unless it is A's and the dynamics changes.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from otoccore.evolution import Reading
from otoccore.kernels import PackedSandwich, Sandwich
from otoccore.methods._job import Job, Method, Run
from otoccore.methods._reduced import EVOLUTION, plan_evolution
from otoccore.operators import Map, Observables, transposed
from otoccore.runtime import CAUSES, Advance, Array, How, Plan, Values, product_work, scaled
from otoccore.time import OPEN, UNITAL, Carrier, Letter

_NAME = "echo"


class _Carriers(NamedTuple):
    shared: Carrier  # for the passes that serve every output
    single: Carrier  # for the others


def _middle_is_shared(job: Job) -> bool:
    return job.replicas % 2 == 0 or job.timeline.uniform


def _shared_letters(job: Job, x: Observables) -> list[Letter]:
    """The middle letter if it is shared, and the last. They may be one, with one map."""
    middle = x.letters()[x.replicas - 1]
    which = x.map_of(x.replicas - 1)
    last = x.letters()[-1]
    coincide = middle is last and which is Map.B and UNITAL in job.dynamics.properties
    if coincide or not _middle_is_shared(job):
        return [(last, Map.STATE)]
    return [(middle, which), (last, Map.STATE)]


def _outermost(job: Job, x: Observables, packed: bool) -> Sandwich | PackedSandwich:
    """⟨A₁ X A_k Y⟩, for the passes X within and the state Y."""
    first, *_, last = (a.scaled for a in x.per_replica(x.a_side))
    uses = len(job.ends) * job.cases
    return PackedSandwich(first, uses) if packed else Sandwich(first, last, uses)


def _echoes(
    job: Job, carriers: _Carriers, cases: list[Observables], advance: Advance
) -> tuple[Array, Array]:
    """The echoes and their errors, by case and output. The cases must share their middle letter."""
    values = np.empty((len(cases), len(job.ends)), dtype=complex)
    errors = np.zeros((len(cases), len(job.ends), len(CAUSES)))

    def evolve(case: int, output: int, operator: Array, which: Map) -> Array:
        moved, added = carriers.single.to_output(operator, which, output)
        errors[case, output] += added
        return moved

    # Hermitian operators are evolved as the real matrices Re + Im. ⟨A X A Y⟩ can read that form.
    c_is_a = job.sides[0] == 1
    packed = job.replicas == 2 and job.hermitian and c_is_a
    outermost = [_outermost(job, x, packed) for x in cases]
    for arrival in carriers.shared.forwards(_shared_letters(job, cases[0]), packed):
        errors[:, arrival.outputs] += 2 * arrival.errors  # for the middle letter and for the state
        for row, output in enumerate(arrival.outputs):
            state = arrival.stacks[-1][row]
            state = state if packed else transposed(state)
            for case, x in enumerate(cases):
                one_pass = partial(evolve, case, output)
                if _middle_is_shared(job):
                    middle = arrival.stacks[0][row]
                else:
                    middle = one_pass(x.letters()[x.replicas - 1].matrix, Map.A)
                values[case, output] = outermost[case](x.nested(middle, one_pass), state)
            advance(1 / len(job.ends))
    return values, errors


def _run(job: Job, carriers: _Carriers, cases: list[Observables], advance: Advance) -> list[Values]:
    """The whole echo is in the correction."""
    cases = [job.dynamics.in_own_basis(x) for x in cases]
    groups = [cases] if job.replicas % 2 == 0 else [[x] for x in cases]
    share = scaled(advance, 1 / len(groups))
    values, errors = zip(*(_echoes(job, carriers, group, share) for group in groups), strict=True)
    how = How(_NAME, carriers.shared.forms)
    pairs = zip(np.vstack(values), np.vstack(errors), strict=True)
    return [Values(np.zeros_like(echo), echo, own, how) for echo, own in pairs]


def _plan_alone(job: Job) -> Plan[Run]:
    timeline = job.timeline
    shared = plan_evolution(job, Map.STATE, 2)
    work = shared.work * (1 if job.replicas % 2 == 0 else job.cases)

    single = Carrier(timeline, Reading(paths=1, outputs=1), shared.run.tol)
    single_passes = job.replicas - (2 if _middle_is_shared(job) else 1)
    if single_passes:
        crossings = job.ends.sum() / (job.length or 1.0) * (timeline.last + 1)
        work += single.plan(single_passes * crossings * job.cases).work

    one_side = product_work(job.dynamics.bounds.dim, 1, job.a_density)
    work += one_side * ((2 * job.replicas - 2) * len(job.ends) * job.cases)
    size = shared.bytes * (1.5 if single_passes else 1)
    run = partial(_run, job, _Carriers(shared.run, single))
    return Plan(_NAME, work, size, run, takes_every_step=shared.takes_every_step)


def _plan(job: Job) -> Plan[Run]:
    echo = _plan_alone(job)
    return _with_reduced(echo, EVOLUTION.plan(job)) if job.wants_reduced else echo


def _with_reduced(echo: Plan[Run], reduced: Plan[Run]) -> Plan[Run]:
    """The reduced OTOC is a job of its own, with an evolution for each case."""

    def run(cases: list[Observables], advance: Advance) -> list[Values]:
        half = scaled(advance, 0.5)
        pairs = zip(reduced.run(cases, half), echo.run(cases, half), strict=True)
        return [
            Values(x.reduced, own.full - x.reduced, np.maximum(own.errors, x.errors), own.how)
            for x, own in pairs
        ]

    size = max(reduced.bytes, echo.bytes)
    return replace(reduced, name=echo.name, work=reduced.work + echo.work, bytes=size, run=run)


def _lacks(job: Job) -> str:
    return "" if job.bath == "echo" and job.replicas > 1 else "bath='echo'"


ECHO = Method(name=_NAME, plan=_plan, needs=(OPEN,), lacks=_lacks)
