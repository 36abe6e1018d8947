"""The circuit's correlators."""

from __future__ import annotations

from numpy.typing import ArrayLike

from circuit._gate import Gate, as_gate
from circuit.engines import CircuitOTOC, circuit_result, gate_job, select
from circuit.operators import Observables
from circuit.runtime import (
    Bath,
    ComplexArray,
    OperatorLike,
    as_steps,
    warn_if_missed,
)


def circuit_moment(
    gate: Gate,
    observables: Observables,
    steps: ArrayLike,
    bath: Bath,
    engine: str,
    tol: float,
    progress: bool,
) -> CircuitOTOC:
    """What `otoc` and `moment` do, once their operators are checked."""
    job = gate_job(gate, [observables], steps, bath, tol)
    result = circuit_result(job, select(job, engine), observables, as_steps(steps), progress)
    advice = "round-off grows with depth, and least in the deep engine"
    warn_if_missed(result.error / (observables.size or 1.0), tol, advice, 4)
    return result


def otoc(
    gate: Gate,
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
    progress: bool = False,
) -> CircuitOTOC:
    """The circuit's ⟨A(n) B C(n) D⟩, or ⟨(A(n) B)ᵏ⟩, averaged over the bath.

    For two replicas and the infinite bath it is (1/D) [(■| 0] Tⁿ [|•) |•)].

    Args:
        gate: `model.gate(dt)`, or a `Gate`.
        a, b: operators of shape (D, D).
        steps: the depths n, as a number or an array of any shape.
        c, d: for two replicas; they default to `a` and `b`.
        replicas: k, up to 12.
        bath: "infinite", a dimension d_E, or "fresh".
        engine: "dense", "tensor", "factored", "deep", or "auto" for the fastest that fits.
        tol: the error to aim for, for operators of norm 1. Missing it gives an `AccuracyWarning`.
        state: a ket (D,), a density matrix (D, D) or the digits of qubits, to average in. The
            ancilla and the bath stay at infinite temperature.
        progress: whether to draw a bar on a terminal.

    Returns:
        A `CircuitOTOC`, whose arrays have the shape of `steps`.

    >>> x, z = circuit.pauli("X1", 1), circuit.pauli("Z1", 1)
    >>> gate = circuit.Model(0 * z, [z]).gate(dt=1e-6)
    >>> circuit.otoc(gate, x, x, [0, 10**6]).full.real.round(4)  # (1 − 4t) exp(−4t)
    array([ 1.    , -0.0549])
    """
    observables = Observables.check(as_gate(gate), a, b, c, d, replicas).in_state(state, gate)
    return circuit_moment(gate, observables, steps, bath, engine, tol, progress)


def correlator(
    gate: Gate, a: OperatorLike, b: OperatorLike, steps: ArrayLike, *, progress: bool = False
) -> ComplexArray:
    """⟨A(n) B⟩ = ⟨Mⁿ(A) B⟩, which is the same for every bath.

    Args:
        gate, a, b, steps, progress: as in `otoc`.

    Returns:
        A complex array in the shape of `steps`. It is good to 1e-10 for operators of norm 1, or
        gives an `AccuracyWarning`.

    >>> x, z = circuit.pauli("X1", 1), circuit.pauli("Z1", 1)
    >>> gate = circuit.Model(0 * z, [z]).gate(dt=0.25)
    >>> circuit.correlator(gate, x, x, [1]).real.round(6)  # cos(2√Δt)
    array([0.540302])
    """
    observables = Observables.check(as_gate(gate), a, b, replicas=1)
    return circuit_moment(gate, observables, steps, "infinite", "deep", 1e-10, progress).full
