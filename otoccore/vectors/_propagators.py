"""exp(−iHt) on state vectors: by a Chebyshev series, or from H's eigenvectors.

Both leave out a phase, which cancels between the two halves of a correlator.
"""

import functools
import math

import numpy as np

from otoccore.operators import dagger
from otoccore.runtime import EPS, Array, Operator, stop_if_asked
from otoccore.vectors._action import Action
from otoccore.vectors._sums import identity_like, range_of

_LONGEST_ANGLE = 200.0  # of one series; Bessel functions of larger arguments lose digits


@functools.lru_cache(maxsize=256)
def _chebyshev_weights(angle: float, tol: float) -> list[complex]:
    """exp(−i angle x) = Σ_k w_k T_k(x), to within about `tol`."""
    from scipy.special import jv

    orders = np.arange(int(abs(angle) + 12 * abs(angle) ** (1 / 3) + 20))
    bessel = jv(orders, angle)
    count = max(2, np.flatnonzero(abs(bessel) > tol / 4)[-1] + 1)
    weights = 2 * np.array([1, -1j, -1, 1j])[orders % 4] * bessel
    weights[0] /= 2
    return [complex(x) for x in weights[:count]]


def chebyshev_terms(angle: float) -> float:
    """About how many a series takes, if the time times half the range of H is this angle."""
    return 1.2 * angle + 12


class Propagator:
    """For an H that has terms, or is a matrix. `time` says how much evolution is to come."""

    def __init__(self, hamiltonian: Operator, time: float) -> None:
        low, high = range_of(hamiltonian, time)
        self.radius = (high - low) / 2
        centred = hamiltonian - identity_like(hamiltonian) * ((high + low) / 2)
        self._action = functools.cache(functools.partial(Action, centred))

    def _series(self, action: Action, x: Array, weights: list[complex]) -> Array:
        """T_{k+1} = 2 H T_k/radius − T_{k−1}, and each takes the place of the one before last."""
        total = weights[0] * x
        previous = x.copy()
        current = action.step(x, np.empty_like(x), 1 / self.radius, 0, total, weights[1])
        for weight in weights[2:]:
            action.step(current, previous, 2 / self.radius, -1, total, weight)
            previous, current = current, previous
        return total

    def __call__(self, x: Array, time: float, tol: float, spectators: int = 1) -> Array:
        """For a stack of vectors, with an error of `tol`. `spectators` is as in `Action`."""
        angle = self.radius * time
        parts = math.ceil(abs(angle) / _LONGEST_ANGLE)
        for _ in range(parts):
            stop_if_asked()
            weights = _chebyshev_weights(angle / parts, max(tol / parts, EPS / 4))
            x = self._series(self._action(spectators), np.ascontiguousarray(x), weights)
        return x


class EigenPropagator:
    """The same from a dense H, at a cost that does not grow with the time."""

    def __init__(self, hamiltonian: Array) -> None:
        self.energies, vectors = np.linalg.eigh(hamiltonian)
        self._into = vectors.conj()
        self._out_of = dagger(self._into)

    def __call__(self, x: Array, time: float, tol: float) -> Array:
        phases = np.exp(-1j * time * self.energies)
        return np.asarray(((x @ self._into) * phases) @ self._out_of, x.dtype)
