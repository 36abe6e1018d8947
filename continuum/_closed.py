"""The OTOC and the two-point function of a closed system."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from circuit import Model
from continuum._lindbladian import as_model
from continuum.solving import Problem, Sampling, solve
from otoccore.runtime import (
    Column,
    ComplexArray,
    OperatorLike,
    RealArray,
    Result,
    Rows,
    across,
    as_seed,
    as_times,
    closed_record,
    curve_table,
    errors_reported_elsewhere,
    pick,
    whole,
)


@dataclass(frozen=True, eq=False, repr=False)
class ClosedCorrelator(Result):
    """A correlator of a closed system, from `closed_otoc` or `closed_correlator`.

    Attributes:
        mean, stderr: in the shape of `times`. An exact result has a `stderr` of 0.
        error: the round-off, which matters only beside a `stderr` of 0.
        times, samples, seed: the last two are None for an exact result.

    >>> x, z = circuit.pauli("X1", 1), circuit.pauli("Z1", 1)
    >>> continuum.closed_otoc(z, x, x, [0, 1]).stderr
    array([0., 0.])
    """

    mean: ComplexArray
    stderr: RealArray
    error: RealArray
    times: RealArray
    samples: int | None
    seed: int | None

    def table_rows(self) -> Rows:
        return across({"time": self.times} | self._fields("mean stderr error"))

    def summary(self) -> str:
        how = "exact" if self.samples is None else f"{self.samples} states, seed {self.seed}"
        mean = Column("mean", self.mean, self.stderr + self.error)
        table = curve_table([Column("time", self.times), mean, Column("stderr", self.stderr)])
        return f"closed system, {how}\n{table}"


def _closed(
    hamiltonian: OperatorLike,
    convention: str | None,
    letters: tuple[OperatorLike, OperatorLike],
    times: ArrayLike,
    samples: int | None,
    seed: int | None,
    progress: bool,
    **word: Any,
) -> ClosedCorrelator:
    model = as_model(Model(hamiltonian, convention=convention), "a closed correlator")
    sampling = None
    if samples is not None:
        sampling = Sampling(whole("samples", samples), as_seed(seed), in_pairs=True)
    a, b = letters
    problem = Problem.of(model, [[a]], b, times, sampling=sampling, **word)
    with errors_reported_elsewhere():  # it has no tolerance
        found = solve(problem, progress)
    stderr = 0 * found.error if found.stderr is None else found.stderr
    wanted = as_times(times)
    parts = found.full, stderr, np.maximum(found.error - stderr, 0)
    mean, stderr, error = (pick(x[0], problem.times, wanted) for x in parts)
    inputs = found.record() | {"replicas": problem.replicas} | closed_record(True)
    samples, seed = sampling[:2] if sampling else (None, None)
    return ClosedCorrelator(mean, stderr, error, wanted, samples, seed, inputs=inputs)


def closed_otoc(
    hamiltonian: OperatorLike,
    a: OperatorLike,
    b: OperatorLike,
    times: ArrayLike,
    *,
    samples: int | None = None,
    seed: int | None = None,
    state: OperatorLike | None = None,
    convention: str | None = None,
    progress: bool = False,
) -> ClosedCorrelator:
    """⟨A(t) B A(t) B⟩ with A(t) = e^{−iHt} A e^{iHt}.

    Args:
        hamiltonian, a, b: operators of shape (D, D).
        times: a number, or an array of any shape.
        samples: None for the exact trace. Otherwise so many random states, each with an error of
            about 1/√D, and only vectors are held.
        seed: the same seed repeats the result. With none, one is drawn and recorded.
        state: the one to average in, as in `otoc`.
        convention: as in `circuit.Model`. With "textbook", A(t) = e^{iHt} A e^{−iHt}.
        progress: whether to draw a bar on a terminal.

    Returns:
        A `ClosedCorrelator`.

    >>> x, z = circuit.pauli("X1", 1), circuit.pauli("Z1", 1)
    >>> continuum.closed_otoc(z, x, x, [0.25]).mean.real.round(6)  # cos 4t
    array([0.540302])
    """
    return _closed(hamiltonian, convention, (a, b), times, samples, seed, progress, state=state)


def closed_correlator(
    hamiltonian: OperatorLike,
    a: OperatorLike,
    b: OperatorLike,
    times: ArrayLike,
    *,
    samples: int | None = None,
    seed: int | None = None,
    state: OperatorLike | None = None,
    convention: str | None = None,
    progress: bool = False,
) -> ClosedCorrelator:
    """⟨A(t) B⟩ with A(t) = e^{−iHt} A e^{iHt}.

    Args:
        hamiltonian, a, b, times, samples, seed, state, convention, progress: as in `closed_otoc`.

    Returns:
        A `ClosedCorrelator`.

    >>> x, z = circuit.pauli("X1", 1), circuit.pauli("Z1", 1)
    >>> continuum.closed_correlator(z, x, x, [0.5]).mean.real.round(6)  # cos 2t
    array([0.540302])
    """
    word = {"state": state, "replicas": 1}
    return _closed(hamiltonian, convention, (a, b), times, samples, seed, progress, **word)
