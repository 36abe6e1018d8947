"""One operator under the Lindblad equation."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from circuit import Cycle, Model
from continuum._lindbladian import as_model, as_system
from continuum._otoc import limit_moment
from continuum.dynamics import LimitDynamics
from continuum.methods import CARRIED, Carrier, limit_job
from otoccore.evolution import sweep_together
from otoccore.methods import Job, after_relaxation, plan_evolution, require
from otoccore.operators import Observable, Observables, as_operator, tensor_factors
from otoccore.runtime import (
    ENTRY_BYTES,
    Array,
    ComplexArray,
    OperatorLike,
    as_times,
    pick,
    progress_bar,
    require_memory,
    warn_if_missed,
)


def read_evolved(
    model: Model | Cycle,
    a: Observable,
    times: Array,
    measure: Callable[[Array], Array],
    progress: bool,
    adjoint: bool = False,
) -> tuple[Array, float]:
    """`measure` of e^{t𝓛}A for an A of norm 1, in the shape of `times`; and the error in A."""
    x = Observables((a,), (a,), 1)
    if not model.constant:
        driven = limit_job(model, [x], times, "reduced", 1e-10)
        require("the evolution", CARRIED.plan(driven))
        walk = Carrier(driven, 2 * adjoint).at_each(a.matrix, driven.ends)
        _, found, errors = zip(
            *sorted((n, measure(y[None])[0], e) for n, y, e in walk), strict=True
        )
        return pick(np.array(found), driven.ends, times), max(errors) + driven.dynamics.error(
            driven
        )[-1]
    dynamics = LimitDynamics(as_model(model), adjoint)
    job = Job.of(dynamics, [x], times, "infinite", 1e-10)
    plan = plan_evolution(after_relaxation(job, [x], plan_evolution(job)))
    require("the evolution", plan)
    path = plan.run(a)
    parts = []
    with progress_bar(progress, "evolving") as advance:
        for _, (stack,) in sweep_together([path], job.ends):
            parts.append(measure(stack))
            advance(len(stack) / len(job.ends))
    error = path.truncation + float(path.rounding(job.ends[-1:])[0])
    return pick(np.concatenate(parts), job.ends, times), error


def evolve(
    model: Model | Cycle,
    a: OperatorLike,
    times: ArrayLike,
    *,
    adjoint: bool = False,
    progress: bool = False,
) -> ComplexArray:
    """e^{t𝓛}A, with 𝓛(A) = −i[H, A] + Σ (L† A L − ½{L†L, A}).

    Args:
        model, a, times, progress: as in `otoc`. With a drive, A goes from each time back to 0.
        adjoint: whether to use 𝓛†, which evolves a state. For Hermitian jumps it has −H.

    Returns:
        An array of shape (*times.shape, D, D). It is good to 1e-10 of A's norm, or gives an
        `AccuracyWarning`.

    >>> x, z = circuit.pauli("X1", 1), circuit.pauli("Z1", 1)
    >>> continuum.evolve(circuit.Model(0 * z, [z]), x, 0.5)[0, 1].real.round(6).item()  # exp(−2t)
    0.367879
    """
    tensor_factors({"a": a}, as_system(model).factors)
    observable = Observable(as_operator("a", a, as_system(model).dim))
    wanted = as_times(times)
    size = 3.0 * ENTRY_BYTES * wanted.size * model.dim**2
    require_memory("the evolved operators", size, "ask for fewer times, or use fewer sites")
    scale = partial(np.multiply, observable.norm)
    evolved, error = read_evolved(model, observable, wanted, scale, progress, adjoint)
    warn_if_missed(error, 1e-10, "round-off grows with the length of the evolution")
    return evolved


def correlator(
    model: Model | Cycle,
    a: OperatorLike,
    b: OperatorLike,
    times: ArrayLike,
    *,
    state: OperatorLike | None = None,
    progress: bool = False,
) -> ComplexArray:
    """⟨A(t) B⟩ = tr ρ e^{t𝓛}(A) B.

    With the textbook's convention it is QuTiP's `correlation_2op_1t`.

    Args:
        model, a, b, times, state, progress: as in `otoc`.

    Returns:
        A complex array in the shape of `times`. It is good to 1e-10 for operators of norm 1, or
        gives an `AccuracyWarning`.

    >>> x, z = circuit.pauli("X1", 1), circuit.pauli("Z1", 1)
    >>> continuum.correlator(circuit.Model(0 * z, [z]), x, x, [0.5]).real.round(6)  # exp(−2t)
    array([0.367879])
    """
    observables = Observables.check(as_system(model), a, b, replicas=1).in_state(state, model)
    return limit_moment(model, observables, times, "infinite", 1e-10, progress).full
