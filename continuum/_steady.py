"""The state that a model relaxes to.

It solves 𝓛†ρ = 0, with the trace of ρ added to one equation. That system is regular just if ρ is
unique. It is factorised if its factors stay sparse, and otherwise solved by iteration. That can
stall where jumps are the fastest process. It is then factorised after all, or if that would take
too long, a state is evolved until it relaxes.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp

from circuit import Model
from continuum._evolve import evolve
from continuum._generator import sector_maps
from continuum._lindbladian import as_model
from otoccore.operators import count_entries, dagger, dense, fastest_form, hermitian_part, traceless
from otoccore.runtime import (
    ENTRY_BYTES,
    EPS,
    Array,
    ComplexArray,
    Operator,
    errors_reported_elsewhere,
    held_bytes,
    memory_limit,
    require_memory,
    warn_if_missed,
)

# It takes a right-hand side and a goal for the residual, and gives a solution and its residual.
_Solver: TypeAlias = Callable[[Array, float], tuple[Array, float]]

# The operations of a factorisation. About 1e10 take a second.
_QUICK_FACTORS = 5e7
_FACTORS_LIKE_ITERATION = 4e3  # times D³; measured on cavities and chains of 32 to 200 states
_MOST_FACTORS = 5e11
_MOST_ENTRIES = 3e7  # entries in 𝓛 as a matrix; past this, it is not even built
_ITERATIONS = 400
_SLOWEST = 1e-12  # a mode this much slower than the fastest is taken to be steady
_NOT_UNIQUE = (
    "the steady state is not unique: the model conserves something, has a dark state, or relaxes "
    "too slowly to tell. Give the state that you mean, or evolve one with adjoint=True"
)


class _StalledError(Exception):
    """The iteration found no solution."""


class _Equations:
    """ρ ↦ 𝓛†ρ/rate + |0⟩⟨0| tr ρ, where 𝓛†ρ = E ρ + ρ E† + Σ L ρ L†."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.rate = model.frequency + model.damping
        self.jumps = [fastest_form(jump) for jump in model.limit_jumps]
        loss = sum(sp.csr_array(jump.conj().T @ jump) for jump in self.jumps)
        h = model.sign * sp.csr_array(traceless(model.hamiltonian))
        self.effective = fastest_form(1j * h - loss / 2)

    def __call__(self, rho: Array) -> Array:
        total = self.effective @ rho + dagger(self.effective @ dagger(rho))
        for jump in self.jumps:
            total += jump @ dagger(jump @ dagger(rho))
        total /= self.rate
        total[0, 0] += np.trace(rho)
        return np.asarray(total)

    @cached_property
    def _lindblad_matrix(self) -> Operator:
        one_replica = ((0,),) * len(self.model.groups)
        return sector_maps(self.model, 1)(one_replica, one_replica).conj().T / self.rate

    @cached_property
    def factorising_operations(self) -> float:
        """From the widths of the rows, in the order that makes the matrix a band."""
        from scipy.sparse.csgraph import reverse_cuthill_mckee

        entries = sum(count_entries(jump) ** 2.0 for jump in self.jumps)
        entries += 2.0 * self.model.dim * count_entries(self.effective)
        if entries > _MOST_ENTRIES:
            return np.inf
        pattern = abs(self._lindblad_matrix)
        pattern = sp.csr_array(pattern + pattern.T + sp.eye_array(pattern.shape[0]))
        place = np.argsort(reverse_cuthill_mckee(pattern, symmetric_mode=True))
        widths = place - np.minimum.reduceat(place[pattern.indices], pattern.indptr[:-1])
        return 8 * float((widths.astype(float) ** 2).sum())

    @property
    def factor_bytes(self) -> float:
        """Those of two triangular bands, whose mean width follows from the operations."""
        rows = self.model.dim**2
        width = (self.factorising_operations / 8 / rows) ** 0.5
        return float(4 * ENTRY_BYTES * rows * width)

    def by_factors(self) -> _Solver:
        from scipy.sparse.linalg import splu

        dim = self.model.dim
        diagonal = np.arange(dim) * (dim + 1)
        trace = sp.csr_array((np.ones(dim), ([0] * dim, diagonal)), (dim * dim, dim * dim))
        try:
            factors = splu(sp.csc_array(self._lindblad_matrix + trace))
        except RuntimeError:
            raise ValueError(_NOT_UNIQUE) from None
        return lambda right, goal: (factors.solve(right.ravel()).reshape(dim, dim), 4 * EPS)

    def by_iteration(self) -> _Solver:
        """GMRES, with the evolution between jumps solved exactly. Then H's size does not matter."""
        from scipy.sparse.linalg import LinearOperator, gmres

        dim = self.model.dim
        levels, vectors = np.linalg.eig(dense(self.effective) / self.rate)
        inverse = np.linalg.inv(vectors)
        # The shift is for states that no jump acts on.
        gaps = np.add.outer(levels, levels.conj()) + levels.real.mean() / 100
        vectors_dagger = dagger(vectors)
        inverse_dagger = dagger(inverse)

        def between_jumps(flat: Array) -> Array:
            x = inverse @ flat.reshape(dim, dim) @ inverse_dagger
            return np.asarray(vectors @ (x / gaps) @ vectors_dagger)

        system: Any = LinearOperator(
            (dim * dim,) * 2, lambda x: self(between_jumps(x)), dtype=complex
        )
        held = int(np.clip(held_bytes() / ENTRY_BYTES / dim**2, 10, 100))

        def solve(right: Array, goal: float) -> tuple[Array, float]:
            solution = np.zeros_like(right)
            residual = right
            for _ in range(_ITERATIONS // held):
                before = float(np.linalg.norm(residual))
                change, _ = gmres(
                    system, residual.ravel(), rtol=1e-10, atol=goal, restart=held, maxiter=1
                )
                solution += between_jumps(change)
                residual = right - self(solution)
                if not goal < np.linalg.norm(residual) < before / 2:
                    break
            if not (left := float(np.linalg.norm(residual))) <= max(goal, 1e-12):
                raise _StalledError
            return solution, left + 4 * EPS

        return solve


def _solution(solve: _Solver, dim: int) -> tuple[Array, float]:
    """ρ and its error. Inverse iteration finds how near to singular the system is."""
    probe = np.random.default_rng(0).standard_normal((dim, 2 * dim)).view(complex)
    for _ in range(2):
        # A random probe has about 1/D of its norm on the slowest mode.
        probe, _ = solve(probe / np.linalg.norm(probe), 1e-4 / dim)
        if not (inverse_norm := float(np.linalg.norm(probe))) < 1 / _SLOWEST:
            raise ValueError(_NOT_UNIQUE)
    corner = np.zeros((dim, dim), dtype=complex)
    corner[0, 0] = 1
    rho, residual = solve(corner, 1e-11 / inverse_norm)
    return rho, residual * inverse_norm


def _by_evolving(model: Model) -> tuple[Array, float]:
    """Two states meet just if ρ is unique. The time doubles for as long as they draw closer."""
    ket = np.random.default_rng(0).standard_normal(2 * model.dim).view(complex)
    states = [np.eye(model.dim) / model.dim, np.outer(ket, ket.conj()) / np.vdot(ket, ket)]
    time = 10 / model.damping
    gap_before = np.inf
    while (gap := float(np.linalg.norm(states[0] - states[1]))) > 1e-12:
        if gap > (1 - 1e-3) * gap_before:
            if gap < 1e-10:  # round-off
                break
            raise ValueError(_NOT_UNIQUE)
        with errors_reported_elsewhere():
            states = [evolve(model, hermitian_part(x), time, adjoint=True) for x in states]
        time *= 2
        gap_before = gap
    return states[0], gap * model.dim


def _steady(model: Model) -> tuple[Array, float]:
    """ρ and its error."""
    equations = _Equations(model)
    operations = equations.factorising_operations
    like_iteration = min(_FACTORS_LIKE_ITERATION * model.dim**3, _MOST_FACTORS / 10)
    if operations > max(_QUICK_FACTORS, like_iteration):
        with contextlib.suppress(_StalledError, np.linalg.LinAlgError):
            return _solution(equations.by_iteration(), model.dim)
        if operations > _MOST_FACTORS or equations.factor_bytes > memory_limit():
            return _by_evolving(model)
    return _solution(equations.by_factors(), model.dim)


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
    rho, error = _steady(model)
    warn_if_missed(error, 1e-9, "the model relaxes far more slowly than it turns")
    weights, vectors = np.linalg.eigh(hermitian_part(rho))
    weights = weights.clip(0)  # any below 0 are round-off
    return np.asarray(hermitian_part((vectors * (weights / weights.sum())) @ dagger(vectors)))
