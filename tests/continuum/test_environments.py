"""Models with several environments, in the circuit and in the limit."""

import json
import warnings

import numpy as np
import pytest
from bath_families import baths_case
from hypothesis import given, settings
from references import plain_generator, read_plainly
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from scipy.sparse.linalg import expm_multiply
from several_baths import random_state
from support import (
    DATA,
    MINUS,
    ONE,
    PLUS,
    X,
    Y,
    Z,
    assert_close,
    assert_within,
    coupling,
    hermitian,
    operator,
    operators,
    plain_unitary,
    rngs,
)

import circuit
import continuum
from circuit import Ancilla, Cycle, Model, pauli
from otoccore.runtime import forcing

FORMS = [
    ("replicated matrix",),
    *(("replicated state", x) for x in ("sparse generator", "compiled generator", "leg by leg")),
]


def two_qubits(environments, gamma=0.7):
    jumps = [gamma**0.5 * pauli(x, 2) for x in ("Z1", "Z2")]
    return Model(0 * jumps[0], jumps, environments=environments)


@pytest.mark.parametrize("case", json.loads((DATA / "local.json").read_text())[:6])
def test_reference_value(case):
    h, a, b, *jumps = (
        pauli(x, case["sites"]) for x in (case["hamiltonian"], case["a"], case["b"], *case["jumps"])
    )
    model = Model(h, jumps, environments=case["environments"], convention="paper")
    options = {key: case[key] for key in ("replicas", "state", "bath")}
    found = continuum.otoc(model, a, b, case["time"], **options)
    assert_close(found.full, complex(*case["value"]), case["tolerance"])


def test_only_a_shared_bath_joins_two_uncoupled_qubits():
    t = np.linspace(0, 2, 5)
    arguments = (pauli("X1", 2), pauli("X2", 2), t)
    shared = (1 + 2.8 * t) * np.exp(-2.8 * t)
    for environments, expected in [("shared", shared), (["a", "a"], shared), ("separate", 1)]:
        assert_close(continuum.otoc(two_qubits(environments), *arguments).full, expected, 1e-12)


@pytest.mark.parametrize("names", FORMS)
@pytest.mark.parametrize("convention", ["paper", "textbook"])
def test_every_form_meets_the_plain_generator(names, convention):
    rng = np.random.default_rng(1)
    h = 1.3 * hermitian(rng, 3)
    first, second, third = 0.8 * operator(rng, 3), 0.6 * hermitian(rng, 3), operator(rng, 3) + 0.3
    model = Model(h, [first, second, third], environments=["x", 7, "x"], convention=convention)
    a, b, c, d = operators(rng, 3, 4)
    rho = random_state(rng, 3)
    with forcing(*names):
        found = continuum.otoc(model, a, b, [0, 0.4, 2.5], c=c, d=d, state=rho)
    generator = plain_generator(model.sign * h, [[first, third], [second]])
    expected = np.array([read_plainly(expm(t * generator), a, b, c, d, rho) for t in found.times])
    assert_within(np.array([found.full, found.reduced]), expected.T, found.error + 1e-14)


@pytest.mark.parametrize("names", FORMS[1:])
def test_every_form_meets_the_generator_for_three_replicas(names):
    rng = np.random.default_rng(2)
    h, a, b = hermitian(rng, 2), *operators(rng, 2, 2)
    jumps = operators(rng, 2, 2)
    for labels in ([1, 2], [1, 1]):
        model = Model(h, jumps, environments=labels, convention="paper")
        initial, final = circuit.boundary_states(a, b, replicas=3, environments=max(labels))
        expected = final @ expm_multiply(0.7 * continuum.generator(model, 3), initial)
        with forcing(*names):
            assert_close(continuum.otoc(model, a, b, 0.7, replicas=3).full, expected, 1e-12)
    expected = continuum.otoc(model, a, b, 0.7, replicas=3, bath="fresh").full
    with forcing(*names):
        assert_close(
            continuum.otoc(model, a, b, 0.7, replicas=3, bath="fresh").full, expected, 1e-10
        )


