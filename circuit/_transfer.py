"""The transfer matrix: the paper's 2×2 block, and then any number of replicas and baths.

T = [ M_□□   d_C M_□∘ − M_□□ ]        OTOC(n) = (1/D) [ (■|  0 ] Tⁿ [ |•) ]
    [  0          M_∘∘       ]                                      [ |•) ]
"""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from circuit._folding import MATRIX_FREE, replica_map
from circuit._gate import Gate, as_gate
from circuit.replicas import (
    IDENTITY,
    SWAP,
    Sector,
    Sectors,
    assemble,
    bath_sectors,
    count_sectors,
    distance,
)
from otoccore.runtime import Array, Bath, Label, matrix_bytes, require_memory, whole


def two_replica_matrix(gate: Gate) -> Array:
    """The paper's T."""
    swap_swap = replica_map(gate, SWAP, SWAP)
    swap_identity = replica_map(gate, SWAP, IDENTITY)
    identity_identity = replica_map(gate, IDENTITY, IDENTITY)
    return np.block(
        [
            [swap_swap, gate.ancilla_dim * swap_identity - swap_swap],
            [np.zeros_like(swap_swap), identity_identity],
        ]
    )


def general_matrix(gate: Gate, sectors: Sectors) -> Array:
    """The step x_ν ← Σ_σ weights_νσ Π_b d_b^{d(ν_b,σ_b)} M_νσ y_σ, for any k and any baths.

    The sectors may have baths that this gate leaves alone, as one gate of a cycle does.
    """
    dims = gate.ancilla_dims

    def block(nu: Sector, sigma: Sector) -> Array:
        weight = math.prod(map(pow, dims.values(), map(distance, nu, sigma)))
        return np.asarray(weight * replica_map(gate, nu, sigma))

    return assemble(sectors, dims, gate.dim ** (2 * sectors.replicas), block)


def step_matrix(gate: Gate, k: int, bath: Bath, ancilla_dims: Mapping[Label, int]) -> Array:
    """T for this gate, in a circuit that has these ancillas."""
    if (k, bath, len(ancilla_dims)) == (2, "infinite", 1):
        return two_replica_matrix(gate)
    return general_matrix(gate, bath_sectors(k, bath, ancilla_dims))


def transfer_matrix(gate: Gate, replicas: int = 2) -> Array:
    """T = [[M_□□, d_C M_□∘ − M_□□], [0, M_∘∘]], or its form for k replicas.

    Args:
        gate: `model.gate(dt)`, or a `Gate`.
        replicas: k, up to 7.

    Returns:
        A square array with D^2k rows for each non-crossing permutation: the full cycle first, and
        the identity last. With several ancillas a sector has a permutation for each, in
        `np.kron` order.

    >>> x, z = circuit.pauli("X1", 1), circuit.pauli("Z1", 1)
    >>> gate = circuit.Model(z, [x]).gate(dt=0.1)
    >>> circuit.transfer_matrix(gate).shape
    (32, 32)
    """
    gate = as_gate(gate)
    k = whole("replicas", replicas)
    sectors, _ = count_sectors(k, "infinite", len(gate.ancillas))
    size = matrix_bytes(gate.dim, 2 * k, sectors**2 + 4)
    require_memory("the transfer matrix", size, MATRIX_FREE)
    return step_matrix(gate, k, "infinite", gate.ancilla_dims)
