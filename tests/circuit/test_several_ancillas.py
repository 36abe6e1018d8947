"""Gates with several ancillas, each with a bath of its own."""

import numpy as np
import opt_einsum as oe
import pytest
from hypothesis import given, settings
from several_baths import one_step, random_gate, random_state, side_by_side
from support import assert_close, assert_within, operators, rngs

import circuit
from circuit import IDENTITY, SWAP
from circuit._folding import permutation_state

ENGINES = ["dense", "tensor"]


def test_replica_map_closes_each_ancilla_by_its_own_permutations():
    gate = random_gate(np.random.default_rng(0), 2, (2, 3))
    sheet = gate.unitary.reshape(2, 2, 3, 2, 2, 3)
    circle, square = (
        [permutation_state(x, d).reshape((d,) * 4) for d in (2, 3)] for x in (IDENTITY, SWAP)
    )
    expected = oe.contract(
        "iaeIAE,jbfJBF,kcgKCG,ldhLDH,abcd,efgh,ABCD,EFGH->ijklIJKL",
        *[sheet, sheet.conj()] * 2,
        *(square[0], circle[1], circle[0], square[1]),
    )
    found = circuit.replica_map(gate, [SWAP, IDENTITY], [IDENTITY, SWAP])
    assert_close(found, expected.reshape(16, 16) / 36, 1e-14)


@pytest.mark.parametrize("diagonal", [False, True])
@pytest.mark.parametrize(
    ("k", "bath", "engine"),
    [(2, bath, engine) for bath in ("infinite", 2, "fresh", "echo") for engine in ENGINES]
    + [(3, "infinite", "tensor")],
)
def test_two_systems_with_their_own_baths_factorise(k, bath, engine, diagonal):
    rng = np.random.default_rng(k)
    has_state = not diagonal and bath != 2
    first = random_gate(rng, 2, (2,), [random_state(rng, 2)] if has_state else None, diagonal)
    second = random_gate(rng, 2, (5 - k,), None, diagonal)
    words = [[np.eye(2) + x for x in operators(rng, 2, 2 * k)] for _ in range(2)]
    states = [random_state(rng, 2) for _ in range(2)]

    def value(gate, word, state, engine):
        found = circuit.moment(
            gate, word[:k], word[k:], [1, 3], bath=bath, state=state, engine=engine, tol=1e-9
        )
        return np.array([found.full, found.reduced])

    expected = value(first, words[0], states[0], "auto") * value(
        second, words[1], states[1], "auto"
    )
    found = value(side_by_side(first, second), [*map(np.kron, *words)], np.kron(*states), engine)
    assert_close(found, expected, 1e-11)


@settings(max_examples=8)
@given(rngs)
def test_the_engines_agree_and_start_with_the_plain_step(rng):
    dims = [(2, 3), (2, 2, 2), (3, 1)][rng.integers(3)]
    k = 2 if len(dims) == 3 else int(rng.integers(2, 4))
    states = [random_state(rng, d) if rng.random() < 0.5 else None for d in dims]
    diagonal = rng.random() < 0.3
    gate = random_gate(rng, 2, dims, None if diagonal else states, diagonal)
    a = operators(rng, 2, k)
    b = operators(rng, 2, k)
    rho = random_state(rng, 2)
    dense, tensor = (circuit.moment(gate, a, b, [1, 4], state=rho, engine=x) for x in ENGINES)
    assert_close(dense.full, tensor.full, 1e-13)
    assert_close(dense.reduced, tensor.reduced, 1e-13)
    assert_close(dense.full[0], one_step(gate, a, b, rho), 1e-13)


def test_a_knot_that_is_too_long_for_the_cache(monkeypatch):
    rng = np.random.default_rng(1)
    gate = random_gate(rng, 3, (2, 2), diagonal=True)
    a, b = operators(rng, 3, 2)
    expected = circuit.otoc(gate, a, b, 3, engine="dense").full
    monkeypatch.setattr("otoccore.runtime._costs.CACHE_ENTRIES", 16)
    assert_close(circuit.otoc(gate, a, b, 3, engine="tensor").full, expected, 1e-13)


