"""The echo: H is reversed and the bath is not, so each pass through the circuit is a channel.

With 𝓔 for the map of the A's and 𝓔̃ for that of the B's, the passes nest about the middle:

    k = 2:  tr(ρ 𝓔(A 𝓔̃(B) C) D)            k = 3:  tr(ρ 𝓔(A₁ 𝓔̃(B₁ 𝓔(A₂) B₂) A₃) B₃)

The outermost map acts on the state instead, and so serves every output. So does the innermost one,
unless it is A's and the dynamics changes. With an imperfect reversal, 𝓔̃ comes from a second
dynamics.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple, TypeAlias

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


# The carriers of each map. All three maps share theirs, if the reversal is exact.
_ByMap: TypeAlias = dict[Map, _Carriers]


def _middle_is_shared(job: Job) -> bool:
    return job.replicas % 2 == 0 or job.timeline.uniform


def _shared_letters(job: Job, x: Observables) -> list[Letter]:
    """The middle letter if it is shared, and the last. They may be one, with one map."""
    middle = x.letters()[x.replicas - 1]
    which = x.map_of(x.replicas - 1)
    last = x.letters()[-1]
    coincide = middle is last and which is Map.B and UNITAL in job.dynamics.properties
    if (coincide and not job.backward) or not _middle_is_shared(job):
        return [(last, Map.STATE)]
    return [(middle, which), (last, Map.STATE)]


def _outermost(job: Job, x: Observables, packed: bool) -> Sandwich | PackedSandwich:
    """⟨A₁ X A_k Y⟩, for the passes X within and the state Y."""
    first, *_, last = (a.scaled for a in x.per_replica(x.a_side))
    uses = len(job.ends) * job.cases
    return PackedSandwich(first, uses) if packed else Sandwich(first, last, uses)


def _by_output(
    carrier: Carrier, letters: list[Letter], packed: bool
) -> Iterator[tuple[int, list[Array], Array]]:
    """(output, the letters there, their errors). The next may overwrite the letters."""
    for arrival in carrier.forwards(letters, packed):
        for row, output in enumerate(arrival.outputs.tolist()):
            yield output, [stack[row] for stack in arrival.stacks], arrival.errors[row]


def _shared_passes(
    job: Job, carriers: _ByMap, x: Observables, packed: bool
) -> Iterator[tuple[int, list[Array], Array]]:
    """`_by_output` for the `_shared_letters`, with the errors of the middle and the state."""
    letters = _shared_letters(job, x)
    if not job.backward or letters[0][1] is not Map.B:
        for output, found, errors in _by_output(carriers[Map.STATE].shared, letters, packed):
            yield output, found, 2 * errors
        return
    ways = (_by_output(carriers[which].shared, [(y, which)], packed) for y, which in letters)
    for (_, middle, in_middle), (output, state, in_state) in zip(*ways, strict=True):
        yield output, middle + state, in_middle + in_state


def _echoes(
    job: Job, carriers: _ByMap, cases: list[Observables], advance: Advance
) -> tuple[Array, Array]:
    """The echoes and their errors, by case and output. The cases must share their middle letter."""
    values = np.empty((len(cases), len(job.ends)), dtype=complex)
    errors = np.zeros((len(cases), len(job.ends), len(CAUSES)))

    def evolve(case: int, output: int, operator: Array, which: Map) -> Array:
        moved, added = carriers[which].single.to_output(operator, which, output)
        errors[case, output] += added
        return moved

    # Hermitian operators are evolved as the real matrices Re + Im. ⟨A X A Y⟩ can read that form.
    c_is_a = job.sides[0] == 1
    packed = job.replicas == 2 and job.hermitian and c_is_a
    outermost = [_outermost(job, x, packed) for x in cases]
    for output, letters, in_shared in _shared_passes(job, carriers, cases[0], packed):
        errors[:, output] += in_shared
        state = letters[-1] if packed else transposed(letters[-1])
        for case, x in enumerate(cases):
            one_pass = partial(evolve, case, output)
            if _middle_is_shared(job):
                middle = letters[0]
            else:
                middle = one_pass(x.letters()[x.replicas - 1].matrix, Map.A)
            values[case, output] = outermost[case](x.nested(middle, one_pass), state)
        advance(1 / len(job.ends))
    # If only one of the two ways decays, the errors of the other are still in the mean norm.
    ratios = [way.dynamics.bounds.norm_ratio for way in job.ways]
    return values, errors * (max(ratios) / min(ratios))


def _run(job: Job, carriers: _ByMap, cases: list[Observables], advance: Advance) -> list[Values]:
    """The whole echo is in the correction."""
    cases = [job.dynamics.in_own_basis(x) for x in cases]
    groups = [cases] if job.replicas % 2 == 0 else [[x] for x in cases]
    share = scaled(advance, 1 / len(groups))
    values, errors = zip(*(_echoes(job, carriers, group, share) for group in groups), strict=True)
    how = How(_NAME, carriers[Map.STATE].shared.forms)
    pairs = zip(np.vstack(values), np.vstack(errors), strict=True)
    return [Values(np.zeros_like(echo), echo, own, how) for echo, own in pairs]


def _plan_one_way(job: Job, share: float) -> Plan[_Carriers]:
    """For this share of the passes."""
    timeline = job.timeline
    shared = plan_evolution(job, Map.STATE, round(2 * share))
    work = shared.work * (1 if job.replicas % 2 == 0 else job.cases)

    single = Carrier(timeline, Reading(paths=1, outputs=1), shared.run.tol)
    single_passes = share * (job.replicas - (2 if _middle_is_shared(job) else 1))
    if single_passes:
        crossings = job.ends.sum() / (job.length or 1.0) * (timeline.last + 1)
        work += single.plan(single_passes * crossings * job.cases).work
    size = shared.bytes * (1.5 if single_passes else 1)
    carriers = _Carriers(shared.run, single)
    return Plan(_NAME, work, size, carriers, takes_every_step=shared.takes_every_step)


def _plan_alone(job: Job) -> Plan[Run]:
    ways = [_plan_one_way(way, 1 / len(job.ways)) for way in job.ways]
    there, back = ways[0].run, ways[-1].run
    run = partial(_run, job, {Map.A: there, Map.STATE: there, Map.B: back})
    one_side = product_work(job.dynamics.bounds.dim, 1, job.a_density)
    work = one_side * ((2 * job.replicas - 2) * len(job.ends) * job.cases)
    work = sum((way.work for way in ways), work)
    size = sum(way.bytes for way in ways)
    return Plan(_NAME, work, size, run, takes_every_step=ways[0].takes_every_step)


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
    if job.bath != "echo" or job.replicas == 1:
        return "bath='echo'"
    return OPEN if job.uncorrected else ""


ECHO = Method(name=_NAME, plan=_plan, lacks=_lacks, takes_a_way_back=True)
