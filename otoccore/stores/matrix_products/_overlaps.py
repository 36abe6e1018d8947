"""⟨a X c Y⟩ for two matrix products X and Y, and sums of products a and c. A site costs χ³."""

import itertools
from collections.abc import Sequence
from typing import Protocol

import numpy as np

from otoccore.local import site_metric
from otoccore.operators import Product
from otoccore.runtime import Array
from otoccore.stores._store import Overlap, Sandwich, State


class Tensors(Protocol):
    """As much of a `MatrixProduct` as a trace needs."""

    dims: Sequence[int]

    @property
    def norm(self) -> float: ...
    @property
    def first(self) -> int: ...
    @property
    def last(self) -> int: ...
    def tensor(self, site: int) -> Array: ...


def _extended(end: Array, x: Array, metric: Array, y: Array) -> Array:
    """A contraction from one end of the chain, after one more site."""
    half = metric.T @ np.tensordot(end, x, (0, 0))
    return np.asarray(np.tensordot(half, y, ((0, 1), (0, 1))))


class ChainOverlap(Overlap):
    """The contractions from each end are kept, so that a and c cost only their own sites.

    `elsewhere` gives c a factor of the mean 1 on the sites where it has none: a state's, as d ρ.
    """

    def __init__(self, x: Tensors, y: Tensors, elsewhere: State | None = None) -> None:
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
        return site_metric(self.dims[site - 1], None, self.elsewhere.get(site))

    def _through(self, end: Array, site: int, metric: Array) -> Array:
        return _extended(end, self.x.tensor(site), metric, self.y.tensor(site))

    def _of_products(self, left: Product, right: Product) -> complex:
        total = left.coefficient * right.coefficient
        inside = {}
        for site in {*left.factors, *right.factors}:
            on_right = right.factors.get(site, self.elsewhere.get(site))
            metric = site_metric(self.dims[site - 1], left.factors.get(site), on_right)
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

    def _mean(self, left: Sequence[Product], right: Sequence[Product]) -> complex:
        return sum((self._of_products(*pair) for pair in itertools.product(left, right)), 0j)

    def means(self, sandwiches: Sequence[Sandwich]) -> Array:
        return np.array([self._mean(*sandwich) for sandwich in sandwiches])

    def by_site(self) -> Array:
        """With signs, a row adds up to the echo of a Pauli matrix on that site."""
        found = np.zeros((len(self.dims), max(self.dims) ** 2), dtype=complex)
        found[:, 0] = self.plain
        for site in range(self.first, self.last + 1):
            with_x = (
                np.tensordot(self._before[site], self.x.tensor(site), (0, 0)) @ self._after[site]
            )
            parts = ((self._plain(site).T @ with_x) * self.y.tensor(site)).sum(axis=(0, 2))
            found[site - 1, : len(parts)] = self.scale * parts
        return found
