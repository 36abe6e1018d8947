"""The folded gate, the states |∘) and |□) of the ancilla, and the replica maps M_νσ."""

from __future__ import annotations

import functools
import itertools
from typing import Any

import numpy as np
import opt_einsum as oe

from circuit._gate import Gate, as_gate
from circuit.replicas import as_permutation, loops
from otoccore.runtime import Array, Permutation, matrix_bytes, require_memory, whole

MATRIX_FREE = "circuit.otoc needs no such matrix with the tensor, factored or deep engine"


def folded_gate(gate: Gate, replicas: int = 2) -> Array:
    """The folded gate U⁽ᵏ⁾ = (U⊗U*)^⊗k / d_C^k.

    Args:
        gate: `model.gate(dt)`, or a `Gate`.
        replicas: k.

    Returns:
        A square array with (D d_C)^2k rows, in `np.kron` order.

    >>> x, z = circuit.pauli("X1", 1), circuit.pauli("Z1", 1)
    >>> gate = circuit.Model(z, [x]).gate(dt=0.1)
    >>> circuit.folded_gate(gate).shape
    (256, 256)
    """
    gate = as_gate(gate)
    k = whole("replicas", replicas)
    size = matrix_bytes(gate.dim * gate.ancilla_dim, 2 * k, 1.5)
    require_memory("the folded gate", size, MATRIX_FREE)
    sheet = np.kron(gate.applied, gate.applied.conj()) / gate.ancilla_dim
    sheets: list[Any] = [sheet] * k
    return np.asarray(functools.reduce(np.kron, sheets))


def permutation_state(sigma: Permutation, dim: int) -> Array:
    """|σ), in which backward leg r is tied to forward leg σ(r).

    For two replicas, |∘) = Σ|iijj⟩ is `IDENTITY` and |□) = Σ|ijji⟩ is `SWAP`.
    """
    state = np.zeros((dim,) * (2 * len(sigma)))
    for forward in itertools.product(range(dim), repeat=len(sigma)):
        state[tuple(i for r, s in enumerate(sigma) for i in (forward[r], forward[s]))] = 1
    return state.ravel()


def plain_replica_map(gate: Gate, outgoing: Permutation, incoming: Permutation) -> Array:
    """M_νσ = (ν|_C U⁽ᵏ⁾ |σ)_C as it is written, for ρ_C = 1/d_C. `replica_map` is the fast form."""
    k = len(outgoing)
    dim = gate.dim
    d = gate.ancilla_dim
    legs = folded_gate(gate, k).reshape((dim, d) * (4 * k))
    system = range(0, 8 * k, 2)
    ancilla = range(1, 8 * k, 2)
    folded = legs.transpose(*system, *ancilla).reshape((dim ** (2 * k),) * 2 + (d ** (2 * k),) * 2)
    nu = permutation_state(outgoing, d)
    sigma = permutation_state(incoming, d)
    return np.asarray(oe.contract("c,abcd,d->ab", nu, folded, sigma))


@functools.lru_cache(maxsize=1024)
def _plan(outgoing: Permutation, incoming: Permutation, dim: int, d: int) -> Any:
    """M_νσ as a contraction of 2k copies of U, with the ties of ν and σ as shared indices."""
    k = len(outgoing)
    symbols = [oe.get_symbol(n) for n in range(6 * k)]
    new = symbols[: 2 * k]
    old = symbols[2 * k : 4 * k]
    tie_out = symbols[4 * k : 5 * k]
    tie_in = symbols[5 * k :]
    sheets = []
    for r in range(k):
        sheets.append(new[2 * r] + tie_out[r] + old[2 * r] + tie_in[r])
        sheets.append(new[2 * r + 1] + tie_out[outgoing[r]] + old[2 * r + 1] + tie_in[incoming[r]])
    equation = ",".join(sheets) + "->" + "".join(new + old)
    return oe.contract_expression(equation, *[(dim, d, dim, d)] * (2 * k), optimize="greedy")


def replica_map(gate: Gate, outgoing: Permutation, incoming: Permutation) -> Array:
    """M_νσ = (ν|_C U⁽ᵏ⁾ |σ)_C, contracted without forming the folded gate.

    The ancilla's indices close into loops. If it has a state, each loop holds d_C ρ_C before its
    leftmost factor in U A₁ U† B₁ U A₂ U† B₂ ⋯.

    Args:
        gate: `model.gate(dt)`, or a `Gate`.
        outgoing, incoming: ν and σ, as permutations of 0 … k − 1. `IDENTITY` is ∘ and `SWAP` is □.

    Returns:
        A square array with D^2k rows. Legs are ordered (forward 1, backward 1, forward 2, …).

    >>> x, z = circuit.pauli("X1", 1), circuit.pauli("Z1", 1)
    >>> gate = circuit.Model(z, [x]).gate(dt=0.1)
    >>> circuit.replica_map(gate, circuit.SWAP, circuit.IDENTITY).shape
    (16, 16)
    """
    gate = as_gate(gate)
    nu = as_permutation("outgoing", outgoing)
    sigma = as_permutation("incoming", incoming)
    if len(nu) != len(sigma):
        raise ValueError(f"outgoing and incoming must have one length, got {nu} and {sigma}")
    k = len(nu)
    dim = gate.dim
    d = gate.ancilla_dim
    size = matrix_bytes(dim, 2 * k, 3 * max(1, (d / dim) ** 2))
    require_memory("the replica map", size, MATRIX_FREE)
    u = gate.applied.reshape(dim, d, dim, d)
    sheets = [u / d, u.conj()] * k
    rho = d * gate.ancilla_state
    for first in () if gate.unital else map(min, loops(nu, sigma)):
        sheets[first] = np.einsum(
            "iajb,cb->iajc" if first % 2 else "iajb,ca->icjb", sheets[first], rho
        )
    tensor = _plan(nu, sigma, dim, d)(*sheets)
    return np.asarray(tensor).reshape(dim ** (2 * k), -1)
