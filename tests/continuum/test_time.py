"""The places of outputs, smooth drives, edges, and the parts of the error.

For H = f(t) X, the OTOC of Z with Z is cos(4 ∫f).
"""

from pathlib import Path

import numpy as np
import pytest
import qutip
import references
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.interpolate import CubicSpline, interp1d
from scipy.linalg import expm
from support import MINUS, PLUS, X, Y, Z, assert_close, assert_within, by

import circuit
import continuum
import otoclab
from circuit import Cycle
from otoccore.runtime import errors_reported_elsewhere, forcing

A, B = Z + 0.3j * Y, X + 0.4 * Z
HALF = np.eye(2) / 2


def paper(*arguments, **options):
    return circuit.Model(*arguments, convention="paper", **options)


def assert_area(result, area):
    assert_within(result.full, np.cos(4 * np.asarray(area)), result.error + 1e-14)


PIECES = [(5 * X, [0.2 * Z], 0.05), (3 * Z, [0.1 * MINUS], 0.05)]
CYCLE = Cycle([(paper(h, jumps), duration) for h, jumps, duration in PIECES])
WITH_DRIVE = Cycle([CYCLE.pieces[0], (paper([3 * Z, [Y, np.cos]], [0.1 * MINUS]), 0.05)])


@pytest.mark.parametrize(
    ("bath", "method"),
    [
        ("reduced", "evolution"),
        ("echo", "echo"),
        ("fresh", "copies"),
        ("infinite", "replicated state"),
    ],
)
def test_times_that_were_added_up_are_whole_periods(bath, method):
    found = by(method, continuum.otoc, CYCLE, Z, X, np.cumsum([0.1] * 270), bath=bath)
    exact = by("replicated matrix", continuum.otoc, CYCLE, Z, X, np.arange(1, 271) / 10, bath=bath)
    assert_within(found.full, exact.full, found.error + exact.error)
    assert_close(found.reduced[262], -0.0955, 1e-4)


METHODS = [
    (CYCLE, "evolution", "reduced", 2),
    (CYCLE, "evolution", "infinite", 1),
    (CYCLE, "echo", "echo", 2),
    (CYCLE, "echo", "echo", 3),
    (CYCLE, "copies", "fresh", 2),
    (CYCLE, "piecewise quadrature", "infinite", 2),
    (CYCLE, "hierarchy", "infinite", 3),
    (CYCLE, "replicated matrix", "infinite", 2),
    (CYCLE, "replicated state", "echo", 2),
    (WITH_DRIVE, "evolution", "reduced", 2),
    (WITH_DRIVE, "piecewise quadrature", "infinite", 2),
    (WITH_DRIVE, "hierarchy", "infinite", 2),
    (WITH_DRIVE, "replicated state", "infinite", 2),
    (CYCLE.pieces[1][0], "evolution", "reduced", 2),
    (CYCLE.pieces[1][0], "quadrature", "infinite", 2),
    (CYCLE.pieces[1][0], "doubling", "infinite", 2),
]
SHIFTS = [0, 0.1 + 0.2 - 0.3, 2e-16, -2e-16, 1.5e-15, -1.5e-15, 3e-14, -3e-14, 1e-11, -1e-11, 0.017]
near_edges = st.builds(
    lambda edge, shift: abs(0.05 * edge + shift), st.integers(0, 7), st.sampled_from(SHIFTS)
)


@pytest.mark.parametrize(("system", "method", "bath", "k"), METHODS)
@settings(max_examples=3)
@given(times=st.lists(near_edges, min_size=5, max_size=7))
def test_an_output_ignores_the_others_and_moves_smoothly(system, method, bath, k, times):
    def otoc(times):
        return by(method, continuum.otoc, system, A, B, times, bath=bath, replicas=k)

    together = otoc([0.03, *times, 0.4])
    # Times that are not near an edge stand for the rest, where no choice of a place can go wrong.
    nearby = np.add(times, 1e-8)
    apart = otoc(nearby)
    assert_close(together.full[1:-1], apart.full, 40 * k * 1e-8)
    alone = otoc([times[0], 0.31])
    assert_within(together.full[1], alone.full[0], together.error[1] + alone.error[0])


CHEBYSHEV = np.polynomial.Chebyshev.basis(24, [0, 1])
SMOOTH = [
    (lambda t: 5 * np.cos(10 * t), np.sin(10) / 2),
    (lambda t: 5 * (1 - (2 * t - 1) ** 8), 40 / 9),
    (lambda t: 5 * CHEBYSHEV(t), 5 / (1 - 24**2)),
    (lambda t: 30 * t**24, 1.2),
]


@pytest.mark.parametrize(("f", "area"), SMOOTH)
@pytest.mark.parametrize("method", ["evolution", "replicated state"])
def test_a_smooth_drive_keeps_its_accuracy(f, area, method):
    assert_area(by(method, continuum.otoc, paper([[X, f]]), Z, Z, 1), area)


