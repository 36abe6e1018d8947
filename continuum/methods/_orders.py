"""The hierarchy, solved for each time. Its higher orders depend on the time, so none is shared."""

import numpy as np

from circuit import Model
from circuit.methods import Grid, collocate, plan_grid
from circuit.operators import Observables, alternating_mean
from circuit.runtime import EPS, Advance, Array, Values, product_work, scaled
from continuum._hierarchy import LimitEquations
from continuum._lindbladian import lindblad_bounds


def _grid(model: Model, observables: Observables, time: float, tol: float) -> Grid:
    return plan_grid(lindblad_bounds(model), time, observables.replicas, observables.period, tol)


def hierarchy_cost(
    model: Model, observables: Observables, ends: Array, tol: float
) -> tuple[float, float]:
    """The bytes and the seconds."""
    k = observables.replicas
    products = (k**2 / 2 + k**3 / 24) * len(model.limit_jumps) * observables.period
    node = product_work(model.dim, products)
    work, size = _grid(model, observables, float(ends[-1]), tol).cost(node)
    return size, work.seconds * float((0.2 + 0.8 * ends / (ends[-1] or 1.0)).sum())


def hierarchy_values(
    model: Model, observables: Observables, ends: Array, tol: float, advance: Advance
) -> Values:
    equations, found, k = LimitEquations(model, observables), [], observables.replicas
    for time in ends.tolist():
        if time:
            grid = _grid(model, observables, time, tol)
            found.append(collocate(equations, grid, tol, scaled(advance, time / ends.sum())))
        else:
            start = complex(alternating_mean([*equations.a], [*equations.b], k))
            found.append((start, start, 16 * k * EPS))
    full, reduced, error = np.array(found).T
    return Values(reduced, full - reduced, error.real)
