"""The list of the limit's methods."""

from collections.abc import Sequence

from numpy.typing import ArrayLike

from circuit import Model
from circuit.methods import METHODS, Job, Method, plan_job, require
from circuit.operators import Observables
from circuit.runtime import ON_STATES, Bath, Values, as_bath, as_times, progress_bar, real
from continuum.methods._dynamics import LimitDynamics
from continuum.methods._replicated import REPLICATED_MATRIX, REPLICATED_STATE

LIMIT_METHODS = (*METHODS, REPLICATED_MATRIX, REPLICATED_STATE)


def limit_job(
    model: Model, cases: list[Observables], times: ArrayLike, bath: Bath, tol: float
) -> Job[LimitDynamics]:
    """The limit for cases that differ in A alone."""
    tol, bath = real("tol", tol, positive=True), as_bath(bath)
    if not isinstance(bath, str):
        raise ValueError(
            f"the limit needs bath='infinite' or 'fresh', got {bath}; "
            "for a finite bath use circuit.otoc at a small dt"
        )
    return Job.of(LimitDynamics(model), cases, as_times(times), bath, tol)


def run_limit(
    job: Job[LimitDynamics],
    cases: list[Observables],
    progress: bool,
    methods: Sequence[Method] = LIMIT_METHODS,
) -> list[Values]:
    plan = plan_job(methods, job, cases)
    require("the formula", plan, f"use a smaller system, or {ON_STATES}")
    with progress_bar(progress, "formula") as advance:
        return plan.run(cases, advance)