@pytest.mark.parametrize(("f", "area"), SMOOTH)
@pytest.mark.parametrize(
    ("method", "bath"),
    [
        ("hierarchy", "infinite"),
        ("piecewise quadrature", "infinite"),
        ("echo", "echo"),
        ("copies", "fresh"),
    ],
)
def test_it_does_so_with_jumps_too(f, area, method, bath):
    """Jumps along the drive commute with it, so the drive only turns A."""
    found = by(method, continuum.otoc, paper([[X, f]], [0.5 * X]), Z, B, 1, bath=bath)
    turned = np.cos(2 * area) * Z - np.sin(2 * area) * Y
    expected = continuum.otoc(paper(0 * X, [0.5 * X]), turned, B, 1, bath=bath)
    assert_within(found.full, expected.full, found.error + expected.error)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: continuum.otoc(paper([X, lambda t: np.float32(np.cos(t))]), Z, Z, 1), "the drive"),
        (lambda: continuum.evolve(paper([X, lambda t: np.float32(np.cos(t))]), Z, 1), "the drive"),
        (lambda: continuum.otoc(paper(1e9 * X), Z, Z, 1), "round-off"),
        (lambda: continuum.squared_commutator(paper(X, [NEARLY]), Z, Z, 1), "rounded off"),
        (lambda: continuum.free_cumulants(paper(X, [NEARLY]), Z, Z, 1, order=2), "rounded off"),
    ],
)
def test_the_warning_names_the_part_of_the_error_that_is_too_large(call, cause, monkeypatch):
    monkeypatch.setattr("continuum.dynamics._fitting._SPARE_PIECES", 20)  # to give up sooner
    with pytest.warns(circuit.AccuracyWarning, match=f"most of it is .*{cause}"):
        call()


NEARLY = np.array([[0.5, 0.25 + 2.0**-22], [0.25, -0.5 + 2.0**-22 * 1j]], np.complex64)


@pytest.mark.parametrize(
    "jumps", [[NEARLY], [NEARLY + 4 * np.eye(2)], [PLUS, np.float32(1 + 2.0**-21) * MINUS]]
)
def test_what_is_rounded_off_a_jump_is_in_the_error(jumps):
    rho = np.diag([1.0, 0])
    plain = [jump.astype(complex) for jump in jumps]
    exact = references.scrambling(references.constant(X, plain, 1.5), A, B, rho, 2)
    for model in (
        paper(X, jumps),
        paper([X, lambda t: 1.0], [[x, lambda t: 1.0] for x in jumps[:1]] + jumps[1:]),
    ):
        with errors_reported_elsewhere():
            found = continuum.otoc(model, A, B, 1.5, state=rho)
            stepped = circuit.otoc(model.gate(0.5), A, B, 3, state=rho)
        assert_within(found.full, exact, found.error)
        if model.unital:
            assert 1e-9 < abs(found.full - exact) < found.error < 1e-3
            assert 0.1 < stepped.error / found.error < 10


def test_pure_dephasing_meets_the_default_tolerance_for_three_replicas():
    assert continuum.otoc(paper(0 * Z, [Z]), X, X, 1, replicas=3).error < 1e-10


@pytest.mark.parametrize(
    "f",
    [
        lambda t: 1 + 0.01 * abs(t - 1 / np.pi),
        lambda t: 1 + 1e-5 * (t > 1 / np.pi),
        lambda t: 1 + 0.3 * max(0, t - 0.77) ** 2,
        lambda t: 1 + 1e-3 * (0.4 < t < 0.401),
        lambda t: 1.0 + (t > 1 / np.pi),
    ],
)
def test_an_edge_inside_a_given_step_is_no_disagreement(f):
    ladder = continuum.converge(paper([[X, f]]), Z, Z, 1, [25, 50, 100])
    assert ladder.verdict != "disagrees"
    assert_within(ladder.extrapolated, ladder.target, ladder.uncertainty + ladder.target_error)
    assert continuum.converge(paper([[X, f]]), Z, Z, 1).verdict == "converged"


def test_given_steps_say_where_the_edge_is_and_pass_if_they_end_on_it():
    model = paper([Z, [X, lambda t: 1 + abs(t - 0.25)]], [0.4 * Z])
    inside = continuum.converge(model, Z, X, 1, [30, 62, 126, 254])
    assert inside.verdict == "inconclusive"
    assert "not smooth at t = 0.25," in inside.message
    assert continuum.converge(model, Z, X, 1, [32, 64, 128, 256, 512]).verdict == "converged"


HEIGHT = np.pi / 80  # which takes the OTOC to −1


def pulse(t):
    return HEIGHT * (100 <= t < 120)


