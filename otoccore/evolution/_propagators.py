"""Correlators on state vectors, and exp(−iHt) by a Chebyshev series in a sparse H."""

import functools
import itertools
import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from otoccore.kernels import COMPILED, choose_kernel, compiled_loops, real_parts, sparse_rows
from otoccore.operators import (
    Observables,
    dagger,
    is_diagonal,
    lanczos_range,
    multiply,
    real_if_possible,
    spectral_range,
    traceless,
)
from otoccore.runtime import (
    ENTRY_BYTES,
    EPS,
    Array,
    Operator,
    Work,
    costs,
    on_all_cores,
    stop_if_asked,
)


def _bounds(h: Operator, time: float) -> tuple[float, float]:
    """A sharp range saves terms, but only a long series repays finding it."""
    if 512 < h.shape[0] <= 2048 and not is_diagonal(h):
        return lanczos_range(h)
    low, high = spectral_range(h, 0)
    return (low, high) if (high - low) * time < 16 else spectral_range(h, math.inf)


_LONGEST_ANGLE = 200.0  # of one series; Bessel functions of larger arguments lose digits


@functools.lru_cache(maxsize=64)
def _chebyshev_weights(angle: float, tol: float) -> Array:
    """exp(−i angle x) = Σ_k w_k T_k(x), to within about `tol`."""
    from scipy.special import jv

    orders = np.arange(int(abs(angle) + 12 * abs(angle) ** (1 / 3) + 20))
    bessel = jv(orders, angle)
    count = max(2, np.flatnonzero(abs(bessel) > tol / 4)[-1] + 1)
    weights = 2 * np.array([1, -1j, -1, 1j])[orders % 4] * bessel
    weights[0] /= 2
    return np.asarray(weights[:count])


class Propagator:
    """Evolves states up to a phase, which cancels between the two halves of a correlator.

    Each series is cut at `tol`. `time` says how much evolution is to come.
    """

    def __init__(self, hamiltonian: Operator, time: float, tol: float = 1e-14) -> None:
        h = real_if_possible(sp.csr_array(traceless(hamiltonian)))
        low, high = _bounds(h, time)
        self.radius = (high - low) / 2
        self.tol = tol
        centred = h - (high + low) / 2 * sp.eye_array(h.shape[0])
        self.doubled = sp.csr_array(centred * (2 / (self.radius or 1.0)))
        self.rows: list[Any] = []
        self.threaded = False

    def work(self, time: float, columns: int) -> Work:
        angle = self.radius * abs(time)
        entries = self.doubled.shape[0] * columns
        term = Work(
            4 * self.doubled.nnz * columns / costs.SPARSE_SPEED, 4 * ENTRY_BYTES * entries, 5
        )
        return term * (1.3 * angle + 12)

    def error(self, time: Array, calls: Array) -> Array:
        """For a state of norm 1, after `calls` evolutions that add up to `time`."""
        angle = self.radius * time
        return np.asarray((calls + angle / _LONGEST_ANGLE) * 4 * self.tol + 8 * EPS * angle)

    def _series(self, states: Array, weights: Array) -> Array:
        previous = states
        current = multiply(self.doubled, states) * 0.5
        total = weights[0] * previous + weights[1] * current
        scratch = np.empty_like(total)
        for weight in weights[2:]:
            new = multiply(self.doubled, current)
            new -= previous
            total += np.multiply(new, weight, out=scratch)
            previous = current
            current = new
        return np.asarray(total)

    def expect(self, work: Work, threaded: bool) -> None:
        """Takes the compiled loop, if so much work repays loading it."""
        dim = self.doubled.shape[0]
        self.threaded = threaded
        applications = work.seconds / costs.COMPILED_SAVING / dim**2
        if choose_kernel([COMPILED], dim, applications) == COMPILED:
            self.rows = [sparse_rows(part, dim) for part in real_parts(self.doubled)]

    def _compiled_series(self, states: Array, weights: Array) -> Array:
        current = np.array(states, dtype=complex, order="C")
        previous = np.zeros_like(current)
        total = weights[0] * current
        for k, weight in enumerate(weights[1:]):
            arrays = (current.view(float), previous.view(float), total.view(float))
            rows = partial(
                compiled_loops().chebyshev_rows,
                self.rows[0],
                self.rows[1],
                arrays,
                1.0 if k else 0.5,
                -1.0,
                complex(weight),
            )
            on_all_cores(rows, len(total), self.threaded and total.size > costs.CACHE_ENTRIES)
            previous, current = current, previous
        return np.asarray(total)

    def __call__(self, states: Array, time: float) -> Array:
        angle = self.radius * time
        parts = max(1, math.ceil(abs(angle) / _LONGEST_ANGLE))
        weights = _chebyshev_weights(angle / parts, self.tol)
        before = float(np.linalg.norm(states))
        for _ in range(parts):
            stop_if_asked()
            states = (self._compiled_series if self.rows else self._series)(states, weights)
        if abs(np.linalg.norm(states) - before) > (1e-8 + 10 * self.tol) * parts * before:
            raise ArithmeticError("the evolution lost its norm: H's spectrum was misjudged")
        return states


class EigenPropagator:
    """The same from H's eigenvectors, at a cost that does not grow with the time."""

    def __init__(self, energies: Array, vectors: Array) -> None:
        self.energies = energies
        self.vectors = vectors
        self.inverse = dagger(vectors)

    def error(self, time: Array, calls: Array) -> Array:
        return np.asarray(
            8 * EPS * (abs(self.energies).max() * time + calls * len(self.energies) ** 0.5)
        )

    def __call__(self, states: Array, time: float) -> Array:
        phases = np.exp(-1j * time * self.energies)[:, None]
        return multiply(self.vectors, phases * multiply(self.inverse, states))


def random_states(rng: np.random.Generator, dim: int, columns: int, factor: Array | None) -> Array:
    """Columns ψ of random phases, for which ψψ† is on average 1/D, or the state F F†."""
    phases = np.exp(2j * np.pi * rng.random((dim if factor is None else factor.shape[1], columns)))
    return np.asarray(phases / math.sqrt(dim) if factor is None else factor @ phases)


def values_on_states(
    evolve: Callable[[Array, Any, Any], Array], psi: Array, observables: Observables, ends: Array
) -> Iterator[Array]:
    """⟨ψ|A₁(t) B₁ … A_k(t) B_k|ψ⟩ for each column ψ, at each of the sorted `ends`.

    With A(t) = W A W†, `evolve(x, s, t)` carries W(s)† x to W(t)† x, for s and t in either order.
    The first and the last of the 2k passes go on from one end to the next.
    """
    a, b = (
        [x.scaled for x in observables.per_replica(side)]
        for side in (observables.a_side, observables.b_side)
    )
    bra = psi
    start = multiply(b[-1], psi)
    for before, end in itertools.pairwise([0, *ends]):
        bra = evolve(bra, before, end)
        start = evolve(start, before, end)
        ket = multiply(a[-1], start)
        for r in reversed(range(observables.replicas - 1)):
            ket = multiply(a[r], evolve(multiply(b[r], evolve(ket, end, 0)), 0, end))
        yield np.einsum("is,is->s", bra.conj(), ket)
