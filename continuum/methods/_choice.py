"""The routes to the limit, and the choice among them."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

from circuit import Model
from circuit.evolution import closed_work, plan_path, unitary_bytes
from circuit.methods import (
    closed_values,
    interpolated,
    one_replica_values,
    plan_otoc,
    resolving_times,
)
from circuit.operators import Observables
from circuit.replicas import MAX_REPLICATED
from circuit.runtime import (
    ENTRY_BYTES,
    Advance,
    Array,
    Bath,
    Values,
    memory_limit,
    require_memory,
    require_time,
    scaled,
)
from continuum._lindbladian import Lindbladian, lindblad_bounds
from continuum.methods._integrands import node_work
from continuum.methods._orders import hierarchy_cost, hierarchy_values
from continuum.methods._replicated import replica_plan, replica_values
from continuum.methods._two_replicas import formula_values


class LimitRoute(NamedTuple):
    bytes: float
    seconds: float
    run: Callable[[Advance], Values]
    times_itself: bool = False  # it stops once the operators relax, and checks the limit on time


def _rivals(
    model: Model, x: Observables, ends: Array, bath: Bath, tol: float
) -> Iterator[LimitRoute]:
    if bath == "infinite":
        bounds = lindblad_bounds(model)
        cost = hierarchy_cost(model, x, resolving_times(bounds, ends), tol)
        yield LimitRoute(
            *cost, partial(interpolated, partial(hierarchy_values, model, x), bounds, ends, tol)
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
    fixed = ENTRY_BYTES * ((6.0 if x.hermitian else 12.0) + len(model.jumps) / 2) * model.dim**2
    if x.replicas == 1:
        plan = plan_path(lindblad_bounds(model), ends, x.a_side[0])
        return LimitRoute(
            plan.bytes + fixed,
            plan.work.seconds,
            lambda _: one_replica_values(Lindbladian(model), x, ends),
            True,
        )
    if x.replicas == 2 and bath == "infinite":
        bounds, node = lindblad_bounds(model), node_work(model, x.hermitian)
        route = plan_otoc(bounds, node, resolving_times(bounds, ends), tol, x.distinct, x.hermitian)
        run = partial(
            interpolated, lambda *rest: formula_values(model, [x], *rest)[0], bounds, ends, tol
        )
        return LimitRoute(route.bytes + fixed, route.work.seconds, run, True)
    routes = list(_rivals(model, x, ends, bath, tol))
    fitting = [route for route in routes if route.bytes <= memory_limit()]
    return min(
        fitting, key=lambda route: route.seconds, default=min(routes, key=lambda route: route.bytes)
    )


def limit_cases(
    model: Model, cases: list[Observables], ends: Array, bath: Bath, tol: float, advance: Advance
) -> list[Values]:
    """The limit for cases that differ in A alone. The paper's formula evolves B once for all."""
    route = limit_route(model, cases[0], ends, bath, tol)
    require_memory("the formula", route.bytes + ENTRY_BYTES * len(cases) * float(model.dim) ** 2)
    if not route.times_itself:
        require_time("the formula", route.seconds * len(cases))
    if model.limit_jumps and (cases[0].replicas, bath) == (2, "infinite"):
        return formula_values(model, cases, ends, tol, advance)
    share = scaled(advance, 1 / len(cases))
    return [limit_route(model, case, ends, bath, tol).run(share) for case in cases]
