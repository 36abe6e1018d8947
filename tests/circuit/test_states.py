"""The whole circuit on state vectors."""

from functools import partial

import numpy as np
import pytest
from support import assert_close, assert_within, chain, operators, plain_unitary, random_model

import circuit
import continuum


@pytest.mark.parametrize(("k", "bath"), [(1, 3), (2, 1), (2, 3), (3, 2)])
@pytest.mark.parametrize("in_state", [False, True])
@pytest.mark.parametrize("states", [False, True])
def test_the_mean_is_the_exact_finite_bath(k, bath, in_state, states):
    rng = np.random.default_rng(k)
    gate, (a, b, c, d) = random_model(rng, 2, 2, 3).gate(0.5), operators(rng, 2, 4)
    options = {"bath": bath, "replicas": k} | ({"c": c, "d": d} if k == 2 else {})
    options["state"] = c @ c.conj().T / np.linalg.norm(c) ** 2 if in_state else None
    drawn = circuit.sample_otoc(
        gate, a, b, [3, 0, 1], samples=2000, seed=1, states=states, **options
    )
    exact = circuit.otoc(gate, a, b, [3, 0, 1], **options)
    assert_within(drawn.mean, exact.full, 4 * drawn.stderr)
    assert drawn.stderr.max() < 0.012


def test_the_sparse_exponent_gives_what_the_matrix_gives():
    jumps = [circuit.pauli(text, 7) for text in ("0.8*Z7", "0.5*Y6 + 0.2")]
    model = circuit.Model(chain(7).hamiltonian + circuit.pauli("0.3*Y[i]", 7), jumps)
    a, b = circuit.pauli("Sp7 + Z6", 7), circuit.pauli("Y6", 7)
    options = {"bath": 3, "samples": 3, "seed": 5, "states": True, "replicas": 3}
    sparse = circuit.sample_otoc(model.gate(0.2), a, b, [2, 5], **options)
    plain = circuit.sample_otoc(circuit.Gate(plain_unitary(model, 0.2), 2), a, b, 5, **options)
    assert_close(sparse.mean[1], plain.mean, 1e-8)


@pytest.mark.parametrize("sites", [9, pytest.param(16, marks=pytest.mark.slow)])
def test_a_long_chain_is_the_short_one_inside_the_light_cone(sites):
    a, b = circuit.pauli("Z[L]", sites), circuit.pauli("Z[L-2]", sites)
    drawn = circuit.sample_otoc(
        chain(sites, 1).gate(0.1), a, b, 20, bath=8, samples=8, seed=0, states=True
    )
    assert_within(drawn.mean, -0.029972883157, 4 * drawn.stderr)
    assert abs(drawn.mean - 0.005986024479) > 5 * drawn.stderr  # the reduced OTOC


@pytest.mark.slow
def test_twelve_sites_exactly_are_a_short_chain_inside_the_light_cone(monkeypatch):
    monkeypatch.setenv("OTOCLAB_MEMORY_GB", "14")
    long, short = (
        continuum.otoc(
            chain(n, 1), circuit.pauli("Z[L]", n), circuit.pauli("Z[L-2]", n), 1.5, tol=1e-8
        )
        for n in (12, 8)
    )
    assert_close(long.full, short.full, 1e-8)


def test_an_exact_engine_that_does_not_fit_points_to_states():
    z = circuit.pauli("Z1", 16)
    for call in (partial(circuit.otoc, chain(16).gate(0.1)), partial(continuum.otoc, chain(16))):
        with pytest.raises(circuit.TooLargeError, match="states=True"):
            call(z, z, 1)
