"""The singular values by which a bond is cut: plainly, and in two quicker ways.

Each gives the squared singular values, from the least up, and the left vectors in that order. A
subspace puts one more weight before them, which has no vector and is always cut.
"""

import numpy as np

from otoccore.operators import dagger
from otoccore.runtime import Array

RESOLVED_SHARE = 1e-13  # the least share of the squared norm that the quicker ways can see
_LEAST_BOND = 24  # from which a subspace is quicker than the whole space
_SMALL_MOVE = 0.1  # the share of the squared norm that may lie outside the old rows
_NEW_DIRECTIONS = 1 / 8  # as a share of the bond


def _by_svd(matrix: Array) -> tuple[Array, Array]:
    from scipy.linalg import svd

    try:
        vectors, values, _ = np.linalg.svd(matrix, full_matrices=False)
    except np.linalg.LinAlgError:
        vectors, values, _ = svd(matrix, full_matrices=False, lapack_driver="gesvd")
    return values[::-1] ** 2, vectors[:, ::-1]


def _by_eigenvectors(matrix: Array) -> tuple[Array, Array]:
    """Those of M M†, at a third of the cost."""
    weights, vectors = np.linalg.eigh(matrix @ dagger(matrix))
    rank = min(matrix.shape)
    return weights[-rank:].clip(0), vectors[:, -rank:]


def _in_a_subspace(matrix: Array, directions: Array) -> tuple[Array, Array]:
    """Within the span of these columns. All that lies outside it is one more weight, the first."""
    basis = np.linalg.qr(directions).Q
    inside = dagger(basis) @ matrix
    weights, vectors = _by_eigenvectors(inside)
    outside = np.vdot(matrix, matrix).real - np.vdot(inside, inside).real
    return np.append(max(outside, 0.0), weights), basis @ vectors


def left_singular(
    matrix: Array, old_rows: Array, bond: int, negligible: float
) -> tuple[Array, Array]:
    """By the quickest way that serves. `old_rows` spanned the matrix's rows before the last map.

    A short step hardly moves a full bond. Its best directions then lie near the images of the old
    rows, and of the few largest rows of the rest. That takes a third of the time, and cuts off a
    few per cent more, which is counted.
    """
    if negligible < RESOLVED_SHARE:
        return _by_svd(matrix)
    if bond < _LEAST_BOND or len(old_rows) < bond or min(matrix.shape) < 2 * bond:
        return _by_eigenvectors(matrix)
    images = matrix @ dagger(old_rows)
    rest = matrix - images @ old_rows
    row_weights = (abs(rest) ** 2).sum(axis=1)
    if row_weights.sum() > _SMALL_MOVE * np.vdot(matrix, matrix).real:
        return _by_eigenvectors(matrix)
    largest_rows = rest[np.argsort(row_weights)[-int(_NEW_DIRECTIONS * bond) :]]
    return _in_a_subspace(matrix, np.hstack([images, rest @ dagger(largest_rows)]))
