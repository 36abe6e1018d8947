"""Drives and cycles in the limit. No drive is symmetric in time, and no two pieces commute."""

import math

import numpy as np
import pytest
import qutip
import references
from support import (
    MINUS,
    PLUS,
    X,
    Y,
    Z,
    assert_close,
    assert_within,
    by,
    hermitian,
    operator,
    operators,
    plain_channel,
    plant,
)

import circuit
import continuum
from circuit import Cycle, Model
from continuum.dynamics._fitting import fit_pieces

BATHS = ["infinite", "fresh", "echo", "reduced"]
RHO = np.array([[0.7, 0.2 - 0.1j], [0.2 + 0.1j, 0.3]])


def paper(*arguments):
    return Model(*arguments, convention="paper")


def driven(rng, decays):
    """A complex coefficient in H, a jump of two terms, and a jump whose phase turns."""
    h, up, kick = hermitian(rng, 2), operator(rng, 2), hermitian(rng, 2)
    first, second = operators(rng, 2, 2)

    def f(t):
        return (1 + t) * np.exp(2j * t + 0.3j)

    jumps = [[kick, lambda t: 0.7 * np.exp(5j * t - t / 3)]] + [
        [first, [second, math.sin]]
    ] * decays
    model = paper([h, [up, f], [up.conj().T, lambda t: np.conj(f(t))]], jumps)

    def at(t):
        own = [0.7 * np.exp(-t / 3) * kick] + [first + math.sin(t) * second] * decays
        return h + f(t) * up + np.conj(f(t)) * up.conj().T, own

    return model, lambda time: [(time, at)]


def cycle(rng, decays):
    """A closed piece, a noisy one, and one with a single Pauli jump."""
    parts = [
        (2 * hermitian(rng, 2), [], 0.4),
        (hermitian(rng, 2), [operator(rng, 2) if decays else hermitian(rng, 2), 0.4 * Z], 0.25),
        (hermitian(rng, 2), [0.8 * Y], math.pi / 10),
    ]

    def pieces(time):
        found = []
        for h, jumps, duration in parts * 9:
            if (left := time - sum(x for x, _ in found)) > 1e-12:
                found += references.constant(h, jumps, min(duration, left))
        return found

    return Cycle([(paper(h, jumps), duration) for h, jumps, duration in parts]), pieces


OWN_METHODS = {
    "infinite": ["hierarchy", "piecewise quadrature"],
    "fresh": ["copies"],
    "echo": ["echo"],
    "reduced": ["evolution"],
}


@pytest.mark.parametrize("kind", [driven, cycle])
@pytest.mark.parametrize(
    ("bath", "k", "decays"),
    [
        *((bath, k, True) for bath in BATHS for k in (2, 3)),
        *((bath, 2, False) for bath in BATHS),
        ("infinite", 3, False),
        ("infinite", 1, True),
    ],
)
def test_every_bath_and_method_meets_a_plain_solution(kind, decays, bath, k):
    rng = np.random.default_rng(k)
    (system, pieces), (a, b) = kind(rng, decays), operators(rng, 2, 2)
    period, state = 0.65 + math.pi / 10, RHO if k == 2 else None
    times = [0, 0.5, 0.5 + period, 2 * period]
    rho = np.eye(2) / 2 if state is None else state
    start = np.trace(rho @ np.linalg.matrix_power(a @ b, k))
    full, reduced = (
        [start, *(plain(pieces(t), a, b, rho, k, 10.0) for t in times[1:])]
        for plain in (references.BATHS[bath], references.reduced)
    )
    methods = [
        *OWN_METHODS["reduced" if k == 1 else bath][: 2 if k == 2 else 1],
        "replicated state",
    ]
    for method in methods + ["replicated matrix"] * (kind is cycle and k < 3):
        found = by(method, continuum.otoc, system, a, b, times, bath=bath, replicas=k, state=state)
        assert_within(found.full, full, found.error + 1e-14)
        assert_within(found.reduced, reduced, found.error + 1e-14)


