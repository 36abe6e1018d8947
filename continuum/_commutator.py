"""The squared commutator in the limit."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from circuit import Cycle, Model
from circuit.replicas import commutator_squares, require_infinite_temperature, with_crossed_term
from continuum._evolve import read_evolved
from continuum._lindbladian import as_system
from continuum._moments import moment
from continuum._otoc import ContinuumOTOC, as_result
from continuum.local import mean_square
from continuum.solving import Problem, Solution, needs_a_store, solve_commutator
from otoccore.evolution import rms_norm
from otoccore.methods import divides_out_a, sharpened
from otoccore.operators import Map, Observable, Observables, Terms, as_operator, dense
from otoccore.runtime import (
    TIGHT_TOL,
    Array,
    Bath,
    Operator,
    OperatorLike,
    as_bath,
    as_times,
    as_tol,
    closed_record,
    errors_reported_elsewhere,
    warn_if_missed,
)

_DECAYED = "the division by a norm that has decayed magnifies round-off"


def _by_the_cyclic_trace(
    model: Model | Cycle, a: Operator, b: Operator, times: Array, tol: float, progress: bool
) -> tuple[Array, Array, Array]:
    """The two squares need only one replica, and the reduced value only A(t)."""
    a_dagger = a.conj().T
    b_dagger = b.conj().T
    given = Observable(a)
    squares = [
        moment(model, [x], [y], times, tol=tol / 8)
        for x, y in ((a_dagger @ a, b @ b_dagger), (a @ a_dagger, b_dagger @ b))
    ]

    def size(stack: Array) -> Array:
        return np.array([rms_norm(x @ b) ** 2 + rms_norm(b @ x) ** 2 for x in stack])

    reduced, errors = read_evolved(model, (given, Map.A), times, size, progress)
    in_reduced = 4 * (given.norm * Observable(b).norm) ** 2 * errors.sum(axis=-1)
    error = squares[0].error + squares[1].error + in_reduced
    return squares[0].full + squares[1].full, given.norm**2 * reduced, error


def _norms(
    model: Model | Cycle,
    moving: tuple[Observable, Map],
    fixed: Observable,
    times: Array,
    tol: float,
    progress: bool,
) -> tuple[Array, Array, Array]:
    """‖[X(t), Y]‖, ‖X(t)‖ and the error of X(t), as mean norms, for X and Y of the norm 1."""
    y = fixed.scaled

    def measure(stack: Array) -> Array:
        return np.array([[rms_norm(x @ y - y @ x), rms_norm(x)] for x in stack])

    found, errors = read_evolved(model, moving, times, measure, progress, sharpened(tol))
    return found[..., 0], found[..., 1], errors.sum(axis=-1)


def _ratio_of_norms(commutator: Array, norm: Array, error: Array) -> tuple[Array, Array]:
    """Its square and the error of that.

    The direction of X moves by at most 2·error/norm, and the ratio, which is at most 2, by twice
    as much.
    """
    if (norm <= 10 * error).any():
        raise ValueError(
            "the evolved operator, whose norm is the normalisation, vanishes within its error; ask "
            "for earlier times"
        )
    return (commutator / norm) ** 2, 16 * error / norm


def _of_one_evolved_operator(
    model: Model | Cycle, given: Observables, times: Array, bath: Bath, tol: float, progress: bool
) -> tuple[Array, Array, Array]:
    """(full, reduced, error) of the normalised commutator, for the echo or the reduced OTOC."""
    model.require_no_memory(f"the normalised commutator with the bath {bath!r}")
    (a,), (b,) = given.a_side, given.b_side
    of_a, norm_of_a, error_of_a = _norms(model, (a, Map.A), b, times, tol, progress)
    if bath == "reduced":
        full, error = _ratio_of_norms(of_a, norm_of_a, error_of_a)
        return b.norm**2 * full, b.norm**2 * full, b.norm**2 * error
    full, error = _ratio_of_norms(*_norms(model, (b, Map.B), a, times, tol, progress))
    at_the_start = rms_norm(b.matrix)
    reduced = (of_a / at_the_start) ** 2
    error = np.maximum(error, 8 * error_of_a / at_the_start**2)
    return a.norm**2 * full, a.norm**2 * reduced, a.norm**2 * error


def _from_three_words(
    model: Model | Cycle,
    given: Observables,
    times: Array,
    bath: Bath,
    tol: float,
    state: Any,
    progress: bool,
) -> tuple[tuple[Array, ...], ContinuumOTOC]:
    """(full, reduced, error), and the word ⟨A†(t) B† A(t) B⟩ that crosses A with B."""
    a = given.a_side[0].operator
    b = given.b_side[0].operator

    def word(a_side: list[Operator], b_side: list[Operator], state: Any) -> ContinuumOTOC:
        return moment(
            model, a_side, b_side, times, bath=bath, tol=tol / 5, state=state, progress=progress
        )

    crossed = word([a.conj().T, a], [b.conj().T, b], state)
    is_plain = model.unital and model.constant and not model.has_memory
    if state is None and is_plain and bath in ("infinite", "fresh"):
        squares = np.real(_by_the_cyclic_trace(model, a, b, times, tol, progress))
    else:
        squares = commutator_squares(word, model, a, b, state)
    return with_crossed_term(squares, crossed), crossed


def _with_its_reduced_value(problem: Problem, progress: bool) -> Solution:
    """The words of the echo's normalised commutator have no A(t), so that takes further ones."""
    if not (problem.normalised and problem.bath == "echo"):
        return solve_commutator(problem, progress)
    found = solve_commutator(replace(problem, wants_reduced=False), progress)
    of_a = solve_commutator(replace(problem, bath="reduced", normalised=False), progress)
    b = problem.b
    at_the_start = (
        mean_square(b) if isinstance(b, Terms) else rms_norm(dense(as_operator("b", b))) ** 2
    )
    error = np.maximum(found.error, of_a.error / at_the_start)
    reduced = of_a.full / at_the_start
    return found._replace(reduced=reduced, correction=found.full - reduced, error=error)


