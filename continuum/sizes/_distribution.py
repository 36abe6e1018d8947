"""The size distribution of an evolved operator, B(t) = Σ_P b_P P.

    weight(s) = Σ |b_P|², over the strings P that are not the identity on exactly s sites

B(t) is the operator that stands twice in the echo. The weights add up to ⟨B(t)† B(t)⟩.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from circuit import Cycle, Model
from continuum.local import mean_square
from continuum.sizes._from_matrices import sizes_on_matrices
from continuum.solving import Problem, Solution, exact_store_plan, needs_a_store, plan_on_selected
from otoccore.operators import Terms, as_operator
from otoccore.runtime import Array, Factors, OperatorLike

ERRORS_IN_A_WEIGHT = 2  # it is the total, times a share


class Sizes(NamedTuple):
    """The arrays have an axis for the time, and `weights` then one for the size.

    Attributes:
        mean: Σ s weight(s) / Σ weight(s).
        record: what a saved result keeps of the system and of B.
    """

    weights: Array
    weight_error: Array
    mean: Array
    mean_error: Array
    method: str
    record: dict[str, Any]


def _solve(problem: Problem, dims: Factors, progress: bool) -> Solution:
    """A store that keeps everything is never slower than whole matrices."""
    plan = plan_on_selected(problem) if problem.limits else exact_store_plan(problem)
    if plan is None or (plan.obstacle and not needs_a_store(problem)):
        return sizes_on_matrices(problem, dims, progress)
    return plan.run(progress)


def _is_zero(b: OperatorLike, system: Model | Cycle) -> bool:
    if isinstance(b, Terms):
        return not mean_square(b)
    return not abs(as_operator("b", b, system.dim)).max()


def evolved_sizes(
    system: Model | Cycle,
    b: OperatorLike,
    times: Array,
    dims: Factors,
    tol: float,
    progress: bool,
    **limits: Any,
) -> Sizes:
    """At these sorted times, for a system whose sites have these dimensions."""
    system.require_no_memory("an operator's size")
    if _is_zero(b, system):
        raise ValueError("b is 0, and so has no size; give another operator")
    options: Any = {"bath": "echo", "tol": tol, "wants_reduced": False, **limits}
    problem = replace(Problem.of(system, [[b]], b, times, **options), by_size=True)
    found = _solve(problem, dims, progress)

    log_total, *shares, mean = found.full.real
    total = np.exp(log_total)
    weight_error = ERRORS_IN_A_WEIGHT * total * found.error[0]
    record = {key: x for key, x in found.record().items() if key != "a"}
    return Sizes(
        total[:, None] * np.transpose(shares).clip(0),
        np.nan_to_num(weight_error, nan=np.inf, posinf=np.inf),
        mean,
        np.fmin(found.error[-1], len(dims)),
        found.method,
        record | {"tol": float(problem.tol), **problem.limits},
    )
