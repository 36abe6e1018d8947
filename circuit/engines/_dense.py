"""The `dense` engine: T as a matrix, squared and stepped.

T has Jordan blocks, so it is never diagonalised.
"""

import functools
import itertools
from functools import partial

import numpy as np

from circuit._transfer import step_matrix
from circuit.engines._engine import Engine, Scaling, building_work, counts_of, stepping_error
from circuit.engines._gate_dynamics import gate_of
from circuit.replicas import boundaries
from otoccore.methods import Job, Run, case_by_case
from otoccore.operators import Observables
from otoccore.runtime import ENTRY_BYTES, Advance, Plan, Values, Work

_HELD = 4  # the T's of a cycle that are kept


def _squarings(job: Job, size: float) -> tuple[int, Work]:
    """How often to square T before stepping with the result, and the work in all."""
    square = Work(8 * size**3 + 8 * len(job.steps) * size**2, 0, 4)
    step = Work(8 * size**2, ENTRY_BYTES * size**2, 1)
    options = [square * n + step * (job.depth >> n) for n in range(job.depth.bit_length() + 1)]
    return min(enumerate(options), key=lambda option: option[1].seconds)


def _plan(job: Job) -> Plan[Run]:
    sectors, terms = counts_of(job)
    block = float(gate_of(job).dim) ** (2 * job.replicas)
    run = case_by_case(partial(_run, job))
    if block * sectors > 1e90:
        return Plan("dense", Work(1e300), 1e300, run)
    size = sectors * block
    squarings, work = _squarings(job, size)
    build = (
        Work(8 * block**2 * gate_of(job).ancilla_dim ** 2, 12 * ENTRY_BYTES * block**2, 80) * terms
    )
    entries = (2 if squarings else 1) * size**2 + 6 * block**2 + 6 * len(job.steps) * size
    error = stepping_error(job, sectors)[-1]
    gate = gate_of(job)
    if not gate.constant:
        work = (
            build * gate.changes(job.length)
            + Work(16 * size**2, ENTRY_BYTES * size**2, 1) * job.length
        )
        work = work * job.cases + building_work(job)
        entries = (_HELD + 1) * size**2 + 6 * block**2
        return Plan(
            "dense", work, ENTRY_BYTES * entries, case_by_case(partial(_step_by_step, job)), error
        )
    return Plan("dense", (work + build) * job.cases, ENTRY_BYTES * entries, run, error)


def _step_by_step(job: Job, observables: Observables, advance: Advance) -> Values:
    """(■| T₀ T₁ ⋯ |•) with a T for each step. It grows from the left, and so serves every depth."""
    gate = gate_of(job)
    initial, final = boundaries(observables)
    count = counts_of(job)[0]
    matrix = functools.lru_cache(_HELD)(
        lambda x: step_matrix(x, job.replicas, job.bath, gate.ancilla_dims)
    )
    finals = np.kron(np.eye(count)[[0, -1]], final)
    values = []
    for before, depth in itertools.pairwise([0, *job.steps.tolist()]):
        for step in range(before, depth):
            finals = finals @ matrix(gate.at(step))
            advance(1 / job.depth)
        values.append(finals @ np.tile(initial, count))
    full, reduced = np.array(values).T
    return Values.with_round_off(full, reduced, stepping_error(job, count), "dense")


def _run(job: Job, observables: Observables, advance: Advance) -> Values:
    gate = gate_of(job)
    count, _ = counts_of(job)
    power = step_matrix(gate, job.replicas, job.bath, gate.ancilla_dims)
    initial, final = boundaries(observables)
    state = np.tile(initial, count)
    # Each depth has its own final states, which absorb the low binary digits of that depth.
    finals = np.zeros((len(job.steps), 2, len(state)), dtype=complex)
    finals[:, 0, : final.size] = finals[:, 1, -final.size :] = final
    squarings, _ = _squarings(job, len(state))
    for digit in range(squarings):
        odd = (job.steps >> digit) & 1 == 1
        finals[odd] = (finals[odd].reshape(-1, len(state)) @ power).reshape(-1, 2, len(state))
        power = power @ power
        advance(1 / (squarings + 1))
    values = np.empty((len(job.steps), 2), dtype=complex)
    for index, gap in enumerate(np.diff(job.steps >> squarings, prepend=0)):
        for _ in range(gap):
            state = power @ state
            advance(1 / (squarings + 1) / (job.depth >> squarings))
        values[index] = finals[index] @ state
    full, reduced = values.T
    return Values.with_round_off(full, reduced, stepping_error(job, count), "dense")


DENSE = Engine(
    name="dense",
    independent=True,
    scaling=lambda k: Scaling(4 * k, 4 * k, 0, 0),
    plan=_plan,
)
