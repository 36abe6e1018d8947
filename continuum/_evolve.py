"""One operator under the Lindblad equation."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from circuit import Cycle, Model
from continuum._lindbladian import as_system
from continuum._otoc import otoc
from continuum.memory import SMALLER, BathMean, Course, state_word, word_at
from continuum.methods import errors_of_model, limit_job
from otoccore.methods import after_relaxation, plan_evolution
from otoccore.operators import Map, Observable, Observables, as_operator, tensor_factors
from otoccore.runtime import (
    CAUSES,
    ENTRY_BYTES,
    TIGHT_TOL,
    Array,
    ComplexArray,
    OperatorLike,
    as_times,
    as_tol,
    errors_of,
    errors_reported_elsewhere,
    main_cause,
    pick,
    progress_bar,
    require_memory,
    warn_if_missed,
)
from otoccore.stores import limits_among

_BARE_TOL = 1e-3  # values that come without their errors must be good enough for a plot
_ASK_FOR_THE_ERRORS = "give return_error=True to get each value's error, or use a larger {}"


def read_evolved(
    model: Model | Cycle,
    letter: tuple[Observable, Map],
    times: Array,
    measure: Callable[[Array], Array],
    progress: bool,
    tol: float = TIGHT_TOL,
) -> tuple[Array, Array]:
    """`measure` of a stack of the evolved operator, in the shape of `times`; and its errors there.

    The operator has the norm 1, and is carried as in the methods that need nothing more.
    """
    x, which = letter
    word = Observables((x,), (x,), 1)
    job = limit_job(model, [word], times, "reduced", tol)
    plan = plan_evolution(job, which, 1)
    plan = plan_evolution(after_relaxation(job, [word], plan), which, 1)
    plan.require("the evolution")

    measured: dict[int, Array] = {}
    errors = np.empty((len(job.ends), len(CAUSES)))
    with progress_bar(progress, "evolving") as advance:
        for arrival in plan.run.to_outputs([letter]):
            measured.update(zip(arrival.outputs.tolist(), measure(arrival.stacks[0]), strict=True))
            errors[arrival.outputs] = arrival.errors
            advance(len(arrival.outputs) / len(job.ends))
    errors += errors_of_model(model, job)
    if not model.constant:
        errors += job.sensitivity * job.timeline.errors()
    in_order = np.array([measured.pop(output) for output in range(len(job.ends))])
    ends = np.unique(times)
    return pick(in_order, ends, times), pick(errors, ends, times)


def _evolved_with_memory(
    model: Model | Cycle, x: Array, times: Array, adjoint: bool, tol: float, progress: bool
) -> tuple[Array, Array]:
    """As `read_evolved`, for the operator itself."""
    ends = np.unique(times)
    course = Course(model, ends[-1])
    bath = BathMean([model], ends[-1])
    words = [state_word(course, x, t) if adjoint else word_at(course, [(x, t)]) for t in ends]
    bath.plan(words[-1], tol, ends).require("a bath with memory", SMALLER)
    means = []
    with progress_bar(progress, "evolving") as advance:
        for word in words:
            means.append(bath.of(word, tol))
            advance(1 / len(words))
    errors = errors_of(grid=np.array([mean.error for mean in means]))
    return pick(np.array([mean.operator for mean in means]), ends, times), pick(errors, ends, times)


def evolve(
    model: Model | Cycle,
    a: OperatorLike,
    times: ArrayLike,
    *,
    adjoint: bool = False,
    tol: float = TIGHT_TOL,
    progress: bool = False,
) -> ComplexArray:
    """e^{t𝓛}A, with 𝓛(A) = −i[H, A] + Σ (L† A L − ½{L†L, A}).

    With memory, it is the bath's mean of A(t).

    Args:
        model, a, times, tol, progress: as in `otoc`. With a drive, A goes from each time back to 0.
        adjoint: whether to use 𝓛†, which evolves a state. For Hermitian jumps it has −H.

    Returns:
        An array of shape (*times.shape, D, D). It is good to `tol` of A's norm, or gives an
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
    tol = as_tol(tol, model.has_memory)
    if model.has_memory:
        evolved, errors = _evolved_with_memory(
            model, observable.matrix, wanted, adjoint, tol, progress
        )
        evolved *= observable.norm
    else:
        scale = partial(np.multiply, observable.norm)
        letter = observable, Map.STATE if adjoint else Map.A
        evolved, errors = read_evolved(model, letter, wanted, scale, progress, tol)
    warn_if_missed(errors.sum(axis=-1), tol, main_cause(errors))
    return evolved


def correlator(
    model: Model | Cycle,
    a: OperatorLike,
    b: OperatorLike,
    times: ArrayLike,
    *,
    state: OperatorLike | None = None,
    tol: float = TIGHT_TOL,
    max_bond: int | None = None,
    max_strings: int | None = None,
    return_error: bool = False,
    progress: bool = False,
) -> Any:
    """⟨A(t) B⟩ = tr ρ e^{t𝓛}(A) B.

    With the textbook's convention it is QuTiP's `correlation_2op_1t`.

    Args:
        model, a, b, times, state, tol, max_bond, max_strings, progress: as in `otoc`.
        return_error: whether to return the pair (values, errors).

    Returns:
        A complex array in the shape of `times`. It is good to `tol` for operators of norm 1, or
        gives an `AccuracyWarning`. With `max_bond` or `max_strings` that limit is 1e-3, or 0.05 if
        the errors are returned too.

    >>> x, z = circuit.pauli("X1", 1), circuit.pauli("Z1", 1)
    >>> continuum.correlator(circuit.Model(0 * z, [z]), x, x, [0.5]).real.round(6)  # exp(−2t)
    array([0.367879])
    """
    limits = limits_among({"max_bond": max_bond, "max_strings": max_strings})
    options: dict[str, Any] = {"state": state, "progress": progress, **limits}
    if return_error or not limits:
        found = otoc(model, a, b, times, replicas=1, tol=tol, **options)
        return (found.full, found.error) if return_error else found.full
    with errors_reported_elsewhere() as largest:
        found = otoc(model, a, b, times, replicas=1, tol=tol, **options)
    warn_if_missed(largest.error, _BARE_TOL, _ASK_FOR_THE_ERRORS.format(*limits))
    return found.full
