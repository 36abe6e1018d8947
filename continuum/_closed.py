"""The OTOC and the two-point function of a closed system."""

from __future__ import annotations

from numpy.typing import ArrayLike

from circuit import Model
from continuum._lindbladian import as_model
from continuum.methods import ClosedCorrelator, closed_moment
from otoccore.operators import Observables
from otoccore.runtime import OperatorLike


def _closed_model(hamiltonian: OperatorLike, convention: str | None) -> Model:
    return as_model(Model(hamiltonian, convention=convention), "a closed correlator")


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
    model = _closed_model(hamiltonian, convention)
    return closed_moment(
        model, Observables.check(model, a, b), times, samples, seed, progress, state
    )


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
    model = _closed_model(hamiltonian, convention)
    return closed_moment(
        model, Observables.check(model, a, b, replicas=1), times, samples, seed, progress, state
    )
