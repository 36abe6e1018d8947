"""The literal construction: folded gate, replica maps, transfer matrix and boundary states."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import opt_einsum as oe

from circuit._checks import whole
from circuit._gate import Gate, as_gate
from circuit._limits import require_memory
from circuit._observables import Observables
from circuit._permutations import Scheme, as_permutation, count_sectors, distance, scheme
from circuit._types import ENTRY_BYTES, Array, OperatorLike, Permutation

_MATRIX_FREE = "circuit.otoc needs no such matrix with the tensor, factored or deep engine"


def matrix_bytes(side: int, exponent: int, copies: float) -> float:
    """The size of `copies` square matrices with side**exponent rows."""
    return copies * ENTRY_BYTES * math.exp2(min(2 * exponent * math.log2(side), 900))


def folded_gate(gate: Gate, replicas: int = 2) -> Array:
    """(U⊗U*)^⊗k / d_C^k, in `np.kron` order."""
    gate, k = as_gate(gate), whole("replicas", replicas)
    size = matrix_bytes(gate.dim * gate.ancilla_dim, 2 * k, 1.5)
    require_memory("the folded gate", size, _MATRIX_FREE)
    sheet = np.kron(gate.unitary, gate.unitary.conj()) / gate.ancilla_dim
    return functools.reduce(np.kron, [sheet] * k)


@functools.lru_cache(maxsize=1024)
def _plan(outgoing: Permutation, incoming: Permutation, dim: int, d: int) -> Any:
    k = len(outgoing)
    symbols = [oe.get_symbol(n) for n in range(6 * k)]
    new, old = symbols[: 2 * k], symbols[2 * k : 4 * k]
    tie_out, tie_in = symbols[4 * k : 5 * k], symbols[5 * k :]
    sheets = []
    for r in range(k):
        sheets.append(new[2 * r] + tie_out[r] + old[2 * r] + tie_in[r])
        sheets.append(new[2 * r + 1] + tie_out[outgoing[r]] + old[2 * r + 1] + tie_in[incoming[r]])
    equation = ",".join(sheets) + "->" + "".join(new + old)
    return oe.contract_expression(equation, *[(dim, d, dim, d)] * (2 * k), optimize="greedy")


def replica_map(gate: Gate, outgoing: Permutation, incoming: Permutation) -> Array:
    """M_νσ = (ν|_C U⁽ᵏ⁾ |σ)_C as a matrix, contracted without forming the folded gate.

    Legs are ordered (forward 1, backward 1, forward 2, …), row-major.
    """
    gate = as_gate(gate)
    nu, sigma = as_permutation("outgoing", outgoing), as_permutation("incoming", incoming)
    if len(nu) != len(sigma):
        raise ValueError(f"outgoing and incoming must have one length, got {nu} and {sigma}")
    k, dim, d = len(nu), gate.dim, gate.ancilla_dim
    size = matrix_bytes(dim, 2 * k, 3 * max(1, (d / dim) ** 2))
    require_memory("the replica map", size, _MATRIX_FREE)
    u = gate.unitary.reshape(dim, d, dim, d)
    tensor = _plan(nu, sigma, dim, d)(*[u / d, u.conj()] * k)
    return np.asarray(tensor).reshape(dim ** (2 * k), -1)


def assemble(step: Scheme, size: int, block: Callable[[Permutation, Permutation], Array]) -> Array:
    """The matrix that mixes the sectors, and then applies weights_νσ block(ν, σ)."""
    matrix = np.zeros((len(step), size, len(step), size), dtype=complex)
    for row, column, nu, sigma in step.terms():
        term = block(nu, sigma)
        for source in np.flatnonzero(step.mixing[column]):
            matrix[row, :, source] += step.weights[row, column] * step.mixing[column, source] * term
    return matrix.reshape(len(step) * size, -1)


def step_matrix(gate: Gate, step: Scheme) -> Array:
    def block(nu: Permutation, sigma: Permutation) -> Array:
        return np.asarray(gate.ancilla_dim ** distance(nu, sigma) * replica_map(gate, nu, sigma))

    return assemble(step, gate.dim ** (2 * len(step.outgoing[0])), block)


def transfer_matrix(gate: Gate, replicas: int = 2) -> Array:
    """T = [[M_□□, d_C M_□∘ − M_□□], [0, M_∘∘]], or its form for k replicas.

    There is one sector for each non-crossing permutation: the full cycle first, the identity last.
    """
    gate, k = as_gate(gate), whole("replicas", replicas)
    sectors, _ = count_sectors(k, "infinite")
    size = matrix_bytes(gate.dim, 2 * k, sectors**2 + 4)
    require_memory("the transfer matrix", size, _MATRIX_FREE)
    return step_matrix(gate, scheme(k))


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
        initial = initial * observables.late[position % len(observables.late)].norm
        final = final * observables.early[position % len(observables.early)].norm
    return np.tile(initial, sectors), np.pad(final, (0, (sectors - 1) * final.size))
