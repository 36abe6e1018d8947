"""⟨a X c Y⟩ for two matrix products X and Y, and sums of products a and c. A site costs χ³."""

import functools
import itertools
from collections.abc import Mapping, Sequence

import numpy as np

from otoccore.local import site_basis
from otoccore.operators import Product, real_if_possible
from otoccore.runtime import Array
from otoccore.stores.matrix_products._matrix_product import MatrixProduct


def _factor_from(key: bytes | None, dim: int) -> Array:
    return np.eye(dim) if key is None else np.frombuffer(key, complex).reshape(dim, dim)


def _key_of(factor: Array | None) -> bytes | None:
    return None if factor is None else np.asarray(factor, complex).tobytes()


@functools.lru_cache(maxsize=256)
def _metric_of(dim: int, left: bytes | None, right: bytes | None) -> Array:
    a, c = (_factor_from(x, dim) for x in (left, right))
    basis = site_basis(dim)
    return np.asarray(real_if_possible(np.einsum("pij,qji->pq", a @ basis @ c, basis) / dim))


def _metric(dim: int, left: Array | None, right: Array | None) -> Array:
    """⟨a σ_p c σ_q⟩ on one site. None stands for the identity."""
    return _metric_of(dim, _key_of(left), _key_of(right))


def _extended(end: Array, x: Array, metric: Array, y: Array) -> Array:
    """A contraction from one end of the chain, after one more site."""
    half = metric.T @ np.tensordot(end, x, (0, 0))
    return np.asarray(np.tensordot(half, y, ((0, 1), (0, 1))))


class Overlap:
    """The contractions from each end are kept, so that a and c cost only their own sites.

    `elsewhere` gives c a factor of the mean 1 on the sites where it has none: a state's, as d ρ.
    """

    def __init__(
        self, x: MatrixProduct, y: MatrixProduct, elsewhere: Mapping[int, Array] | None = None
    ) -> None:
        self.x = x
        self.y = y
        self.dims = x.dims
        self.elsewhere = elsewhere or {}
        self.first = min(x.first, y.first)
        self.last = max(x.last, y.last)
        self.scale = x.norm * y.norm
        self._before = {self.first: np.ones((1, 1))}
        self._after = {self.last: np.ones((1, 1))}
        for site in range(self.first, self.last + 1):
            self._before[site + 1] = self._through(self._before[site], site, self._plain(site))
        for site in range(self.last, self.first, -1):
            x_tensor, y_tensor = x.tensor(site).T, y.tensor(site).T
            self._after[site - 1] = _extended(
                self._after[site], x_tensor, self._plain(site), y_tensor
            )
        self.plain = complex(self.scale * self._before[self.last + 1].item())  # with a = c = 1

    def _plain(self, site: int) -> Array:
        return _metric(self.dims[site - 1], None, self.elsewhere.get(site))

    def _through(self, end: Array, site: int, metric: Array) -> Array:
        return _extended(end, self.x.tensor(site), metric, self.y.tensor(site))

    def _of_products(self, left: Product, right: Product) -> complex:
        total = left.coefficient * right.coefficient
        inside = {}
        for site in {*left.factors, *right.factors}:
            on_right = right.factors.get(site, self.elsewhere.get(site))
            metric = _metric(self.dims[site - 1], left.factors.get(site), on_right)
            if self.first <= site <= self.last:
                inside[site] = metric
            else:
                total *= metric[0, 0]
        if not inside:
            return total * self.plain
        end = self._before[min(inside)]
        for site in range(min(inside), max(inside) + 1):
            end = self._through(end, site, inside.get(site, self._plain(site)))
        return complex(total * self.scale * (end * self._after[max(inside)]).sum())

    def mean(self, left: Sequence[Product], right: Sequence[Product]) -> complex:
        """⟨a X c Y⟩."""
        return sum((self._of_products(*pair) for pair in itertools.product(left, right)), 0j)

    def by_site(self) -> Array:
        """The part of ⟨X Y⟩ in which a site holds σ_p, with the axes (site, p).

        With signs, a row adds up to the echo of a Pauli matrix on that site.
        """
        found = np.zeros((len(self.dims), max(self.dims) ** 2), dtype=complex)
        found[:, 0] = self.plain
        for site in range(self.first, self.last + 1):
            with_x = (
                np.tensordot(self._before[site], self.x.tensor(site), (0, 0)) @ self._after[site]
            )
            parts = ((self._plain(site).T @ with_x) * self.y.tensor(site)).sum(axis=(0, 2))
            found[site - 1, : len(parts)] = self.scale * parts
        return found
