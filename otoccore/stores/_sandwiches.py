"""⟨a X c Y⟩ from the coefficients of X and Y, for products a and c.

    ⟨a X c Y⟩ = Σ_PQ x_P y_Q Π_sites ⟨a σ_p c σ_q⟩

Each site's last factor is its *metric*. If a and c are one Pauli string, every metric is diagonal,
and the mean is Σ_P ± x_P y_P. One pass then serves A on every site.
"""

import functools
import itertools
import math
from collections.abc import Sequence

import numpy as np

from otoccore.local import Coefficients, site_metric
from otoccore.operators import Product, Sites, is_diagonal
from otoccore.runtime import Array, costs, slices
from otoccore.stores._store import Overlap, Sandwich, State

_PHASES = (1, 1j)  # of the planes


def is_diagonal_sandwich(left: Product, right: Product) -> bool:
    """Whether every metric is diagonal, at infinite temperature."""
    sizes = {site: len(x) for site, x in {**left.factors, **right.factors}.items()}
    return all(
        is_diagonal(site_metric(dim, left.factors.get(site), right.factors.get(site)))
        for site, dim in sizes.items()
    )


def _on_sites(x: Coefficients, sites: Sites) -> list[Array]:
    """Views of the planes, with the identity taken on every site but these."""
    index = tuple(slice(None) if site in sites else 0 for site in x.sites)
    return [plane[(*index, ...)] for plane in x.planes]


class CoefficientOverlap(Overlap):
    """It reads the two operators when it is asked, so they must not have moved on."""

    def __init__(self, x: Coefficients, y: Coefficients, state: State) -> None:
        self.x = x
        self.y = y
        self.state = state
        self.shared = tuple(site for site in x.sites if site in y.sites)

    def _metrics(self, left: Product, right: Product) -> dict[int, Array]:
        """Those that are not 1, each with just one row or column where X or Y is the identity."""
        in_the_state = (site for site in (*self.x.sites, *self.y.sites) if site in self.state)
        found = {}
        for site in {*left.factors, *right.factors, *in_the_state}:
            on_right = right.factors.get(site, self.state.get(site))
            metric = site_metric(self.x.dims[site - 1], left.factors.get(site), on_right)
            rows = None if site in self.x.sites else 1
            columns = None if site in self.y.sites else 1
            found[site] = metric[:rows, :columns]
        return found

    def _diagonal_means(self, each: Sequence[dict[int, Array]]) -> Array:
        """Σ_P x_P y_P Π metric_pp. The product is split in two halves, which stay small."""
        sizes = [self.x.dims[site - 1] ** 2 for site in self.shared]
        half = int(np.searchsorted(np.cumprod(sizes), math.sqrt(math.prod(sizes))))

        def weights(metrics: dict[int, Array], part: slice) -> Array:
            own = zip(self.shared[part], sizes[part], strict=True)
            factors = (metrics[n].diagonal() if n in metrics else np.ones(size) for n, size in own)
            return functools.reduce(np.multiply.outer, factors, np.ones(1)).ravel()

        left = np.array([weights(x, slice(half)) for x in each])
        right = np.array([weights(x, slice(half, None)) for x in each])
        totals = np.zeros(len(each), dtype=complex)
        x_planes = zip(_PHASES, _on_sites(self.x, self.shared), strict=False)
        y_planes = zip(_PHASES, _on_sites(self.y, self.shared), strict=False)
        for (x_phase, x_plane), (y_phase, y_plane) in itertools.product(x_planes, y_planes):
            first, second = (plane.reshape(left.shape[1], -1) for plane in (x_plane, y_plane))
            for rows in slices(len(first), 1 + costs.CACHE_ENTRIES // first.shape[1]):
                by_row = (first[rows] * second[rows]) @ right.T
                totals += x_phase * y_phase * (left[:, rows] * by_row.T).sum(axis=1)
        outside = [[m[0, 0] for n, m in x.items() if n not in self.shared] for x in each]
        return np.asarray(totals * [math.prod(factors) for factors in outside])

    def _reduced(self, x: Coefficients, vectors: dict[int, Array]) -> Array:
        """The complex coefficients on the shared sites. The others meet their metric's vector."""
        kept = [site for site in x.sites if site in self.shared or site in vectors]
        real, *imaginary = _on_sites(x, tuple(kept))
        found = real + 1j * imaginary[0] if imaginary else real
        for site in reversed(kept):
            if site not in self.shared:
                found = np.tensordot(found, vectors[site], (kept.index(site), 0))
        return found

    def _any_mean(self, metrics: dict[int, Array]) -> complex:
        x = self._reduced(self.x, {site: metric[:, 0] for site, metric in metrics.items()})
        y = self._reduced(self.y, {site: metric[0] for site, metric in metrics.items()})
        for axis, site in enumerate(self.shared):
            if site in metrics:
                before = math.prod(y.shape[:axis])
                y = (metrics[site] @ y.reshape(before, y.shape[axis], -1)).reshape(y.shape)
        reached = {*self.x.sites, *self.y.sites}
        outside = math.prod(m[0, 0] for site, m in metrics.items() if site not in reached)
        return complex(outside * (x.ravel() @ y.ravel()))

    def means(self, sandwiches: Sequence[Sandwich]) -> Array:
        found = np.zeros(len(sandwiches), dtype=complex)
        diagonal = []  # (the sandwich's number, the weight, the metrics)
        for n, (a, c) in enumerate(sandwiches):
            for left, right in itertools.product(a, c):
                weight = left.coefficient * right.coefficient
                metrics = self._metrics(left, right)
                if all(map(is_diagonal, metrics.values())):
                    diagonal.append((n, weight, metrics))
                else:
                    found[n] += weight * self._any_mean(metrics)
        if diagonal:
            numbers, weights, each = zip(*diagonal, strict=True)
            np.add.at(found, list(numbers), self._diagonal_means(each) * weights)
        return found
