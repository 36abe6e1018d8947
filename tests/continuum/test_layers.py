"""Layers of gates with noise, against the same circuit written as Hamiltonians."""

import numpy as np
import pytest
import references
from processors import brickwork, random_gates, unitary_of, whole_gate
from scipy.linalg import logm
from several_baths import random_state
from support import X, Z, assert_close

import circuit
import continuum
from circuit import Cycle, Layer, Model, terms
from otoccore.local import Coefficients, LocalGenerator, as_pauli_string
from otoccore.runtime import forcing

STORE = "whole coefficients"
LOCAL = "with local maps"
PLACES = [[(2, 1)], [(3, 1), (2,)], [(2, 3)]]
PAULI_NOISE = ["0.3*X1", "0.4*Z3", "0.2*Z1*Y2", "0.2*Y2*X3"]
DECAY = ["0.5*Sm1 + 0.2", "0.3*Z1", "0.4*Sp3*Y2"]


@pytest.fixture
def rng():
    return np.random.default_rng(5)


def example(rng, noise, dims=(2, 2, 2)):
    """The cycle, and a function that gives its pieces up to a time, in the paper's sign."""
    jumps = [terms(text, 3, dim=dims) for text in noise]
    gates = [random_gates(rng, places, dims) for places in PLACES]
    cycle = Cycle([Layer(x, sites=3, jumps=jumps, dim=dims) for x in gates])
    plain = [jump.toarray() for jump in jumps]

    def pieces_to(time):
        pieces = references.constant(0 * np.eye(cycle.dim), plain, 0.0)
        for n in range(int(np.ceil(time))):
            h = -1j * logm(whole_gate(gates[n % 3], dims))
            pieces += references.constant((h + h.conj().T) / 2, [], 1.0)
            pieces += references.constant(0 * h, plain, min(1.0, time - n))
        return pieces

    return cycle, pieces_to


@pytest.mark.parametrize(
    ("noise", "with_state"), [(PAULI_NOISE, False), (PAULI_NOISE, True), (DECAY, True)]
)
@pytest.mark.parametrize(
    ("bath", "k", "a", "b", "names"),
    [
        ("infinite", 2, "Sp3 + 0.2*Z1", "Y1", ()),
        ("infinite", 2, "Sp3 + 0.2*Z1", "Y1", (LOCAL, "local quadrature")),
        ("infinite", 2, "Z3", "N1", (LOCAL, "local quadrature")),
        ("infinite", 2, "Z3", "N1", (LOCAL, "piecewise quadrature", "local maps")),
        ("infinite", 3, "Y3", "Sm1 + 0.5", ()),
        ("echo", 2, "2j*Y3*X1", "Sm1 + 0.5", (STORE,)),
        ("echo", 3, "N3", "Sm1 + 0.5", (LOCAL, "echo", "local maps")),
        ("reduced", 2, "Sp3", "Y1", (LOCAL, "evolution", "local maps")),
        ("infinite", 1, "Sp3", "Y1 + 1", (STORE,)),
    ],
)
def test_every_method_meets_the_plain_solution(rng, noise, bath, k, a, b, names, with_state):
    cycle, pieces_to = example(rng, noise)
    a, b = (terms(text, 3) for text in (a, b))
    rho = random_state(rng, 8) if with_state else None
    times = [0, 0.25, 1, 2.5, 3.25]
    with forcing(*names):
        found = continuum.otoc(cycle, a, b, times, replicas=k, bath=bath, state=rho)
    plain = (a.toarray(), b.toarray(), np.eye(8) / 8 if rho is None else rho, k)
    for n in (0, 1, 4) if names else (2,):
        expected = references.BATHS[bath](pieces_to(times[n]), *plain)
        assert abs(found.full[n] - expected) <= found.error[n] + 1e-13 < 2e-10 * 4**k
    assert_close(found.reduced[-1], references.reduced(pieces_to(3.25), *plain), 1e-11)


@pytest.mark.parametrize("bath", ["infinite", "echo", "reduced"])
def test_four_different_operators_and_sites_of_three_levels(rng, bath):
    dims = (2, 3, 2)
    cycle, _ = example(rng, ["0.4*A2", "0.3*Y1"], dims)
    a, b, c, d = (terms(x, 3, dim=dims) for x in ("Sp2", "X1 + Sy2", "Y3*N2", "Sm1"))
    plain = continuum.otoc(cycle, a, b, [1.5, 4], c=c, d=d, bath=bath)
    with forcing(LOCAL, "local quadrature" if bath == "infinite" else "local maps"):
        local = continuum.otoc(cycle, a, b, [1.5, 4], c=c, d=d, bath=bath)
    assert_close([local.full, local.reduced], [plain.full, plain.reduced], 1e-9)


