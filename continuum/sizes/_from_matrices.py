"""The sizes of a B(t) that is evolved as a D×D matrix, which serves any small system."""

import numpy as np

from continuum._evolve import read_evolved
from continuum.local import size_rows
from continuum.solving import Problem, Solution
from otoccore.local import Coefficients
from otoccore.operators import Map, Observables, describe
from otoccore.runtime import TIGHT_TOL, Array, Factors, main_cause, warn_if_missed


def sizes_on_matrices(problem: Problem, dims: Factors, progress: bool) -> Solution:
    """The rows of `size_rows`, as a store gives them."""
    system = problem.system
    b = Observables.check(system, problem.b, problem.b).b_side[0]

    def measure(stack: Array) -> Array:
        each = (Coefficients.of(b.norm * x, dims, hermitian=False) for x in stack)
        return np.array([size_rows(x.weights_by_size()) for x in each])

    tol = min(problem.tol, TIGHT_TOL)  # decay magnifies the error in a share
    rows, errors = read_evolved(system, (b, Map.B), problem.times, measure, progress, tol)
    in_the_norm = errors.sum(axis=1) * b.norm / np.exp(rows[:, 0] / 2)
    # A share changes by that of the squared norm in its sizes, and by that of the total.
    error = np.nan_to_num(2 * in_the_norm * (2 + in_the_norm), nan=np.inf, posinf=np.inf)
    warn_if_missed(error, problem.tol, f"{main_cause(errors)}; B's decay magnifies it")
    by_row = np.outer(np.append(np.ones(len(dims) + 2), len(dims)), error)
    record = system.record | {"b": describe(b.norm * b.matrix)}
    return Solution(rows.T, rows.T, 0 * rows.T, by_row, "evolution", False, lambda: record)
