"""Dense grids of times from quick lines, and loose jobs in single precision."""

import numpy as np
import pytest
import references
from support import assert_within, by, chain, operators, random_model

import circuit
import continuum
from continuum.methods import _curve
from otoccore.methods import Sampler
from otoccore.numerics import (
    ChebyshevCurve,
    Quadrature,
    chebyshev_points,
    enough_gauss_nodes,
    gauss_legendre,
    lebesgue_constant,
)
from otoccore.runtime import forcing

TIMES = np.linspace(0, 6, 101)


@pytest.fixture
def nodes(monkeypatch):
    """How many points each call of the integrand had."""
    counts, honest = [], Sampler.__call__
    monkeypatch.setattr(Sampler, "__call__", lambda *x: counts.append(len(x[1].s)) or honest(*x))
    return counts


def on_a_chain(tol, *names, times=TIMES):
    a, b = circuit.pauli("Z3", 4), circuit.pauli("Z1", 4)
    with forcing("quadrature", *names):
        return continuum.otoc(chain(4), a, b, times, tol=tol)


@pytest.fixture(scope="module")
def sharp():
    return on_a_chain(1e-12, "careful lines")


@pytest.mark.parametrize("tol", [1e-2, 1e-4, 1e-8])
def test_quick_lines_take_half_of_the_nodes_and_stay_within_their_error(tol, nodes, sharp):
    on_a_chain(tol, "careful lines")
    careful = sum(nodes)
    found = on_a_chain(tol)
    assert "quick lines" in found.method
    assert sum(nodes) - careful < 0.55 * careful
    assert_within(found.correction, sharp.correction, found.error)
    assert_within(found.full, sharp.full, found.error)


@pytest.mark.parametrize("start", [0, 0.7, 2.9])
def test_quick_lines_agree_with_plain_code_for_any_operators_and_jumps(start):
    rng = np.random.default_rng(5)
    h, a, b, jump = operators(rng, 3, 4)
    h, rho, times = h + h.conj().T, np.diag([0.6, 0.3, 0.1]), np.linspace(start, 3, 60)
    model = circuit.Model(h, [0.8 * jump], convention="paper")
    with forcing("quadrature", "quick lines"):
        found = continuum.otoc(model, a, b, times, state=rho, tol=1e-7)
    assert "quick lines" in found.method
    for n in (1, 31, 59):
        exact = references.scrambling(references.constant(h, [0.8 * jump], times[n]), a, b, rho, 2)
        assert_within(found.full[n], exact, found.error[n])


