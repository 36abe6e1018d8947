"""The sites on which an operator acts."""

import math
from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from otoccore.operators._algebra import largest_entry, multiply, same, traceless
from otoccore.operators._blocks import restricted
from otoccore.operators._terms import Sites, Terms, as_matrix, has_a_matrix, placed
from otoccore.runtime import Array, Operator


def support(operator: Operator, dims: Sequence[int], fermions: bool = False) -> list[int]:
    """The sites, counted from 1, on which the operator is not the identity.

    On any other it commutes with a random matrix, which is tried on one random vector. With
    `fermions`, a site of dimension 2 is a mode, and that matrix is x c + y c† with its string.
    """
    if isinstance(operator, Terms) and not (fermions and has_a_matrix(dims)):
        return list(operator.sites)
    rng = np.random.default_rng(0)
    rest = traceless(as_matrix(operator))
    rest = rest / (largest_entry(rest) or 1.0)
    vector = rng.standard_normal((math.prod(dims), 2)).view(complex)
    image = multiply(rest, vector)

    def probed(probe: Array, string: Array, x: Array) -> Array:
        legs = x.reshape(len(string), len(probe), -1)
        return np.asarray(np.einsum("a,ij,ajb->aib", string, probe, legs)).reshape(x.shape)

    found = []
    signs: Array = np.ones(1)  # the product of Z over the earlier modes
    for site, dim in enumerate(dims, 1):
        is_mode = fermions and dim == 2
        probe = rng.standard_normal((dim, dim)) / math.sqrt(dim)
        if is_mode:
            np.fill_diagonal(probe, 0)
        string = signs if is_mode else np.ones(len(signs))
        commutator = multiply(rest, probed(probe, string, vector)) - probed(probe, string, image)
        if largest_entry(commutator) > 1e-12 * largest_entry(image):
            found.append(site)
        signs = np.kron(signs, [1, -1] if is_mode else np.ones(dim))
    return found


def couples(operator: Operator, dims: Sequence[int], first: int, second: int) -> bool:
    """Whether a term acts on both sites. Then [[X, p], q] ≠ 0 for random p and q on them."""
    rng = np.random.default_rng(0)
    vector = rng.standard_normal((math.prod(dims), 2)).view(complex)
    p, q = (placed(rng.standard_normal((dims[n - 1],) * 2), (n,), dims) for n in (first, second))

    def bracket(x: Array) -> Array:
        return np.asarray(operator @ (p @ x) - p @ (operator @ x))

    double = bracket(q @ vector) - q @ bracket(vector)
    return largest_entry(double) > 1e-11 * largest_entry(operator @ vector)


def localised(operator: Operator, dims: Sequence[int]) -> tuple[Sites, Operator]:
    """The sites outside which it is exactly the identity, and its sparse matrix on them."""
    small = sp.csr_array(operator)
    kept: list[int] = []  # the dimensions of the sites so far on which it acts
    sites = []
    for site, dim in enumerate(dims, 1):
        states = np.arange(small.shape[0]).reshape(math.prod(kept), dim, -1)
        rest = restricted(small, states[:, 0].ravel())
        shape = states.shape
        if rest.nnz * dim == small.nnz and same(placed(rest, (1, 3), shape), small):
            small = rest
        else:
            kept.append(dim)
            sites.append(site)
    return tuple(sites), small
