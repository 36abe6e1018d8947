"""The list of the limit's methods, and the way from a model to their values."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from circuit import Cycle, Model
from circuit.replicas import count_sectors
from continuum._problem import as_limit_bath
from continuum.dynamics import dynamics_until
from continuum.methods._copies import COPIES
from continuum.methods._curve import CURVE
from continuum.methods._interpolation import interpolating
from continuum.methods._local_quadrature import LOCAL_QUADRATURE
from continuum.methods._piecewise import PIECEWISE
from continuum.methods._replicated import REPLICATED_MATRIX, REPLICATED_STATE, has_a_formula
from continuum.methods._shared_nodes import SHARED_NODES
from otoccore.methods import (
    DOUBLING,
    ECHO,
    EVOLUTION,
    HIERARCHY,
    Job,
    Method,
    Run,
    plan_blocks,
    plan_job,
)
from otoccore.operators import ROUNDED_OFF_SAFETY, Observables
from otoccore.runtime import (
    WITH_A_BOND,
    WITH_STRINGS,
    Array,
    Bath,
    Plan,
    Values,
    advice_for,
    as_times,
    choose,
    errors_of,
    progress_bar,
    real,
    require_memory,
)
from otoccore.time import CONSTANT, LOCAL

_FROM_OPERATORS = (
    EVOLUTION,
    interpolating(ECHO, fewest_replicas=3),
    CURVE,
    DOUBLING,
    SHARED_NODES,
    PIECEWISE,
    LOCAL_QUADRATURE,
    interpolating(HIERARCHY),
    COPIES,
)
LIMIT_METHODS = (*_FROM_OPERATORS, REPLICATED_MATRIX, REPLICATED_STATE)


def apart_from_the_circuit(job: Job) -> Sequence[Method]:
    """The methods for a target of the circuit. The replicated state has T's boundaries."""
    return _FROM_OPERATORS if has_a_formula(job) else LIMIT_METHODS


def limit_job(
    model: Model | Cycle, cases: list[Observables], times: ArrayLike, bath: Bath, tol: float
) -> Job:
    """The limit for cases that differ in A alone."""
    tol = real("tol", tol, positive=True)
    bath = as_limit_bath(bath)
    dynamics, ends = dynamics_until(model, np.unique(as_times(times)))
    return Job.of(dynamics, cases, ends, bath, tol)


def plan_limit(
    job: Job, cases: Sequence[Observables] = (), methods: Sequence[Method] = LIMIT_METHODS
) -> Plan[Run]:
    """The best plan among these methods, block by block."""
    if job.several_baths:  # it raises if there are too many replicas
        count_sectors(job.replicas, job.bath, len(job.dynamics.environments))

    def plan(own: Job, own_cases: Sequence[Observables]) -> Plan[Run]:
        """A block may lack jumps that the whole has, and then need another method."""
        suited = [method for method in methods if not method.missing(own)]
        return plan_job(suited or LIMIT_METHODS, own, own_cases)

    replicated = job.bath == "fresh" or job.several_baths
    if LOCAL not in job.dynamics.properties or replicated:
        return plan_blocks(plan, job, cases, replicated)
    in_blocks = plan_blocks(plan, job, cases)
    if CONSTANT in job.dynamics.properties:
        return in_blocks
    return choose([in_blocks, plan(job, cases)])  # a block has no sites, and so no local maps


def advice_for_job(job: Job) -> str:
    """What to do if the job is too large."""
    if job.several_baths or job.replicas > 2 or job.bath == "fresh":
        return advice_for(job.bath, job.several_baths)
    with_a_store = [f"for an open chain of `terms`, {WITH_A_BOND}"]
    if job.bath != "infinite":
        with_a_store.append(f"for `terms` on qubits, {WITH_STRINGS}")
    return advice_for(job.bath, False, *with_a_store)


def limit_in_state(
    model: Model | Cycle,
    x: Observables,
    state: Any,
    times: ArrayLike,
    bath: Bath,
) -> Observables:
    """`x.in_state`. A job that would not fit is refused before a large state is built."""
    if forecast := x.before_state(state, model):
        job = limit_job(model, [forecast], times, bath, 1.0)
        require_memory("the formula", plan_limit(job).bytes, advice_for_job(job))
    return x.in_state(state, model)


def run_limit(
    job: Job, cases: list[Observables], progress: bool, methods: Sequence[Method] = LIMIT_METHODS
) -> list[Values]:
    plan = plan_limit(job, cases, methods)
    plan.require("the limit" if job.several_baths else "the formula", advice_for_job(job))
    with progress_bar(progress, "formula") as advance:
        return plan.run(cases, advance)


def errors_of_model(model: Model | Cycle, job: Job) -> Array:
    """What it costs that the model is not quite the one that was given."""
    if not model.rounded_off:
        return errors_of(input=0.0)
    damped = job.timeline.integral(lambda bounds: bounds.damping)
    return errors_of(input=job.sensitivity * ROUNDED_OFF_SAFETY * model.rounded_off * damped)