def test_transfer_matrix_has_a_sector_for_each_pair_of_permutations():
    rng = np.random.default_rng(2)
    gate = random_gate(rng, 2, (2, 3))
    a, b = operators(rng, 2, 2)
    initial, final = circuit.boundary_states(a, b, environments=2)
    found = final @ np.linalg.matrix_power(circuit.transfer_matrix(gate), 3) @ initial
    assert len(initial) == 4 * 16
    assert_close(found, circuit.otoc(gate, a, b, 3, engine="tensor").full, 1e-13)


def weak_gate(dims, strength=0.9):
    """The two qubits meet one ancilla each. It is weak enough for the baths to differ."""
    text = "0.6*X1*X2 + 0.3*Y1*Z2 + 0.5*Z1 + 0.7*Z1*X3 + 0.4*Y1*Z3 + 0.8*Y2*Z4 + 0.3*Z2*Y4"
    return circuit.Gate.from_exponents([strength * circuit.pauli(text, 4)], dims)


@pytest.mark.parametrize("states", [False, True])
def test_drawn_circuits_have_a_bath_for_each_ancilla(states):
    a, b = circuit.pauli("X1", 2), circuit.pauli("X2", 2)
    gate = weak_gate((2, 2))
    drawn = circuit.sample_otoc(gate, a, b, 3, bath=2, samples=1500, seed=1, states=states)
    assert_within(drawn.mean, circuit.otoc(gate, a, b, 3, bath=2).full, 4 * drawn.stderr)
    assert abs(drawn.mean - circuit.otoc(weak_gate(4), a, b, 3, bath=4).full) > 10 * drawn.stderr


@pytest.mark.parametrize("states", [False, True])
def test_a_cycle_keeps_each_bath_while_its_gates_leave_it_alone(states):
    rng = np.random.default_rng(3)
    gates = [random_gate(rng, 2, dims) for dims in [(1, 3), (2, 1), (1,), (2, 3)]]
    cycle = circuit.Cycle(gates)
    a, b = (np.eye(2) + x for x in operators(rng, 2, 2))
    steps = [2, 5]
    dense, tensor = (circuit.otoc(cycle, a, b, steps, bath=2, engine=x).full for x in ENGINES)
    drawn = circuit.sample_otoc(cycle, a, b, steps, bath=2, samples=600, seed=2, states=states)
    assert_close(dense, tensor, 1e-12)
    assert_within(drawn.mean, dense, 4 * drawn.stderr)


def test_a_drawn_value_ignores_the_other_depths():
    a, b = circuit.pauli("X1", 2), circuit.pauli("X2", 2)
    options = {"bath": 2, "samples": 4, "seed": 1, "states": True}
    alone, among = (
        circuit.sample_otoc(weak_gate((2, 2)), a, b, x, **options) for x in ([2], [2, 5])
    )
    assert_close(alone.mean[0], among.mean[0], 1e-13)


def test_engines_that_rest_on_one_bath_are_passed_over():
    gate = weak_gate((2, 2))
    a, b = circuit.pauli("X1", 2), circuit.pauli("X2", 2)
    assert list(circuit.estimate(gate, 5)) == ENGINES
    assert "factored" in circuit.estimate(gate, 5, bath="echo")
    for engine in ("factored", "deep"):
        with pytest.raises(ValueError, match="needs a single environment"):
            circuit.otoc(gate, a, b, 5, engine=engine)
    shared = circuit.correlator(weak_gate(4), a, b, 5)
    assert_close(circuit.correlator(gate, a, b, 5), shared, 1e-13)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: circuit.Gate(np.eye(8), ()), "ancilla_dim is empty"),
        (lambda: circuit.Gate(np.eye(8), (2, 0)), r"ancilla_dim\[1\] must be at least 1"),
        (lambda: circuit.Gate(np.eye(8), (2, 3)), "not a multiple"),
        (lambda: circuit.Gate(np.eye(8), (2, 2), ancilla_state=np.eye(4) / 4), "a list with"),
        (lambda: circuit.Gate(np.eye(8), (2, 2), ancilla_state=[None, [1, 1]]), r"state\[1\]: "),
        (lambda: circuit.replica_map(weak_gate((2, 2)), [SWAP] * 3, SWAP), "has 2 ancillas"),
        (lambda: circuit.Cycle([weak_gate((2, 2)), weak_gate(4)]), "does not say which"),
    ],
)
def test_bad_input_gets_its_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call()
