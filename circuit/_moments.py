"""The circuit's higher correlators: moments of distinct operators, and free cumulants."""

from __future__ import annotations

from collections.abc import Sequence

from numpy.typing import ArrayLike

from circuit._cycle import Cycle
from circuit._gate import Gate, as_gate
from circuit._otoc import circuit_moment
from circuit.engines import CircuitOTOC, circuit_in_state
from circuit.replicas import FreeCumulants, as_order, cumulants_of, require_cumulants
from otoccore.operators import Observables
from otoccore.runtime import Array, Bath, OperatorLike, as_bath, as_steps, real


def moment(
    gate: Gate | Cycle,
    a: Sequence[OperatorLike],
    b: Sequence[OperatorLike],
    steps: ArrayLike,
    *,
    bath: Bath = "infinite",
    engine: str = "auto",
    tol: float = 1e-10,
    state: OperatorLike | None = None,
    normalised: bool = False,
    progress: bool = False,
) -> CircuitOTOC:
    """The circuit's ⟨A₁(n) B₁ … A_k(n) B_k⟩.

    Args:
        gate, steps, bath, engine, tol, state, normalised, progress: as in `otoc`.
        a, b: two lists of k operators, each of shape (D, D).

    Returns:
        A `CircuitOTOC`, whose arrays have the shape of `steps`.

    >>> x, y, z = (circuit.pauli(name, 1) for name in ("X1", "Y1", "Z1"))
    >>> gate = circuit.Model(z, [0.5 * x]).gate(dt=0.1)
    >>> circuit.moment(gate, [x, y, z], [x, y, z], [0]).full.real.round(6)
    array([1.])
    """
    gate = as_gate(gate)
    observables = Observables.of_lists(gate, a, b)
    observables = circuit_in_state(gate, observables, state, steps, bath, engine)
    return circuit_moment(gate, observables, steps, bath, engine, tol, progress, normalised)


def free_cumulants(
    gate: Gate | Cycle,
    a: OperatorLike,
    b: OperatorLike,
    steps: ArrayLike,
    *,
    order: int,
    bath: Bath = "infinite",
    engine: str = "auto",
    tol: float = 1e-10,
    progress: bool = False,
) -> FreeCumulants:
    """The circuit's free cumulants κ(A(n), B, …, A(n), B), which all vanish at freeness.

    For traceless A and B, the first is ⟨A(n) B⟩ and the second OTOC − 2⟨A(n) B⟩².

    Args:
        gate, a, b, steps, bath, engine, tol, progress: as in `otoc`.
        order: the most pairs of A(n) and B, up to 8.

    Returns:
        `FreeCumulants`, whose arrays have the shape (order, *steps.shape).

    >>> x, z = circuit.pauli("X1", 1), circuit.pauli("Z1", 1)
    >>> gate = circuit.Model(z, [x]).gate(0.1)
    >>> circuit.free_cumulants(gate, z, z, 0, order=3).values.real.round()
    array([ 1., -1.,  2.])
    """
    gate = as_gate(gate)
    observables = Observables.check(gate, a, b)
    wanted = as_steps(steps)
    order = as_order(order)
    tol = real("tol", tol, positive=True)
    bath = as_bath(bath)
    require_cumulants(gate.unital, bath)

    def moments(word: Observables, share: float) -> tuple[Array, Array]:
        result = circuit_moment(gate, word, wanted, bath, engine, share, progress)
        return result.full, result.error

    found = cumulants_of(observables, order, tol, wanted.shape, moments)
    inputs = {**gate.record, **observables.record(), "bath": bath, "tol": tol}
    return FreeCumulants(*found, steps=wanted, inputs=inputs)