@pytest.mark.parametrize("jumps", [["0.7*Y5"], ["0.5*Z5", "0.3*X1", "0.4*Z2"], ["0.6*Sm5"]])
def test_a_cycle_of_one_model_and_a_constant_drive_are_that_model(jumps):
    h, extra, a, b, *jumps = (
        circuit.pauli(x, 5)
        for x in ("Z[i]*Z[i+1] + 0.3*X[i]*Y[i+1]", "X[i]", "X4", "Y3 + Z2", *jumps)
    )
    model, times = paper(h + 0.8 * extra, jumps), [0.3, 0.7, 1.4]
    expected = continuum.otoc(model, a, b, times)
    for system in (Cycle([(model, 0.3), (model, 0.4)]), paper([h, [extra, lambda t: 0.8]], jumps)):
        found = by("piecewise quadrature", continuum.otoc, system, a, b, times)
        assert_within(found.full, expected.full, found.error + expected.error)


@pytest.mark.parametrize("omega", [3.0, 300.0])
@pytest.mark.parametrize("bath", BATHS)
def test_a_driven_qubit_against_its_rotating_frame(omega, bath):
    """Decay and dephasing look the same in that frame, and A turns with it."""
    rabi, detuning, time, jumps = 1.3, 0.4, 1.1, [0.6 * MINUS, 0.3 * Z]
    h = [
        (omega + detuning) / 2 * Z,
        [rabi * PLUS, lambda t: np.exp(-1j * omega * t)],
        [rabi * MINUS, lambda t: np.exp(1j * omega * t)],
    ]
    turn, a, b = np.diag(np.exp(0.5j * omega * time * np.array([1, -1]))), X + 0.3j * Z, Y + 0.2 * X
    options = {"bath": bath, "state": RHO, "tol": 1e-8}
    found = continuum.otoc(Model(h, jumps, convention="textbook"), a, b, time, **options)
    frame = Model(detuning / 2 * Z + rabi * X, jumps, convention="textbook")
    expected = continuum.otoc(frame, turn @ a @ turn.conj(), b, time, **options)
    assert_within(found.full, expected.full, found.error + expected.error)


def test_the_echo_is_its_protocol_in_qutip():
    """The way back runs the drive in reverse, with −H and the same noise."""
    x, y, z, time = *map(qutip.Qobj, (X, Y, Z)), 1.3
    a, b, options = (
        X + 0.4j * Z,
        Y + 0.3 * Z,
        {"atol": 1e-13, "rtol": 1e-12, "normalize_output": False},
    )

    def system(sign, clock):
        h = qutip.QobjEvo(
            [
                sign * 0.7 * z,
                [sign * x, lambda t: np.cos(2 * clock(t) + 0.3)],
                [sign * y, lambda t: clock(t)],
            ]
        )
        return h, [qutip.QobjEvo([qutip.Qobj(MINUS), lambda t: 0.3 + 0.4 * clock(t)])]

    def evolve(h, jumps, rho):
        return (
            qutip.mesolve(h, qutip.Qobj(rho), [0, time], jumps, options=options).states[-1].full()
        )

    there = evolve(*system(1, lambda t: t), b @ RHO)
    model = Model(*system(1, lambda t: t), convention="textbook")
    assert_close(continuum.evolve(model, b @ RHO, [0.2, time], adjoint=True)[1], there, 1e-9)
    assert_close(continuum.correlator(model, a, b, time, state=RHO), np.trace(a @ there), 1e-9)
    assert_close(
        np.trace(continuum.evolve(model, a, [time, 0.2])[0] @ b @ RHO), np.trace(a @ there), 1e-9
    )
    back = evolve(*system(-1, lambda t: time - t), a @ there @ a)
    assert_close(
        continuum.otoc(model, a, b, time, bath="echo", state=RHO).full, np.trace(b @ back), 1e-9
    )


def gaussian(t):
    return 300 * np.exp(-(((t - 1.234) / 0.001) ** 2))


SHARP = {
    "square pulse": (lambda t: 400.0 * (1.234 < t < 1.237), [1.234, 1.237]),
    "smooth pulse": (gaussian, np.linspace(1.227, 1.241, 15)),
    "square wave": (lambda t: 1.5 * np.sign(np.sin(7 * t + 1)), (np.pi * np.arange(1, 8) - 1) / 7),
    "ramp": (lambda t: max(0.0, t - 1.1), [1.1]),
    "switch": (lambda t: float(t > 2.9999), [2.9999]),
    "fast": (lambda t: 3 * np.cos(200 * t + 0.3), np.linspace(0, 3, 200)[1:-1]),
}


