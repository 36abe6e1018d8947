"""⟨(A(t) B)ᵏ⟩ for k other than 2."""

import numpy as np
import pytest
from scipy.linalg import expm
from support import (
    assert_close,
    assert_within,
    by,
    chain,
    mean,
    operators,
    random_gate,
    random_model,
)

import circuit
import continuum


@pytest.mark.parametrize(("replicas", "sectors"), [(1, 1), (3, 5)])
def test_the_transfer_matrix_gives_the_otoc(replicas, sectors):
    rng = np.random.default_rng(0)
    gate, (a, b) = random_gate(rng, 2, 2), operators(rng, 2, 2)
    matrix = circuit.transfer_matrix(gate, replicas)
    initial, final = circuit.boundary_states(a, b, replicas=replicas)
    assert len(matrix) == sectors * 4**replicas
    found = circuit.otoc(gate, a, b, [0, 3], replicas=replicas, engine="tensor").full
    expected = [mean(*[a, b] * replicas), final @ matrix @ matrix @ matrix @ initial]
    assert_close(found, expected, 1e-13)


def test_four_replicas_against_sampled_circuits():
    rng = np.random.default_rng(1)
    arguments = (random_model(rng, 2).gate(0.4), *operators(rng, 2, 2), 3)
    drawn = circuit.sample_otoc(*arguments, bath=32, samples=60, seed=0, replicas=4)
    exact = circuit.otoc(*arguments, bath=32, replicas=4).full
    assert_within(drawn.mean, exact, 4 * drawn.stderr)
    assert_close(circuit.otoc(*arguments, replicas=4).full, exact, 1e-4)


def test_the_generator_is_the_slope_of_t():
    model = random_model(np.random.default_rng(2), 2)
    matrix = circuit.transfer_matrix(model.gate(1e-7), replicas=3)
    assert_close((matrix - np.eye(len(matrix))) / 1e-7, continuum.generator(model, 3), 1e-5)


@pytest.mark.parametrize("method", ["replicated matrix", "replicated state"])
def test_the_limit_is_the_generators_exponential(method):
    rng = np.random.default_rng(3)
    model, (a, b), times = random_model(rng, 2, 3), operators(rng, 2, 2), [0, 0.7, 9]
    initial, final = circuit.boundary_states(a, b, replicas=3)
    expected = [final @ expm(t * continuum.generator(model, 3)) @ initial for t in times]
    result = by(method, continuum.otoc, model, a, b, times, replicas=3)
    assert_within(result.full, expected, result.error)
    moved = continuum.evolve(model, a, times)
    assert_close(result.reduced, [mean(*[x, b] * 3) for x in moved], 1e-12)


@pytest.mark.parametrize("replicas", [3, 4])
def test_more_replicas_converge_and_relax_to_the_free_limit(replicas):
    rng = np.random.default_rng(4)
    model, (a, b) = random_model(rng, 2, 3), operators(rng, 2, 2)
    study = continuum.converge(model, a, b, 0.6, replicas=replicas)
    assert study.verdict == "converged"
    assert_close(study.order, 1, 0.05)
    late = continuum.otoc(model, a, b, 80, replicas=replicas)
    assert_close(late.full, continuum.free_limit(a, b, replicas), 1e-10)
    assert abs(late.correction) > 1e-5


@pytest.mark.parametrize(("replicas", "expected"), [(1, 1 / 4), (2, 3 / 16), (3, 5 / 32)])
def test_free_projections_have_the_arcsine_moments(replicas, expected):
    assert_close(continuum.free_limit(np.diag([1, 0]), np.diag([1, 0]), replicas), expected, 1e-15)


@pytest.mark.slow
def test_three_replicas_on_three_qubits():
    a, b = circuit.pauli("Z2 + 0.5", 3), circuit.pauli("Y1 + Z3", 3)
    assert continuum.converge(chain(3), a, b, 1.0, replicas=3).verdict == "converged"
