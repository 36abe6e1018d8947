"""The powers of Δt in the circuit's error, which the ancilla decides."""

import numpy as np

from circuit import Model
from circuit.operators import largest_entry, traceless
from circuit.runtime import Array

_TOLERANCE = 1e-12
_MAX_PARITY_DIM = 32


def _has_parity(couplings: list[Array], hamiltonian: Array) -> bool:
    """Whether an invertible S has S K = −K S for every coupling, and S H_C = H_C S."""
    dim = len(hamiltonian)
    if dim > _MAX_PARITY_DIM:
        return False
    one = np.eye(dim)
    rules = [np.kron(k, one) + np.kron(one, k.T) for k in couplings]
    if hamiltonian.any():
        h = hamiltonian / largest_entry(hamiltonian)
        rules.append(np.kron(h, one) - np.kron(one, h.T))
    _, sizes, rows = np.linalg.svd(np.vstack(rules), full_matrices=False)
    solutions = rows[sizes < _TOLERANCE].conj()
    # If any solution is invertible, then almost every one is.
    generic = np.random.default_rng(0).standard_normal(len(solutions)) @ solutions
    return bool(np.linalg.svd(generic.reshape(dim, dim), compute_uv=False)[-1] > 1e-6)


def error_powers(model: Model) -> tuple[float, float]:
    """The lowest power of Δt that the error at fixed t can have, and the spacing of the rest."""
    pairs = zip(model.jumps, model.ancilla.couplings, strict=True)
    couplings = [k / largest_entry(k) for jump, k in pairs if k.any() and largest_entry(jump)]
    if not couplings or _has_parity(couplings, traceless(model.ancilla.hamiltonian)):
        return 1.0, 1.0
    triples = np.einsum("aij,bjk,cki->abc", couplings, couplings, couplings, optimize=True)
    return (1.0 if abs(triples).max() < _TOLERANCE * model.ancilla.dim else 0.5), 0.5
