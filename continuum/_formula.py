"""The paper's formula, as it is written.

    OTOC(t) = ⟨A(t) B C(t) D⟩ − Σ_α ∫₀ᵗ ds ⟨[A(s), J_α] B(t−s) [C(s), J_α] D(t−s)⟩

with A(s) = e^{s𝓛}A and B(u) = e^{u𝓛†}B. `routes` holds the fast form, which is tested against this.
"""

from collections.abc import Sequence

import numpy as np

from circuit.operators import commutator, mean_product
from circuit.runtime import Array
from continuum._lindbladian import lindbladian_matrix


def first_term(a: Array, b: Array, c: Array, d: Array) -> Array:
    """⟨A B C D⟩. With A and C evolved, it is the reduced OTOC."""
    return mean_product(a @ b, c @ d)


def integrand(jumps: Sequence[Array], a: Array, b: Array, c: Array, d: Array) -> Array:
    """−Σ_α ⟨[A, J_α] B [C, J_α] D⟩."""
    terms = [first_term(commutator(a, j), b, commutator(c, j), d) for j in jumps]
    return np.asarray(-np.sum(terms, axis=0))


def formula(
    h: Array, jumps: Sequence[Array], operators: Sequence[Array], t: float, nodes: int = 60
) -> tuple[complex, complex]:
    """(reduced, correction) for `operators` A, B, C, D, by Gauss's rule with this many nodes."""
    from scipy.linalg import expm

    def evolved(x: Array, time: float, sign: int = 1) -> Array:
        return np.asarray(expm(time * lindbladian_matrix(sign * h, jumps)) @ x.ravel()).reshape(
            x.shape
        )

    a, b, c, d = operators
    points, weights = np.polynomial.legendre.leggauss(nodes)
    samples = [
        integrand(jumps, evolved(a, s), evolved(b, t - s, -1), evolved(c, s), evolved(d, t - s, -1))
        for s in t * (points + 1) / 2
    ]
    return complex(first_term(evolved(a, t), b, evolved(c, t), d)), complex(
        t / 2 * weights @ samples
    )
