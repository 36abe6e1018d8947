"""`factored` for the echo and the reduced OTOC, which need only channels: step by step."""

import itertools
from functools import partial

import numpy as np

from circuit._gate import Gate
from circuit.engines._engine import (
    GateJob,
    back_from,
    building_work,
    shared_depths,
    stepping_error,
    steps_of_a,
)
from otoccore.methods import Run, case_by_case
from otoccore.operators import Observables, alternating_mean, mean_product
from otoccore.runtime import ENTRY_BYTES, EPS, Advance, Array, Plan, Values, product_work, scaled


def _through(gates: Gate, runs: list[range], x: Array, side: int) -> Array:
    """The channels of these steps: those for A, for B or for the state."""
    for run in runs:
        gate = gates.at(run.start)
        x = gate.tiles.inward(x)
        for _ in run:
            x = x + gate.channels[side].apply(x, False)
        x = gate.tiles.outward(x)
    return x


def _echo(job: GateJob, x: Observables, advance: Advance) -> Array:
    gate = job.dynamics.gate
    side = (x.replicas - 1) % 2
    values = []

    def evolve(depth: int, operator: Array, side: int) -> Array:
        return _through(gate, gate.runs(depth)[:: 1 if side else -1], operator, side)

    # The state serves every depth, and so does the middle letter, unless it meets new gates first.
    letter = middle = x.letters()[x.replicas - 1].matrix
    state = x.b_side[-1].matrix
    for before, depth in itertools.pairwise([0, *job.steps.tolist()]):
        further = gate.runs(depth, before)
        state = _through(gate, further, state, 2)
        middle = (
            _through(gate, further, middle, side)
            if side or gate.constant
            else evolve(depth, letter, 0)
        )
        values.append(mean_product(x.nested(middle, partial(evolve, depth)), state))
        advance((depth - before) / (job.depth or 1))
    return np.array(values)


def _run(job: GateJob, x: Observables, advance: Advance) -> Values:
    reduced = np.empty(len(job.ends), dtype=complex)
    echo = job.bath == "echo" and x.replicas > 1
    for indices in shared_depths(job):
        a_side = [a.matrix for a in x.a_side]
        for index, further in zip(
            indices, back_from(job.dynamics.gate, job.steps[indices]), strict=True
        ):
            a_side = [_through(job.dynamics.gate, further, a, 0) for a in a_side]
            reduced[index] = alternating_mean(a_side, [b.scaled for b in x.b_side], x.replicas)
            advance(1 / len(reduced) / (1 + echo))
    full = _echo(job, x, scaled(advance, 0.5)) if echo else reduced
    turns = 4 * EPS * x.dim**0.5 * x.replicas * np.arange(1, len(full) + 1) ** 0.5
    return Values(reduced, full - reduced, stepping_error(job) + turns)


def plan_channels(job: GateJob) -> Plan[Run]:
    gate = job.dynamics.gate
    applications = job.sides[0] * steps_of_a(job)
    if job.bath == "echo":
        applications += 2 * job.length + max(0, job.replicas - 2) * job.ends.sum()
    products = (
        10 * gate.kraus_count
        + (3 * job.replicas + 12) * len(job.ends)
        + 4 * gate.changes(applications)
    )
    work = (gate.channel_work * (1.4 * applications) + product_work(gate.dim, products)) * job.cases
    work += building_work(job)
    size = ENTRY_BYTES * (gate.entries + (2 * job.operators + 10) * float(gate.dim) ** 2)
    return Plan("factored", work, size, case_by_case(partial(_run, job)), stepping_error(job)[-1])