def test_raising_and_lowering_are_one_bath_only_if_they_share_it():
    h = 0.4 * X + 0.3 * Z
    jumps = [0.8 * PLUS, 0.8 * MINUS]
    model = Model(h, jumps, environments="separate", convention="paper")
    a, b = X + 0.5 * Z, Y + Z
    expected, _ = read_plainly(expm(plain_generator(h, [[x] for x in jumps])), a, b, a, b, ONE / 2)
    assert not model.unital
    assert Model(h, [*jumps, Z], environments=[1, 1, 2]).unital
    assert_close(continuum.otoc(model, a, b, 1).full, expected, 1e-12)
    assert abs(continuum.otoc(Model(h, jumps), a, b, 1).full - expected) > 1e-3


@settings(max_examples=6)
@given(rngs)
def test_other_quantities_ignore_the_grouping_and_keep_their_methods(rng):
    h = hermitian(rng, 3)
    jumps = [operator(rng, 3), hermitian(rng, 3), operator(rng, 3)]
    arguments = (*operators(rng, 3, 2), [0.3, 1.1])
    shared, several = (
        Model(h, jumps, environments=x, convention="paper") for x in ("shared", [1, 2, 1])
    )
    for bath in ("echo", "reduced", "fresh"):
        one, other = (continuum.otoc(x, *arguments, bath=bath) for x in (shared, several))
        assert_close(one.full, other.full, 1e-10)
        assert bath == "fresh" or "replicated" not in other.method
    assert_close(continuum.steady_state(several), continuum.steady_state(shared), 1e-10)


def test_the_echo_of_a_long_chain_builds_no_joint_ancilla():
    h = pauli("Z[i]*Z[i+1] + X[i]", 5)
    jumps = [0.3 * pauli(f"{name}{n}", 5) for n in range(1, 6) for name in ("Sm", "Sp", "Z", "X")]
    arguments = (pauli("Z5", 5), pauli("Z1", 5), 0.5)
    shared, separate = (
        Model(h, jumps, environments=x, convention="paper") for x in ("shared", "separate")
    )
    found, expected = (continuum.otoc(x, *arguments, bath="echo") for x in (separate, shared))
    assert separate.ancilla.dim == 2**20
    assert_close(found.full, expected.full, 1e-10)
    with pytest.raises(circuit.TooLargeError, match=r"sample.*fresh.*echo"):
        continuum.otoc(separate, *arguments)
    with pytest.raises(circuit.TooLargeError, match=r"sample.*fresh.*echo"):
        circuit.otoc(separate.gate(0.1), *arguments[:2], 5)


def test_a_bath_without_jumps_costs_nothing():
    model = Model(X, [0.7 * Z, 0 * Y], environments="separate")
    found = continuum.otoc(model, X, Z, 1.0)
    assert "replicated" not in found.method
    assert_close(found.full, continuum.otoc(Model(X, [0.7 * Z]), X, Z, 1.0).full, 1e-12)


def test_the_generator_is_the_slope_of_t():
    rng = np.random.default_rng(3)
    jumps = [operator(rng, 2), hermitian(rng, 2), hermitian(rng, 2)]
    model = Model(hermitian(rng, 2), jumps, environments=[2, 1, 2], convention="textbook")
    matrix = circuit.transfer_matrix(model.gate(1e-7))
    assert_close((matrix - np.eye(64)) / 1e-7, continuum.generator(model), 1e-6)


@pytest.mark.parametrize("replicas", [2, 3])
def test_the_circuit_converges_to_the_limit_and_not_to_that_of_one_bath(replicas):
    rng = np.random.default_rng(4)
    h = hermitian(rng, 2)
    jumps = [operator(rng, 2), hermitian(rng, 2)]
    shared, separate = (
        Model(h, jumps, environments=x, convention="paper") for x in ("shared", "separate")
    )
    arguments = (X + 0.3 * Z, Y + 0.5 * ONE, 1.0)
    options = {"replicas": replicas, "state": random_state(rng, 2)}
    found = continuum.converge(separate, *arguments, tol=1e-6, **options)
    assert found.verdict == "converged"
    assert abs(found.extrapolated - continuum.otoc(shared, *arguments, **options).full) > 1e-4


