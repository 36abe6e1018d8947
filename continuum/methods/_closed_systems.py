"""Any correlator of a closed system: by the list of methods, or from random states."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from circuit import Model
from continuum.methods._method_list import limit_in_state, limit_job, plan_limit
from otoccore.evolution import (
    EigenPropagator,
    Propagator,
    random_states,
    unitary_bytes,
    values_on_states,
)
from otoccore.numerics import mean_and_stderr
from otoccore.operators import Observables, describe, state_on
from otoccore.runtime import (
    ENTRY_BYTES,
    Advance,
    Array,
    Column,
    ComplexArray,
    Plan,
    RealArray,
    Result,
    Work,
    as_seed,
    as_times,
    choose,
    closed_record,
    cores,
    curve_table,
    held_bytes,
    pick,
    product_work,
    progress_bar,
    require_memory,
    require_time,
    shared_cores,
    silent,
    slices,
    stop_if_asked,
    whole,
)

_BATCH = 2  # random states evolved together


@dataclass(frozen=True, eq=False, repr=False)
class ClosedCorrelator(Result):
    """A correlator of a closed system, from `closed_otoc` or `closed_correlator`.

    Attributes:
        mean, stderr: in the shape of `times`. An exact result has a `stderr` of 0.
        error: the round-off, which matters only beside a `stderr` of 0.
        times, samples, seed: the last two are None for an exact result.

    >>> x, z = circuit.pauli("X1", 1), circuit.pauli("Z1", 1)
    >>> continuum.closed_otoc(z, x, x, [0, 1]).stderr
    array([0., 0.])
    """

    mean: ComplexArray
    stderr: RealArray
    error: RealArray
    times: RealArray
    samples: int | None
    seed: int | None

    def summary(self) -> str:
        how = "exact" if self.samples is None else f"{self.samples} states, seed {self.seed}"
        mean = Column("mean", self.mean, self.stderr + self.error)
        table = curve_table([Column("time", self.times), mean, Column("stderr", self.stderr)])
        return f"closed system, {how}\n{table}"


def _propagator(
    model: Model, ends: Array, samples: int, replicas: int
) -> Propagator | EigenPropagator:
    series = Propagator(model.hamiltonian, ends[-1])
    passes = 2 * (replicas - 1)
    mean_pass = series.work(float(ends.mean()), _BATCH) * passes + series.work(0, _BATCH) * 2
    work = (series.work(ends[-1], 2 * _BATCH) + mean_pass * len(ends)) * (samples / _BATCH)
    series.expect(work, threaded=samples <= _BATCH)
    step = Work(16.0 * model.dim**2 * (2 + passes), 0, 10) * (len(ends) * samples)
    plans = [
        Plan[Callable[[], Propagator | EigenPropagator]](
            "Chebyshev series", work, 0, lambda: series
        )
    ]
    if (size := unitary_bytes(model.dim, 1)) <= held_bytes():
        work = product_work(model.dim, 10) + step
        plans.append(Plan("eigenvectors", work, size, lambda: EigenPropagator(*model.eigensystem)))
    plan = choose(plans)
    require_time("the random states", plan.seconds, "use fewer samples or a shorter time")
    return plan.run()


def _random_state_values(
    evolve: Propagator | EigenPropagator,
    sign: int,
    observables: Observables,
    factor: Array | None,
    ends: Array,
    samples: int,
    seed: int,
    advance: Advance,
) -> Array:
    """A row for each state of random phases."""
    cost = (ends + ends.mean() / 4 + 1e-300) / samples
    cost /= cost.sum() * samples
    values = np.empty((samples, len(ends)), dtype=complex)

    def moved(states: Array, start: float, stop: float) -> Array:
        stop_if_asked()
        return evolve(states, sign * (start - stop))

    def fill(part: slice) -> None:
        rng = np.random.default_rng([part.start, seed])
        count = len(values[part])
        psi = random_states(rng, observables.dim, count, factor)
        for index, found in enumerate(values_on_states(moved, psi, observables, ends)):
            values[part, index] = found
            advance(count * cost[index])

    with shared_cores(samples > _BATCH) as each:
        each(fill, slices(samples, _BATCH))
    return values


def closed_moment(
    model: Model,
    observables: Observables,
    times: ArrayLike,
    samples: int | None,
    seed: int | None,
    progress: bool,
    state: Any = None,
) -> ClosedCorrelator:
    """Any correlator of a model that has no jumps."""
    wanted = as_times(times)
    ends = np.unique(wanted)
    if samples is None:
        advice = "give samples=16 or so, to use random states"
        observables = limit_in_state(model, observables, state, ends, "infinite")
        job = limit_job(model, [observables], ends, "infinite", 1.0)
        plan = plan_limit(job, [observables])
        plan.require("the exact result", advice)
        (exact,) = plan.run([observables], silent)
        mean = exact.full
        error = exact.error
        stderr = np.zeros(len(ends))
        seed = None
    else:
        samples = whole("samples", samples, 2)
        seed = as_seed(seed)
        entries = 16.0 * min(samples, _BATCH * cores()) * model.dim + 3.0 * samples * len(ends)
        require_memory("the random states", ENTRY_BYTES * entries)
        factor = None if state is None else state_on(model, state)
        evolve = _propagator(model, ends, samples, observables.replicas)
        with progress_bar(progress, "random states") as advance:
            values = _random_state_values(
                evolve, model.sign, observables, factor, ends, samples, seed, advance
            )
        if observables.real and state is None:
            values.imag = 0  # the trace is real, so this part is all noise
        mean, stderr = mean_and_stderr(values)
        error = 2 * observables.replicas * evolve.error(ends, np.arange(1.0, len(ends) + 1))
    mean, stderr, error = (pick(x, ends, wanted, observables.scale) for x in (mean, stderr, error))
    inputs = {"hamiltonian": describe(model.hamiltonian), **observables.record()}
    inputs |= closed_record(True)
    inputs |= {"convention": model.convention} if model.sign < 0 else {}
    inputs |= {"state": describe(factor)} if samples and factor is not None else {}
    return ClosedCorrelator(mean, stderr, error, wanted, samples, seed, inputs=inputs)
