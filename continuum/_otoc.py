"""The correlators of the limit Δt → 0."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from circuit import Cycle, Model
from continuum._lindbladian import as_system
from continuum.local import ChainValues, chain_inputs, chain_values, chain_word
from continuum.methods import limit_in_state, limit_values
from otoccore.operators import Observables
from otoccore.runtime import (
    OTOC,
    Array,
    Bath,
    OperatorLike,
    RealArray,
    as_bath,
    as_times,
    closed_record,
    pick,
)


@dataclass(frozen=True, eq=False, repr=False)
class ContinuumOTOC(OTOC):
    """The OTOC in the limit Δt → 0, from `otoc`, `moment` or `squared_commutator`.

    Attributes:
        full, reduced, correction: complex arrays in the shape of `times`. The reduced OTOC has
            e^{t𝓛}A in place of A(t), and full = reduced + correction.
        error: an estimate that covers each of them.
        times: as they were given.
        method: which method ran, and in which form.

    >>> x, z = circuit.pauli("X1", 1), circuit.pauli("Z1", 1)
    >>> continuum.otoc(circuit.Model(0 * z, [z]), x, x, [0.25]).reduced.real.round(6)  # exp(−4t)
    array([0.367879])
    """

    times: RealArray
    method: str = ""

    def summary(self) -> str:
        how = f": {self.method}" if self.method else ""
        table = self._table("time", self.times)
        has_layers = any("gates" in piece for piece in self.inputs.get("cycle", ()))
        where = "" if has_layers else " in the limit dt -> 0"
        return f"{self.quantity.in_words}{where}{how}\n{table}"


def limit_moment(
    model: Model | Cycle,
    observables: Observables,
    times: ArrayLike,
    bath: Bath,
    tol: float,
    progress: bool,
    normalised: bool = False,
) -> ContinuumOTOC:
    """What `otoc` and `moment` do, once their operators are checked."""
    wanted = as_times(times)
    bath = as_bath(bath)
    (values,) = limit_values(model, [observables], wanted, bath, tol, normalised, progress)
    inputs = {**model.record, **observables.record(), "bath": bath, "tol": float(tol)}
    inputs |= closed_record(model.closed)
    if normalised:
        inputs["normalised"] = True
    arrays = values.arranged(np.unique(wanted), wanted, observables.scale)
    return ContinuumOTOC(*arrays, wanted, str(values.how), inputs=inputs)


def chain_result(found: ChainValues, times: Array, inputs: dict[str, Any]) -> ContinuumOTOC:
    """Of its one case, at the user's times."""
    full, reduced, error = (pick(x[0], np.unique(times), times) for x in found[:3])
    correction = np.asarray(full - reduced)
    inputs = inputs | closed_record(found.closed)
    return ContinuumOTOC(full, reduced, correction, error, times, found.method, inputs=inputs)


def otoc(
    model: Model | Cycle,
    a: OperatorLike,
    b: OperatorLike,
    times: ArrayLike,
    *,
    c: OperatorLike | None = None,
    d: OperatorLike | None = None,
    replicas: int = 2,
    bath: Bath = "infinite",
    tol: float = 1e-10,
    state: OperatorLike | None = None,
    normalised: bool = False,
    max_bond: int | None = None,
    progress: bool = False,
) -> ContinuumOTOC:
    """The OTOC in the limit Δt → 0, from the paper's formula:

        ⟨A(t) B C(t) D⟩ − Σ_α ∫₀ᵗ ds ⟨[A(s), J_α] B(t−s) [C(s), J_α] D(t−s)⟩

    with A(s) = e^{s𝓛}A and B(u) = e^{u𝓛†}B. More replicas give ⟨(A(t) B)ᵏ⟩, from the hierarchy or
    from e^{t𝓡}, whichever is cheaper. Jumps L that are not Hermitian give [L†, A] B [C, L] in the
    integrand, and D then evolves as a state does. Several environments have no such formula, and
    take e^{t𝓡}, with D^2k entries in each sector.

    Args:
        model: a `circuit.Model`, or a `circuit.Cycle` of them.
        a, b: operators of shape (D, D).
        times: a number, or an array of any shape.
        c, d: for two replicas; they default to `a` and `b`.
        replicas: k, up to 12.
        bath: "scrambling", which is the same as "infinite"; "fresh" for a new ancilla at each step;
            "echo" for the protocol that reverses H but not the bath; or "reduced" for that term.
        tol: the error to aim for, for operators of norm 1. Missing it gives an `AccuracyWarning`.
        state: a ket (D,), a density matrix (D, D), text such as "++0-", or a list with a level, a
            ket or a density matrix for each site.
        normalised: whether to divide by the same quantity with every A replaced by 1; or for
            the reduced OTOC, with every B.
        max_bond: selects matrix products with at most this bond, for an open chain of `terms`.
            `state` must then be a product. Only an error above 0.05 gives a warning.
        progress: whether to draw a bar on a terminal.

    Returns:
        A `ContinuumOTOC`, whose arrays have the shape of `times`.

    >>> x, z = circuit.pauli("X1", 1), circuit.pauli("Z1", 1)
    >>> result = continuum.otoc(circuit.Model(0 * z, [z]), x, x, [0, 1])
    >>> result.full.real.round(6)  # (1 − 4t) exp(−4t)
    array([ 1.      , -0.054947])
    """
    bath = as_bath(bath)
    if max_bond is not None:
        word = chain_word(as_system(model), [[a] if c is None else [a, c]], b, d, replicas, state)
        wanted = as_times(times)
        options: Any = {"bath": bath, "max_bond": max_bond, "tol": tol, "normalised": normalised}
        found = chain_values(model, [(1.0, word)], np.unique(wanted), progress=progress, **options)
        inputs = chain_inputs(model, {"a": a, "b": b, "c": c, "d": d}, word.state)
        return chain_result(found, wanted, inputs | options | {"replicas": replicas})
    observables = Observables.check(as_system(model), a, b, c, d, replicas)
    observables = limit_in_state(model, observables, state, times, bath)
    return limit_moment(model, observables, times, bath, tol, progress, normalised)
