"""The limit Δt → 0, against closed forms, QuTiP and plain quadrature."""

import numpy as np
import pytest
import qutip
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm
from support import (
    MINUS,
    ONE,
    PLUS,
    X,
    Y,
    Z,
    assert_close,
    assert_within,
    chain,
    dense,
    hermitian,
    mean,
    operators,
    plain_formula,
    random_model,
    rngs,
)

import circuit
import continuum
from circuit.replicas import bath_sectors
from continuum._formula import formula
from continuum._generator import generator_matrix, two_replica_generator
from continuum._lindbladian import Lindbladian, lindbladian
from otoccore.runtime import forcing


@pytest.mark.parametrize(("p", "gamma", "gamma_z"), [(3, 2, 1), (-0.7, 0.3, 1.9), (1, 1, 1e4)])
def test_the_papers_single_qubit_forms(p, gamma, gamma_z):
    model = circuit.Model(p * Z, [gamma**0.5 * X, gamma**0.5 * Y, gamma_z**0.5 * Z])
    t = np.array([0, 2e-5, 0.01, 0.2, 0.7, 3, 1e3])
    theta, decay, omega = 4 * gamma, np.exp(-4 * (gamma + gamma_z) * t), 2 * p
    for a, b, expected in (
        (Z, Z, -2 * theta * t * np.exp(-2 * theta * t)),
        (X, X, -t * decay * (4 * gamma_z * np.cos(2 * omega * t) + theta)),
        (PLUS, MINUS, -2 * gamma_z * t * decay * np.exp(-2j * omega * t)),
        (Z, ONE, 1 - np.exp(-2 * theta * t)),
    ):
        result = continuum.otoc(model, a, b, t)
        assert_close(result.correction, expected, 1e-10)
        assert_within(result.correction, expected, result.error)


@given(rngs, st.integers(2, 5), st.integers(1, 3), st.sampled_from([1e-4, 1e-7, 1e-10]))
def test_formula_is_within_its_error_of_plain_quadrature(rng, dim, jumps, tol):
    model, (a, b, c, d) = random_model(rng, dim, jumps), operators(rng, dim, 4)
    time = rng.uniform(0, 6)
    result = continuum.otoc(model, a, b, time, c=c, d=d, tol=tol)
    expected = plain_formula(model.hamiltonian, model.jumps, a, b, c, d, time)
    assert result.error <= tol
    assert_within(np.array([result.full, result.reduced]), expected, result.error + 1e-13)


@pytest.mark.parametrize(
    ("jumps", "a", "b"),
    [
        (["0.8*Z6"], "Y5 + 0.3", "Z4 + X6 + Y6*Y3"),  # two levels, Hermitian
        (["0.6*(1+Z6)*(1+Z2)/4"], "X5*Y6", "Y6 + 0.2"),  # two unequal blocks
        (["0.8*Z6"], "Sp5 + Z6", "Y4 + 1j*X6"),
        (["0.7*Y6 + 0.2*X5*Z6", "0.4*Z1 + 0.3*Z6"], "Y5 + X6", "Sm6 + Z5"),  # sparse
    ],
)
def test_structured_chains_against_qutip(jumps, a, b):
    h = chain(6).hamiltonian + circuit.pauli("0.4*X[i]*Y[i+1]", 6)
    jumps, a, b = [circuit.pauli(j, 6) for j in jumps], circuit.pauli(a, 6), circuit.pauli(b, 6)
    time, (points, weights) = 0.6, np.polynomial.legendre.leggauss(24)
    grid = [0, *(time * (points + 1) / 2), time]

    def evolve(sign, x):
        options = {"atol": 1e-13, "rtol": 1e-12, "normalize_output": False, "method": "vern9"}
        arguments = (qutip.Qobj(sign * h), qutip.Qobj(x), grid, [qutip.Qobj(j) for j in jumps])
        return [state.full() for state in qutip.mesolve(*arguments, options=options).states]

    late, early = evolve(1, a), evolve(-1, b)[::-1]
    expected = mean(late[-1], b, late[-1], b)
    for weight, x, y in zip(weights * time / 2, late[1:-1], early[1:-1], strict=True):
        expected -= weight * sum(mean(x @ j - j @ x, y, x @ j - j @ x, y) for j in jumps)
    model = circuit.Model(h, jumps)
    assert_close(continuum.otoc(model, a, b, time).full, expected, 1e-9)
    assert_close(continuum.evolve(model, a, grid), late, 1e-9)
    assert_close(continuum.evolve(model, b, grid[::-1], adjoint=True), early, 1e-9)
    assert_close(continuum.correlator(model, a, b, grid), [mean(x, b) for x in late], 1e-9)


@pytest.mark.parametrize(("sites", "squaring"), [(2, True), (2, False), (4, True)])
def test_stiff_rates(sites, squaring):
    h = chain(sites).hamiltonian
    jumps = [circuit.pauli(text, sites) for text in ("100*Z[L]", "0.9*Y1")]
    a, b = operators(np.random.default_rng(0), 2**sites, 2)
    time = 1.5 if squaring else 0.05
    ramp = np.geomspace(1e-6, 0.4, 14)
    edges = [0, *ramp, *(1 - ramp[::-1]), 1]
    expected, _ = plain_formula(h, jumps, a, b, a, b, time, edges, nodes=16)
    with forcing("quadrature", "squared matrix" if squaring else "stored series"):
        result = continuum.otoc(circuit.Model(h, jumps), a, b, time)
    assert_close(result.full, expected, 1e-10)


