"""The limit's moments of distinct operators, and its free cumulants."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from numpy.typing import ArrayLike

from circuit import Cycle, Model
from circuit.replicas import FreeCumulants, as_order, cumulants_of, require_cumulants
from continuum._lindbladian import as_system
from continuum._otoc import ContinuumOTOC, as_result, otoc
from continuum.solving import Problem, on_matrices
from otoccore.operators import Observables, listed_operators
from otoccore.runtime import (
    TIGHT_TOL,
    Array,
    Bath,
    OperatorLike,
    as_bath,
    as_times,
    as_tol,
)


def _of_a_word(
    model: Model | Cycle, word: Observables, times: ArrayLike, options: Any, progress: bool
) -> ContinuumOTOC:
    """For any number of different operators, which only the methods on matrices take."""
    a, b = word.a_side[0].operator, word.b_side[0].operator
    problem = Problem.of(model, [[a]], b, times, replicas=word.replicas, **options)
    return as_result(problem, on_matrices(problem, word).solve(progress), times)


def moment(
    model: Model | Cycle,
    a: Sequence[OperatorLike],
    b: Sequence[OperatorLike],
    times: ArrayLike,
    *,
    bath: Bath = "infinite",
    tol: float = TIGHT_TOL,
    state: OperatorLike | None = None,
    normalised: bool = False,
    progress: bool = False,
) -> ContinuumOTOC:
    """⟨A₁(t) B₁ … A_k(t) B_k⟩ in the limit Δt → 0.

    Args:
        model, times, bath, tol, state, normalised, progress: as in `otoc`.
        a, b: two lists of k operators, each of shape (D, D).

    Returns:
        A `ContinuumOTOC`, whose arrays have the shape of `times`.

    >>> x, y, z, one = (circuit.pauli(name, 1) for name in ("X1", "Y1", "Z1", "1"))
    >>> result = continuum.moment(circuit.Model(z, [x]), [x, y, z], [one] * 3, [2.0])
    >>> result.full.imag.round(6)  # X(t) Y(t) Z(t) stays i
    array([1.])
    """
    a, b = listed_operators("a", a), listed_operators("b", b)
    word = Observables.of_lists(as_system(model), a, b)
    options: Any = {"bath": bath, "tol": tol, "state": state, "normalised": normalised}
    if word.replicas > 2:
        return _of_a_word(model, word, times, options, progress)
    if len(word.a_side) > 1:
        options["c"] = a[1]
    if len(word.b_side) > 1:
        options["d"] = b[1]
    return otoc(model, a[0], b[0], times, replicas=word.replicas, progress=progress, **options)


def free_cumulants(
    model: Model | Cycle,
    a: OperatorLike,
    b: OperatorLike,
    times: ArrayLike,
    *,
    order: int,
    bath: Bath = "infinite",
    tol: float = TIGHT_TOL,
    progress: bool = False,
) -> FreeCumulants:
    """The free cumulants κ(A(t), B, …, A(t), B) in the limit, which all vanish at freeness.

    For traceless A and B, the first is ⟨A(t) B⟩ and the second OTOC − 2⟨A(t) B⟩².

    Args:
        model, a, b, times, bath, tol, progress: as in `otoc`.
        order: the most pairs of A(t) and B, up to 8.

    Returns:
        `circuit.FreeCumulants`, whose arrays have the shape (order, *times.shape).

    >>> x, z = circuit.pauli("X1", 1), circuit.pauli("Z1", 1)
    >>> result = continuum.free_cumulants(circuit.Model(z, [x]), z, z, [0, 20], order=3)
    >>> abs(result.values).round(6).T
    array([[1., 1., 2.],
           [0., 0., 0.]])
    """
    observables = Observables.check(as_system(model), a, b)
    wanted = as_times(times)
    order = as_order(order)
    tol = as_tol(tol, model.has_memory)
    bath = as_bath(bath)
    require_cumulants(model.unital, bath)

    def moments(word: Observables, share: float) -> tuple[Array, Array]:
        result = _of_a_word(model, word, wanted, {"bath": bath, "tol": share}, progress)
        return result.full, result.error

    found = cumulants_of(observables, order, tol, wanted.shape, moments)
    inputs = {**model.record, **observables.record(), "bath": bath, "tol": tol}
    return FreeCumulants(*found, times=wanted, inputs=inputs)