def test_a_drive_meets_an_integrator_and_the_circuit():
    rng = np.random.default_rng(5)
    h0, h1, third = (hermitian(rng, 2) for _ in range(3))
    first, second, a, b = operators(rng, 2, 4)
    jumps = [[first, [second, np.sin]], [third, np.cos], 0.5 * PLUS, 0.5 * MINUS]
    model = Model([h0, [h1, np.cos]], jumps, environments=[1, 2, 2, 2], convention="paper")

    def slope(t, flat):
        groups = [[first + np.sin(t) * second], [np.cos(t) * third, 0.5 * PLUS, 0.5 * MINUS]]
        return (flat.reshape(64, 64) @ plain_generator(h0 + np.cos(t) * h1, groups)).ravel()

    start = np.eye(64, dtype=complex).ravel()
    end = solve_ivp(slope, (0, 1), start, "DOP853", rtol=1e-11, atol=1e-12).y[:, -1]
    found = continuum.otoc(model, a, b, 1.0)
    expected = read_plainly(end.reshape(64, 64), a, b, a, b, ONE / 2)
    assert_close([found.full, found.reduced], expected, 1e-10)
    assert continuum.converge(model, a, b, 0.5, tol=1e-4).verdict == "converged"


def test_a_cycle_matches_its_baths_by_their_labels():
    rng = np.random.default_rng(6)
    h = [hermitian(rng, 2) for _ in range(3)]
    first, second, third, a, b = operators(rng, 2, 5)
    models = [
        Model(h[0], [first], environments=["left"], convention="paper"),
        Model(h[1], convention="paper"),
        Model(h[2], [second, third], environments=["right", "left"], convention="paper"),
    ]
    groups = [[[first], []], [[], []], [[third], [second]]]
    period = np.linalg.multi_dot(
        [expm(0.5 * plain_generator(*x)) for x in zip(h, groups, strict=True)]
    )
    cycle = Cycle([(model, 0.5) for model in models])
    for periods in (2, 300):
        found = continuum.otoc(cycle, a, b, 1.5 * periods)
        expected = read_plainly(np.linalg.matrix_power(period, periods), a, b, a, b, ONE / 2)
        assert_close([found.full, found.reduced], expected, 1e-10)
    assert continuum.converge(cycle, a, b, 2.0, tol=1e-5).verdict == "converged"


def test_a_cycle_that_leaves_its_baths_unclear_says_so():
    with pytest.raises(ValueError, match=r"pieces\[1\] does not say which"):
        Cycle([(two_qubits("separate"), 1), (two_qubits("shared"), 1)])
    models = [
        Model(X, x, environments="separate", convention="paper")
        for x in ([X, Z], [Z, X], [2 * X, Z])
    ]
    with pytest.warns(UserWarning, match=r"jumps\[0\] of every piece feeds one bath"):
        Cycle([(models[0], 1), (models[1], 1)])
    assert Cycle([(models[0], 1), (models[2], 1)]).period == 2


@pytest.mark.parametrize("piece", [lambda model: (model, 1), lambda model: model.gate(0.1)])
def test_separate_baths_of_a_cycle_are_matched_by_their_places_as_written(piece):
    def cycle(*each):
        return Cycle(
            [piece(Model(Y, x, environments="separate", convention="paper")) for x in each]
        )

    for unlike in ([[X], [Z]], [[X, Z], [Z, 1j * X]], [[0 * X], [X], [Z]]):
        with pytest.warns(UserWarning, match="another operator in each"):
            cycle(*unlike)
    with warnings.catch_warnings(action="error"):
        cycle([X, Z], [X, 1j * Z])


def test_a_bath_without_a_name_is_not_taken_for_the_one_named_1():
    named, unnamed = (Model(Y, [Z], environments=x, convention="paper") for x in ([1], "shared"))
    with pytest.raises(ValueError, match=r"pieces\[1\] does not say which"):
        Cycle([(named, 1), (unnamed, 1)])


