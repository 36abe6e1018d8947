"""The paper's formula, as it is written.

    OTOC(t) = ⟨A(t) B C(t) D⟩ − Σ_α ∫₀ᵗ ds ⟨[A(s), J_α] B(t−s) [C(s), J_α] D(t−s)⟩

with A(s) = e^{s𝓛}A and B(u) = e^{u𝓛†}B. For any jumps L, the integrand is Σ_L ⟨[L†, A] B [C, L] D⟩,
B evolves by 𝓛 with −H, and D alone by 𝓛†. The fast form is tested against this: it is
`otoccore/methods/_convolution.py`, with the integrands of `methods`.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from continuum._lindbladian import lindbladian_matrix
from otoccore.operators import commutator, dagger, mean_product
from otoccore.runtime import Array


def first_term(a: Array, b: Array, c: Array, d: Array) -> Array:
    """⟨A B C D⟩. With A and C evolved, it is the reduced OTOC."""
    return mean_product(a @ b, c @ d)


def integrand(jumps: Sequence[Array], a: Array, b: Array, c: Array, d: Array) -> Array:
    """Σ_L ⟨[L†, A] B [C, L] D⟩."""
    terms = [first_term(commutator(dagger(j), a), b, commutator(c, j), d) for j in jumps]
    return np.asarray(np.sum(terms, axis=0))


def _evolved(
    h: Array, jumps: Sequence[Array], x: Array, time: float, adjoint: bool = False
) -> Array:
    from scipy.linalg import expm

    matrix = lindbladian_matrix(h, jumps)
    return np.asarray(expm(time * (dagger(matrix) if adjoint else matrix)) @ x.ravel()).reshape(
        x.shape
    )


def _integral(function: Callable[[float], Any], end: float, nodes: int) -> Array:
    """From 0 to `end`, by Gauss's rule."""
    points, weights = np.polynomial.legendre.leggauss(nodes)
    return np.tensordot(end / 2 * weights, [function(s) for s in end * (points + 1) / 2], 1)


def formula(
    h: Array, jumps: Sequence[Array], operators: Sequence[Array], t: float, nodes: int = 60
) -> tuple[complex, complex]:
    """(reduced, correction) for `operators` A, B, C, D."""
    a, b, c, d = operators
    forwards = partial(_evolved, h, jumps)
    backwards = partial(_evolved, -h, jumps)

    def term(s: float) -> Array:
        state = _evolved(h, jumps, d, t - s, adjoint=True)
        return integrand(jumps, forwards(a, s), backwards(b, t - s), forwards(c, s), state)

    reduced = first_term(forwards(a, t), b, forwards(c, t), d)
    return complex(reduced), complex(_integral(term, t, nodes))


def third_moment(
    h: Array, jumps: Sequence[Array], a: Array, b: Array, t: float, nodes: int = 24
) -> complex:
    """The hierarchy at k = 3, as it is written. `_hierarchy` is the fast form, for any k.

    ω₂(u) = −Σ_J ∫₀ᵘ dv e^{(u−v)𝓛†} [J, B(v)] A(t−v) [J, B(v)]
    ⟨(A(t) B)³⟩ = ⟨(A B(t))³⟩ + 3 ⟨A B(t) A ω₂(t)⟩
                  − 3 Σ_J ∫₀ᵗ du ⟨A(t−u) [J, B(u)] A(t−u) [J, ω₂(u)]⟩
    """
    forwards = partial(_evolved, h, jumps)
    backwards = partial(_evolved, -h, jumps)

    def source(v: float) -> Array:
        c = commutator(np.array(jumps), backwards(b, v))
        return np.asarray((c @ forwards(a, t - v) @ c).sum(axis=0))

    def omega(u: float) -> Array:
        return -_integral(lambda v: backwards(source(v), u - v), u, nodes)

    def density(u: float) -> Any:
        x = forwards(a, t - u)
        y = backwards(b, u)
        z = omega(u)
        return np.sum([first_term(x, commutator(j, y), x, commutator(j, z)) for j in jumps])

    late = backwards(b, t)
    ends = first_term(a, late, a, late @ a @ late + 3 * omega(t))
    return complex(ends - 3 * _integral(density, t, nodes))