@pytest.mark.parametrize(("site", "time"), [(1, 150), (2, 150), (1, 1e9)])
def test_a_chain_relaxes_to_the_two_plateaus(site, time):
    a = circuit.pauli(f"(1 + Z{site})/2", 3)
    result = continuum.otoc(chain(3, gamma=1), a, a, time)
    assert_close([result.full, result.reduced], [3 / 16, 1 / 8], 1e-6)


def test_a_large_system_at_a_very_long_time():
    rng = np.random.default_rng(1)
    model, (a, b) = random_model(rng, 40), operators(rng, 40, 2)
    a, b = a + 0.5 * np.eye(40), b + 0.3j * np.eye(40)
    free = mean(a, a) * mean(b) ** 2 + mean(b, b) * mean(a) ** 2 - (mean(a) * mean(b)) ** 2
    assert_close(continuum.otoc(model, a, b, 1e6).full, free, 1e-10)
    assert_close(continuum.free_limit(a, b), free, 1e-14)


def test_no_jumps_and_the_order_of_times():
    rng = np.random.default_rng(2)
    h, (a, b) = hermitian(rng, 3), operators(rng, 3, 2)
    times = np.array([[2.5, 0], [0.3, 2.5]])
    moved = np.array([expm(-1j * t * h) @ a @ expm(1j * t * h) for t in times.flat])
    result = continuum.otoc(circuit.Model(h), a, b, times)
    assert_close(result.full.ravel(), [mean(x, b, x, b) for x in moved], 1e-13)
    assert_close(continuum.evolve(circuit.Model(h), a, times), moved.reshape(2, 2, 3, 3), 1e-13)
    assert result.full.shape == result.error.shape == result.times.shape == (2, 2)


def test_generator_exponentiates_to_the_formula():
    rng = np.random.default_rng(3)
    model, (a, b, c, d) = random_model(rng, 3), operators(rng, 3, 4)
    initial, final = circuit.boundary_states(a, b, c=c, d=d)
    expected, _ = plain_formula(model.hamiltonian, model.jumps, a, b, c, d, 1.3)
    assert_close(final @ expm(1.3 * continuum.generator(model)) @ initial, expected, 1e-13)


def test_an_unreachable_tolerance_is_reported():
    with pytest.warns(circuit.AccuracyWarning):
        result = continuum.otoc(chain(1), X, dense(Z), 1.0, tol=1e-18)
    assert result.error > 1e-18


def test_the_fast_forms_are_the_plain_ones():
    rng = np.random.default_rng(5)
    model, (a, b, c, d) = random_model(rng, 3), operators(rng, 3, 4)
    h, jumps = model.hamiltonian, model.jumps
    assert_close(Lindbladian(model).matrix() @ a.ravel(), lindbladian(h, jumps, a).ravel(), 1e-14)
    assert_close(generator_matrix(model, bath_sectors(2)), two_replica_generator(h, jumps), 1e-14)
    found = continuum.otoc(model, a, b, 1.1, c=c, d=d)
    assert_close([found.reduced, found.correction], formula(h, jumps, [a, b, c, d], 1.1), 1e-13)


@pytest.mark.parametrize("trace", [1e3, 1e5, 1e8])
def test_a_large_trace_costs_no_digits(trace):
    model = circuit.Model(0 * X, [Z + trace * ONE], circuit.Ancilla([0.7 * Z]))
    result = continuum.otoc(model, X, X, 1)
    assert_within(result.full, -0.96 * np.exp(-1.96), result.error)
    ladder = continuum.converge(model, X, X, 1)
    assert (ladder.verdict, ladder.uncertainty < 1e-8) == ("converged", True)


def test_a_narrow_revival_does_not_fall_between_the_nodes():
    h, lowest = qutip.jmat(16, "x").full(), np.diag([0.0] * 32 + [1])
    model, times = circuit.Model(h, [0.1**0.5 * lowest]), np.linspace(0, 13, 15)
    result = continuum.otoc(model, lowest, lowest, times)
    sharp = [continuum.otoc(model, lowest, lowest, t, tol=1e-12).full for t in times]
    assert_close(sharp[12], 6.363e-12, 1e-14)
    assert_within(result.full, sharp, result.error + 1e-14)


@pytest.mark.parametrize("end", [47.9, 31.0, 70.3])
def test_a_weak_fast_oscillation_is_not_aliased_by_the_interpolation(end):
    t, size = np.linspace(0, end, 201), 1.5e-5
    result = continuum.otoc(circuit.Model(Z, [1e-6 * Z]), Z + size * X, X, t)
    assert_within(result.reduced, size**2 * np.cos(4 * t) - 1, result.error)
    assert_within(result.correction, 0, result.error)