def from_arrays():
    knots, heights = np.array([0, 100, 120, 5e5]), np.array([0, HEIGHT, 0, 0])
    array = qutip.coefficient(heights, tlist=knots, order=0)
    return [
        qutip.QobjEvo([qutip.sigmax(), heights], tlist=knots, order=0),
        [X, array * qutip.coefficient(lambda t: 1.0)],
        [X, interp1d(knots, heights, kind="previous")],
    ]


@pytest.mark.parametrize("hamiltonian", from_arrays())
def test_a_pulse_is_found_from_the_knots_of_its_array(hamiltonian):
    assert_area(continuum.otoc(paper(hamiltonian), Z, Z, 5e5), np.pi / 4)
    ladder = continuum.converge(paper(hamiltonian), Z, Z, 5e5)
    assert_close([ladder.extrapolated, ladder.target], -1, 1e-9)


def test_a_pulse_is_found_from_the_breaks_or_the_output_times():
    assert_area(continuum.otoc(paper([X, pulse], breaks=[120, 100]), Z, Z, 5e5), np.pi / 4)
    assert_area(continuum.otoc(paper([X, pulse]), Z, Z, [100, 120, 5e5]), [0, np.pi / 4, np.pi / 4])
    assert_area(continuum.otoc(paper([X, pulse]), Z, Z, [110, 5e5]), [np.pi / 8, np.pi / 4])
    bump = paper([X, lambda t: 0.2 * np.exp(-((t - 110) ** 2))], breaks=110)
    assert_area(continuum.otoc(bump, Z, Z, 5e5), 0.2 * np.pi**0.5)


@pytest.mark.parametrize(
    ("drive", "area"),
    [
        ("0.03*step(t - 100)*step(120 - t)", 0.6),
        ("0.03*step(10 - abs(t - 110))", 0.6),
        ("0.03*step(100 - (t - 1110)^2)", 0.6),
        ("30*step(0.01 - t % 2e5)", 0.9),
        ("3*step(0.01 - (t + 5) % 1e5)", 0.15),
        ("30*step(0.005 - sqrt((t - 100)^2))", 0.3),
        ("30*step(0.005^4 - (t - 100)^4)", 0.3),
        ("30*step(exp(-((t - 100)/0.005)^2) - exp(-1))", 0.3),
        ("0.003*step(cos(2*pi*(t - 3e3)/1e5) - cos(pi*2e-4))", 0.3),
        ("3*exp(-((t - 100)/0.1)^2)", 0.3 * np.pi**0.5),
        ("1/cosh((t - 100)/0.1)", 0.1 * np.pi),
        ("0.003*max(0, min(t - 100, 120 - t))", 0.3),
        ("0.003*(abs(t - 100) + abs(t - 120) - 2*abs(t - 110))*step(200 - t)*step(t - 50)", 0.6),
    ],
)
def test_a_pulse_is_found_from_a_studys_functions(drive, area):
    text = 'sites = 1\nconvention = "paper"\na = "Z1"\nb = "Z1"\ntime = 5e5\nhamiltonian = "f*X1"\n'
    Path("own.toml").write_text(f'{text}[drives]\nf = "{drive}"')
    with errors_reported_elsewhere():  # a late, strong pulse has edges that rounding blurs
        found = continuum.otoc(otoclab.study("own.toml").model, Z, Z, 5e5)
    assert_area(found, area)
    assert found.error < 1e-7


@pytest.mark.parametrize("method", ["replicated state", "evolution"])
@pytest.mark.parametrize(("width", "breaks"), [(0.01, None), (0.009, None), (0.003, [99, 101])])
def test_a_pulse_of_which_the_screen_saw_only_a_tail(width, breaks, method):
    model = paper([X, lambda t: np.exp(-(((t - 100) / width) ** 2)) / width], breaks=breaks)
    with forcing(method):
        assert_area(continuum.otoc(model, Z, Z, 5000, tol=1e-8), np.pi**0.5)


@pytest.mark.parametrize("breaks", [None, [0.9998, 1.0002]])
def test_such_a_pulse_in_a_jump(breaks):
    def shape(t):
        return np.exp(-(((t - 1) / 1e-5) ** 2)) / 1e-5**0.5

    found = continuum.otoc(paper(Z, [[0.5 * X, [MINUS, shape]]], breaks=breaks), A, B, 2, tol=1e-8)
    still = paper(Z, [0.5 * X])
    around = paper(Z, [[0.5 * X, [MINUS, shape]]])
    cycle = Cycle([(still, 1 - 1e-4), (around, 2e-4), (still, 1 - 1e-4)])
    expected = continuum.otoc(cycle, A, B, 2, tol=1e-8)
    assert_within(found.full, expected.full, found.error + expected.error)
    assert abs(found.full - continuum.otoc(still, A, B, 2).full) > 1e-3


