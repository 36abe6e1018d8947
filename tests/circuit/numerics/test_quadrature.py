"""The error estimate of the adaptive sums and integrals, on functions made to fool it."""

import numpy as np
import pytest

from circuit.numerics._quadrature import Quadrature


@pytest.mark.parametrize("discrete", [False, True])
def test_a_weak_fast_oscillation_stays_within_the_error(discrete):
    rng, width, tol = np.random.default_rng(0), 5000.0, 1e-6
    for _ in range(300):
        slow, fast = rng.uniform(0, 60) / width, rng.uniform(30, 1500) / width
        rates = np.array([1j * slow - 1 / width, 1j * fast, -1j * fast])
        sizes = np.array([rng.choice([0, 1e-4, 1]), *[tol * 10 ** rng.uniform(-1, 2)] * 2]) / width
        sizes = sizes * np.exp(-rates * width / 2)
        exact = sizes @ (np.expm1(rates * width) / (np.expm1(rates) if discrete else rates))
        quadrature = Quadrature(discrete, fast / 4, 1 / width, lambda: 1e-14)
        _, values, errors = zip(
            *quadrature.run(
                quadrature.panels(0, width, 0, width, tol),
                lambda s, *_, rates=rates, sizes=sizes: np.exp(np.outer(s, rates)) @ sizes,
            ),
            strict=True,
        )
        assert abs(sum(values) - exact) <= sum(errors) + 1e-13
        assert sum(errors) <= tol
