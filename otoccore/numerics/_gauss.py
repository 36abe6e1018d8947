"""Gauss's rule, and how many of its nodes a function needs.

With n nodes it integrates polynomials of degree 2n − 1. That is twice the degree that the nodes
resolve, so the samples cannot tell whether they were enough. A function that has been resolved can.
"""

import functools
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from numpy.polynomial.legendre import legval

from otoccore.numerics._quadrature import Integral
from otoccore.runtime import Array, IntArray

_SMALLEST_MISS = 1e-20  # as a share of the largest possible integral; it is far below round-off


def _sizes_up_to(most: float) -> IntArray:
    """The numbers of nodes in use, up to this one. Large rules are slow to make, so are few."""
    sizes = [3]
    while (following := sizes[-1] + 1 + sizes[-1] // 64) <= most:
        sizes.append(following)
    return np.array(sizes)


def gauss_size_from(nodes: Array, one_further: Array | bool = False) -> IntArray:
    """The least size in use that has so many nodes, or the one after it."""
    sizes = _sizes_up_to(2 * nodes.max() + 2)
    return np.asarray(sizes[np.searchsorted(sizes, nodes) + one_further])


@functools.lru_cache(maxsize=512)
def gauss_legendre(size: int) -> tuple[Array, Array]:
    """The nodes and the weights on [0, 1]."""
    from scipy.special import roots_legendre

    nodes, weights = roots_legendre(size)
    return (1 + nodes) / 2, weights / 2


@functools.lru_cache(maxsize=64)
def gauss_lobatto(size: int) -> tuple[Array, Array]:
    """The nodes and the weights on [0, 1] of the rule that has a node at each end."""
    from scipy.special import eval_legendre, roots_jacobi

    nodes = np.concatenate([[-1], roots_jacobi(size - 2, 1, 1)[0], [1]])
    weights = 2 / (size * (size - 1) * eval_legendre(size - 1, nodes) ** 2)
    return (1 + nodes) / 2, weights / 2


def _resolved_function(integrals: Sequence[Integral], s: Array) -> Array:
    """The polynomials that the quadrature found on its panels, at these points."""
    values = np.zeros(len(s), dtype=complex)
    for panel, _, _, coefficients in integrals:
        x = 2 * (s - panel.s) / panel.width - 1
        inside = (x >= -1) & (x <= 1)
        norms = np.sqrt(2 * np.arange(len(coefficients)) + 1)
        values[inside] = legval(x[inside], norms * coefficients)
    return values


def enough_gauss_nodes(integrals: Sequence[Integral], end: float, tol: float) -> float:
    """The size from which on Gauss's rule meets `tol`; or infinity if it would save no nodes.

    Args:
        integrals: they cover the line from s = 0 to `end`.
        end, tol: the length of the line, and the error allowed in its integral.
    """
    sizes = _sizes_up_to(0.8 * sum(integral.panel.nodes for integral in integrals))
    nodes, weights = np.hstack([gauss_legendre(size) for size in sizes])
    terms = end * weights * _resolved_function(integrals, end * nodes)
    by_size = np.add.reduceat(terms, np.cumsum(sizes) - sizes)
    misses = abs(by_size - sum(integral.value for integral in integrals))
    first_good = np.flatnonzero(~(misses <= tol)).max(initial=-1) + 1
    return float(sizes[first_good]) if first_good < len(sizes) else math.inf


class BoundedRule(NamedTuple):
    """Gauss's rule of one size on equal panels, and the bound on its error."""

    length: float
    panels: int
    size: int
    error: float

    @classmethod
    def of(cls, length: float, panels: int, rate: float, largest: float, tol: float) -> Self:
        """The fewest nodes that are sure to meet `tol`, if |f⁽ᵐ⁾| ≤ `largest` × `rate`ᵐ.

        On a panel of the width h, n nodes miss by h²ⁿ⁺¹ n!⁴ f⁽²ⁿ⁾ / ((2n + 1) (2n)!³).
        """
        angle = rate * length / panels
        if not angle * largest:
            return cls(length, panels, 1, 0.0)
        log_tol = math.log(max(tol, _SMALLEST_MISS * largest * length))
        for n in itertools.count(1):
            log_factorials = 4 * math.lgamma(n + 1) - 3 * math.lgamma(2 * n + 1)
            log_error = 2 * n * math.log(angle) + log_factorials - math.log(2 * n + 1)
            log_error += math.log(largest * length)
            if log_error <= log_tol:
                break
        return cls(length, panels, n, math.exp(log_error))

    def nodes(self) -> tuple[Array, Array]:
        """The offsets, and their weights. They lie alike about the middle."""
        points, weights = gauss_legendre(self.size)
        width = self.length / self.panels
        offsets = width * np.add.outer(np.arange(self.panels), points)
        return offsets.ravel(), np.tile(width * weights, self.panels)
