"""𝓡 = lim (T − 1)/Δt from its closed form: the paper's three blocks, and then any k.

Let O_p be O on a forward leg p, and −Oᵀ on a backward one. Then dx_ν/dt = Σ_σ G_νσ y_σ, with

    G_νσ = Σ_p (−i H_p − ½ Σ_L (L†L)^p) − Σ_b Σ_{L of b} Σ_{p<q in one loop of b} (L†)_p L_q

where (L†L)^p multiplies at p with no sign. The loops of the bath b are those of ν_b and σ_b.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Sequence

import numpy as np
import scipy.sparse as sp

from circuit import Model
from circuit.replicas import Sector, Sectors, assemble, bath_sectors, count_sectors, loops
from continuum._lindbladian import as_model, lindbladian_matrix
from otoccore.operators import dense, traceless
from otoccore.runtime import Array, Operator, matrix_bytes, require_memory, whole


def two_replica_generator(h: Array, jumps: Sequence[Array]) -> Array:
    """The paper's 𝓡 = [[𝓡_□□, 𝓡_□∘], [0, 𝓡_∘∘]], whose blocks act on A⊗C."""
    single = lindbladian_matrix(h, jumps)
    one = np.eye(len(h) ** 2)
    identity = np.kron(single, one) + np.kron(one, single)  # 𝓡_∘∘ = 𝓛⊗1 + 1⊗𝓛
    swap = identity.copy()
    mixed = np.zeros_like(identity)
    for j in jumps:
        left = np.kron(j, np.eye(len(j)))  # J·
        right = np.kron(np.eye(len(j)), j.T)  # ·J
        sandwiches = np.kron(left @ right, one) + np.kron(one, left @ right)
        # 𝓡_□□ = 𝓡_∘∘ + Σ (JA⊗CJ + AJ⊗JC − JAJ⊗C − A⊗JCJ)
        swap += np.kron(left, right) + np.kron(right, left) - sandwiches
        # 𝓡_□∘ = Σ (JAJ⊗C + A⊗JCJ − JA⊗JC − AJ⊗CJ)
        mixed += sandwiches - np.kron(left, left) - np.kron(right, right)
    return np.block([[swap, mixed], [np.zeros_like(mixed), identity]])


def _on_legs(operator: Operator, legs: int) -> list[Operator]:
    dim = operator.shape[0]
    return [
        sp.kron(
            sp.kron(sp.eye_array(dim**p), sp.csr_array(-operator.T if p % 2 else operator)),
            sp.eye_array(dim ** (legs - 1 - p)),
            format="csr",
        )
        for p in range(legs)
    ]


def sector_maps(model: Model, k: int) -> Callable[[Sector, Sector], Operator]:
    """(ν, σ) ↦ G_νσ, as a sparse matrix. ν and σ have a permutation for each bath with jumps."""
    legs = 2 * k
    own = -1j * model.sign * sum(_on_legs(traceless(model.hamiltonian), legs))
    for jump in model.limit_jumps:
        own -= sum((-1) ** p / 2 * x for p, x in enumerate(_on_legs(jump.conj().T @ jump, legs)))
    on_legs = [
        [(_on_legs(jump.conj().T, legs), _on_legs(jump, legs)) for jump in jumps]
        for jumps in model.limit_jumps_by_bath.values()
    ]

    @functools.cache
    def between(b: int, p: int, q: int) -> Operator:
        return sum(adjoint[p] @ jump[q] for adjoint, jump in on_legs[b])

    def block(nu: Sector, sigma: Sector) -> Operator:
        total = own
        for b in range(len(on_legs)):
            for loop in loops(nu[b], sigma[b]):
                for p, q in itertools.combinations(sorted(loop), 2):
                    total = total - between(b, p, q)
        return sp.csr_array(total)

    return block


def generator_matrix(model: Model, sectors: Sectors) -> Array:
    k = sectors.replicas
    block = sector_maps(model, k)
    labels = model.limit_jumps_by_bath
    return assemble(
        sectors, labels, model.dim ** (2 * k), lambda nu, sigma: dense(block(nu, sigma))
    )


def generator(model: Model, replicas: int = 2) -> Array:
    """𝓡 = lim (T − 1)/Δt, from its closed form. For two replicas it is [[𝓡_□□, 𝓡_□∘], [0, 𝓡_∘∘]].

    Args:
        model: a `circuit.Model`.
        replicas: k, up to 7.

    Returns:
        A square array, with the sectors and legs of `circuit.transfer_matrix`.

    >>> x, z = circuit.pauli("X1", 1), circuit.pauli("Z1", 1)
    >>> continuum.generator(circuit.Model(z, [x])).shape
    (32, 32)
    """
    model = as_model(model, "the generator")
    k = whole("replicas", replicas)
    sectors, _ = count_sectors(k, "infinite", len(model.groups))
    size = matrix_bytes(model.dim, 2 * k, sectors**2 + 6)
    require_memory("the generator", size, "continuum.otoc needs no such matrix")
    if k == 2 and model.unital and len(model.groups) == 1:
        h, *jumps = (dense(traceless(x)) for x in (model.hamiltonian, *model.limit_jumps))
        return two_replica_generator(model.sign * h, jumps)
    return generator_matrix(model, bath_sectors(k, "infinite", model.ancilla_dims))
