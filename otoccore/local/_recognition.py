"""Recognising a D×D matrix as a few terms, so that a store can start from it."""

import math
from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from otoccore.local._basis import site_basis
from otoccore.local._clusters import LARGEST_CLUSTER
from otoccore.operators import Product, SmallMatrices, Terms, count_entries, dense, localised
from otoccore.runtime import Operator

_LETTERS = {(1, 0): 1, (1, 1): 2, (0, 1): 3}  # X, Y, Z, by whether it flips and has a sign
_MOST_ENTRIES_IN_A_ROW = LARGEST_CLUSTER


def as_pauli_string(operator: Operator, dims: Sequence[int]) -> Product | None:
    """The operator as a multiple of one Pauli string, if it is exactly that."""
    dim = operator.shape[0]
    if set(dims) != {2} or count_entries(operator) != dim:
        return None
    matrix = sp.csr_array(operator)
    rows = np.arange(dim)
    flips = int(matrix.indices[0])
    if (np.diff(matrix.indptr) != 1).any() or (matrix.indices != rows ^ flips).any():
        return None
    first = matrix.data[0]
    bits = {site: dim >> site for site in range(1, len(dims) + 1)}
    signed = sum(bit for bit in bits.values() if matrix.data[bit] != first)
    if (matrix.data != np.where(np.bitwise_count(rows & signed) & 1, -first, first)).any():
        return None
    letters = {
        site: _LETTERS[bool(flips & bit), bool(signed & bit)]
        for site, bit in bits.items()
        if (flips | signed) & bit
    }
    phase = 1j ** ([*letters.values()].count(2) % 4)  # Y₀₁ = −i
    return Product(complex(first) * phase, {n: site_basis(2)[p] for n, p in letters.items()})


def terms_of(operator: Operator, dims: Sequence[int]) -> Terms | None:
    """The matrix as terms, if it is a Pauli string or acts on a few sites."""
    if string := as_pauli_string(operator, dims):
        return Terms(dims, [string])
    if count_entries(operator) > _MOST_ENTRIES_IN_A_ROW * math.prod(dims):
        return None
    sites, small = localised(operator, dims)
    if small.shape[0] > LARGEST_CLUSTER:
        return None
    return SmallMatrices(dims, {sites: dense(small)})
