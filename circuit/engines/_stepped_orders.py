"""`factored` for any replicas and any gates: the recursion of `_subordination`, step by step."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from circuit._subordination import CircuitEquations, gate_work, tile_count
from circuit.engines._engine import building_work, stepping_error
from circuit.engines._gate_dynamics import gate_of
from otoccore.methods import Job, Run, case_by_case
from otoccore.numerics import Schedule, at_each_position, has_source, run_passes
from otoccore.operators import Observables
from otoccore.runtime import (
    ENTRY_BYTES,
    Advance,
    Array,
    Plan,
    Values,
    Work,
    cached_length,
    cancellation,
    costs,
    held_bytes,
    product_work,
    scaled,
    slices,
)


def _schedule(job: Job, depth: int) -> tuple[Schedule, int]:
    """The schedule, and the steps in a chunk."""
    state = ENTRY_BYTES * float(gate_of(job).dim) ** 2 * job.repeats_after * job.passes
    states = min(max(costs.STEP_BYTES / state, 128), held_bytes() / state)
    length = int(np.clip(states / 8, 1, 256))
    parts = int(np.clip(states / 4, 4, 64))
    if changes := gate_of(job).changes(depth):
        length = min(length, math.ceil(depth / changes))
    return Schedule(max(1, -(-depth // length)), max(1, int(states / 2 / length)), parts), length


def plan_orders(job: Job) -> Plan[Run]:
    gate = gate_of(job)
    k = job.passes
    schedule, length = _schedule(job, job.depth)
    step = gate_work(gate, k, job.repeats_after) + gate.channel_work * (k * job.repeats_after)
    work = step * (float(job.steps.sum(dtype=float)) * schedule.reruns(k))
    work += product_work(gate.dim, 10 * gate.kraus_count) + Work(
        calls=30.0 * k**2 * job.repeats_after * len(job.steps)
    )
    turns = product_work(gate.dim, 4 * k * job.repeats_after) + Work(calls=30.0 * k**2)
    work += turns * gate.changes(job.ends.sum()) + building_work(job) * (1 / job.cases)
    scratch = 2 * k * (tile_count(gate) + 1) * max(2, min(length, cached_length(gate.dim)))
    states = (min(schedule.states(length), job.depth + 1) + scratch) * k + 2 * min(
        length, job.depth
    )
    size = ENTRY_BYTES * (states * job.repeats_after * gate.dim**2 + gate.entries)
    return Plan(
        "factored", work * job.cases, size, case_by_case(partial(_run, job)), _error(job)[-1]
    )


def _error(job: Job) -> Array:
    return stepping_error(job) * (cancellation(job.replicas) / job.replicas)


def _moment(
    job: Job, equations: CircuitEquations, depth: int, advance: Advance
) -> tuple[complex, complex]:
    """(full, reduced) at one depth. The higher orders depend on it, so no other depth can share
    them.
    """
    gates = gate_of(job)
    schedule, length = _schedule(job, depth)
    sums = list[complex]()
    # A chunk has one gate, and its paths are in that gate's basis. A meets the last step first.
    chunks = [run[part] for run in gates.runs(depth) for part in slices(len(run), length)][::-1]
    chunks = chunks or [range(0)]
    turning = not gates.constant
    schedule = replace(schedule, chunks=len(chunks))

    def cross(index: int, chunk: int, state: Array, earlier: list[Array]) -> tuple[Array, Array]:
        gate = gates.at(chunks[chunk].start)
        count = len(chunks[chunk])
        own = equations.at(gate)
        state = gate.tiles.inward(state) if turning else state
        path = np.empty((count, *state.shape), dtype=complex)
        source = None
        if count and has_source(index):
            source = at_each_position(partial(own.source, index), earlier)
        for m in range(count) if own.forwards[index] else reversed(range(count)):
            path[m] = state
            change = np.array([own.generator(index).apply(x, own.hermitian) for x in state])
            state = state + (change if source is None else change + source[m])
        advance(1 / (schedule.chunks * job.passes * schedule.reruns(job.passes)))
        return path, gate.tiles.outward(state) if turning else state

    def measure(chunk: int, paths: list[Array]) -> None:
        if depth:
            own = equations.at(gates.at(chunks[chunk].start))
            sums.append(at_each_position(own.density, paths).sum())

    boundary, reduced = equations.boundary(run_passes(equations, schedule, cross, measure))
    return boundary + sum(sums), reduced


def _run(job: Job, observables: Observables, advance: Advance) -> Values:
    equations = CircuitEquations(gate_of(job), observables, job.cyclic)
    total = job.steps.sum(dtype=float) or 1.0
    found = [_moment(job, equations, int(n), scaled(advance, n / total)) for n in job.steps]
    full, reduced = np.array(found).T
    return Values.with_round_off(full, reduced, _error(job), "factored")
