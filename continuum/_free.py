"""The late-time plateau from free probability."""

import math

import numpy as np

from circuit.operators import Observables, mean_trace
from circuit.replicas import loops, scheme
from circuit.runtime import ENTRY_BYTES, OperatorLike, Permutation, require_memory


def free_limit(a: OperatorLike, b: OperatorLike, replicas: int = 2) -> complex:
    """⟨(A B)ᵏ⟩ for freely independent A and B: Σ_ν κ_ν(A) m_{ν⁻¹γ}(B) over non-crossing ν.

    For k = 2 it is ⟨A²⟩⟨B⟩² + ⟨B²⟩⟨A⟩² − ⟨A⟩²⟨B⟩².
    """
    observables = Observables.check(None, a, b, replicas=replicas)
    k = observables.replicas
    step = scheme(k)
    require_memory("the moments", 4.0 * ENTRY_BYTES * observables.dim**2)
    moments = []
    for unit in observables.late + observables.early:
        power, found = unit.operator, [1 + 0j, mean_trace(unit.operator)]
        for _ in range(1, k):
            power = power @ unit.operator
            found.append(mean_trace(power))
        moments.append(found)

    def product(side: int, nu: Permutation, sigma: Permutation) -> complex:
        return math.prod(moments[side][len(loop) // 2] for loop in loops(nu, sigma))

    cycle, identity = step.outgoing[0], step.outgoing[-1]
    cumulants = step.mixing @ np.array([product(0, nu, identity) for nu in step.outgoing])
    return complex(cumulants @ np.array([product(1, cycle, nu) for nu in step.outgoing]))