def kicked(width, driven):
    """0.3 Z for a time 0.7, and then a kick; and the OTOC after so many periods."""
    rest = paper([Z, lambda t: 0.3]) if driven == "rest" else paper(0.3 * Z)
    kick = paper([X, lambda t: 0.4 / width]) if driven == "kick" else paper(0.4 / width * X)

    def exact(periods):
        u = np.linalg.matrix_power(expm(-0.21j * Z) @ expm(-0.4j * X), periods)
        moved = u @ Z @ u.conj().T
        return np.trace(moved @ X @ moved @ X) / 2

    return Cycle([(rest, 0.7), (kick, width)]), exact


@pytest.mark.parametrize("driven", ["rest", "kick", "neither"])
@pytest.mark.parametrize("width", [1e-3, 1e-9, 1e-12, 1e-13])
def test_a_whole_period_ends_after_a_short_kick(width, driven):
    cycle, exact = kicked(width, driven)
    periods = np.array([1, 37, 100, 179])
    found = continuum.otoc(cycle, Z, X, periods * cycle.period)
    assert_within(found.full, [*map(exact, periods)], found.error)


def test_a_kick_that_rounding_cannot_place_is_in_the_error():
    cycle, exact = kicked(1e-16, "neither")
    with pytest.warns(circuit.AccuracyWarning, match="round-off"):
        found = continuum.otoc(cycle, Z, X, 100 * cycle.period)
    assert_within(found.full, exact(100), found.error)


def test_a_time_inside_a_late_kick_has_the_error_of_its_rounding():
    cycle, _ = kicked(1e-9, "neither")
    with pytest.warns(circuit.AccuracyWarning, match="round-off"):
        found = continuum.otoc(cycle, Z, X, 100 * cycle.period + 0.7 + 5e-10)
    period = expm(-0.21j * Z) @ expm(-0.4j * X)
    u = np.linalg.matrix_power(period, 100) @ expm(-0.21j * Z) @ expm(-0.2j * X)
    moved = u @ Z @ u.conj().T
    assert_within(found.full, np.trace(moved @ X @ moved @ X) / 2, found.error)


def test_converge_keeps_a_short_kick_whole():
    cycle, exact = kicked(1e-12, "rest")
    found = continuum.converge(cycle, Z, X, 20 * cycle.period)
    assert found.verdict == "converged"
    assert_close(found.target, exact(20), 1e-10)
    with pytest.raises(ValueError, match="do not fit the pieces"):
        continuum.converge(cycle, Z, X, 2 * cycle.period, [2, 4, 8])


@settings(max_examples=10)
@given(st.floats(0, 1 - 1 / 8000))
def test_a_pulse_as_short_as_the_stated_limit_is_found(start):
    model = paper([X, lambda t: 2400.0 * (start < t < start + 1 / 8000)])
    assert_close(continuum.otoc(model, Z, Z, 1).full, np.cos(1.2), 1e-10)


def test_no_gap_in_the_screen_is_wider_than_that():
    times = []
    continuum.otoc(paper([X, lambda t: times.append(t) or 1.0]), Z, Z, 3)
    assert np.diff(np.sort([*times, 3])).max() < 3 / 8000


@pytest.mark.parametrize("knots_known", [True, False])
def test_a_sampled_pulse(knots_known):
    knots = np.linspace(0, 10, 30)
    spline = CubicSpline(knots, np.exp(-((knots - 5) ** 2) / 4) * np.cos(2 * knots))
    model = paper([X, spline if knots_known else lambda t: spline(t)])
    times = [3.3, knots[17], 10]
    assert_area(continuum.otoc(model, Z, Z, times), [spline.integrate(0, t) for t in times])


@pytest.mark.parametrize(
    ("bath", "method"), [("infinite", "piecewise quadrature"), ("echo", "echo")]
)
def test_a_cycle_that_has_relaxed_is_not_followed_to_its_end(bath, method):
    cycle = Cycle([(paper(X + Z, [1.5 * MINUS]), 1.0), (paper(Y, [Z]), 0.7)])
    times = [0.4, 1.7e5 + 0.4, 3.4e5]
    with forcing(method):
        found = continuum.otoc(cycle, A + 0.5, B + 0.3, times, bath=bath, tol=1e-8)
    assert "relaxed after" in found.method
    exact = by(
        "replicated matrix", continuum.otoc, cycle, A + 0.5, B + 0.3, [0.4, 170.4, 340], bath=bath
    )
    assert_within(found.full, exact.full, found.error + exact.error)


def test_a_piece_in_which_nothing_happens_gives_no_warning():
    cycle = Cycle([(circuit.Model(h, convention="paper"), 0.5) for h in (X, 0 * X)])
    found = continuum.otoc(cycle, Z, Z, [0.5, 2.5])
    assert_within(found.full, np.cos([2, 6]), found.error)
