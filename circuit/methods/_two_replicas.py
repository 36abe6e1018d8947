"""The two-replica OTOC from a generator: what each route costs, and the cheapest one."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from circuit.evolution import (
    Bounds,
    Generator,
    Plan,
    Reading,
    SquaredPath,
    plan_paths,
    relaxation_time,
)
from circuit.methods._convolution import (
    Term,
    amplification,
    b_side_paths,
    count_nodes,
    open_values,
    reduced_values,
)
from circuit.methods._doubling import Deviations, doubled_correction, doubling_cost
from circuit.operators import Observables
from circuit.runtime import (
    DAY,
    MAX_DAYS,
    Advance,
    Array,
    Values,
    Work,
    costs,
    held_bytes,
    require_time,
    scaled,
)


class Route(NamedTuple):
    """`doubled` says that the correction comes from `_doubling`, and not from the quadrature."""

    plan: Plan
    doubled: bool
    work: Work
    bytes: float


def plan_otoc(
    bounds: Bounds,
    node: Work,
    ends: Array,
    tol: float,
    operators: int,
    packed: bool = False,
    active: float = math.inf,
) -> Route:
    """`node` is the work for one term. Nothing changes after the time `active`."""
    length, nodes = float(ends[-1]), count_nodes(bounds, np.minimum(ends, active))
    share = tol / 8 / amplification(bounds.damping, length)
    plan = plan_paths(bounds, length, share, Reading(operators, nodes, packed, len(ends), node))
    work = plan.work + node * nodes + Work(calls=60 * len(ends))
    if work.seconds > costs.QUICK_SECONDS / 20 and bounds.dim < 16:
        doubling, size = doubling_cost(bounds, ends)
        if doubling.seconds < work.seconds and size <= held_bytes():
            return Route(replace(plan, series=None), True, doubling, size)
    return Route(plan, False, work, plan.bytes)


def _doubled_values(
    generator: Generator, deviations: Deviations, observables: Observables, ends: Array
) -> Values:
    length, adjoint = float(ends[-1]), generator.adjoint()
    a_side = [SquaredPath(x, generator, length) for x in observables.a_side]
    b_side = [SquaredPath(x, adjoint, length) for x in observables.b_side]
    error = sum(path.rounding(ends) for path in (a_side[0], a_side[-1], b_side[0], b_side[-1]))
    correction = doubled_correction(deviations, a_side, b_side, ends)
    return Values(reduced_values([*a_side], observables, ends), correction, np.asarray(error))


def two_replica_values(
    generator: Generator,
    term: Term,
    cases: list[Observables],
    ends: Array,
    tol: float,
    advance: Advance,
) -> list[Values]:
    """The OTOC for cases that differ in A alone. B is evolved once for all of them."""
    bounds, length = generator.bounds, float(ends[-1])
    packed = all(case.hermitian for case in cases)
    operators = max(case.distinct for case in cases)
    route = plan_otoc(bounds, term.work, ends, tol, operators, packed)
    seconds = route.work.seconds * len(cases)
    # Finding out when the operators relax is quick by squaring, and otherwise a last resort.
    if seconds > (costs.QUICK_SECONDS if route.plan.series is None else MAX_DAYS * DAY):
        sides = [
            ([x for case in cases for x in case.a_side], generator),
            (cases[0].b_side, generator.adjoint()),
        ]
        active = relaxation_time([(x, g) for side, g in sides for x in side], route.plan)
        route = plan_otoc(bounds, term.work, ends, tol, operators, packed, active)
        seconds = (
            route.work.seconds
            * len(cases)
            * (1 if route.plan.series is None else min(1, active / length))
        )
    require_time("the sum over steps" if bounds.discrete else "the formula", seconds)
    if route.doubled:
        return [_doubled_values(generator, term.deviations, case, ends) for case in cases]
    b_side = b_side_paths(generator, route.plan, cases[0])
    share = scaled(advance, 1 / len(cases))
    return [
        open_values(generator, route.plan, term, case, ends, tol, share, b_side) for case in cases
    ]
