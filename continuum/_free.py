"""The late-time plateau from free probability."""

import math

import numpy as np

from circuit.operators import Observables, mean_trace
from circuit.replicas import bath_sectors, loops
from circuit.runtime import ENTRY_BYTES, OperatorLike, Permutation, require_memory


def free_limit(a: OperatorLike, b: OperatorLike, replicas: int = 2) -> complex:
    """⟨(A B)ᵏ⟩ for freely independent A and B: Σ_ν κ_ν(A) m_{ν⁻¹γ}(B) over non-crossing ν.

    For k = 2 it is ⟨A²⟩⟨B⟩² + ⟨B²⟩⟨A⟩² − ⟨A⟩²⟨B⟩².
    """
    observables = Observables.check(None, a, b, replicas=replicas)
    k = observables.replicas
    sectors = bath_sectors(k)
    require_memory("the moments", 4.0 * ENTRY_BYTES * observables.dim**2)
    moments = []
    for observable in observables.a_side + observables.b_side:
        power, found = observable.operator, [1 + 0j, mean_trace(observable.operator)]
        for _ in range(1, k):
            power = power @ observable.operator
            found.append(mean_trace(power))
        moments.append(found)

    def product(side: int, nu: Permutation, sigma: Permutation) -> complex:
        return math.prod(moments[side][len(loop) // 2] for loop in loops(nu, sigma))

    cycle, identity = sectors.outgoing[0], sectors.outgoing[-1]
    cumulants = sectors.mixing @ np.array([product(0, nu, identity) for nu in sectors.outgoing])
    return complex(cumulants @ np.array([product(1, cycle, nu) for nu in sectors.outgoing]))