def test_pauli_sums_keep_the_order_and_the_factors_of_their_letters(rng):
    cycle, _ = example(rng, DECAY)
    for bath, texts in (
        ("echo", ("Y3", "Sp1", "-3j*Y3", "X2")),
        ("reduced", ("Sp1", "Y3", "X2", "2j*Y3")),
    ):
        a, b, c, d = (terms(text, 3) for text in texts)
        with forcing(STORE):
            found = continuum.otoc(cycle, a, b, [2, 5], c=c, d=d, bath=bath)
        assert_close(
            found.full, continuum.otoc(cycle, a, b, [2, 5], c=c, d=d, bath=bath).full, 1e-11
        )


def test_a_closed_circuit_is_its_unitary_and_builds_no_whole_gate(rng, monkeypatch):
    cycle = brickwork(rng, 8, 5)
    u = unitary_of(cycle)
    a, b = (circuit.pauli(text, 8) for text in ("N5 + Sp6", "Y3 + 0.5"))
    moved = u.conj().T @ a @ u
    monkeypatch.delattr(Model, "eigensystem")
    assert_close(continuum.evolve(cycle, a, 5), moved, 1e-13)
    for k in (1, 2, 3):
        expected = np.trace(np.linalg.matrix_power(moved @ b, k)) / 256
        assert_close(continuum.otoc(cycle, a, b, 5, replicas=k).full, expected, 1e-12)


def test_pieces_may_cut_the_system_into_different_sites(rng):
    u, v = random_gates(rng, [(1, 2), (2, 1)], (2, 2)).values()
    a, b = terms("Z2", 7), terms("X1", 7)
    mixed = Cycle([Layer({(1, 2): u}, 7), Layer({(1,): v}, 6, dim=[4, 2, 2, 2, 2, 2])])
    alike = Cycle([Layer({(1, 2): x}, 7) for x in (u, v)])
    assert_close(continuum.otoc(mixed, a, b, 2).full, continuum.otoc(alike, a, b, 2).full, 1e-12)


def test_fresh_ancillas_and_separate_baths(rng):
    gates = random_gates(rng, [(2, 1)], (2, 2))
    jumps = [terms("0.5*Sm1", 2), terms("0.6*Z2", 2)]
    cycle = Cycle([Layer(gates, sites=2, jumps=jumps, environments="site")])
    h = 1j * logm(whole_gate(gates, (2, 2)))
    turn = Model((h + h.conj().T) / 2, convention="textbook")
    noise = Model(0 * h, jumps, environments=[1, 2], convention="textbook")
    a, b = terms("X1", 2), terms("Sp2 + Z1", 2)
    for bath in ("infinite", "fresh"):
        expected = continuum.otoc(Cycle([(turn, 1), (noise, 1)]), a, b, 3.5, bath=bath).full
        assert_close(continuum.otoc(cycle, a, b, 1.5, bath=bath).full, expected, 1e-10)


def test_gates_act_just_after_a_layers_start():
    cycle = Cycle([Layer({1: X}, sites=1)])
    times = [0, 1e-20, 2e-20, 1 - 1e-9, 1, 1 + 1e-15, 1 + 1e-13, 1 + 1e-9, 0.1 * 30, 3.5]
    assert_close(
        continuum.correlator(cycle, Z, Z, times), [1, -1, -1, -1, -1, -1, -1, 1, -1, 1], 1e-13
    )


def test_a_drive_beside_a_layer_reads_the_true_time():
    drive = Model([X / 2, lambda t: t], convention="textbook")
    cycle = Cycle([Layer({1: X}, sites=1), (drive, 0.5)])
    first = (1.5**2 - 1) / 2
    expected = [-np.cos(first), np.cos(first), np.cos(first + (2.8**2 - 2.5**2) / 2)]
    assert_close(continuum.correlator(cycle, Z, Z, [1.5, 2, 2.8]), expected, 1e-10)


@pytest.mark.parametrize(
    ("time", "steps"), [(2.5, None), (2, [8, 16, 32, 64, 128, 256]), (0, None)]
)
@pytest.mark.parametrize("bath", ["infinite", "echo"])
def test_the_circuit_converges_to_the_limit(rng, time, steps, bath):
    cycle = brickwork(rng, 2, 3, [terms("0.4*Sm2", 2)])
    a, b = terms("X2", 2), terms("Y1 + 0.3*Z2", 2)
    found = continuum.converge(cycle, a, b, time, steps, bath=bath, tol=1e-6)
    assert found.verdict == "converged"


def test_the_gates_stay_whole_in_the_first_step_of_their_layer(rng):
    gates = random_gates(rng, [(1, 2)], (2, 2))
    layer = Layer(gates, sites=2, jumps=[terms("0.4*Z2", 2)])
    steps = Cycle([layer]).gate(0.25)
    noise = layer.noise.gate(0.25).unitary
    assert_close(steps.at(4).unitary, noise @ np.kron(gates[1, 2], np.eye(2)), 1e-14)
    assert_close([steps.at(n).unitary for n in (1, 2, 3)], [noise] * 3, 1e-14)


