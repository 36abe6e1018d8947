"""The quick ways to cut a bond, against the SVD."""

import numpy as np
import pytest
from scipy.stats import unitary_group
from support import assert_close

from otoccore.stores.matrix_products._cuts import left_singular


@pytest.mark.parametrize(("move", "negligible"), [(1e-3, 1e-13), (1.0, 1e-13), (1e-3, 1e-20)])
def test_what_is_cut_is_counted_and_close_to_the_least(move, negligible):
    rng = np.random.default_rng(0)
    left, right, third = unitary_group.rvs(128, 3, random_state=rng)
    values = 0.9 ** np.arange(128)
    old = (left[:, :32] * values[:32]) @ right[:32]
    matrix = old + move * (third * values) @ left
    weights, vectors = left_singular(matrix, right[:32], 32, negligible)
    kept = vectors[:, -32:]
    lost = np.linalg.norm(matrix - kept @ kept.conj().T @ matrix) ** 2
    assert_close(kept.conj().T @ kept, np.eye(32), 1e-13)
    assert_close(weights[:-32].sum(), lost, 1e-13)
    assert lost < 1.05 * (np.linalg.svd(matrix, compute_uv=False)[32:] ** 2).sum()
