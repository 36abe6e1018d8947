"""⟨S X S Y⟩ for a Pauli string S, straight from the coefficients.

S P S is P if the two commute, and −P if not. So the mean is Σ_P ± x_P y_P.
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from otoccore.local._expansion import Coefficients
from otoccore.runtime import Array, Operator, costs, slices

# For the letters 1, X, Y and Z: whether two of them commute.
_SIGNS = np.array([[1, 1, 1, 1], [1, 1, -1, -1], [1, -1, 1, -1], [1, -1, -1, 1]], float)
_LETTERS = {(0, 0): 0, (1, 0): 1, (1, 1): 2, (0, 1): 3}  # by whether it flips, and has a sign


class PauliString(NamedTuple):
    """`coefficient` times the product of a letter on each site. 0, 1, 2, 3 stand for 1, X, Y, Z."""

    coefficient: complex
    letters: tuple[int, ...]


def as_pauli_string(operator: Operator, dims: Sequence[int]) -> PauliString | None:
    """The operator as a multiple of one Pauli string, if it is exactly that."""
    dim = operator.shape[0]
    count = operator.nnz if sp.issparse(operator) else np.count_nonzero(operator)
    if set(dims) != {2} or count != dim:
        return None
    matrix = sp.csr_array(operator)
    rows = np.arange(dim)
    flips = int(matrix.indices[0])
    if (np.diff(matrix.indptr) != 1).any() or (matrix.indices != rows ^ flips).any():
        return None
    first = matrix.data[0]
    bits = [1 << n for n in reversed(range(len(dims)))]
    signed = sum(bit for bit in bits if matrix.data[bit] != first)
    if (matrix.data != np.where(np.bitwise_count(rows & signed) & 1, -first, first)).any():
        return None
    letters = tuple(_LETTERS[bool(flips & bit), bool(signed & bit)] for bit in bits)
    return PauliString(complex(first) * 1j ** (letters.count(2) % 4), letters)  # Y₀₁ = −i


def _site_signs(letter: int, size: int) -> Array:
    return _SIGNS[letter, :size] if letter else np.ones(size)


def _signs(words: Sequence[Sequence[int]], shape: Sequence[int]) -> Array:
    """A row for each word, with its sign for each P."""
    factors = (map(_site_signs, word, shape) for word in words)
    one: Array = np.ones(1)
    return np.array([functools.reduce(np.kron, each, one) for each in factors])


def sandwich_means(words: Sequence[Sequence[int]], x: Coefficients, y: Coefficients) -> Array:
    """⟨S X S Y⟩ for the string S of each word of letters. An empty word is the identity."""
    shape = np.minimum(x.shape, y.shape).tolist()  # elsewhere one of the two is 0
    words = [word or (0,) * len(shape) for word in words]
    half = int(np.searchsorted(np.cumprod(shape), math.sqrt(math.prod(shape))))
    left = _signs([word[:half] for word in words], shape[:half])
    right = _signs([word[half:] for word in words], shape[half:])
    shared = tuple(map(slice, shape))

    totals = np.zeros(len(words), dtype=complex)
    for x_phase, x_plane in zip((1, 1j), x.planes, strict=False):
        for y_phase, y_plane in zip((1, 1j), y.planes, strict=False):
            first, second = (p[shared].reshape(left.shape[1], -1) for p in (x_plane, y_plane))
            for rows in slices(len(first), 1 + costs.CACHE_ENTRIES // first.shape[1]):
                by_row = (first[rows] * second[rows]) @ right.T
                totals += x_phase * y_phase * (left[:, rows] * by_row.T).sum(axis=1)
    return totals
