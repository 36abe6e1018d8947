"""The transfer matrix: the paper's 2×2 block, and then any number of replicas.

T = [ M_□□   d_C M_□∘ − M_□□ ]        OTOC(n) = (1/D) [ (■|  0 ] Tⁿ [ |•) ]
    [  0          M_∘∘       ]                                      [ |•) ]
"""

from __future__ import annotations

import numpy as np

from circuit._folding import MATRIX_FREE, replica_map
from circuit._gate import Gate, as_gate
from circuit.replicas import IDENTITY, SWAP, assemble, bath_sectors, count_sectors, distance
from otoccore.runtime import Array, Bath, Permutation, matrix_bytes, require_memory, whole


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


def general_matrix(gate: Gate, k: int, bath: Bath, ancilla_dim: int = 0) -> Array:
    """The step x_ν ← Σ_σ weights_νσ d_C^{d(ν,σ)} M_νσ y_σ, for any k and any bath.

    A gate that has no ancilla can stand in a circuit that has one of `ancilla_dim`.
    """

    def block(nu: Permutation, sigma: Permutation) -> Array:
        return np.asarray(gate.ancilla_dim ** distance(nu, sigma) * replica_map(gate, nu, sigma))

    return assemble(
        bath_sectors(k, bath, ancilla_dim or gate.ancilla_dim), gate.dim ** (2 * k), block
    )


def step_matrix(gate: Gate, k: int, bath: Bath, ancilla_dim: int = 0) -> Array:
    return (
        two_replica_matrix(gate)
        if (k, bath) == (2, "infinite")
        else general_matrix(gate, k, bath, ancilla_dim)
    )


def transfer_matrix(gate: Gate, replicas: int = 2) -> Array:
    """T = [[M_□□, d_C M_□∘ − M_□□], [0, M_∘∘]], or its form for k replicas.

    Args:
        gate: `model.gate(dt)`, or a `Gate`.
        replicas: k, up to 7.

    Returns:
        A square array with D^2k rows for each non-crossing permutation: the full cycle first, and
        the identity last.

    >>> x, z = circuit.pauli("X1", 1), circuit.pauli("Z1", 1)
    >>> gate = circuit.Model(z, [x]).gate(dt=0.1)
    >>> circuit.transfer_matrix(gate).shape
    (32, 32)
    """
    gate = as_gate(gate)
    k = whole("replicas", replicas)
    sectors, _ = count_sectors(k, "infinite")
    size = matrix_bytes(gate.dim, 2 * k, sectors**2 + 4)
    require_memory("the transfer matrix", size, MATRIX_FREE)
    return step_matrix(gate, k, "infinite")
