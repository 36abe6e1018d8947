"""`factored` for the echo and the reduced OTOC, which need only channels: step by step."""

from functools import partial

import numpy as np

from circuit.engines._protocol import GateJob, stepping_error
from circuit.methods import Run, case_by_case
from circuit.operators import Observables, alternating_mean, mean_product
from circuit.runtime import ENTRY_BYTES, Advance, Array, Plan, Values, product_work


def _run(job: GateJob, x: Observables, advance: Advance) -> Values:
    gate, k = job.dynamics.gate, job.replicas
    x, echo = x.in_basis(gate.blocks.basis), job.bath == "echo" and k > 1

    def evolve(steps: int, operator: Array, side: int) -> Array:
        for _ in range(steps):
            operator = operator + gate.channels[side].apply(operator, False)
        return operator

    # These serve every depth: the A's, and for the echo its middle letter and the state.
    moving = [(a.matrix, 0) for a in x.a_side]
    moving += [(x.letters()[k - 1].matrix, (k - 1) % 2), (x.b_side[-1].matrix, 2)] * echo
    full, reduced = np.empty((2, len(job.ends)), dtype=complex)
    for index, gap in enumerate(np.diff(job.steps, prepend=0)):
        moving = [(evolve(gap, *item), item[1]) for item in moving]
        now = [operator for operator, _ in moving]
        full[index] = reduced[index] = alternating_mean(
            now[: len(x.a_side)], [b.scaled for b in x.b_side], k
        )
        if echo:
            full[index] = mean_product(
                x.nested(now[-2], partial(evolve, job.steps[index])), now[-1]
            )
        advance(gap / (job.depth or 1))
    return Values(reduced, full - reduced, stepping_error(job))


def plan_channels(job: GateJob) -> Plan[Run]:
    gate, applications = job.dynamics.gate, job.sides[0] * job.length
    if job.bath == "echo":
        applications += 2 * job.length + max(0, job.replicas - 2) * job.ends.sum()
    products = 10 * gate.kraus_count + 3 * job.replicas * len(job.ends)
    work = (gate.channel_work * (1.4 * applications) + product_work(gate.dim, products)) * job.cases
    size = ENTRY_BYTES * (gate.entries + (2 * job.operators + 10) * float(gate.dim) ** 2)
    return Plan("factored", work, size, case_by_case(partial(_run, job)), stepping_error(job)[-1])
