"""The powers of Δt in the circuit's error, which the ancilla decides."""

import numpy as np

from circuit import Ancilla, Model
from otoccore.operators import commutator, largest_entry, mean_product, traceless
from otoccore.runtime import Array, Operator

_TOLERANCE = 1e-12
_MAX_PARITY_DIM = 32


def _has_parity(couplings: list[Array], kept: list[Array]) -> bool:
    """Whether an invertible S has S K = −K S for every coupling, and commutes with `kept`."""
    dim = len(couplings[0])
    if dim > _MAX_PARITY_DIM:
        return False
    one = np.eye(dim)
    rules = [np.kron(k, one) + np.kron(one, k.T) for k in couplings]
    rules += [np.kron(x, one) - np.kron(one, x.T) for x in kept]
    _, sizes, rows = np.linalg.svd(np.vstack(rules), full_matrices=False)
    solutions = rows[sizes < _TOLERANCE].conj()
    # If any solution is invertible, then almost every one is.
    generic = np.random.default_rng(0).standard_normal(len(solutions)) @ solutions
    return bool(np.linalg.svd(generic.reshape(dim, dim), compute_uv=False)[-1] > 1e-6)


def error_powers(model: Model) -> tuple[float, float]:
    """The lowest power of Δt that the error at fixed t can have, and the spacing of the rest."""
    each = [_powers([model.parts[n] for n in x.parts], x.ancilla) for x in model.groups]
    return min(lowest for lowest, _ in each), min(spacing for _, spacing in each)


def _powers(parts: list[Operator], ancilla: Ancilla) -> tuple[float, float]:
    """Those for one environment."""
    pairs = zip(parts, ancilla.couplings, strict=True)
    couplings = [k / largest_entry(k) for jump, k in pairs if k.any() and largest_entry(jump)]
    rho = ancilla.state
    h = traceless(ancilla.hamiltonian)
    h = h / (largest_entry(h) or 1.0)
    if not couplings or _has_parity(couplings, [h, rho]):
        return 1.0, 1.0
    # The terms of order Δt^{3/2} in one step: three couplings, or one that H_C has turned.
    triples = np.einsum("li,aij,bjk,ckl->abc", rho, couplings, couplings, couplings, optimize=True)
    drifts = mean_product(commutator(rho, h), np.array(couplings)) * len(rho)
    return (1.0 if max(abs(triples).max(), abs(drifts).max()) < _TOLERANCE else 0.5), 0.5
