"""The state that a model relaxes to."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from circuit import Model
from circuit.operators import dagger, hermitian_part
from circuit.runtime import (
    ENTRY_BYTES,
    EPS,
    Array,
    ComplexArray,
    errors_reported_elsewhere,
    require_memory,
    warn_if_missed,
)
from continuum._evolve import evolve
from continuum._generator import generator_blocks
from continuum._lindbladian import as_model

_FACTORISED_DIM = 64  # past it, the factors of 𝓛 fill in
_SLOWEST = 1e-12  # a mode this much slower than the fastest is taken to be steady
_NOT_UNIQUE = (
    "the steady state is not unique: the model conserves something, has a dark state, or relaxes "
    "too slowly to tell. Give the state that you mean, or evolve one with adjoint=True"
)


def _by_solving(model: Model) -> tuple[Array, float]:
    """𝓛†ρ = 0, with tr ρ = 1 added to one equation. That is regular just if ρ is unique."""
    from scipy.sparse.linalg import splu

    dim = model.dim
    generator = generator_blocks(model, 1)((0,), (0,)).conj().T / (model.frequency + model.damping)
    trace = sp.csr_array((np.ones(dim), ([0] * dim, np.arange(dim) * (dim + 1))), generator.shape)
    try:
        solve = splu(sp.csc_array(generator + trace)).solve
    except RuntimeError:
        raise ValueError(_NOT_UNIQUE) from None
    probe = np.random.default_rng(0).standard_normal(2 * dim * dim).view(complex)
    for _ in range(3):
        probe = solve(probe / np.linalg.norm(probe))
        if not (inverse := float(np.linalg.norm(probe))) < 1 / _SLOWEST:
            raise ValueError(_NOT_UNIQUE)
    return solve(np.eye(1, dim * dim, dtype=complex)[0]).reshape(dim, dim), 4 * EPS * inverse


def _by_evolving(model: Model) -> tuple[Array, float]:
    """Two states meet just if ρ is unique. The time doubles for as long as they draw closer."""
    ket = np.random.default_rng(0).standard_normal(2 * model.dim).view(complex)
    states = [np.eye(model.dim) / model.dim, np.outer(ket, ket.conj()) / np.vdot(ket, ket)]
    time, before = 10 / model.damping, np.inf
    while (gap := float(np.linalg.norm(states[0] - states[1]))) > 1e-12:
        if gap > (1 - 1e-3) * before:
            if gap < 1e-10:  # round-off
                break
            raise ValueError(_NOT_UNIQUE)
        with errors_reported_elsewhere():
            states = [evolve(model, hermitian_part(x), time, adjoint=True) for x in states]
        time, before = 2 * time, gap
    return states[0], gap * model.dim


def steady_state(model: Model) -> ComplexArray:
    """The density matrix with 𝓛†ρ = 0. It is an error if there is more than one.

    Args:
        model: a `circuit.Model`. With the textbook's convention, this is QuTiP's `steadystate`.

    Returns:
        An array of shape (D, D), for `state=`. It is good to 1e-9, or gives an `AccuracyWarning`.

    >>> z, lower = circuit.pauli("Z1", 1), circuit.pauli("Sm1", 1)
    >>> model = circuit.Model(z, [2 * lower, lower.T], convention="textbook")
    >>> continuum.steady_state(model).real.diagonal().round(6)
    array([0.2, 0.8])
    """
    if not as_model(model, "the steady state").limit_jumps:
        raise ValueError(_NOT_UNIQUE)
    require_memory("the steady state", 20.0 * ENTRY_BYTES * float(model.dim) ** 2)
    rho, error = (_by_solving if model.dim <= _FACTORISED_DIM else _by_evolving)(model)
    warn_if_missed(error, 1e-9, "the model relaxes far more slowly than it turns")
    weights, vectors = np.linalg.eigh(hermitian_part(rho))
    weights = weights.clip(0)  # any below 0 are round-off
    return np.asarray(hermitian_part((vectors * (weights / weights.sum())) @ dagger(vectors)))
