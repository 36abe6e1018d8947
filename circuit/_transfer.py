"""The literal construction: folded gate, replica maps, transfer matrix and boundary states."""

import numpy as np

from circuit._folding import MATRIX_FREE, replica_map
from circuit._gate import Gate, as_gate
from circuit.operators import Observables
from circuit.replicas import Sectors, assemble, bath_sectors, count_sectors, distance
from circuit.runtime import Array, OperatorLike, Permutation, matrix_bytes, require_memory, whole


def step_matrix(gate: Gate, sectors: Sectors) -> Array:
    def block(nu: Permutation, sigma: Permutation) -> Array:
        return np.asarray(gate.ancilla_dim ** distance(nu, sigma) * replica_map(gate, nu, sigma))

    return assemble(sectors, gate.dim ** (2 * len(sectors.outgoing[0])), block)


def transfer_matrix(gate: Gate, replicas: int = 2) -> Array:
    """T = [[M_□□, d_C M_□∘ − M_□□], [0, M_∘∘]], or its form for k replicas.

    There is one sector for each non-crossing permutation: the full cycle first, the identity last.
    """
    gate, k = as_gate(gate), whole("replicas", replicas)
    sectors, _ = count_sectors(k, "infinite")
    size = matrix_bytes(gate.dim, 2 * k, sectors**2 + 4)
    require_memory("the transfer matrix", size, MATRIX_FREE)
    return step_matrix(gate, bath_sectors(k))


def boundary_states(
    a: OperatorLike,
    b: OperatorLike,
    *,
    c: OperatorLike | None = None,
    d: OperatorLike | None = None,
    replicas: int = 2,
) -> tuple[Array, Array]:
    """(initial, final), such that ⟨A(n) B C(n) D⟩ = final @ Tⁿ @ initial."""
    observables = Observables.check(None, a, b, c, d, replicas)
    k = observables.replicas
    sectors, _ = count_sectors(k, "infinite")
    size = matrix_bytes(observables.dim, k, 2 * sectors + 3)
    require_memory("the boundary states", size, "circuit.otoc does without them when factored")
    initial, final = observables.boundaries()
    for position in range(k):
        initial = initial * observables.a_side[position % len(observables.a_side)].norm
        final = final * observables.b_side[position % len(observables.b_side)].norm
    return np.tile(initial, sectors), np.pad(final, (0, (sectors - 1) * final.size))
