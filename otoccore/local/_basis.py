"""A Hermitian basis σ_p of one site, with ⟨σ_p σ_q⟩ = δ_pq. For a qubit it is 1, X, Y, Z.

An operator is X = Σ_P c_P P, over the products P of one σ on each site. Then ⟨X Y⟩ = Σ_P x_P y_P,
and a Hermitian X has real coefficients.
"""

import functools
import itertools
import math
from collections.abc import Callable

import numpy as np

from otoccore.operators import real_if_possible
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


def site_coefficients(factor: Array) -> Array:
    """⟨σ_p X⟩, for a matrix X on one site."""
    return np.asarray(np.einsum("pij,ji->p", site_basis(len(factor)), factor) / len(factor))


def _factor_from(key: bytes | None, dim: int) -> Array:
    return np.eye(dim) if key is None else np.frombuffer(key, complex).reshape(dim, dim)


def _key_of(factor: Array | None) -> bytes | None:
    return None if factor is None else np.asarray(factor, complex).tobytes()


@functools.lru_cache(maxsize=256)
def _metric_of(dim: int, left: bytes | None, right: bytes | None) -> Array:
    a, c = (_factor_from(x, dim) for x in (left, right))
    basis = site_basis(dim)
    return np.asarray(real_if_possible(np.einsum("pij,qji->pq", a @ basis @ c, basis) / dim))


def site_metric(dim: int, left: Array | None, right: Array | None) -> Array:
    """⟨a σ_p c σ_q⟩ on one site, for a = `left` and c = `right`. None stands for the identity."""
    return _metric_of(dim, _key_of(left), _key_of(right))
