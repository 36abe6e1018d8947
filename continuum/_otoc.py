"""The correlators of the limit Δt → 0."""

from __future__ import annotations

from dataclasses import dataclass

from numpy.typing import ArrayLike

from circuit import Cycle, Model
from continuum.solving import Problem, Sampling, Solution, solve
from otoccore.runtime import (
    OTOC,
    TIGHT_TOL,
    Bath,
    OperatorLike,
    RealArray,
    Rows,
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

    def table_rows(self) -> Rows:
        return self._rows_against("time", self.times)

    def summary(self) -> str:
        how = f": {self.method}" if self.method else ""
        table = self._table("time", self.times)
        has_layers = any("gates" in piece for piece in self.inputs.get("cycle", ()))
        where = "" if has_layers else " in the limit dt -> 0"
        return f"{self.quantity.in_words}{where}{how}\n{table}"


def as_result(problem: Problem, found: Solution, times: ArrayLike) -> ContinuumOTOC:
    """The problem's first case at the times that the user asked for, in their order and shape."""
    wanted = as_times(times)
    full, reduced, correction, error = (pick(x[0], problem.times, wanted) for x in found[:4])
    inputs = found.record() | problem.settings() | closed_record(found.closed)
    return ContinuumOTOC(full, reduced, correction, error, wanted, found.method, inputs=inputs)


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
    tol: float = TIGHT_TOL,
    state: OperatorLike | None = None,
    normalised: bool = False,
    backward: Model | Cycle | None = None,
    max_bond: int | None = None,
    max_strings: int | None = None,
    samples: int | None = None,
    seed: int | None = None,
    progress: bool = False,
) -> ContinuumOTOC:
    """The OTOC in the limit Δt → 0, from the paper's formula:

        ⟨A(t) B C(t) D⟩ − Σ_α ∫₀ᵗ ds ⟨[A(s), J_α] B(t−s) [C(s), J_α] D(t−s)⟩

    with A(s) = e^{s𝓛}A and B(u) = e^{u𝓛†}B. More replicas give ⟨(A(t) B)ᵏ⟩, from the hierarchy or
    from e^{t𝓡}, whichever is cheaper. Jumps L that are not Hermitian give [L†, A] B [C, L] in the
    integrand, and D then evolves as a state does. Several environments have no such formula, and
    take e^{t𝓡}, with D^2k entries in each sector. A bath with memory has an equation of its own.

    Args:
        model: a `circuit.Model`, or a `circuit.Cycle` of them.
        a, b: operators of shape (D, D).
        times: a number, or an array of any shape.
        c, d: for two replicas; they default to `a` and `b`.
        replicas: k, up to 12.
        bath: "scrambling", which is the same as "infinite"; "fresh" for a new ancilla at each step;
            "echo" for the protocol that reverses H but not the bath; or "reduced" for that term.
        tol: the error to aim for, for operators of norm 1. Missing it gives an `AccuracyWarning`.
            For a bath with memory, the default is 1e-6.
        state: a ket (D,), a density matrix (D, D), text such as "++0-", or a list with a level, a
            ket or a density matrix for each site.
        normalised: whether to divide by the same quantity with every A replaced by 1; or for
            the reduced OTOC, with every B.
        backward: for the echo, the model or the cycle that is reversed, with its own jumps. It is
            `model` by default. Write it forwards in time, with +H.
        max_bond: selects matrix products with at most this bond, for an open chain of `terms`.
            `state` must then be a product. Only an error above 0.05 gives a warning.
        max_strings: selects Pauli strings, at most so many, for `terms` on any graph of qubits.
            With noise it gives the echo and the reduced OTOC. `state` and the warning are as with
            `max_bond`.
        samples, seed: draws the noise up to so many times, and stops early if a `tol` that you give
            is met. `error` is then one standard error, plus the bias of the steps and cuts. A
            normalised value has a further bias of order 1/samples. `reduced` is not drawn beside
            another quantity, and is NaN. With no seed, one is drawn and recorded in `inputs`.
        progress: whether to draw a bar on a terminal.

    Returns:
        A `ContinuumOTOC`, whose arrays have the shape of `times`.

    >>> x, z = circuit.pauli("X1", 1), circuit.pauli("Z1", 1)
    >>> result = continuum.otoc(circuit.Model(0 * z, [z]), x, x, [0, 1])
    >>> result.full.real.round(6)  # (1 − 4t) exp(−4t)
    array([ 1.      , -0.054947])
    """
    problem = Problem.of(
        model,
        [[a, c]],
        b,
        times,
        d=d,
        replicas=replicas,
        state=state,
        bath=bath,
        tol=tol,
        normalised=normalised,
        backward=backward,
        sampling=Sampling.of(samples, seed),
        max_bond=max_bond,
        max_strings=max_strings,
    )
    return as_result(problem, solve(problem, progress), times)
