"""The boundary states |•) and (■|, between which Tⁿ gives the OTOC."""

from __future__ import annotations

from functools import reduce

import numpy as np

from circuit.replicas._baths import count_sectors
from otoccore.operators import Observables
from otoccore.runtime import Array, OperatorLike, matrix_bytes, require_memory, whole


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
    environments: int = 1,
) -> tuple[Array, Array]:
    """The vectors for which ⟨A(n) B C(n) D⟩ = final @ Tⁿ @ initial.

    `initial` has •_ijkl = A_ij C_kl in every sector, and `final` has B_jk D_li / D in the first.

    Args:
        a, b, c, d, replicas: as in `otoc`.
        environments: how many ancillas the gate has, each with its own bath.

    Returns:
        (initial, final), each with D^2k entries for each sector of `transfer_matrix`.

    >>> x, z = circuit.pauli("X1", 1), circuit.pauli("Z1", 1)
    >>> initial, final = circuit.boundary_states(x, z)
    >>> complex(final @ initial)
    (-1+0j)
    """
    observables = Observables.check(None, a, b, c, d, replicas)
    k = observables.replicas
    sectors, _ = count_sectors(k, "infinite", whole("environments", environments))
    size = matrix_bytes(observables.dim, k, 2 * sectors + 3)
    require_memory("the boundary states", size, "circuit.otoc does without them when factored")
    initial, final = boundaries(observables)
    for position in range(k):
        initial = initial * observables.a_side[position % len(observables.a_side)].norm
        final = final * observables.b_side[position % len(observables.b_side)].norm
    return np.tile(initial, sectors), np.pad(final, (0, (sectors - 1) * final.size))
