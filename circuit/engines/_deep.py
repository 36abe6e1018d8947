"""The `deep` engine: the sum of the `factored` engine, at a cost set by t and not by depth.

Mᵐ = (1 + G)ᵐ is a short series in G, and the summand is smooth in m, so a few dozen terms of the
sum determine it. Both approximations estimate their error and adapt. For a gate far from the
identity they turn into plain stepping and plain summation, so the answer is right at any Δt.
"""

import numpy as np

from circuit._channel import Deviation
from circuit._gate import Gate
from circuit.engines._protocol import Engine, Forecast, Job, Scaling, needs_two_replicas
from circuit.numerics import closed_values, plan_otoc, two_replica_values, unitary_bytes
from circuit.operators import Observables, four_point
from circuit.runtime import ENTRY_BYTES, EPS, Advance, Array, Values, Work, product_work


def _node_work(gate: Gate, operators: int) -> Work:
    work = product_work(gate.dim, (gate.deviation_products + gate.kraus_count - 1) * operators / 2)
    return Work(work.flops, work.traffic, 1)


class _Summand:
    """⟨δ_m B δ′_m D⟩."""

    views = (None, None)

    def __init__(self, gate: Gate, observables: Observables) -> None:
        self.work = _node_work(gate, observables.distinct)
        self.deviation = Deviation(gate.blocks.change, gate.dim)
        self.hermitian = [observable.hermitian for observable in observables.a_side]

    def __call__(self, a_side: list[Array], b_side: list[Array]) -> Array:
        deltas = list(map(self.deviation, a_side, self.hermitian))
        return np.asarray(four_point(deltas, [x[:, None] for x in b_side]).sum(axis=1))

    def deviations(self, stack: Array) -> Array:
        return self.deviation(stack, False)


def _forecast(job: Job) -> Forecast:
    gate, ends = job.gate, job.steps.astype(float)
    setup = product_work(gate.dim, 25 * gate.kraus_count) + Work(calls=900)
    error = 2 * job.depth * (gate.defect + 4 * EPS * gate.angle) + 64 * EPS
    if gate.closed:
        work = product_work(gate.dim, 10 + 1.5 * job.operators * len(ends)) + Work(calls=100)
        return Forecast(work, unitary_bytes(gate.dim, len(ends)), error)
    route = plan_otoc(gate.bounds, _node_work(gate, job.operators), ends, job.tol, job.operators)
    stepping = route.plan.series is not None and route.plan.series.is_stepping
    return Forecast(
        setup + route.work,
        route.bytes + ENTRY_BYTES * gate.entries,
        max(error, job.tol),
        "the steps are too few or too coarse to skip any" if stepping else "",
    )


def _run(job: Job, observables: Observables, advance: Advance) -> Values:
    gate, ends = job.gate, job.steps.astype(float)
    if gate.eigenphases is not None:
        return closed_values(gate.eigenphases, gate.defect, observables, ends)
    observables = observables.in_basis(gate.blocks.basis)
    term = _Summand(gate, observables)
    return two_replica_values(gate.channel, term, [observables], ends, job.tol, advance)[0]


DEEP = Engine(
    "deep",
    independent=False,
    scaling=lambda k: Scaling(3, 2, 1, 0),
    forecast=_forecast,
    run=_run,
    lacks=needs_two_replicas,
    times_itself=lambda job: not job.gate.closed,
)