def test_rules_that_are_too_small_are_caught(monkeypatch, sharp):
    honest = _curve._sizes
    monkeypatch.setattr(_curve, "_sizes", lambda *x: np.maximum(3, honest(*x) * 2 // 3))
    found = on_a_chain(1e-8)
    assert "quick lines" not in found.method
    assert_within(found.full, sharp.full, found.error)


@pytest.mark.parametrize(
    "where", [slice(1, 2), slice(37, 38), slice(37, 39), slice(-3, -2), slice(None)]
)
def test_a_miss_on_one_line_or_on_all_of_them_is_caught(where, monkeypatch, sharp):
    honest = _curve.Convolution.by_gauss

    def faulty(*arguments):
        values, round_off = honest(*arguments)
        if len(values) > 3:  # and not the lines that check the others
            values[where] += 1.2e-8
        return values, round_off

    monkeypatch.setattr(_curve.Convolution, "by_gauss", faulty)
    found = on_a_chain(1e-8)
    assert_within(found.full, sharp.full, found.error)


@pytest.mark.parametrize("line", [9, 30, 31, 52])
def test_a_peak_between_two_lines_is_found_where_the_curve_is_roughest(line):
    points = chebyshev_points(1, 7, 60)
    middle, width = points[line : line + 2].mean(), points[line + 1] - points[line]

    def peaked(t):
        return np.cos(t) + 1e-5j * np.exp(-((2 * (t - middle) / width) ** 2))

    curve = ChebyshevCurve(1, 7, peaked(points))
    true_miss = curve.miss(np.array([middle]), peaked(middle))
    assert curve.tail_error(60) < 0.5 * true_miss
    assert curve.miss(curve.roughest_times(), peaked(curve.roughest_times())) > 0.95 * true_miss


@pytest.mark.parametrize(("lacking", "growth"), [(8, 1.2), (20, 2)])
def test_a_correction_that_is_rougher_than_the_reduced_otoc_gets_more_lines(
    lacking, growth, monkeypatch, sharp
):
    degree = int(on_a_chain(1e-8).method.split()[-2]) - lacking
    monkeypatch.setattr(_curve.ChebyshevCurve, "least_degree", lambda *_: degree)
    found = on_a_chain(1e-8)
    lines = int(np.ceil(growth * degree)) + 1
    assert found.method.endswith(f"quick lines, interpolated from {lines} times")
    assert_within(found.full, sharp.full, found.error)


@pytest.mark.parametrize(("degree", "more"), [(12, 3), (47, 10), (59, 12), (200, 40)])
def test_a_few_more_values_raise_a_curves_degree_and_hardly_magnify_their_noise(degree, more):
    points = chebyshev_points(1, 7, degree)
    times = chebyshev_points(1, 7, 2 * degree)[1::2]
    times = times[ChebyshevCurve(1, 7, points).spread_gaps(more)]
    anywhere = np.linspace(1, 7, 2001)
    exact = np.polynomial.Chebyshev(np.cos(np.arange(degree + more + 1)), (1, 7))
    curve = ChebyshevCurve(1, 7, exact(points)).extended(times, exact(times))
    assert_within(curve(anywhere)[0], exact(anywhere), 1e-10)

    one_each = np.eye(degree + 1 + more)
    cardinal = ChebyshevCurve(1, 7, one_each[:, :-more]).extended(times, one_each[:, -more:])
    gain = lebesgue_constant(degree + 1) * (1 + lebesgue_constant(more))
    assert abs(cardinal(anywhere)).sum(axis=0).max() < gain


def test_a_coarse_grid_keeps_its_careful_lines():
    assert "quick lines" not in on_a_chain(1e-8, times=TIMES[::10]).method


def test_quick_lines_cross_the_windows_of_a_small_memory(monkeypatch, sharp):
    monkeypatch.setattr(_curve.Convolution, "_windows", lambda *_: [(0, 1.5), (1.5, 4), (4, 9)])
    found = on_a_chain(1e-8)
    assert "quick lines" in found.method
    assert_within(found.full, sharp.full, found.error)


@pytest.mark.parametrize("rate", [40j, 3j - 1, -60])
def test_a_resolved_function_tells_how_many_gauss_nodes_it_needs(rate):
    quadrature = Quadrature(False, abs(rate.imag) / 4, -rate.real, lambda: 1e-15)
    panels = quadrature.panels(0, 5.0, 0, 5.0, 1e-10)
    integrals = list(quadrature.run(panels, lambda at: np.exp(rate * at.s)))
    size = int(enough_gauss_nodes(integrals, 5.0, 1e-8))

    def miss(size):
        points, weights = gauss_legendre(size)
        return abs(5 * weights @ np.exp(5 * rate * points) - np.expm1(5 * rate) / rate)

    assert miss(size) <= 1e-8 < miss(size - 2)


FORMS = [
    ("two-level integrand", ["0.8*Y3"], "numpy kernel"),
    ("two-level integrand", ["0.8*Y3"], "compiled kernel"),
    ("shared integrand", ["0.6*Sm3 + 0.2j*Z1", "0.3*Z2"], "compiled kernel"),
    ("plain integrand", ["0.6*Sm3 + 0.2*Z1", "0.3*Z2"], "numpy kernel"),
]


@pytest.mark.parametrize(("form", "jumps", "kernel"), FORMS)
@pytest.mark.parametrize(("end", "sites"), [(1e-3, 3), (2.0, 3), (0.1, 6)])
def test_single_precision_stays_within_its_error(form, jumps, kernel, end, sites):
    """From 6 sites on, the jumps are kept sparse."""
    a = "X1*X2*X3" if form == "two-level integrand" or end > 1 else "Sp1*X2*X3"
    h, a, b, *jumps = (
        circuit.pauli(text, sites) for text in ["Z[i]*Z[i+1] + 0.7*X[i]", a, "Y2*Z3", *jumps]
    )
    arguments = (circuit.Model(h, jumps, convention="paper"), a, b, [end / 3, end])
    with forcing("quadrature", "stored series", form, kernel, "single precision"):
        found = continuum.otoc(*arguments, tol=1e-4)
    exact = continuum.otoc(*arguments, tol=1e-11)
    assert "single precision" in found.method
    assert_within(found.full, exact.full, found.error)


def test_a_cycle_takes_single_precision_too():
    rng = np.random.default_rng(2)
    models = [random_model(rng, 3) for _ in range(2)]
    pieces = [(circuit.Model(x.hamiltonian, x.jumps, convention="paper"), 0.4) for x in models]
    arguments = (circuit.Cycle(pieces), *operators(rng, 3, 2), [0.8, 1.6, 1.7])
    with forcing("piecewise quadrature", "single precision"):
        found = continuum.otoc(*arguments, tol=1e-4)
    exact = by("replicated state", continuum.otoc, *arguments)
    assert "single precision" in found.method
    assert abs(found.full - exact.full).max() > 1e-10
    assert_within(found.full, exact.full, found.error)


def test_products_that_round_too_much_are_made_again_in_double(monkeypatch, sharp):
    monkeypatch.setattr("otoccore.methods._sampling._in_single_precision", lambda x: 1.001 * x)
    found = on_a_chain(1e-4, "single precision")
    assert "single precision" not in found.method
    assert_within(found.full, sharp.full, found.error)


def test_a_tight_job_is_never_offered_single_precision():
    with pytest.raises(LookupError):
        on_a_chain(1e-8, "single precision")


def test_a_streamed_path_is_read_by_one_thread_at_a_time():
    a, b = circuit.pauli("Z5", 6), circuit.pauli("Z1", 6)
    arguments = (chain(6), a, b, np.linspace(0.5, 2, 7))
    with forcing("quadrature", "streamed series"):
        found = continuum.otoc(*arguments)
    stored = continuum.otoc(*arguments, tol=1e-11)
    assert "streamed series" in found.method
    assert_within(found.full, stored.full, found.error)


@pytest.mark.parametrize(("end", "tol"), [(300, 1e-10), (1000, 1e-10), (5000, 1e-4)])
def test_an_early_bump_is_seen_though_the_reduced_otoc_is_flat(end, tol):
    x, y, z = (circuit.pauli(name, 3) for name in ("X1", "Y1", "Z1"))
    times = np.geomspace(1e-2, end, 200) - 1e-2
    with forcing("quadrature"):
        found = continuum.otoc(circuit.Model(0 * z, [x, y, z]), x, (x + z) / 2**0.5, times, tol=tol)
    assert_within(found.full, -4 * times * np.exp(-8 * times), found.error)
