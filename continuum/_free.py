"""The late-time plateau from free probability."""

from __future__ import annotations

import itertools

import numpy as np

from otoccore.operators import Observables, mean_trace
from otoccore.runtime import ENTRY_BYTES, Array, Operator, OperatorLike, require_memory


def _boolean_cumulants(operator: Operator, k: int) -> Array:
    """The h in ψ/(1 + ψ) = z h(z), where ψ(z) = Σ ⟨Xⁿ⟩ zⁿ."""
    moments = [
        mean_trace(power) for power in itertools.accumulate([operator] * k, lambda x, y: x @ y)
    ]
    h: list[complex] = []
    for n in range(k):
        h.append(moments[n] - sum(h[m] * moments[n - 1 - m] for m in range(n)))
    return np.array(h)


def _composed(outer: Array, inner: Array) -> Array:
    """outer(z inner(z)), as far as the series are known."""
    total = outer[-1:]
    for coefficient in outer[-2::-1]:
        total = np.append(coefficient, np.convolve(total, inner))[: len(outer)]
    return total


def free_limit(a: OperatorLike, b: OperatorLike, replicas: int = 2) -> complex:
    """⟨(A B)ᵏ⟩ for freely independent A and B, which is the full OTOC's late-time plateau.

    For k = 2 it is ⟨A²⟩⟨B⟩² + ⟨B²⟩⟨A⟩² − ⟨A⟩²⟨B⟩².

    Args:
        a, b: operators of shape (D, D).
        replicas: k, up to 12.

    Returns:
        A complex number.

    >>> up = circuit.pauli("(1 + Z1)/2", 1)
    >>> continuum.free_limit(up, up).real
    0.1875
    """
    observables = Observables.check(None, a, b, replicas=replicas)
    k = observables.replicas
    require_memory("the moments", 4.0 * ENTRY_BYTES * observables.dim**2)
    h_a, h_b = (_boolean_cumulants(x.operator, k) for x in observables.a_side + observables.b_side)
    # Subordination: α = h_A(z ω) and ω = h_B(z α), and the product has h = α ω.
    alpha = omega = np.zeros(k)
    for _ in range(k):
        alpha, omega = _composed(h_a, omega), _composed(h_b, alpha)
    h = np.convolve(alpha, omega)
    moments = [1 + 0j]
    for n in range(k):
        moments.append(sum(h[m] * moments[n - m] for m in range(n + 1)))
    return complex(moments[k])
