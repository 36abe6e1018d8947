"""The error estimate of the adaptive sums and integrals, on functions made to fool it."""

import numpy as np
import pytest

from otoccore.numerics import Quadrature
from otoccore.numerics._quadrature import Panel


@pytest.mark.parametrize("discrete", [False, True])
def test_a_weak_fast_oscillation_stays_within_the_error(discrete):
    rng, width, tol = np.random.default_rng(0), 5000.0, 1e-6
    for _ in range(300):
        slow, fast = rng.uniform(0, 60) / width, rng.uniform(30, 1500) / width
        rates = np.array([1j * slow - 1 / width, 1j * fast, -1j * fast])
        sizes = np.array([rng.choice([0, 1e-4, 1]), *[tol * 10 ** rng.uniform(-2, 2)] * 2]) / width
        sizes = sizes * np.exp(-rates * width / 2)
        exact = sizes @ (np.expm1(rates * width) / (np.expm1(rates) if discrete else rates))
        quadrature = Quadrature(discrete, fast / 4, 1 / width, lambda: 1e-14)
        _, values, errors, _ = zip(
            *quadrature.run(
                quadrature.panels(0, width, 0, width, tol),
                lambda at, rates=rates, sizes=sizes: np.exp(np.outer(at.s, rates)) @ sizes,
            ),
            strict=True,
        )
        assert abs(sum(values) - exact) <= sum(errors) + 1e-13
        assert sum(errors) <= tol


def test_an_oscillation_that_is_constant_on_the_nodes_is_seen():
    """cos(2(n − 1) arccos x) is 1 at all n Chebyshev points, but its mean is nearly 0."""
    quadrature, panel = Quadrature(False, 1.0, 0.0, lambda: 1e-14), Panel(0, 0, 0, 40.0, 1e-9, 25)
    found = quadrature.run([panel], lambda at: 1e-7 * np.cos(48 * np.arccos(at.s / 20 - 1)))
    _, values, errors, _ = zip(*found, strict=True)
    assert abs(sum(values) - 40e-7 / (1 - 48**2)) <= sum(errors) <= 1e-9
