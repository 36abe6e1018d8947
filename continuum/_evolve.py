"""One operator under the Lindblad equation."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from circuit import Model
from circuit.evolution import (
    OperatorPath,
    UnitaryPath,
    closed_work,
    plan_path,
    timed_path,
    unitary_bytes,
)
from circuit.methods import read_path, two_point
from circuit.operators import Observable, Observables, as_operator, tensor_factors
from circuit.runtime import (
    ENTRY_BYTES,
    Array,
    ComplexArray,
    OperatorLike,
    as_times,
    require_memory,
    require_time,
)
from continuum._lindbladian import Lindbladian, as_model, lindblad_bounds


def lindblad_path(model: Model, observable: Observable, times: Array, sign: int) -> OperatorPath:
    if not model.limit_jumps:
        require_memory("the evolution", unitary_bytes(model.dim, times.size))
        require_time("the evolution", closed_work(model.dim, times.size, 1).seconds)
        energies, vectors = model.eigensystem
        return UnitaryPath(observable, (sign * energies, vectors), 0.0)
    plan = plan_path(lindblad_bounds(model), times, observable)
    require_memory("the evolution", plan.bytes)
    return timed_path("the evolution", plan, observable, Lindbladian(model, sign))


def evolve(
    model: Model,
    a: OperatorLike,
    times: ArrayLike,
    *,
    adjoint: bool = False,
    progress: bool = False,
) -> ComplexArray:
    """e^{t𝓛}A, with 𝓛(A) = −i[H, A] + Σ (J A J − ½{J², A}).

    Args:
        model, a, times, progress: as in `otoc`.
        adjoint: whether to use 𝓛†, which has −H.

    Returns:
        An array of shape (*times.shape, D, D). It is good to 1e-10 of A's norm, or gives an
        `AccuracyWarning`.

    >>> x, z = circuit.pauli("X1", 1), circuit.pauli("Z1", 1)
    >>> continuum.evolve(circuit.Model(0 * z, [z]), x, 0.5)[0, 1].real.round(6).item()  # exp(−2t)
    0.367879
    """
    tensor_factors({"a": a}, as_model(model).factors)
    observable, wanted = Observable(as_operator("a", a, as_model(model).dim)), as_times(times)
    size = 3.0 * ENTRY_BYTES * wanted.size * model.dim**2
    require_memory("the evolved operators", size, "ask for fewer times, or use fewer sites")
    path = lindblad_path(model, observable, wanted, -1 if adjoint else 1)
    return read_path(path, wanted, lambda stack: np.multiply(observable.norm, stack), progress)


def correlator(
    model: Model, a: OperatorLike, b: OperatorLike, times: ArrayLike, *, progress: bool = False
) -> ComplexArray:
    """⟨A(t) B⟩ = ⟨e^{t𝓛}(A) B⟩.

    Args:
        model, a, b, times, progress: as in `otoc`.

    Returns:
        A complex array in the shape of `times`. It is good to 1e-10 for operators of norm 1, or
        gives an `AccuracyWarning`.

    >>> x, z = circuit.pauli("X1", 1), circuit.pauli("Z1", 1)
    >>> continuum.correlator(circuit.Model(0 * z, [z]), x, x, [0.5]).real.round(6)  # exp(−2t)
    array([0.367879])
    """
    observables = Observables.check(as_model(model), a, b, replicas=1)
    wanted = as_times(times)
    path = lindblad_path(model, observables.a_side[0], wanted, 1)
    return two_point(path, observables.scale * observables.b_side[0].matrix, wanted, progress)