def squared_commutator(
    model: Model | Cycle,
    a: OperatorLike,
    b: OperatorLike,
    times: ArrayLike,
    *,
    bath: Bath = "infinite",
    tol: float = TIGHT_TOL,
    state: OperatorLike | None = None,
    normalised: bool = False,
    max_bond: int | None = None,
    max_strings: int | None = None,
    progress: bool = False,
) -> ContinuumOTOC:
    """⟨[A(t), B]† [A(t), B]⟩ = ⟨B† A†(t) A(t) B⟩ + ⟨A†(t) B†B A(t)⟩ − 2 Re ⟨A†(t) B† A(t) B⟩.

    With the bath "echo", each of the three terms is an echo. For Pauli strings the sum is
    2 − 2·echo, so decay alone raises it, even where A and B never meet. `normalised` cures that.

    Args:
        model, a, b, times, bath, tol, state, max_bond, max_strings, progress: as in `otoc`.
        normalised: gives ‖[A, B(t)]‖²/‖B(t)‖², with ‖X‖² = tr X†X / D, and takes no `state`. Only
            in the echo does ‖B(t)‖ change. For the bath "reduced" it is ‖[A(t), B]‖²/‖A(t)‖².

    Returns:
        A `ContinuumOTOC`, whose arrays have the shape of `times`. Its `.reduced` has e^{t𝓛}A in
        place of A(t) in the commutator.

    >>> x, z = circuit.pauli("X1", 1), circuit.pauli("Z1", 1)
    >>> continuum.squared_commutator(circuit.Model(z, [x]), x, z, [0, 20]).full.real.round(6)
    array([4., 2.])
    """
    model = as_system(model)
    times = as_times(times)
    bath = as_bath(bath)
    tol = as_tol(tol, model.has_memory)
    named: dict[str, Any] = {"bath": bath, "tol": tol, "quantity": "squared commutator"}
    if normalised:
        require_infinite_temperature(state)
        named["normalised"] = True
    options: Any = {"bath": bath, "tol": tol, "state": state, "normalised": normalised}
    problem = Problem.of(
        model, [[a]], b, times, max_bond=max_bond, max_strings=max_strings, **options
    )
    if needs_a_store(problem):
        result = as_result(problem, _with_its_reduced_value(problem, progress), times)
        return replace(result, inputs=result.inputs | named)

    given = Observables.check(model, a, b)
    of_a, of_b = given.a_side[0], given.b_side[0]
    divided, kept = (of_a, of_b) if divides_out_a(bath, 2) else (of_b, of_a)
    if normalised and not divided.norm:
        raise ValueError("the operator whose norm is the normalisation is 0; leave out normalised")
    parts: tuple[Array, ...]
    with errors_reported_elsewhere() as largest:
        if normalised and bath in ("echo", "reduced"):
            parts = _of_one_evolved_operator(model, given, times, bath, tol, progress)
            method = "evolution"
            inputs = model.record | closed_record(model.closed)
        else:
            share = rms_norm(divided.matrix) ** 2 if normalised else 1.0
            parts, crossed = _from_three_words(
                model, given, times, bath, tol * share, state, progress
            )
            method = crossed.method
            inputs = {k: v for k, v in crossed.inputs.items() if k not in ("c", "d")}
            if normalised:
                parts = tuple(x / (share * divided.norm**2) for x in parts)
    full, reduced = (np.asarray(x + 0j) for x in parts[:2])
    error = np.asarray(parts[2])
    scale = kept.norm**2 if normalised else given.scale
    warn_if_missed(error / (scale or 1.0), tol, largest.reason or _DECAYED)
    inputs |= given.record() | named
    return ContinuumOTOC(
        full, reduced, np.asarray(full - reduced), error, times, method, inputs=inputs
    )
