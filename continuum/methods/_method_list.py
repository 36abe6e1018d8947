"""The list of the limit's methods."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from circuit import Cycle, Model
from continuum._lindbladian import as_model
from continuum.dynamics import LimitDynamics, Timeline
from continuum.methods._carrying import CARRIED
from continuum.methods._copies import COPIES
from continuum.methods._piecewise import PIECEWISE
from continuum.methods._replicated import REPLICATED_MATRIX, REPLICATED_STATE
from continuum.methods._sections import DRIVEN_HIERARCHY
from otoccore.methods import METHODS, Job, Method, Run, evaluate, plan_blocks, plan_job, require
from otoccore.operators import Observables
from otoccore.runtime import (
    BATHS,
    ON_STATES,
    Array,
    Bath,
    Plan,
    Values,
    as_bath,
    as_times,
    progress_bar,
    real,
)

LIMIT_METHODS = (
    *METHODS,
    COPIES,
    REPLICATED_MATRIX,
    REPLICATED_STATE,
    CARRIED,
    PIECEWISE,
    DRIVEN_HIERARCHY,
)


def limit_job(
    model: Model | Cycle, cases: list[Observables], times: ArrayLike, bath: Bath, tol: float
) -> Job[Any]:
    """The limit for cases that differ in A alone."""
    tol = real("tol", tol, positive=True)
    bath = as_bath(bath)
    if not isinstance(bath, str):
        raise ValueError(
            f"the limit needs one of the baths {list(BATHS)}, got {bath}; "
            "for a finite bath use circuit.otoc at a small dt"
        )
    times = as_times(times)
    constant = model.constant
    dynamics: Any = (
        LimitDynamics(as_model(model)) if constant else Timeline(model, float(times.max()))
    )
    return Job.of(dynamics, cases, times, bath, tol)


def plan_limit(
    job: Job[Any], cases: Sequence[Observables] = (), methods: Sequence[Method] = LIMIT_METHODS
) -> Plan[Run]:
    return plan_blocks(partial(plan_job, methods), job, cases, job.bath == "fresh")


def run_limit(
    job: Job[Any],
    cases: list[Observables],
    progress: bool,
    methods: Sequence[Method] = LIMIT_METHODS,
) -> list[Values]:
    plan = plan_limit(job, cases, methods)
    require("the formula", plan, f"use a smaller system, or {ON_STATES}")
    with progress_bar(progress, "formula") as advance:
        return plan.run(cases, advance)


def limit_values(
    model: Model | Cycle,
    cases: list[Observables],
    times: Array,
    bath: Bath,
    tol: float,
    normalised: bool,
    progress: bool,
) -> list[Values]:
    """For cases that differ in A alone, at the sorted times."""

    def compute(cases: list[Observables], tol: float) -> list[Values]:
        return run_limit(limit_job(model, cases, times, bath, tol), cases, progress)

    advice = "round-off grows with the time and the fastest rate"
    return evaluate(
        compute, cases, np.unique(times), bath, real("tol", tol, positive=True), normalised, advice
    )
