"""A bond's map for large sites, such as bosons. Whole, it would have d⁸ entries."""

import functools
import math
from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from otoccore.local import Cluster, site_basis
from otoccore.operators import Map
from otoccore.runtime import EPS, Array, Operator, stop_if_asked

_SERIES_ANGLE = 3.0  # the largest rate × time of one Taylor series


@functools.lru_cache(maxsize=16)
def _basis_rows(dims: tuple[int, ...]) -> Operator:
    """Each product of the sites' basis matrices, flattened to a row."""
    by_site = [sp.csr_array(site_basis(dim).reshape(dim**2, -1)) for dim in dims]
    rows = sp.csr_array(functools.reduce(sp.kron, by_site))
    # Its columns run over (row, column) site by site. A flattened matrix has all its rows first.
    places = np.arange(rows.shape[1]).reshape(np.repeat(dims, 2))
    order = [*range(0, places.ndim, 2), *range(1, places.ndim, 2)]
    return rows[:, places.transpose(order).ravel()]


def _sparse_generator(cluster: Cluster, which: Map) -> Operator:
    """The same as `cluster.generators[which]`. With flattened X, A X B is (A ⊗ Bᵀ) X."""
    sign = -1 if which is Map.B else 1
    jumps = [sp.csr_array(jump) for jump in cluster.jumps]
    effective = -1j * sign * sp.csr_array(cluster.hamiltonian)
    for jump in jumps:
        effective = effective - jump.conj().T @ jump / 2
    states = effective.shape[0]
    one = sp.eye_array(states)
    lindbladian = sp.kron(effective, one) + sp.kron(one, effective.conj())
    for jump in jumps:
        lindbladian = lindbladian + sp.kron(jump.conj().T, jump.T)
    basis = _basis_rows(tuple(cluster.dims[site - 1] for site in cluster.sites))
    generator = (basis.conj() @ lindbladian @ basis.T).real / states
    return sp.csr_array(generator.T if which is Map.STATE else generator)


class SeriesMap:
    """exp(Σ_m areas_m G_m), which acts by Taylor's series of the clusters' sparse G_m."""

    def __init__(self, clusters: Sequence[Cluster], areas: Array, which: Map) -> None:
        angle = abs(areas) @ [cluster.rate for cluster in clusters]
        self.repeats = max(1, math.ceil(angle / _SERIES_ANGLE))
        pairs = zip(areas / self.repeats, clusters, strict=True)
        self.exponent: Operator = sum(area * _sparse_generator(x, which) for area, x in pairs)

    def _series(self, x: Array) -> Array:
        total = x.copy()
        term = x
        order = 0
        while order < _SERIES_ANGLE or abs(term).max() > EPS * abs(total).max():
            order += 1
            term = self.exponent @ term / order
            total += term
        return total

    def __matmul__(self, stack: Array) -> Array:
        """On the middle of three axes, as a matrix acts on a stack."""
        behind, size, ahead = stack.shape
        columns = stack.swapaxes(0, 1).reshape(size, -1)
        for _ in range(self.repeats):
            stop_if_asked()
            columns = self._series(columns)
        return columns.reshape(size, behind, ahead).swapaxes(0, 1)
