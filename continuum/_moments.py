"""The limit's other correlators: moments, free cumulants and the squared commutator."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from circuit import Model
from circuit.evolution import rms_norm
from circuit.operators import Observables
from circuit.replicas import FreeCumulants, as_order, cumulants_of
from circuit.runtime import (
    Array,
    Bath,
    OperatorLike,
    as_bath,
    as_times,
    errors_reported_elsewhere,
    real,
    warn_if_missed,
)
from continuum._evolve import read_evolved
from continuum._lindbladian import as_model
from continuum._otoc import ContinuumOTOC, limit_moment


def moment(
    model: Model,
    a: Sequence[OperatorLike],
    b: Sequence[OperatorLike],
    times: ArrayLike,
    *,
    bath: Bath = "infinite",
    tol: float = 1e-10,
    state: OperatorLike | None = None,
    progress: bool = False,
) -> ContinuumOTOC:
    """⟨A₁(t) B₁ … A_k(t) B_k⟩ in the limit Δt → 0.

    Args:
        model, times, bath, tol, state, progress: as in `otoc`.
        a, b: two lists of k operators, each of shape (D, D).

    Returns:
        A `ContinuumOTOC`, whose arrays have the shape of `times`.

    >>> x, y, z, one = (circuit.pauli(name, 1) for name in ("X1", "Y1", "Z1", "1"))
    >>> result = continuum.moment(circuit.Model(z, [x]), [x, y, z], [one] * 3, [2.0])
    >>> result.full.imag.round(6)  # X(t) Y(t) Z(t) stays i
    array([1.])
    """
    observables = Observables.of_lists(as_model(model), a, b).in_state(state, model)
    return limit_moment(model, observables, times, bath, tol, progress)


def free_cumulants(
    model: Model,
    a: OperatorLike,
    b: OperatorLike,
    times: ArrayLike,
    *,
    order: int,
    bath: Bath = "infinite",
    tol: float = 1e-10,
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
    observables, wanted = Observables.check(as_model(model), a, b), as_times(times)
    order, tol, bath = as_order(order), real("tol", tol, positive=True), as_bath(bath)

    def moments(word: Observables, share: float) -> tuple[Array, Array]:
        result = limit_moment(model, word, wanted, bath, share, progress)
        return result.full, result.error

    found = cumulants_of(observables, order, tol, wanted.shape, moments)
    inputs = {**model.record, **observables.record(), "bath": bath, "tol": tol}
    return FreeCumulants(*found, times=wanted, inputs=inputs)


def squared_commutator(
    model: Model,
    a: OperatorLike,
    b: OperatorLike,
    times: ArrayLike,
    *,
    bath: Bath = "infinite",
    tol: float = 1e-10,
    progress: bool = False,
) -> ContinuumOTOC:
    """⟨[A(t), B]† [A(t), B]⟩ = ⟨(A†A)(t) B B†⟩ + ⟨(A A†)(t) B†B⟩ − 2 Re ⟨A†(t) B† A(t) B⟩.

    Args:
        model, a, b, times, bath, tol, progress: as in `otoc`.

    Returns:
        A `ContinuumOTOC`, whose arrays have the shape of `times`. Its `.reduced` has e^{t𝓛}A in
        place of A(t) in the commutator.

    >>> x, z = circuit.pauli("X1", 1), circuit.pauli("Z1", 1)
    >>> continuum.squared_commutator(circuit.Model(z, [x]), x, z, [0, 20]).full.real.round(6)
    array([4., 2.])
    """
    given, tol = Observables.check(as_model(model), a, b), real("tol", tol, positive=True)
    a, b = given.a_side[0].operator, given.b_side[0].operator
    a_dagger, b_dagger = a.conj().T, b.conj().T
    with errors_reported_elsewhere():
        crossed = moment(
            model, [a_dagger, a], [b_dagger, b], times, bath=bath, tol=tol / 4, progress=progress
        )
        squares = [
            moment(model, [x], [y], times, tol=tol / 8)
            for x, y in ((a_dagger @ a, b @ b_dagger), (a @ a_dagger, b_dagger @ b))
        ]

    def size(stack: Array) -> Array:
        return np.array([rms_norm(x @ b - b @ x) ** 2 for x in stack], dtype=complex)

    reduced, missed = read_evolved(model, given.a_side[0], crossed.times, size, progress)
    reduced = np.asarray(given.a_side[0].norm ** 2 * reduced)
    full = np.asarray((squares[0].full + squares[1].full - 2 * crossed.full).real + 0j)
    error = np.maximum(
        2 * crossed.error + squares[0].error + squares[1].error, 8 * given.scale * missed
    )
    warn_if_missed(error / (given.scale or 1.0), tol, "round-off grows with the time")
    inputs = {k: v for k, v in crossed.inputs.items() if k not in ("c", "d")} | given.record()
    inputs |= {"tol": tol, "quantity": "squared commutator"}
    correction, error = np.asarray(full - reduced), np.asarray(error)
    return ContinuumOTOC(
        full, reduced, correction, error, crossed.times, crossed.method, inputs=inputs
    )