def test_the_mean_over_haar_brickworks_is_that_of_the_markov_chain(rng):
    """A pair that holds a string leaves as (P, 1), (1, P) or (P, P) with 1/5, 1/5 and 3/5."""
    sites, depth = 4, 4
    pair = np.array([[1, 0, 0, 0], *[[0, 0.2, 0.2, 0.6]] * 3]).T
    chances = np.eye(16)[0b1000]
    for n in range(depth):
        chances = (
            whole_gate({(i, i + 1): pair for i in range(1 + n % 2, sites, 2)}, (2,) * 4) @ chances
        )
    expected = [1 - 4 / 3 * chances.reshape(2**n, 2, -1)[:, 1].sum() for n in range(sites)]
    b, *a = (circuit.pauli(f"Z{n}", 4).toarray() for n in (1, 1, 2, 3, 4))
    found = []
    for _ in range(100):
        moved = continuum.evolve(brickwork(rng, sites, depth), b, depth, adjoint=True)
        found.append([np.trace(x @ moved @ x @ moved).real / 16 for x in a])
    assert (abs(np.mean(found, axis=0) - expected) < 4 * np.std(found, axis=0) / 10).all()
    assert np.std(found, axis=0).max() / 10 < 0.03


@pytest.mark.parametrize(
    ("h", "jumps", "sizes"),
    [
        ("Z[i]*Z[i+1]", ["Z1"], [2, 1, 2, 2, 2, 2]),
        ("sum(X[i]*Y[i+1] + Z[i], odd)", ["Sm2"], [2, 2, 2]),
        ("0", ["X1*X2", "Z2*Z3", "Y3*Y4", "X4*Z5"], [2, 2, 2, 2]),
        ("Z[i]*Z[i+1] + 1e-9*X[i]", [], None),
    ],
)
def test_only_terms_that_do_not_commute_share_a_cluster(h, jumps, sizes):
    model = Model(terms(h, 6), [terms(x, 6) for x in jumps], convention="paper")
    found = LocalGenerator.of(model.terms, 1)
    assert (found and sorted(len(x.sites) for x in found.clusters)) == (sizes and sorted(sizes))


def test_coefficients_are_those_of_the_pauli_strings():
    found = Coefficients.of(circuit.pauli("2*Y1*Y3 + 3j*X1*Y3 - 1", 3), (2, 2, 2), False)
    real, imaginary = found.planes
    assert found.sites == (1, 3)
    assert (real[2, 2], imaginary[1, 2], real[0, 0], found.size) == (2, 3, -1, 14**0.5)


@pytest.mark.parametrize(
    "text", ["Sp1", "X1 + 1e-12*Z2", "(1 + Z1 + Z2 - Z1*Z2)/2", "X1*(1 + Z2/2)"]
)
def test_what_is_nearly_a_pauli_string_is_not_taken_for_one(text):
    assert as_pauli_string(circuit.pauli(text, 2), (2, 2)) is None


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Layer({(1,): 1.00001 * X}, 2), r"gate on \(1,\) must be unitary"),
        (lambda: Layer({(1, 2): X}, 2), r"must have shape \(4, 4\)"),
        (lambda: Layer({(1, 2): np.eye(4), 2: X}, 2), "both act on site 2"),
        (lambda: Layer({(0, 1): np.eye(4)}, 2), "site 0, which is not there"),
        (lambda: Layer({(1, 1): np.eye(4)}, 2), "names a site twice"),
        (lambda: Layer({}, 2, [X]), r"jumps\[0\] must have shape \(4, 4\)"),
        (lambda: Layer({}, 2, [terms("Z1*Z2", 2)], environments="site"), "one site"),
        (lambda: Cycle([Layer({}, 1), (Model(X), 1)]), "the same one"),
        (lambda: continuum.otoc(Layer({}, 1), X, X, 1), r"Cycle\(\[layer\]\)"),
        (lambda: continuum.otoc(Cycle([Layer({}, 1)], repeats=False), X, X, 2), "does not repeat"),
    ],
)
def test_bad_input_gets_its_cause(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


@pytest.mark.parametrize(
    ("replicas", "a", "method"),
    [
        (2, "Sp3 + 0.2*Z1", "local quadrature"),
        (2, "Z3", "local quadrature"),
        (1, "Sp3 + 0.2*Z1", STORE),
    ],
)
@pytest.mark.parametrize("repeats", [False, True])
def test_many_ways_back_taken_together_meet_each_one_alone(rng, replicas, a, method, repeats):
    """Many outputs in layers that never repeat get the local maps without being forced."""
    jumps = [terms(text, 3) for text in PAULI_NOISE]
    places = PLACES * (1 if repeats else 3)
    cycle = Cycle([Layer(random_gates(rng, x, (2, 2, 2)), sites=3, jumps=jumps) for x in places])
    arguments = (cycle, terms(a, 3), terms("Y1 + 0.5*Sm2", 3))
    times = np.arange(15) / 2
    with forcing(*[LOCAL] * (repeats and method != STORE), method):
        found = continuum.otoc(*arguments, times, replicas=replicas)
    for n in (1, 6, 13, 14):
        with forcing("piecewise quadrature" if replicas == 2 else "evolution"):
            alone = continuum.otoc(*arguments, times[n], replicas=replicas)
        assert_close(found.full[n], alone.full, found.error[n] + alone.error)
