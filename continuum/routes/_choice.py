"""The routes to the limit, and the choice among them."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

from circuit import Model
from circuit.numerics import (
    PATH_TOLERANCE,
    closed_values,
    closed_work,
    one_replica_values,
    plan_otoc,
    plan_paths,
    unitary_bytes,
)
from circuit.operators import Observables
from circuit.replicas import MAX_REPLICATED
from circuit.runtime import ENTRY_BYTES, Advance, Array, Bath, Values, memory_limit
from continuum._lindbladian import Lindbladian, lindblad_bounds
from continuum.routes._integrands import node_work
from continuum.routes._orders import hierarchy_cost, hierarchy_values
from continuum.routes._replicated import replica_plan, replica_values
from continuum.routes._two_replicas import formula_values


class LimitRoute(NamedTuple):
    bytes: float
    seconds: float
    run: Callable[[Advance], Values]
    times_itself: bool = False  # it stops once the operators relax, and checks the limit on time


def _rivals(
    model: Model, x: Observables, ends: Array, bath: Bath, tol: float
) -> Iterator[LimitRoute]:
    if bath == "infinite":
        yield LimitRoute(
            *hierarchy_cost(model, x, ends, tol), partial(hierarchy_values, model, x, ends, tol)
        )
    if bath != "infinite" or x.replicas <= MAX_REPLICATED:
        yield LimitRoute(
            *replica_plan(model, x.replicas, bath, ends)[1:],
            partial(replica_values, model, x, bath, ends),
        )


def limit_route(model: Model, x: Observables, ends: Array, bath: Bath, tol: float) -> LimitRoute:
    """The fastest route that fits, or else the smallest."""
    if not model.limit_jumps:
        size = unitary_bytes(model.dim, len(ends)) * max(1, x.distinct / 4)
        seconds = closed_work(model.dim, len(ends), x.replicas).seconds
        return LimitRoute(size, seconds, lambda _: closed_values(model.eigensystem, 0.0, x, ends))
    fixed = ENTRY_BYTES * (10.0 + len(model.jumps)) * model.dim**2
    if x.replicas == 1:
        plan = plan_paths(lindblad_bounds(model), float(ends[-1]), PATH_TOLERANCE, 1, len(ends))
        return LimitRoute(
            plan.bytes + fixed,
            plan.work.seconds,
            lambda _: one_replica_values(Lindbladian(model), x, ends),
            True,
        )
    if x.replicas == 2 and bath == "infinite":
        route = plan_otoc(lindblad_bounds(model), node_work(model), ends, tol, x.distinct)
        return LimitRoute(
            route.bytes + fixed,
            route.work.seconds,
            lambda advance: formula_values(model, [x], ends, tol, advance)[0],
            True,
        )
    routes = list(_rivals(model, x, ends, bath, tol))
    fitting = [route for route in routes if route.bytes <= memory_limit()]
    return min(
        fitting, key=lambda route: route.seconds, default=min(routes, key=lambda route: route.bytes)
    )
