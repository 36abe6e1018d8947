"""The circuit's correlators."""

from __future__ import annotations

from typing import Any

from numpy.typing import ArrayLike

from circuit._cycle import Cycle
from circuit._gate import Gate, as_gate
from circuit.engines import CircuitOTOC, circuit_in_state, circuit_result, circuit_values
from otoccore.operators import Observables
from otoccore.runtime import (
    Bath,
    ComplexArray,
    OperatorLike,
    as_bath,
    as_steps,
)


def circuit_moment(
    gate: Gate,
    observables: Observables,
    steps: ArrayLike,
    bath: Bath,
    engine: str,
    tol: float,
    progress: bool,
    normalised: bool = False,
    backward: Gate | None = None,
) -> CircuitOTOC:
    """What `otoc` and `moment` do, once their operators are checked."""
    wanted = as_steps(steps)
    bath = as_bath(bath)
    (values,) = circuit_values(
        gate, [observables], wanted, bath, engine, tol, normalised, progress, backward=backward
    )
    inputs: dict[str, Any] = {"bath": bath, "tol": float(tol)}
    inputs |= {"normalised": True} if normalised else {}
    if backward is not None:
        inputs["backward"] = backward.record
    return circuit_result(gate, observables, values, wanted, inputs)


def otoc(
    gate: Gate | Cycle,
    a: OperatorLike,
    b: OperatorLike,
    steps: ArrayLike,
    *,
    c: OperatorLike | None = None,
    d: OperatorLike | None = None,
    replicas: int = 2,
    bath: Bath = "infinite",
    engine: str = "auto",
    tol: float = 1e-10,
    state: OperatorLike | None = None,
    normalised: bool = False,
    backward: Gate | Cycle | None = None,
    progress: bool = False,
) -> CircuitOTOC:
    """The circuit's ⟨A(n) B C(n) D⟩, or ⟨(A(n) B)ᵏ⟩, averaged over the bath.

    For two replicas and the scrambling bath it is (1/D) [(■| 0] Tⁿ [|•) |•)].

    Args:
        gate: `model.gate(dt)`, a `Gate`, or a `Cycle` of gates.
        a, b: operators of shape (D, D).
        steps: the depths n, as a number or an array of any shape.
        c, d: for two replicas; they default to `a` and `b`.
        replicas: k, up to 12.
        bath: "scrambling", which is the same as "infinite"; a dimension d_E; "fresh", "echo" or
            "reduced".
        engine: "dense", "tensor", "factored", "deep", or "auto" for the fastest that fits.
        tol: the error to aim for, for operators of norm 1. Missing it gives an `AccuracyWarning`.
        state: the system's, as a ket (D,), a density matrix (D, D), text such as "++0-", or a list
            with a level, a ket or a density matrix for each site.
        normalised: whether to divide by the same quantity with every A replaced by 1; or for
            the reduced OTOC, with every B.
        backward: for the echo, the gate or the cycle that is reversed, if that is not `gate`. Only
            the factored engine takes it.
        progress: whether to draw a bar on a terminal.

    Returns:
        A `CircuitOTOC`, whose arrays have the shape of `steps`.

    >>> x, z = circuit.pauli("X1", 1), circuit.pauli("Z1", 1)
    >>> gate = circuit.Model(0 * z, [z]).gate(dt=1e-6)
    >>> circuit.otoc(gate, x, x, [0, 10**6]).full.real.round(4)  # (1 − 4t) exp(−4t)
    array([ 1.    , -0.0549])
    """
    gate = as_gate(gate)
    observables = Observables.check(gate, a, b, c, d, replicas)
    observables = circuit_in_state(gate, observables, state, steps, bath, engine)
    way_back = None if backward is None else as_gate(backward)
    return circuit_moment(
        gate, observables, steps, bath, engine, tol, progress, normalised, way_back
    )


def correlator(
    gate: Gate | Cycle,
    a: OperatorLike,
    b: OperatorLike,
    steps: ArrayLike,
    *,
    state: OperatorLike | None = None,
    progress: bool = False,
) -> ComplexArray:
    """⟨A(n) B⟩ = ⟨Mⁿ(A) B⟩, which is the same for every bath.

    Args:
        gate, a, b, steps, state, progress: as in `otoc`.

    Returns:
        A complex array in the shape of `steps`. It is good to 1e-10 for operators of norm 1, or
        gives an `AccuracyWarning`.

    >>> x, z = circuit.pauli("X1", 1), circuit.pauli("Z1", 1)
    >>> gate = circuit.Model(0 * z, [z]).gate(dt=0.25)
    >>> circuit.correlator(gate, x, x, [1]).real.round(6)  # cos(2√Δt)
    array([0.540302])
    """
    gate = as_gate(gate)
    observables = Observables.check(gate, a, b, replicas=1)
    engine = "deep" if gate.constant else "factored"
    observables = circuit_in_state(gate, observables, state, steps, "reduced", engine)
    return circuit_moment(gate, observables, steps, "reduced", engine, 1e-10, progress).full