@pytest.mark.parametrize("shape", SHARP)
@pytest.mark.parametrize("of_rate", [False, True])
def test_no_sharp_feature_is_stepped_over(shape, of_rate):
    (f, edges), h, a, b = SHARP[shape], 0.8 * Z + 0.3 * Y, Y + 0.2j * X, Z + 0.5 * X

    def rate(t):
        return abs(f(t)) ** 0.5 if shape != "fast" else f(t) / 3

    def at(t):
        return (h, [0.3 * Z, rate(t) * X]) if of_rate else (h + f(t) * X, [0.3 * Z])

    model = paper(h, [0.3 * Z, [X, rate]]) if of_rate else paper([h, [X, f]], [0.3 * Z])
    pieces = [(width, at) for width in np.diff([0, *edges, 3])]
    found = continuum.otoc(model, a, b, 3, tol=1e-9)
    assert_within(
        found.full, references.scrambling(pieces, a, b, np.eye(2) / 2, 2), found.error + 1e-12
    )


def test_a_noisy_coefficient_gets_a_warning_or_a_refusal(monkeypatch):
    monkeypatch.setattr("continuum.dynamics._fitting._SPARE_PIECES", 20)  # to give up sooner
    with pytest.warns(circuit.AccuracyWarning):
        rough = continuum.otoc(paper([Z, [X, lambda t: np.float32(np.cos(t))]], [0.5 * Z]), X, Y, 1)
    assert_within(
        rough.full, continuum.otoc(paper([Z, [X, np.cos]], [0.5 * Z]), X, Y, 1).full, rough.error
    )
    rng = np.random.default_rng(0)
    with pytest.raises(ValueError, match=r"too rough.*circuit\.Cycle"):
        continuum.otoc(paper([Z, [X, lambda t: rng.random()]], [Z]), X, Y, 1)


def test_a_function_is_read_again_at_each_call():
    strength = [1.0]
    model = paper([Z, [X, lambda t, args: strength[0] * t]], [0.5 * Z])
    continuum.otoc(model, X, Y, 1)
    strength[0] = 0.0
    assert_close(
        continuum.otoc(model, X, Y, 1).full,
        continuum.otoc(Model(Z, [0.5 * Z]), X, Y, 1).full,
        1e-10,
    )


def test_a_closed_drive_and_its_commutator():
    model, a, b = paper([Z, [X, np.exp]]), X + 0.3j * Y, Y + 0.2 * Z
    moved = continuum.evolve(model, a, 0.9)
    assert_close(
        continuum.otoc(model, a, b, 0.9, replicas=3).full,
        np.trace(np.linalg.matrix_power(moved @ b, 3)) / 2,
        1e-10,
    )
    assert_close(
        continuum.squared_commutator(model, a, b, 0.9).full,
        np.linalg.norm(moved @ b - b @ moved) ** 2 / 2,
        1e-10,
    )


@pytest.mark.parametrize(
    ("kind", "decays", "bath"),
    [
        (driven, False, "infinite"),
        (cycle, True, "infinite"),
        (cycle, False, "fresh"),
        (driven, True, "echo"),
    ],
)
def test_the_circuit_converges_to_the_limit(kind, decays, bath):
    rng = np.random.default_rng(5)
    ladder = continuum.converge(
        kind(rng, decays)[0], *operators(rng, 2, 2), 1.2, bath=bath, tol=1e-7
    )
    assert (ladder.verdict, ladder.witness is None) == ("converged", False)
    assert 0.85 < ladder.order < 2.05


def test_converge_finds_the_edges_of_a_square_wave_and_a_reversed_drive(monkeypatch):
    model = paper([Z, [X, lambda t: 1.0 + (t > 2**-0.5) + t]], [0.6 * Y])
    assert continuum.converge(model, X, Z + Y, 1, tol=1e-7).verdict == "converged"

    def reversed_fit(values, screen, edges):
        def backwards(times):
            return values(edges[-1] - times)

        return fit_pieces(backwards, screen._replace(values=backwards(screen.times)), edges)

    plant(monkeypatch, fit_pieces, reversed_fit)
    assert (
        continuum.converge(paper([Z, [X, np.exp]], [0.6 * Y]), X, Z + Y, 1, tol=1e-7).verdict
        == "disagrees"
    )


