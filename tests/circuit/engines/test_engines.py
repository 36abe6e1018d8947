import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm
from support import (
    SKEWED,
    X,
    Z,
    assert_close,
    assert_within,
    chain,
    dense,
    hermitian,
    mean,
    operators,
    plain_channel,
    plain_otoc,
    plain_unitary,
    random_gate,
    random_model,
    rngs,
)
from threadpoolctl import threadpool_limits

import circuit

ENGINES = ["dense", "tensor", "factored", "deep"]


@given(rngs, st.integers(1, 3), st.integers(1, 3), st.integers(0, 12), st.booleans())
def test_engines_agree_on_any_gate(rng, dim, d, steps, four):
    d = max(d, 3 - dim)
    gate, (a, b, c, e) = random_gate(rng, dim, d), operators(rng, dim, 4)
    c, e = (c, e) if four else (a, b)
    full, reduced = plain_otoc(gate.unitary, a, b, c, e, steps)
    for engine in [*ENGINES, "auto"]:
        result = circuit.otoc(gate, a, b, steps, c=c, d=e, engine=engine)
        assert_close([result.full, result.reduced], [full, reduced], 5e-12)
        assert_close(result.correction, full - reduced, 5e-12)
        assert_within(result.full, full, result.error + 1e-15 * steps)  # the plain sum rounds too


ANCILLAS = {
    "two blocks": circuit.Ancilla([Z, 0.5 * Z]),
    "two turned blocks": circuit.Ancilla([X, -X], 0.7 * X),
    "three blocks": circuit.Ancilla([SKEWED, np.diag([1, -1, 0])], np.diag([0, 1, 3])),
    "general": circuit.Ancilla([Z, X], Z + X),
}


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("name", ANCILLAS)
@pytest.mark.parametrize("kinds", ["hhhh", "hh", "nh", "hn", "hnnh"])
def test_every_structure_gives_the_plain_value(engine, name, kinds):
    """Each letter makes one of A, B, C, D Hermitian or not."""
    rng = np.random.default_rng(0)
    base = random_model(rng, 3)
    model = circuit.Model(base.hamiltonian, base.jumps, ANCILLAS[name])
    drawn = [hermitian(rng, 3) if kind == "h" else operators(rng, 3, 1)[0] for kind in kinds]
    a, b, c, d = (drawn * 2)[:4]
    expected, _ = plain_otoc(plain_unitary(model, 0.01), a, b, c, d, 70)
    for gate in (model.gate(0.01), circuit.Gate(model.gate(0.01).unitary, model.ancilla.dim)):
        assert_close(circuit.otoc(gate, a, b, 70, c=c, d=d, engine=engine).full, expected, 1e-11)


@pytest.mark.parametrize(("dim", "name"), [(20, "three blocks"), (18, "general"), (9, "general")])
def test_tensor_in_slabs(dim, name):
    rng = np.random.default_rng(1)
    base, (a, b, c, d) = random_model(rng, dim), operators(rng, dim, 4)
    gate = circuit.Model(base.hamiltonian, base.jumps, ANCILLAS[name]).gate(0.3)
    with threadpool_limits(2):
        found = circuit.otoc(gate, a, b, 3, c=c, d=d, engine="tensor").full
    assert_close(found, plain_otoc(gate.unitary, a, b, c, d, 3)[0], 1e-13)


@pytest.mark.parametrize("engine", ENGINES)
def test_without_jumps_the_circuit_is_unitary_evolution(engine):
    rng = np.random.default_rng(2)
    h, (a, b) = hermitian(rng, 3), operators(rng, 3, 2)
    moved = expm(-2j * h) @ a @ expm(2j * h)
    for jumps in ([], [0 * h]):
        result = circuit.otoc(circuit.Model(h, jumps).gate(0.1), a, b, 20, engine=engine)
        assert_close([result.full, result.correction], [mean(moved, b, moved, b), 0], 1e-13)


@pytest.mark.parametrize("engine", ENGINES)
def test_results_follow_the_shape_and_order_of_steps(engine):
    rng = np.random.default_rng(3)
    gate, (a, b) = random_model(rng, 2).gate(0.02), operators(rng, 2, 2)
    steps = np.array([[150, 0, 3], [3, 97, 32]])
    result = circuit.otoc(gate, 1e4 * a, 3e-7 * b, steps, engine=engine)
    expected = [[plain_otoc(gate.unitary, a, b, a, b, n)[0] for n in row] for row in steps]
    assert_close(result.full / 9e-6, expected, 1e-12)
    assert result.error.max() < 9e-6 * 1e-10
    assert (result.engine, result.steps.tolist()) == (engine, steps.tolist())
    assert circuit.otoc(gate, a, b, 2.0, engine=engine).full.shape == ()


def test_factored_rebuilds_from_checkpoints_past_its_memory():
    rng = np.random.default_rng(4)
    gate, (a, b) = random_model(rng, 2).gate(4e-4), operators(rng, 2, 2)
    found, expected = (
        circuit.otoc(gate, a, b, [4000, 1777], engine=engine) for engine in ("factored", "dense")
    )
    assert_close(found.full, expected.full, 1e-11)


@given(rngs, st.sampled_from([2, 3, 18]), st.booleans())
def test_correlator_is_the_iterated_channel(rng, dim, near_identity):
    gate = random_model(rng, dim).gate(0.003) if near_identity else random_gate(rng, dim, 2)
    a, b = operators(rng, dim, 2)
    moved, expected = a, []
    for _ in range(121):
        expected.append(mean(moved, b))
        moved = plain_channel(gate.unitary, moved)
    steps = [120, 0, 7, 7]
    assert_close(circuit.correlator(gate, 2 * a, b, steps) / 2, np.take(expected, steps), 1e-12)


def test_auto_takes_what_estimate_says():
    model, z = chain(6), circuit.pauli("Z1", 6)
    for dt, steps, best in ((0.5, 10, "factored"), (1e-6, 10**6, "deep")):
        costs = circuit.estimate(model.gate(dt), steps)
        assert circuit.otoc(model.gate(dt), z, z, steps).engine == costs.best == best
        assert not costs["dense"].fits
        assert costs["dense"].bytes > 16 * (2 * 64**4) ** 2
    assert set(circuit.estimate(model.gate(0.1), 5, bath="fresh")) == {"dense", "tensor"}


@pytest.mark.parametrize("engine", ["factored", "deep"])
def test_estimated_memory_stops_growing_with_depth_and_outputs(engine):
    gate = chain(8).gate(0.001)
    few, many = (
        circuit.estimate(gate, np.linspace(0, depth, count).round())[engine].bytes
        for depth, count in ((10**5, 100), (10**7, 10_000))
    )
    assert many < 1.1 * few


def test_an_unreachable_tolerance_is_reported():
    gate = chain(1).gate(1e-9)
    with pytest.warns(circuit.AccuracyWarning, match="above the tolerance"):
        rough = circuit.otoc(gate, X, dense(Z), 10**9, engine="dense")
    assert_within(rough.full, circuit.otoc(gate, X, Z, 10**9).full, rough.error)


def test_tensor_takes_a_long_loop_two_legs_at_a_time(monkeypatch):
    rng = np.random.default_rng(4)
    arguments = (random_model(rng, 3, 1).gate(0.3), *operators(rng, 3, 2), 3)
    expected = circuit.otoc(*arguments, engine="dense").full
    monkeypatch.setattr("otoccore.runtime._costs.CACHE_ENTRIES", 20)
    assert_close(circuit.otoc(*arguments, engine="tensor").full, expected, 1e-13)
