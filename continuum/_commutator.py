"""The squared commutator in the limit."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from circuit import Cycle, Model
from circuit.replicas import commutator_squares, with_crossed_term
from continuum._evolve import read_evolved
from continuum._lindbladian import as_system
from continuum._moments import moment
from continuum._otoc import ContinuumOTOC, chain_result
from continuum.chains import chain_inputs, chain_values, chain_word, commutator_words
from otoccore.evolution import rms_norm
from otoccore.operators import Map, Observable, Observables
from otoccore.runtime import (
    Array,
    Bath,
    Operator,
    OperatorLike,
    as_times,
    errors_reported_elsewhere,
    real,
    warn_if_missed,
)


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


def squared_commutator(
    model: Model | Cycle,
    a: OperatorLike,
    b: OperatorLike,
    times: ArrayLike,
    *,
    bath: Bath = "infinite",
    tol: float = 1e-10,
    state: OperatorLike | None = None,
    max_bond: int | None = None,
    progress: bool = False,
) -> ContinuumOTOC:
    """⟨[A(t), B]† [A(t), B]⟩ = ⟨B† A†(t) A(t) B⟩ + ⟨A†(t) B†B A(t)⟩ − 2 Re ⟨A†(t) B† A(t) B⟩.

    Args:
        model, a, b, times, bath, tol, state, max_bond, progress: as in `otoc`.

    Returns:
        A `ContinuumOTOC`, whose arrays have the shape of `times`. Its `.reduced` has e^{t𝓛}A in
        place of A(t) in the commutator.

    >>> x, z = circuit.pauli("X1", 1), circuit.pauli("Z1", 1)
    >>> continuum.squared_commutator(circuit.Model(z, [x]), x, z, [0, 20]).full.real.round(6)
    array([4., 2.])
    """
    if max_bond is not None:
        on_chain = chain_word(as_system(model), [[a]], b, None, 2, state)
        words = commutator_words(on_chain)
        wanted = as_times(times)
        options: Any = {"bath": bath, "max_bond": max_bond, "tol": tol}
        found = chain_values(model, words, np.unique(wanted), progress=progress, **options)
        found = found._replace(full=found.full.real + 0j, reduced=found.reduced.real + 0j)
        inputs = chain_inputs(model, {"a": a, "b": b}, on_chain.state) | options
        return chain_result(found, wanted, inputs | {"quantity": "squared commutator"})
    given = Observables.check(as_system(model), a, b)
    tol = real("tol", tol, positive=True)
    a = given.a_side[0].operator
    b = given.b_side[0].operator
    times = as_times(times)

    def word(a_side: list[Operator], b_side: list[Operator], state: Any) -> ContinuumOTOC:
        return moment(
            model, a_side, b_side, times, bath=bath, tol=tol / 5, state=state, progress=progress
        )

    with errors_reported_elsewhere() as largest:
        crossed = word([a.conj().T, a], [b.conj().T, b], state)
        if state is None and model.unital and model.constant and bath in ("infinite", "fresh"):
            squares = np.real(_by_the_cyclic_trace(model, a, b, times, tol, progress))
        else:
            squares = commutator_squares(word, model, a, b, state)
    full, reduced, error = with_crossed_term(squares, crossed)
    correction = np.asarray(full - reduced)
    warn_if_missed(error / (given.scale or 1.0), tol, largest.reason)
    inputs = {k: v for k, v in crossed.inputs.items() if k not in ("c", "d")} | given.record()
    inputs |= {"tol": tol, "quantity": "squared commutator"}
    return ContinuumOTOC(full, reduced, correction, error, times, crossed.method, inputs=inputs)
