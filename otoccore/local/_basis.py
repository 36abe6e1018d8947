"""A Hermitian basis σ_p of one site, with ⟨σ_p σ_q⟩ = δ_pq. For a qubit it is 1, X, Y, Z.

An operator is X = Σ_P c_P P, over the products P of one σ on each site. Then ⟨X Y⟩ = Σ_P x_P y_P,
and a Hermitian X has real coefficients.
"""

import functools
import itertools
import math
from collections.abc import Callable

import numpy as np

from otoccore.runtime import Array


@functools.cache
def site_basis(dim: int) -> Array:
    """Gell-Mann's matrices, after the identity. Each is real or imaginary."""
    found = [np.eye(dim, dtype=complex)]
    for row, column in itertools.combinations(range(dim), 2):
        unit = np.zeros((dim, dim), dtype=complex)
        unit[row, column] = math.sqrt(dim / 2)
        found += [unit + unit.T, 1j * (unit.T - unit)]
    for n in range(1, dim):
        levels = np.array([1] * n + [-n] + [0] * (dim - n - 1), dtype=complex)
        found.append(np.diag(levels) * math.sqrt(dim / (n + n * n)))
    return np.array(found)


@functools.lru_cache(maxsize=16)
def _product_basis(dims: tuple[int, ...]) -> Array:
    return np.asarray(functools.reduce(np.kron, map(site_basis, dims)))


def on_coefficients(linear: Callable[[Array], Array], dims: tuple[int, ...]) -> Array:
    """The real matrix ⟨P f(Q)⟩ of a map f on stacks, which must keep operators Hermitian."""
    basis = _product_basis(dims)
    images = linear(basis).reshape(len(basis), -1)
    return np.asarray((basis.reshape(len(basis), -1).conj() @ images.T).real / math.prod(dims))
