import numpy as np
import pytest
from scipy.linalg import expm
from support import X, Z, assert_close, assert_within, by, chain, hermitian, mean, operators

import circuit
import continuum


def test_exact_results_are_the_matrix_exponential_and_the_formula_without_dissipation():
    rng = np.random.default_rng(0)
    h, (a, b), times = hermitian(rng, 5), operators(rng, 5, 2), [3.0, 0, 0.4]
    moved = [expm(-1j * t * h) @ a @ expm(1j * t * h) for t in times]
    result = continuum.closed_otoc(h, a, b, times)
    assert_close(result.mean, [mean(x, b, x, b) for x in moved], 1e-13)
    assert not result.stderr.any()
    two_point = continuum.closed_correlator(h, a, b, times).mean
    assert_close(two_point, [mean(x, b) for x in moved], 1e-13)
    for gamma in (0, 1e-14):
        model = circuit.Model(h, [gamma**0.5 * hermitian(rng, 5)])
        assert_close(continuum.otoc(model, a, b, times).full, result.mean, 1e-12)


@pytest.mark.parametrize("function", [continuum.closed_otoc, continuum.closed_correlator])
@pytest.mark.parametrize(("a", "b"), [("Z7", "Z1"), ("Sp2 + 0.5*Y1", "Sm2 + 1j*Z1 + 0.3")])
@pytest.mark.parametrize("sites", [8, pytest.param(10, marks=pytest.mark.slow)])
def test_random_states_agree_with_the_exact_result(function, a, b, sites):
    h = chain(sites).hamiltonian + circuit.pauli("0.3*Y[i]", sites) * (sites == 8)
    arguments = (h, circuit.pauli(a, sites), circuit.pauli(b, sites), [4, 0, 0.7])
    drawn = by("Chebyshev series", function, *arguments, samples=41, seed=3)
    assert_within(drawn.mean, function(*arguments).mean, 4 * drawn.stderr + drawn.error)
    assert drawn.stderr.max() < 0.02


def test_a_seed_repeats():
    arguments = (chain(4).hamiltonian, circuit.pauli("Y1", 4), circuit.pauli("Z2", 4), [1, 2])
    first = continuum.closed_otoc(*arguments, samples=5)
    assert continuum.closed_otoc(*arguments, samples=5, seed=first.seed) == first
    assert continuum.closed_otoc(*arguments, samples=5, seed=first.seed + 1) != first


def test_a_long_chain_needs_random_states_and_has_a_light_cone():
    z, short = circuit.pauli("Z1", 14), circuit.pauli("Z1", 6)
    with pytest.raises(circuit.TooLargeError, match="samples"):
        continuum.closed_otoc(chain(14).hamiltonian, z, z, 1.0)
    drawn = continuum.closed_otoc(chain(14).hamiltonian, z, z, 1.0, samples=10, seed=0)
    exact = continuum.closed_otoc(chain(6).hamiltonian, short, short, 1.0)
    assert_within(drawn.mean, exact.mean, 4 * drawn.stderr)


@pytest.mark.parametrize(
    ("time", "method"), [(1e4, "Chebyshev series"), (1e4, "eigenvectors"), (1e10, "eigenvectors")]
)
def test_random_states_at_a_long_time(time, method):
    result = by(method, continuum.closed_otoc, Z, X, X, time, samples=2, seed=0)
    assert_within(result.mean, np.cos(4 * time), result.error)
    assert result.error < 2e-14 * time