TWO = [(paper(X, [Z]), 0.5), (paper(Y), 0.25)]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: continuum.otoc(paper([Z, [PLUS, lambda t: float(t > 0.5)]]), X, Y, 1),
            r"hamiltonian must be Hermitian, but at t = 0\.50",
        ),
        (
            lambda: continuum.otoc(paper([Z, [X, lambda t: math.nan if t > 0.5 else 1]]), X, Y, 1),
            r"coefficient of hamiltonian\[1\] at t = 0\.50.* must be finite",
        ),
        (lambda: paper(Z, [X, [Y, math.log]]), r"jumps\[1\] at t = 0 raised ValueError"),
        (lambda: paper([Z, [X, "cos(t)"]]), "must be a function of the time"),
        (lambda: paper([Z, [X, lambda t: X]]), "must be one number"),
        (lambda: paper(lambda t: X), "write it as a list of terms"),
        (lambda: paper([Z, [np.eye(3), math.cos]]), r"hamiltonian\[1\] must have shape"),
        (
            lambda: paper(Z, [[X, lambda t: 1j]], circuit.Ancilla([Z])),
            "Hermitian beside an ancilla",
        ),
        (lambda: Cycle([TWO[0], (paper(Y), 0)]), r"duration of pieces\[1\] must be positive"),
        (lambda: Cycle([TWO[0], (paper(np.eye(3)), 1)]), "same system"),
        (lambda: Cycle([TWO[0], (Model(Y, convention="textbook"), 1)]), "has the convention"),
        (lambda: Cycle([TWO[0], circuit.Gate(X, 1)]), "either models or gates"),
        (lambda: Cycle([]), "not empty"),
        (lambda: Cycle(TWO).gate(0.1), r"cut pieces\[1\] into whole steps"),
        (
            lambda: continuum.converge(Cycle(TWO), X, Y, 1, [8, 10]),
            "10 steps do not fit the pieces",
        ),
        (lambda: continuum.generator(Cycle(TWO)), "constant in time"),
        (lambda: continuum.steady_state(paper([Z, [X, math.cos]], [MINUS])), "constant in time"),
        (
            lambda: continuum.closed_otoc([Z, [X, math.cos]], X, Y, 1, convention="paper"),
            "constant in time",
        ),
        (lambda: continuum.otoc(Cycle([circuit.Gate(X, 1)]), X, Y, 1), "circuit.otoc takes"),
        (lambda: circuit.otoc(Cycle(TWO), X, Y, 1), r"call its \.gate"),
        (
            lambda: circuit.otoc(Cycle(TWO).gate(0.25), X, Y, 1, engine="deep"),
            "deep engine needs a gate or a model that is constant",
        ),
        (lambda: circuit.transfer_matrix(Cycle(TWO).gate(0.25)), r"gate\.at\(step\)"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


def test_silence_about_the_convention_gets_a_warning():
    with pytest.warns(UserWarning, match="convention"):
        Model([Z, [X, math.cos]])
    with pytest.warns(UserWarning, match="convention"):
        Cycle([(Model(X), 1), (Model(Z), 1)])


def test_an_operator_at_a_later_time_is_first_evolved_by_the_difference():
    """The recipe, against a whole circuit in which only the first A meets the last two gates."""
    rng, one = np.random.default_rng(2), np.eye(16)
    gate, (a, b) = (
        circuit.Model(hermitian(rng, 2), [hermitian(rng, 2)]).gate(0.3),
        operators(rng, 2, 2),
    )

    def evolved(steps):
        x = np.kron(a, one).reshape([2] * 10)
        for n in reversed(range(steps)):
            u = gate.unitary.reshape(2, 2, 2, 2)
            x = np.moveaxis(np.tensordot(u, x, ([2, 3], [0, n + 1])), [0, 1], [0, n + 1])
            x = np.moveaxis(np.tensordot(u.conj(), x, ([2, 3], [5, n + 6])), [0, 1], [5, n + 6])
        return x.reshape(32, 32)

    expected = np.trace(evolved(4) @ np.kron(b, one) @ evolved(2) @ np.kron(b, one)) / 32
    later = plain_channel(gate.unitary, plain_channel(gate.unitary, a))
    assert_close(circuit.otoc(gate, later, b, 2, c=a, bath="fresh").full, expected, 1e-13)
