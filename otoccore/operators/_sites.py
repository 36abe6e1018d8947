"""The sites on which an operator acts."""

import math
from collections.abc import Sequence

import numpy as np

from otoccore.operators._algebra import largest_entry, multiply, traceless
from otoccore.runtime import Array, Operator


def support(operator: Operator, dims: Sequence[int], fermions: bool = False) -> list[int]:
    """The sites, counted from 1, on which the operator is not the identity.

    On any other it commutes with a random matrix, which is tried on one random vector. With
    `fermions`, a site of dimension 2 is a mode, and that matrix is x c + y c† with its string.
    """
    rng = np.random.default_rng(0)
    rest = traceless(operator)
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
