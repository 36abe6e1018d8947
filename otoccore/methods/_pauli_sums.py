"""Correlators of gates and local noise that never leave the operators' coefficients.

With B, D and A for the evolved operators, and b, d, a and c for those that were given:

    one replica:                    ⟨a D⟩
    the echo, or a closed system:   ⟨a B c D⟩
    the reduced OTOC:               ⟨b C d A⟩

The last two are sums over Pauli strings, if the two operators that stay still are one such string.
So one evolution gives the echo at every site and time.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from otoccore.local import Coefficients, PauliString, passes_work, sandwich_means
from otoccore.methods._echo import with_reduced
from otoccore.methods._job import Job, Method, Run, case_by_case, side_as_string
from otoccore.methods._reduced import EVOLUTION
from otoccore.operators import Observable, Observables
from otoccore.runtime import Advance, Array, How, Plan, Values, choose
from otoccore.time import CLOSED, LOCAL, LocalCarrier, convoy_rows

_NAME = "Pauli sums"


def _string(side: tuple[Observable, ...], carrier: LocalCarrier) -> PauliString:
    string = side_as_string(side, carrier.dims)
    assert string is not None
    return string


def _values(job: Job, values: Array, errors: Array) -> Values:
    """An echo is all in the correction."""
    nothing = np.zeros_like(values)
    parts = (values, nothing) if job.uncorrected else (nothing, values)
    return Values(*parts, job.replicas * errors, How(_NAME))


def _by_moving_b(job: Job, cases: list[Observables], advance: Advance) -> list[Values]:
    carrier = LocalCarrier(job.timeline)
    starts = [(carrier.start(b), which) for b, which in cases[0].b_with_maps()]
    errors = carrier.errors(max(start.size for start, _ in starts))
    paths = [carrier.forwards(*start) for start in starts]
    values = np.empty((len(cases), len(job.ends)), dtype=complex)

    if job.replicas == 1:
        a_side = [carrier.start(x.a_side[0]) for x in cases]
        for output, b in paths[0]:
            values[:, output] = [sandwich_means([()], a, b)[0] for a in a_side]
            advance(1 / len(job.ends))
    else:
        factors, words = zip(*(_string(x.a_side, carrier) for x in cases), strict=True)
        for output, b, d in _in_step(paths):
            values[:, output] = sandwich_means(words, b, d) * factors
            advance(1 / len(job.ends))
    return [_values(job, row, errors) for row in values]


def _in_step(
    paths: list[Iterator[tuple[int, Coefficients]]],
) -> Iterator[tuple[int, Coefficients, Coefficients]]:
    """Each output, with the first operator and the last. They may be one."""
    for arrivals in zip(*paths, strict=True):
        output, first = arrivals[0]
        yield output, first, arrivals[-1][1]


def _by_moving_a(job: Job, x: Observables, advance: Advance) -> Values:
    carrier = LocalCarrier(job.timeline)
    factor, word = _string(x.b_side, carrier)
    values = np.empty(len(job.ends), dtype=complex)
    for output, a, c in _in_step([carrier.backwards(carrier.start(y)) for y in x.a_side]):
        values[output] = factor * sandwich_means([word], c, a)[0]
        advance(1 / len(job.ends))
    return _values(job, values, carrier.errors(1.0))


def _moves_b(job: Job) -> bool:
    a_is_a_string, _ = job.strings
    is_an_echo = job.bath == "echo" or CLOSED in job.dynamics.properties
    return job.replicas == 1 or (job.replicas == 2 and a_is_a_string and is_an_echo)


def _plan_alone(job: Job) -> Plan[Run]:
    forwards = _moves_b(job)
    dim = job.dynamics.bounds.dim
    planes = job.sides[1 if forwards else 0] * (1 if job.hermitian else 2)
    evolutions = 1 if forwards else job.cases
    carrier = LocalCarrier(job.timeline)
    work = carrier.work(planes, job.timeline.crossings(forwards))
    if not forwards:
        work = carrier.with_shared_calls(work)
    work += passes_work(dim, planes, len(job.ends) + 8)
    # One more plane is held while an operator is converted, or grows. So is each A that stays.
    held = planes * (1 if forwards else 2) + 1.25
    if not forwards and (rows := convoy_rows(job.timeline, carrier.dims)) > 1:
        held += 3 * planes * rows  # a stack is copied twice as it takes in a row
    run = partial(_by_moving_b, job) if forwards else case_by_case(partial(_by_moving_a, job))
    return Plan(_NAME, work * evolutions, 8.0 * dim**2 * held, run)


def _plan(job: Job) -> Plan[Run]:
    plan = _plan_alone(job)
    if job.uncorrected or not job.wants_reduced:
        return plan
    reduced = replace(job, bath="reduced")
    plans = [
        method.plan(reduced) for method in (PAULI_SUMS, EVOLUTION) if not method.missing(reduced)
    ]
    return with_reduced(plan, choose(plans))


def _lacks(job: Job) -> str:
    _, b_is_a_string = job.strings
    if _moves_b(job) or (job.uncorrected and b_is_a_string):
        return ""
    return "an echo in which A is a Pauli string, or a reduced OTOC in which B is one"


PAULI_SUMS = Method(name=_NAME, plan=_plan, needs=(LOCAL,), lacks=_lacks)
