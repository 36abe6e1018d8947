"""`factored` for the echo and the reduced OTOC, which need only channels: step by step."""

import itertools
from functools import partial

import numpy as np

from circuit._gate import Gate
from circuit.engines._engine import (
    back_from,
    building_work,
    shared_depths,
    stepping_error,
    steps_of_a,
)
from circuit.engines._gate_dynamics import gate_of
from otoccore.kernels import Sandwich
from otoccore.methods import Job, Run, case_by_case
from otoccore.operators import Map, Observables, alternating_mean, transposed
from otoccore.runtime import ENTRY_BYTES, EPS, Advance, Array, Plan, Values, product_work, scaled


def _through(gates: Gate, runs: list[range], x: Array, which: Map) -> Array:
    """The channels of these runs of steps, in this order."""
    for run in runs:
        gate = gates.at(run.start)
        x = gate.tiles.inward(x)
        for _ in run:
            x = x + gate.channels.of(which).apply(x, False)
        x = gate.tiles.outward(x)
    return x


def _echo(job: Job, x: Observables, advance: Advance) -> Array:
    def evolve(depth: int, operator: Array, which: Map, before: int = 0) -> Array:
        gate = gate_of(job.moving(which))
        runs = gate.runs(depth, before)
        return _through(gate, runs if which.forwards else runs[::-1], operator, which)

    # The state serves every depth, and so does the middle letter, unless it meets new gates first.
    letter = x.letters()[x.replicas - 1].matrix
    its_map = x.map_of(x.replicas - 1)
    middle = letter
    state = x.b_side[-1].matrix
    outermost = Sandwich(x.a_side[0].scaled, x.letters()[-2].scaled, len(job.ends))
    values = []
    for before, depth in itertools.pairwise([0, *job.steps.tolist()]):
        state = evolve(depth, state, Map.STATE, before)
        if its_map.forwards or gate_of(job).constant:
            middle = evolve(depth, middle, its_map, before)
        else:
            middle = evolve(depth, letter, its_map)
        inner = x.nested(middle, partial(evolve, depth))
        values.append(outermost(inner, transposed(state)))
        advance((depth - before) / (job.depth or 1))
    return np.array(values)


def _reduced(job: Job, x: Observables, advance: Advance) -> Array:
    reduced = np.empty(len(job.ends), dtype=complex)
    for indices in shared_depths(job):
        a_side = [a.matrix for a in x.a_side]
        for index, further in zip(
            indices, back_from(gate_of(job), job.steps[indices]), strict=True
        ):
            a_side = [_through(gate_of(job), further, a, Map.A) for a in a_side]
            reduced[index] = alternating_mean(a_side, [b.scaled for b in x.b_side], x.replicas)
            advance(1 / len(reduced))
    return reduced


def _run(job: Job, x: Observables, advance: Advance) -> Values:
    if job.bath != "echo" or x.replicas == 1:
        full = reduced = _reduced(job, x, advance)
    elif job.wants_reduced:
        reduced = _reduced(job, x, scaled(advance, 0.5))
        full = _echo(job, x, scaled(advance, 0.5))
    else:
        full = _echo(job, x, advance)
        reduced = np.zeros_like(full)
    turns = 4 * EPS * x.dim**0.5 * x.replicas * np.arange(1, len(full) + 1) ** 0.5
    round_off = sum(map(stepping_error, job.ways), turns)
    return Values.with_round_off(full, reduced, round_off, "factored")


def plan_channels(job: Job) -> Plan[Run]:
    gate = gate_of(job)
    skips_reduced = job.bath == "echo" and not job.wants_reduced
    applications = 0 if skips_reduced else job.sides[0] * steps_of_a(job)
    if job.bath == "echo":
        applications += 2 * job.length + max(0, job.replicas - 2) * job.ends.sum()
    products = (
        10 * gate.kraus_count
        + (3 * job.replicas + 12) * len(job.ends)
        + 4 * gate.changes(applications)
    )
    work = (gate.channel_work * (1.4 * applications) + product_work(gate.dim, products)) * job.cases
    work = sum(map(building_work, job.ways), work)
    in_gates = sum(gate_of(way).entries for way in job.ways)
    size = ENTRY_BYTES * (in_gates + (2 * job.operators + 10) * float(gate.dim) ** 2)
    return Plan("factored", work, size, case_by_case(partial(_run, job)), stepping_error(job)[-1])
