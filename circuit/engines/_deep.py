"""The `deep` engine: the sum of the `factored` engine, at a cost set by t and not by depth.

Mᵐ = (1 + G)ᵐ is a short series in G, and the summand is smooth in m, so a few dozen terms of the
sum determine it. Both approximations estimate their error and adapt. For a gate far from the
identity they turn into plain stepping and plain summation, so the answer is right at any Δt.

Higher orders solve the recursion of `_subordination` at a few dozen steps, by `_collocation`.
"""

import numpy as np

from circuit._channel import Deviation
from circuit._gate import Gate
from circuit._subordination import CircuitEquations, gate_work
from circuit.engines._protocol import Engine, Forecast, Job, Scaling, needs_infinite_bath
from circuit.engines._stepped_orders import forecast_orders, stepped_moment
from circuit.evolution import Bounds, unitary_bytes
from circuit.methods import (
    Grid,
    closed_values,
    collocate,
    one_replica_values,
    plan_grid,
    plan_otoc,
    two_replica_values,
)
from circuit.operators import Observables, four_point
from circuit.runtime import (
    ENTRY_BYTES,
    EPS,
    Advance,
    Array,
    Values,
    Work,
    cached_length,
    cancellation,
    product_work,
    scaled,
)

_UNSUITED = "the steps are too few or too coarse to skip any"


def _node_work(gate: Gate, operators: int) -> Work:
    work = product_work(gate.dim, (gate.deviation_products + gate.kraus_count - 1) * operators / 2)
    return Work(work.flops, work.traffic, 1)


class _Summand:
    """⟨δ_m B δ′_m D⟩."""

    views = (None, None)

    def __init__(self, gate: Gate, cases: list[Observables]) -> None:
        self.work = _node_work(gate, cases[0].distinct)
        self.deviation = Deviation(gate.blocks.change, gate.dim)
        self.hermitian = [
            all(x.hermitian for x in same)
            for same in zip(*(case.a_side for case in cases), strict=True)
        ]

    def __call__(self, a_side: list[Array], b_side: list[Array]) -> Array:
        deltas = list(map(self.deviation, a_side, self.hermitian))
        return np.asarray(four_point(deltas, [x[:, None] for x in b_side]).sum(axis=1))

    def deviations(self, stack: Array) -> Array:
        return self.deviation(stack, False)


def _grid(job: Job, bounds: Bounds, depth: int) -> Grid | None:
    """For more than two replicas. There is none if the steps are too few or too coarse."""
    grid = plan_grid(bounds, float(depth), job.replicas, job.period, job.tol)
    return grid if grid.finer().finer().usable else None


def _forecast_orders(job: Job, error: float) -> Forecast:
    grid, stepped = _grid(job, job.gate.bounds, job.depth), forecast_orders(job)
    if grid is None:
        return Forecast(*stepped[:3], _UNSUITED)
    work, size = grid.cost(gate_work(job.gate, job.replicas, job.period))
    scratch = (
        (job.gate.kraus_count + 1) * job.replicas**2 * max(2, min(40, cached_length(job.gate.dim)))
    )
    size += ENTRY_BYTES * job.gate.entries + scratch * grid.state_bytes
    outputs = float((0.2 + 0.8 * job.steps / job.depth).sum())
    return Forecast(work * outputs, size, max(error * cancellation(job.replicas) / 4, job.tol))


def _run_orders(job: Job, observables: Observables, advance: Advance) -> Values:
    equations, found = CircuitEquations(job.gate, observables), []
    for depth, rounding in zip(job.steps.tolist(), job.stepping_error(), strict=True):
        share = scaled(advance, depth / (job.steps.sum(dtype=float) or 1.0))
        if grid := _grid(job, job.gate.channel.bounds, depth):
            found.append(collocate(equations, grid, job.tol, share))
        else:
            error = rounding * cancellation(job.replicas) / job.replicas
            found.append((*stepped_moment(job, equations, depth, share), error))
    full, reduced, errors = np.array(found).T
    return Values(reduced, full - reduced, errors.real)


def _forecast(job: Job) -> Forecast:
    gate, ends = job.gate, job.steps.astype(float)
    setup = product_work(gate.dim, 25 * gate.kraus_count) + Work(calls=900)
    error = 2 * job.depth * (gate.defect + 4 * EPS * gate.angle) + 64 * EPS
    if gate.closed:
        work = product_work(gate.dim, 10 + (job.operators + job.replicas - 1) * len(ends)) + Work(
            calls=100
        )
        return Forecast(work, unitary_bytes(gate.dim, len(ends)), error)
    if job.replicas > 2:
        return _forecast_orders(job, error)
    route = plan_otoc(gate.bounds, _node_work(gate, job.operators), ends, job.tol, job.operators)
    stepping = route.plan.series is not None and route.plan.series.is_stepping
    return Forecast(
        setup + route.work,
        route.bytes + ENTRY_BYTES * gate.entries,
        max(error, job.tol),
        _UNSUITED if stepping else "",
    )


def _run(job: Job, observables: Observables, advance: Advance) -> Values:
    gate, ends = job.gate, job.steps.astype(float)
    if gate.eigenphases is not None:
        return closed_values(gate.eigenphases, gate.defect, observables, ends)
    if job.replicas > 2:
        return _run_orders(job, observables, advance)
    if job.replicas == 1:
        return one_replica_values(gate.channel, observables.in_basis(gate.blocks.basis), ends)
    return _run_cases(job, [observables], advance)[0]


def _run_cases(job: Job, cases: list[Observables], advance: Advance) -> list[Values]:
    gate, ends = job.gate, job.steps.astype(float)
    if gate.closed:
        return [_run(job, case, advance) for case in cases]
    cases = [case.in_basis(gate.blocks.basis) for case in cases]
    return two_replica_values(gate.channel, _Summand(gate, cases), cases, ends, job.tol, advance)


DEEP = Engine(
    "deep",
    independent=False,
    scaling=lambda k: Scaling(3, 2, 1, 0),
    forecast=_forecast,
    run=_run,
    run_cases=_run_cases,
    lacks=needs_infinite_bath,
    times_itself=lambda job: job.replicas <= 2 and not job.gate.closed,
)
