"""The folded gate, the states |∘) and |□) of the ancilla, and the replica maps M_νσ."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import opt_einsum as oe

from circuit._gate import Gate, as_gate
from circuit._gate_ancillas import GateAncilla
from circuit.replicas import Sector, as_sector, loops_begun, ties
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


def sheet_of(
    u: Array, backward: bool, ancillas: Sequence[GateAncilla], begun: Iterable[int]
) -> Array:
    """The copy of U, or of U*, on one leg. It holds d_b ρ_b for each ancilla whose loop it begins.

    The axes are the leg's new and old index, the ancillas' outgoing indices, and their incoming.
    """
    sheet = u.conj() if backward else u
    for b in begun:
        if ancillas[b].factor is not None:
            axis = 2 + b + (len(ancillas) if backward else 0)  # the left index of U†, or of U
            rho = ancillas[b].dim * ancillas[b].state
            sheet = np.moveaxis(np.tensordot(rho, sheet, (1, axis)), 0, axis)
    return sheet


@functools.lru_cache(maxsize=1024)
def _plan(outgoing: Sector, incoming: Sector, shape: tuple[int, ...]) -> Any:
    """M_νσ as a contraction of 2k sheets, with the ties of ν and σ as shared indices."""
    legs = 2 * len(outgoing[0])
    new = [oe.get_symbol(leg) for leg in range(legs)]
    old = [oe.get_symbol(legs + leg) for leg in range(legs)]
    sheets = [
        new[leg] + old[leg] + "".join(oe.get_symbol(2 * legs + tie) for tie in own)
        for leg, own in enumerate(ties(outgoing, incoming))
    ]
    equation = ",".join(sheets) + "->" + "".join(new + old)
    return oe.contract_expression(equation, *[shape] * legs, optimize="greedy")


def replica_map(
    gate: Gate, outgoing: Permutation | Sector, incoming: Permutation | Sector
) -> Array:
    """M_νσ = (ν|_C U⁽ᵏ⁾ |σ)_C, contracted without forming the folded gate.

    Each ancilla's indices close into loops. If it has a state, each loop holds d_C ρ_C before its
    leftmost factor in U A₁ U† B₁ U A₂ U† B₂ ⋯.

    Args:
        gate: `model.gate(dt)`, or a `Gate`.
        outgoing, incoming: ν and σ, as permutations of 0 … k − 1. `IDENTITY` is ∘ and `SWAP` is □.
            For several ancillas, each may be a list with a permutation for each ancilla.

    Returns:
        A square array with D^2k rows. Legs are ordered (forward 1, backward 1, forward 2, …).

    >>> x, z = circuit.pauli("X1", 1), circuit.pauli("Z1", 1)
    >>> gate = circuit.Model(z, [x]).gate(dt=0.1)
    >>> circuit.replica_map(gate, circuit.SWAP, circuit.IDENTITY).shape
    (16, 16)
    """
    gate = as_gate(gate)
    nu = as_sector("outgoing", outgoing, len(gate.ancillas))
    sigma = as_sector("incoming", incoming, len(gate.ancillas))
    k = len(nu[0])
    if any(len(permutation) != k for permutation in nu + sigma):
        raise ValueError(
            f"outgoing and incoming must have one length, got {outgoing} and {incoming}"
        )
    dim = gate.dim
    d = gate.ancilla_dim
    size = matrix_bytes(dim, 2 * k, 3 * max(1, (d / dim) ** 2))
    require_memory("the replica map", size, MATRIX_FREE)
    dims = list(gate.ancilla_dims.values())
    u = gate.applied.reshape(dim, d, dim, d).transpose(0, 2, 1, 3).reshape(dim, dim, *dims, *dims)
    sheets = [
        sheet_of(u if leg % 2 else u / d, leg % 2 == 1, gate.ancillas, begun)
        for leg, begun in enumerate(loops_begun(nu, sigma))
    ]
    tensor = _plan(nu, sigma, u.shape)(*sheets)
    return np.asarray(tensor).reshape(dim ** (2 * k), -1)
