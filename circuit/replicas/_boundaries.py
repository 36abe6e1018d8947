"""The boundary states |•) and (■|, between which Tⁿ gives the OTOC."""

from functools import reduce

import numpy as np

from circuit.operators import Observables
from circuit.replicas._baths import count_sectors
from circuit.runtime import Array, OperatorLike, matrix_bytes, require_memory


def boundaries(observables: Observables) -> tuple[Array, Array]:
    """|•) and (■|/D for operators of norm 1, with •_ijkl = A_ij C_kl and ■_ijkl = B_jk D_li."""
    initial, final = (
        reduce(np.multiply.outer, [x.matrix for x in observables.per_replica(side)])
        for side in (observables.a_side, observables.b_side)
    )
    return initial.ravel(), np.moveaxis(final, -1, 0).ravel() / observables.dim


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
    initial, final = boundaries(observables)
    for position in range(k):
        initial = initial * observables.a_side[position % len(observables.a_side)].norm
        final = final * observables.b_side[position % len(observables.b_side)].norm
    return np.tile(initial, sectors), np.pad(final, (0, (sectors - 1) * final.size))
