"""T is a claim about a Haar average. These tests start from the unaveraged circuit."""

import functools

import numpy as np
import pytest
import qutip
from support import X, Z, assert_close, assert_within, mean, operators, random_gate, random_model

import circuit
import continuum


def revealing_case():
    """A gate and operators for which the size of the bath matters."""
    rng = np.random.default_rng(4)
    return random_gate(rng, 2, 2), X + 0.4j * Z + 0.2 * np.eye(2), Z + 0.5j * X


@pytest.mark.parametrize("replicas", [2, 3])
@pytest.mark.parametrize("bath", [1, 2, 4])
def test_sampled_circuits_average_to_the_finite_bath(replicas, bath):
    arguments, samples = (*revealing_case(), [2, 3]), 40_000 if bath == 1 else 3000
    drawn = circuit.sample_otoc(*arguments, bath=bath, samples=samples, seed=1, replicas=replicas)
    exact = circuit.otoc(*arguments, bath=bath, replicas=replicas)
    assert_within(drawn.mean, exact.full, 4 * drawn.stderr)
    if bath == 1:
        infinite = circuit.otoc(*arguments, replicas=replicas).full
        assert (abs(drawn.mean - infinite) / drawn.stderr).max() > 6


def test_sampling_four_operators():
    rng = np.random.default_rng(0)
    gate, (a, b, c, d) = random_gate(rng, 3, 2), operators(rng, 3, 4)
    drawn = circuit.sample_otoc(gate, a, b, [0, 1, 2], c=c, d=d, bath=2, samples=2000, seed=0)
    exact = circuit.otoc(gate, a, b, [0, 1, 2], c=c, d=d, bath=2)
    assert_within(drawn.mean, exact.full, 4 * drawn.stderr)


def test_a_seed_repeats_and_the_standard_error_is_the_scatter():
    sample = functools.partial(circuit.sample_otoc, *revealing_case(), 3, bath=2, samples=50)
    first = sample()
    assert sample(seed=first.seed) == first
    runs = [sample(seed=seed) for seed in range(100)]
    scatter = np.std([run.mean for run in runs], ddof=1)
    assert_close(scatter / np.mean([run.stderr for run in runs]), 1, 0.2)


@pytest.mark.parametrize("replicas", [2, 3])
def test_the_finite_bath_approaches_t_as_the_inverse_square(replicas):
    otoc = functools.partial(circuit.otoc, *revealing_case(), 4, replicas=replicas)
    limit = otoc()
    slope = (otoc(bath=1000).full - limit.full) * 1000**2
    assert abs(slope) > 1e-3
    for bath in (100, 10**4, 10**6):
        result = otoc(bath=bath)
        assert_close(result.full, limit.full + slope / bath**2, 1e-3 * abs(slope) / bath**2 + 1e-13)
        assert_close(result.reduced, limit.reduced, 1e-13)


@pytest.mark.parametrize("bath", [1, 3, "fresh"])
@pytest.mark.parametrize("replicas", [1, 2, 3])
def test_dense_and_tensor_agree_on_every_bath(bath, replicas):
    rng = np.random.default_rng(1)
    arguments = (random_gate(rng, 2, 3), *operators(rng, 2, 2), [1, 5])
    first, second = (
        circuit.otoc(*arguments, bath=bath, replicas=replicas, engine=engine).full
        for engine in ("dense", "tensor")
    )
    assert_close(first, second, 1e-13)


@pytest.mark.parametrize("replicas", [2, 3])
def test_fresh_ancillas_match_an_explicit_chain(replicas):
    rng = np.random.default_rng(2)
    gate, (a, b), steps = random_gate(rng, 3, 2), operators(rng, 3, 2), 4
    whole, u = np.eye(3 * 2**steps).reshape(3, *[2] * steps, -1), gate.unitary.reshape(3, 2, 3, 2)
    for n in range(1, steps + 1):
        whole = np.moveaxis(np.tensordot(u, whole, [(2, 3), (0, n)]), 1, n)
    whole, rest = whole.reshape(3 * 2**steps, -1), np.eye(2**steps)
    expected = mean(*[whole @ np.kron(a, rest) @ whole.conj().T @ np.kron(b, rest)] * replicas)
    found = circuit.otoc(gate, a, b, steps, bath="fresh", replicas=replicas).full
    assert_close(found, expected, 1e-13)


@pytest.mark.parametrize("dim", [2, 6])
def test_the_fresh_limit_matches_qutip_on_two_copies(dim):
    rng = np.random.default_rng(3)
    model, (a, b, c, d), one = random_model(rng, dim), operators(rng, dim, 4), np.eye(dim)
    h, *jumps = (
        qutip.Qobj(np.kron(x, one) + np.kron(one, x)) for x in (model.hamiltonian, *model.jumps)
    )
    options = {"atol": 1e-13, "rtol": 1e-12, "normalize_output": False}
    states = qutip.mesolve(h, qutip.Qobj(np.kron(a, c)), [0, 0.4, 1.5], jumps, options=options)
    pairs = [state.full().reshape([dim] * 4) for state in states.states]
    expected = [np.einsum("ikjl,jk,li", pair, b, d) / dim for pair in pairs]
    found = continuum.otoc(model, a, b, [0, 0.4, 1.5], c=c, d=d, bath="fresh")
    assert_close(found.full, expected, 1e-10)


def test_the_three_baths_under_pure_dephasing():
    model, t = circuit.Model(0 * Z, [0.7**0.5 * Z]), 0.5
    limit = continuum.otoc(model, X, X, t)
    assert_close([limit.reduced, limit.full], np.exp(-2.8 * t) * np.array([1, 1 - 2.8 * t]), 1e-13)
    assert_close(continuum.otoc(model, X, X, t, bath="fresh").full, np.exp(-5.6 * t), 1e-13)
    found = circuit.otoc(model.gate(0.01), X, X, 50, bath="fresh").full
    assert_close(found, np.cos(4 * np.sqrt(0.007)) ** 50, 1e-13)
