"""exp(−iHt) on a block of state vectors, by a Chebyshev series in a sparse H."""

import numpy as np
import scipy.sparse as sp

from circuit.operators import is_diagonal, multiply, real_if_possible, spectral_range, traceless
from circuit.runtime import Array, Operator


def _bounds(hamiltonian: Operator) -> tuple[float, float]:
    dim = hamiltonian.shape[0]
    if dim <= 512 or is_diagonal(hamiltonian):
        return spectral_range(hamiltonian)
    from scipy.sparse.linalg import eigsh

    start, size = np.random.default_rng(0).standard_normal(dim), abs(hamiltonian).max()
    low, high = (
        size * eigsh(hamiltonian / size, 1, which=end, v0=start, tol=1e-4)[0][0]
        for end in ("SA", "LA")
    )
    return low - 0.005 * (high - low), high + 0.005 * (high - low)


class Propagator:
    """Evolves states up to a phase, which cancels between the two halves of a correlator."""

    def __init__(self, hamiltonian: Operator) -> None:
        h = real_if_possible(sp.csr_array(traceless(hamiltonian)))
        low, high = _bounds(h)
        self.radius = (high - low) / 2
        centred = h - (high + low) / 2 * sp.eye_array(h.shape[0])
        self.doubled = sp.csr_array(centred * (2 / (self.radius or 1.0)))

    def __call__(self, states: Array, time: float) -> Array:
        from scipy.special import jv

        angle = self.radius * time
        orders = np.arange(int(abs(angle) + 12 * abs(angle) ** (1 / 3) + 20))
        bessel = jv(orders, angle)
        count = max(2, np.flatnonzero(abs(bessel) > 1e-14)[-1] + 1)
        weights = 2 * np.array([1, -1j, -1, 1j])[orders % 4] * bessel
        previous, current = states, multiply(self.doubled, states) * 0.5
        total = weights[0] / 2 * previous + weights[1] * current
        scratch = np.empty_like(total)
        for weight in weights[2:count]:
            new = multiply(self.doubled, current)
            new -= previous
            total += np.multiply(new, weight, out=scratch)
            previous, current = current, new
        if abs(np.linalg.norm(total) - np.linalg.norm(states)) > 1e-8 * np.linalg.norm(states):
            raise ArithmeticError("the evolution lost its norm: H's spectrum was misjudged")
        return np.asarray(total)
