"""Reading one path at the positions that a user asked for."""

from collections.abc import Callable

import numpy as np

from circuit.evolution import Generator, OperatorPath, plan_path, timed_path
from circuit.methods._convolution import reduced_values
from circuit.operators import Observables, mean_product
from circuit.runtime import Array, ComplexArray, Values, pick, progress_bar, warn_if_missed

_PROMISED = 1e-10


def read_path(
    path: OperatorPath, positions: Array, measure: Callable[[Array], Array], progress: bool
) -> ComplexArray:
    """`measure` of the operator at each position, in the shape and order of `positions`."""
    ends = np.unique(positions)
    parts = []
    with progress_bar(progress, "evolving") as advance:
        for _, stack in path.sweep(ends):
            parts.append(measure(stack))
            advance(len(stack) / len(ends))
    error = path.truncation + path.rounding(ends[-1:])
    warn_if_missed(error, _PROMISED, "round-off grows with the length of the evolution")
    return pick(np.concatenate(parts), ends, positions)


def two_point(path: OperatorPath, b: Array, positions: Array, progress: bool) -> ComplexArray:
    return read_path(path, positions, lambda stack: mean_product(stack, b), progress)


def one_replica_values(generator: Generator, observables: Observables, ends: Array) -> Values:
    """⟨A(t) B⟩, which has no correction."""
    plan = plan_path(generator.bounds, ends, observables.a_side[0])
    path = timed_path("the correlator", plan, observables.a_side[0], generator)
    values = reduced_values([path], observables, ends)
    return Values(values, np.zeros_like(values), path.truncation + path.rounding(ends))
