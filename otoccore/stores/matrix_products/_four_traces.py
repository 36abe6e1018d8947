"""The formula's integrand, Σ_L ⟨[L†, A] B [C, L] D⟩, for four matrix products.

The contraction from the left holds χ⁴ numbers, and a site costs χ⁵. Two are carried along: one that
has met no jump yet, and the sum of those that have met one.
"""

import math
from collections.abc import Sequence

import numpy as np

from otoccore.local import Jumps, site_basis
from otoccore.runtime import ENTRY_BYTES, Array, stop_if_asked
from otoccore.stores.matrix_products._matrix_product import MatrixProduct


def four_trace_bytes(bond: int, states: int) -> float:
    """For jumps on so many states."""
    return ENTRY_BYTES * float(bond) ** 4 * (3 * states**2 + 4)


def _as_matrices(x: MatrixProduct, site: int) -> Array:
    """The site's tensor, with the axes (left bond, right bond, row, column)."""
    return np.asarray(np.tensordot(x.tensor(site), site_basis(x.dims[site - 1]), (1, 0)))


def _merged(first: Array, second: Array) -> Array:
    """Two neighbours as one site."""
    size = first.shape[2] * second.shape[2]
    pair = np.einsum("lmij,mrkn->lrikjn", first, second, optimize=True)
    return np.asarray(pair.reshape(first.shape[0], second.shape[1], size, size))


def _through(end: Array, a: Array, b: Array, c: Array, d: Array) -> Array:
    """The contraction, with a bond for each operator, after one more site."""
    stop_if_asked()
    x = np.tensordot(end, a, (0, 0))  # b c d a′ i j
    x = np.tensordot(x, b, ((0, 5), (0, 2)))  # c d a′ i b′ k
    x = np.tensordot(x, c, ((0, 5), (0, 2)))  # d a′ i b′ c′ l
    return np.asarray(np.tensordot(x, d / d.shape[2], ((0, 5, 2), (0, 2, 3))))  # a′ b′ c′ d′


def _with_jumps(
    end: Array, tensors: Sequence[Array], jumps: Sequence[tuple[float, Array]]
) -> Array:
    a, b, c, d = tensors
    total: Array = np.zeros((), complex)
    for weight, jump in jumps:
        adjoint = weight * jump.conj().T
        total = total + _through(end, adjoint @ a - a @ adjoint, b, c @ jump - jump @ c, d)
    return total


def sum_over_jumps(word: Sequence[MatrixProduct], jumps: Jumps) -> complex:
    """For the word A, B, C, D."""
    if not jumps:
        return 0j
    first = min(*(x.first for x in word), *(sites[0] for sites in jumps))
    last = max(*(x.last for x in word), *(sites[-1] for sites in jumps))
    last_start = max(sites[0] for sites in jumps)

    without = np.ones((1, 1, 1, 1), dtype=complex)
    with_one: dict[int, Array] = {}  # by the last site that each has passed
    for site in range(first, last + 1):
        tensors = [_as_matrices(x, site) for x in word]
        parts = [with_one.pop(site)] if site in with_one else []
        if site - 1 in with_one:
            parts.append(_through(with_one.pop(site - 1), *tensors))
        if (site,) in jumps:
            parts.append(_with_jumps(without, tensors, jumps[(site,)]))
        if parts:
            with_one[site] = sum(parts[1:], parts[0])
        if (site, site + 1) in jumps:
            pairs = [
                _merged(t, _as_matrices(x, site + 1)) for t, x in zip(tensors, word, strict=True)
            ]
            with_one[site + 1] = _with_jumps(without, pairs, jumps[site, site + 1])
        if site < last_start:
            without = _through(without, *tensors)
    return complex(with_one[last].item() * math.prod(x.norm for x in word))
