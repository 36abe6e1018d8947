"""The sites on which an operator acts."""

import math
from collections.abc import Sequence

import numpy as np

from otoccore.operators._algebra import largest_entry, multiply, traceless
from otoccore.runtime import Array, Operator


def support(operator: Operator, dims: Sequence[int]) -> list[int]:
    """The sites, counted from 1, on which the operator is not the identity.

    On any other it commutes with a random matrix, which is tried on one random vector.
    """
    rng = np.random.default_rng(0)
    rest = traceless(operator)
    rest = rest / (largest_entry(rest) or 1.0)
    vector = rng.standard_normal((math.prod(dims), 2)).view(complex)
    image = multiply(rest, vector)

    def on_site(matrix: Array, site: int, x: Array) -> Array:
        legs = x.reshape(math.prod(dims[:site]), dims[site], -1)
        return np.asarray(np.einsum("ij,ajb->aib", matrix, legs)).reshape(x.shape)

    found = []
    for site, dim in enumerate(dims):
        probe = rng.standard_normal((dim, dim)) / math.sqrt(dim)
        commutator = multiply(rest, on_site(probe, site, vector)) - on_site(probe, site, image)
        if largest_entry(commutator) > 1e-12 * largest_entry(image):
            found.append(site + 1)
    return found
