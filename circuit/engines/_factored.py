"""The `factored` engine: D×D operators, step by step.

    OTOC(n) = ⟨A_n B C_n D⟩ + Σ_{m<n} ⟨δ_m B_{n−1−m} δ′_m D_{n−1−m}⟩

A and C go forwards once, a chunk of steps at a time. B and D are needed in the opposite order, and
are rebuilt from checkpoints. Other numbers of replicas, and gates that change, are in
`_stepped_orders`. The echo is in `_stepped_channels`.
"""

from functools import partial

import numpy as np

from circuit._channel import Channel
from circuit._gate import Gate
from circuit.engines._engine import (
    Engine,
    Scaling,
    needs_no_replicated_state,
    stepping_error,
)
from circuit.engines._gate_dynamics import gate_of
from circuit.engines._stepped_channels import plan_channels
from circuit.engines._stepped_orders import plan_orders
from otoccore.methods import Job, Run, case_by_case
from otoccore.numerics import Checkpoints
from otoccore.operators import Observable, Observables, four_point
from otoccore.runtime import (
    ENTRY_BYTES,
    Advance,
    Array,
    How,
    Plan,
    Values,
    costs,
    errors_of,
    memory_limit,
    product_work,
)


def _chunk_length(gate: Gate) -> int:
    return int(np.clip(2**23 // (gate.kraus_count * gate.dim**2), 2, 32))


def _plan(job: Job) -> Plan[Run]:
    if job.bath != "infinite":
        return plan_channels(job)
    if job.replicas != 2 or not gate_of(job).constant:
        return plan_orders(job)
    gate = gate_of(job)
    length = _chunk_length(gate_of(job))
    kraus = gate.kraus_count
    pairs = float(job.steps.sum(dtype=float))
    chunks = job.depth / length
    passes = 1.0
    if chunks > costs.STEP_CHUNKS:
        passes += max(1, np.log(chunks) / np.log(costs.STEP_MARKS)) * min(
            2 * len(job.steps) - 1, chunks / 2
        )
    work = (
        product_work(gate.dim, gate.deviation_products) * (1.5 * job.depth)
        + gate.channel_work * (passes * job.depth)
        + product_work(gate.dim, (kraus - 1) * length) * (pairs / length)
    ) * (job.operators / 2) + product_work(gate.dim, 10 * kraus + len(job.steps))
    held = (
        min(job.depth + 1, length) * (2 * kraus + costs.STEP_CHUNKS)
        + min(chunks, costs.STEP_MARKS)
        + 18
    )
    entries = held * job.operators / 2 * gate.dim**2 + gate.entries
    size = ENTRY_BYTES * entries
    run = case_by_case(lambda x, advance: _run(job, [x], advance)[0])
    if (together := size * (1 + job.cases) / 2) <= memory_limit():  # B is then evolved once
        size = together
        run = partial(_run, job)
    return Plan("factored", work * job.cases, size, run, stepping_error(job)[-1])


def _backward_chunks(
    channel: Channel, observable: Observable, length: int, depth: int
) -> Checkpoints[Array]:
    def build(index: int, x: Array) -> tuple[Array, Array]:
        chunk = np.empty((min(length, depth - index * length), *x.shape), dtype=complex)
        for row in chunk:
            row[:] = x
            x = x + channel.apply(x, observable.hermitian)
        return chunk, x

    return Checkpoints(observable.matrix, build, costs.STEP_CHUNKS, costs.STEP_MARKS)


def _run(job: Job, cases: list[Observables], advance: Advance) -> list[Values]:
    gate = gate_of(job)
    length = _chunk_length(gate_of(job))
    cases = [case.in_basis(gate.tiles.basis) for case in cases]
    deviation = gate.deviation
    b_chunks = [
        _backward_chunks(gate.channels.of(which), b, length, job.depth)
        for b, which in cases[0].b_with_maps()
    ]
    b_side = [x.matrix for x in cases[0].b_side]
    a_side = np.array([[x.matrix for x in case.a_side] for case in cases], complex).swapaxes(0, 1)
    hermitian = [all(x.hermitian for x in case.a_side) for case in cases]
    position = {int(n): index for index, n in enumerate(job.steps)}
    reduced = np.tile(four_point([*a_side], b_side), (len(job.steps), 1))
    correction = np.zeros_like(reduced)
    shape = (min(length, job.depth), gate.kraus_count - 1, gate.dim, gate.dim)
    deltas = np.empty((len(a_side) if gate.unital else 2, len(cases), *shape), complex)
    for start in range(0, job.depth, length):
        stop = min(start + length, job.depth)
        for m in range(start, stop):
            for n in range(len(cases)):
                here = slice(n, n + 1)
                deltas[:, here, m - start], a_side[:, here] = deviation.step(
                    [*a_side[:, here]], hermitian[n]
                )
            if m + 1 in position:
                reduced[position[m + 1]] = four_point([*a_side], b_side)
        if deltas.size:
            for index in np.flatnonzero(job.steps > start):
                n = int(job.steps[index])
                # The range of n − 1 − m.
                low = n - min(stop, n)
                high = n - start
                for chunk in range(low // length, (high - 1) // length + 1):
                    first = max(low, chunk * length)
                    last = min(high, (chunk + 1) * length)
                    rows = slice(first - chunk * length, last - chunk * length)
                    backwards = [checkpoints[chunk][rows][::-1, None] for checkpoints in b_chunks]
                    for case in range(len(cases)):
                        forwards = list(deltas[:, case, n - last - start : n - first - start])
                        correction[index, case] += four_point(forwards, backwards).sum()
        advance((stop - start) / job.depth)
    errors = errors_of(round_off=stepping_error(job))
    pairs = zip(reduced.T, correction.T, strict=True)
    return [Values(*pair, errors, How("factored")) for pair in pairs]


FACTORED = Engine(
    name="factored",
    independent=True,
    scaling=lambda k: Scaling(3, 2, 1, 1),
    plan=_plan,
    lacks=needs_no_replicated_state,
    takes_a_way_back=True,
)
