"""What evolving a vector needs of an operator, whether that has terms or is a matrix."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
import scipy.sparse as sp

from otoccore.operators import (
    Product,
    Sites,
    Terms,
    count_entries,
    hermitian_part,
    is_diagonal,
    lanczos_range,
    spectral_norm,
    spectral_range,
)
from otoccore.runtime import Operator
from otoccore.vectors._gates import groups_of

_CLUSTER_STATES = 64  # on the paper's chain, their ranges add up to a tenth more than the true one


def identity_like(x: Operator) -> Operator:
    return Terms(x.dims) + 1 if isinstance(x, Terms) else sp.eye_array(x.shape[0], format="csr")


def adjoint_of(x: Operator) -> Operator:
    return x.adjoint() if isinstance(x, Terms) else x.conj().T


def entries_in_a_row(x: Operator) -> float:
    """About how many numbers an `Action` reads for each one that it writes."""
    if not isinstance(x, Terms):
        return 2.0 * count_entries(x) / float(x.shape[0])
    return 3.0 + sum(1.5 for p in x.products if not all(map(is_diagonal, p.factors.values())))


def _clusters(x: Terms) -> Iterator[tuple[Sites, list[Product]]]:
    """Its products in groups, which each act on few states unless one product does not."""
    by_sites = defaultdict[Sites, list[Product]](list)
    for product in x.products:
        by_sites[product.sites].append(product)
    supports = sorted(by_sites, key=lambda sites: sites[::-1])
    for sites, numbers in groups_of(supports, x.dims, _CLUSTER_STATES):
        yield sites, [product for n in numbers for product in by_sites[supports[n]]]


def _is_small(sites: Sites, dims: Sequence[int]) -> bool:
    return math.prod(dims[site - 1] for site in sites) <= _CLUSTER_STATES


def norm_bound(x: Operator) -> float:
    """A bound on the spectral norm. It is exact for a product, and for a few sites."""
    if not isinstance(x, Terms):
        return spectral_norm(x)
    total = 0.0
    for sites, own in _clusters(x):
        if len(own) > 1 and _is_small(sites, x.dims):
            total += float(np.linalg.norm(Terms(x.dims, own).matrix_on(sites), 2))
        else:
            total += sum(product.norm for product in own)
    return total


def _range_of_matrix(h: Operator, time: float) -> tuple[float, float]:
    if 512 < h.shape[0] <= 2048 and not is_diagonal(h):
        return lanczos_range(h)
    low, high = spectral_range(h, 0)
    return (low, high) if (high - low) * time < 16 else spectral_range(h, math.inf)


def range_of(h: Operator, time: float = 0.0) -> tuple[float, float]:
    """Bounds on a Hermitian operator's spectrum. Only a long `time` repays sharp ones."""
    if not isinstance(h, Terms):
        return _range_of_matrix(h, time)
    low = high = 0.0
    for sites, own in _clusters(h):
        if _is_small(sites, h.dims):
            levels = np.linalg.eigvalsh(hermitian_part(Terms(h.dims, own).matrix_on(sites)))
        else:
            levels = np.array([-1, 1]) * sum(product.norm for product in own)
        low += float(levels[0])
        high += float(levels[-1])
    return low, high
