"""A different gate at each step, against the whole unitary with explicit ancillas."""

import functools

import numpy as np
import pytest
from scipy.stats import unitary_group
from support import X, Y, Z, assert_close, assert_within, hermitian, operators, plain_unitary

import circuit
from circuit import Cycle, Gate


def gates(rng, warm):
    """With a qubit, with no ancilla, with a qutrit, and diagonal on a qubit."""
    state = np.diag([0.2, 0.8]) if warm else None
    found = [
        Gate(
            unitary_group.rvs(2 * d, random_state=rng),
            d,
            ancilla_state=state if d == 2 else None,
            convention="paper",
        )
        for d in (2, 1, 3)
    ]
    return [*found, circuit.Model(hermitian(rng, 2), [hermitian(rng, 2)]).gate(0.7)]


def with_fresh_ancillas(sequence, a, b, k):
    """tr ρ (W A W† B)ᵏ for W = U₀ U₁ ⋯, in which each gate has an ancilla of its own."""
    dims = [2, *(gate.ancilla_dim for gate in sequence)]
    whole = np.eye(np.prod(dims), dtype=complex).reshape(-1, *dims)
    for n, gate in enumerate(sequence):
        u = gate.unitary.reshape(2, dims[n + 1], 2, dims[n + 1])
        whole = np.moveaxis(np.tensordot(whole, u, ([1, n + 2], [0, 1])), [-2, -1], [1, n + 2])
    whole, one = whole.reshape(len(whole), -1), np.eye(len(whole) // 2)
    rho = functools.reduce(np.kron, [gate.ancilla_state for gate in sequence], np.eye(2) / 2)
    word = whole @ np.kron(a, one) @ whole.conj().T @ np.kron(b, one)
    return np.trace(rho @ np.linalg.matrix_power(word, k))


@pytest.mark.parametrize("warm", [False, True])
@pytest.mark.parametrize("engine", ["dense", "tensor"])
def test_fresh_ancillas_against_explicit_ones(engine, warm):
    rng = np.random.default_rng(0)
    sequence, (a, b), depths = gates(rng, warm), operators(rng, 2, 2), [0, 1, 2, 4, 6]
    found = circuit.otoc(Cycle(sequence), a, b, depths, bath="fresh", engine=engine)
    assert_close(
        found.full, [with_fresh_ancillas((sequence * 2)[:n], a, b, 2) for n in depths], 1e-13
    )


@pytest.mark.parametrize("warm", [False, True])
@pytest.mark.parametrize("k", [1, 2, 3, 4])
@pytest.mark.parametrize("bath", ["infinite", "echo", "reduced"])
def test_the_engines_agree(bath, k, warm):
    rng = np.random.default_rng(k)
    arguments = (
        Cycle(gates(rng, warm)),
        operators(rng, 2, k),
        operators(rng, 2, k),
        [0, 1, 3, 5, 8],
    )
    engines = ["tensor", "factored", "auto"] + ["dense"] * (k < 4)
    first, *others = (circuit.moment(*arguments, bath=bath, engine=engine) for engine in engines)
    for other in others:
        assert_within(other.full, first.full, first.error + other.error)
        assert_within(other.reduced, first.reduced, first.error + other.error)


@pytest.mark.parametrize("states", [False, True])
def test_drawn_circuits_meet_the_exact_average_and_not_the_reversed_one(states):
    rng = np.random.default_rng(3)
    sequence, a, b = gates(rng, False), X, (Z + Y) / 2**0.5
    sequence = [sequence[3], sequence[1], sequence[0]]
    exact, backwards = (
        circuit.otoc(Cycle(x), a, b, [2, 3], bath=2, engine="dense").full
        for x in (sequence, sequence[::-1])
    )
    assert_close(
        circuit.otoc(Cycle(sequence), a, b, [2, 3], bath=2, engine="tensor").full, exact, 1e-13
    )
    drawn = circuit.sample_otoc(
        Cycle(sequence), a, b, [2, 3], bath=2, samples=3000, seed=1, states=states
    )
    assert_within(drawn.mean, exact, 4 * drawn.stderr)
    assert (abs(drawn.mean - backwards) > 8 * drawn.stderr).any()


def test_each_step_of_a_drive_takes_the_middle_of_its_time():
    driven = circuit.Model([Z, [X, np.exp]], [[Y, np.cos]], convention="paper")
    gate = Cycle([(circuit.Model(Y), 0.2), (driven, 0.3)]).gate(0.1)
    for step, time in ((2, 0.25), (8, 0.85)):
        expected = plain_unitary(circuit.Model(Z + np.exp(time) * X, [np.cos(time) * Y]), 0.1)
        assert_close(gate.at(step).unitary, expected, 1e-14)
    assert list(circuit.estimate(gate, 10)) == ["dense", "tensor", "factored"]


def test_a_finite_bath_needs_ancillas_of_one_size():
    with pytest.raises(ValueError, match="ancillas of different sizes"):
        circuit.otoc(Cycle(gates(np.random.default_rng(0), False)), X, Y, 3, bath=2)