def test_blocks_of_a_charge_keep_the_baths_apart():
    h = pauli("Sp[i]*Sm[i+1] + Sm[i]*Sp[i+1] + 0.3*i*Z[i]", 3)
    model = Model(h, [pauli("0.6*Z1", 3), pauli("0.9*Z3", 3)], environments="separate")
    arguments = (model, pauli("Z1", 3), pauli("Z3 + 0.4*Z2", 3), 1.2)
    found = continuum.otoc(*arguments)
    with forcing("without blocks"):
        assert_close(found.full, continuum.otoc(*arguments).full, 1e-11)
    assert "blocks" in found.method


@pytest.mark.parametrize(("labels", "driven"), [([1, 2, 1], False), ([2, 1, 2], True)])
def test_an_ancilla_of_ones_own_is_factorised(labels, driven):
    rng = np.random.default_rng(7)
    states = random_state(rng, 2), random_state(rng, 3)
    left, right = (
        [
            k - np.trace(rho @ k) * np.eye(len(k))
            for k in (coupling(rng, len(rho)), coupling(rng, len(rho)))
        ]
        for rho in states
    )
    couplings = [np.kron(ONE, right[0]), np.kron(left[0], np.eye(3)), np.kron(ONE, right[1])]
    h_c = np.kron(hermitian(rng, 2), np.eye(3)) + np.kron(ONE, hermitian(rng, 3))
    ancilla = Ancilla(couplings, h_c, state=np.kron(*states))
    h, *jumps = (hermitian(rng, 2) for _ in range(4))
    whole = [h, [X, lambda t: 1e-11 * t]] if driven else h
    model = Model(whole, jumps, ancilla, environments=labels, convention="paper")
    assert model.ancilla_dims == {labels[1]: 2, labels[0]: 3}
    plain = plain_unitary(Model(h, jumps, ancilla, convention="paper"), 0.3)
    assert_close(model.at(0).gate(0.3).unitary, plain, 1e-13)
    if driven:  # the drive is too weak to matter
        found, expected = (continuum.otoc(x, X + Z, Y, 0.4).full for x in (model, model.at(0)))
        assert_close(found, expected, 1e-10)
    else:
        assert continuum.converge(model, X + Z, Y, 0.4, tol=1e-6).verdict == "converged"


def test_a_record_names_the_environments_only_if_there_are_several():
    assert two_qubits("separate").record["environments"] == [1, 2]
    assert "environments" not in two_qubits("shared").record


def own(couplings, h=None, state=None):
    ancilla = Ancilla([pauli(k, 2) for k in couplings], h and pauli(h, 2), state=state)
    return Model(X, [Y, Z], ancilla, environments="separate", convention="paper")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: two_qubits([1, 2, 3]), "3 labels, but there are 2 jumps"),
        (lambda: two_qubits("seperate"), "did you mean 'separate'"),
        (lambda: two_qubits("site"), "is for a study"),
        (lambda: two_qubits(2), "a list with a label for each jump"),
        (lambda: two_qubits([1, 0.5]), r"environments\[1\] must be a label"),
        (lambda: own(["Z1", "Y1"]), "does not factorise"),
        (lambda: own(["Z1", "Z1*Z2"]), "does not factorise"),
        (lambda: own(["Z1", "Z2"], "X1*X2"), "does not factorise"),
        (lambda: own(["X1", "X2"], state=np.diag([1, 0, 0, 1]) / 2), "does not factorise"),
        (
            lambda: continuum.otoc(two_qubits("separate"), np.eye(4), np.eye(4), 1, replicas=8),
            "several environments its limit is 7",
        ),
    ],
)
def test_bad_input_gets_its_cause(call, message):
    with pytest.raises((ValueError, TypeError, circuit.TooLargeError), match=message):
        call()


def test_the_error_covers_the_round_off_that_jordan_blocks_enlarge():
    """Two uncoupled qubits at three replicas, on which the terms of the series grow thirtyfold."""
    assert baths_case(108) == ("baths, three replicas", "within its error")
