"""Coefficients as QuTiP's users write them. For H = f(t) X, the OTOC of Z with Z is cos(4 ∫f)."""

import pickle
import warnings

import numpy as np
import pytest
import qutip
from scipy import interpolate
from support import MINUS, PLUS, X, Y, Z, assert_close, assert_within

import circuit
import continuum

QX, QY, QZ = qutip.sigmax(), qutip.sigmay(), qutip.sigmaz()


def paper(*arguments, **options):
    return circuit.Model(*arguments, convention="paper", **options)


def assert_area(model, area, time=1.0):
    found = continuum.otoc(model, Z, Z, time)
    assert_within(found.full, np.cos(4 * area), found.error + 1e-15)


def by_keyword(t, slope, unused=None):
    return slope * t


@pytest.mark.parametrize(
    "hamiltonian",
    [
        [[X, lambda t, args: args["slope"] * t]],
        [[X, lambda t, settings: settings["slope"] * t]],
        [[X, lambda t, args=None: args["slope"] * t]],
        [[X, by_keyword]],
        [[X, lambda t, slope=5: slope * t]],
        [[X, lambda t, *, slope: slope * t]],
        [[X, lambda t, **others: others["slope"] * t]],
        [[X, lambda t, _: 0.6 * t]],
        qutip.QobjEvo([QX, by_keyword], args={"slope": 5}),
    ],
)
@pytest.mark.filterwarnings("ignore:no coefficient takes")
def test_args_reach_every_form_of_a_function(hamiltonian):
    assert_area(paper(hamiltonian, args={"slope": 0.6, "other": np.arange(3)}), 0.3)


def test_a_model_with_args_can_be_pickled():
    assert_area(pickle.loads(pickle.dumps(paper([X, by_keyword], args={"slope": 0.6}))), 0.3)


def test_functions_that_differ_in_array_args_stay_apart():
    def polynomial(t, c):
        return c[0] + c[1] * t

    first, second = (
        qutip.coefficient(polynomial, args={"c": np.array(c)}) for c in ([0.1, 0.2], [0.3, 0.8])
    )
    assert_area(paper([[X, first], [X, second]]), 0.9)


def test_two_pulses_that_are_nanoseconds_apart_stay_apart():
    def pulses(unit):
        knots, heights = unit * np.array([0.0, 2, 4, 9]), np.array([0, 0.4, 0, 0]) / unit
        early = qutip.coefficient(heights, tlist=knots, order=0)
        late = qutip.coefficient(heights, tlist=knots + 5 * unit, order=0)
        return paper([[X, early], [Y, late]], [0.2 * unit**-0.5 * Z])

    rests = [(0 * X, 2), (0.4 * X, 2), (0 * X, 3), (0.4 * Y, 2), (0 * X, 3)]
    cycle = circuit.Cycle([(paper(h, [0.2 * Z]), duration) for h, duration in rests])
    expected = continuum.otoc(cycle, Z, X + Z, 12).full
    assert_close(continuum.otoc(pulses(1e-9), Z, X + Z, 12e-9).full, expected, 1e-10)


def scaled(unit, share):
    """The same model for any unit of time, and any `share` of the scale in the coefficients."""

    def timed(f, power=1.0):
        return lambda t: share * f(t / unit) / unit**power

    h = [
        [PLUS / share, timed(lambda t: np.sin(2 * t + np.pi) * np.exp(1j * t))],
        [MINUS / share, timed(lambda t: -np.sin(2 * t) * np.exp(-1j * t))],
    ]
    jump = [0.5 * MINUS / unit**0.5, [Z / share, timed(lambda t: 0.4 * np.cos(t), 0.5)]]
    return paper(h, [jump, [Y / share, timed(lambda t: 0.3 * t, 0.5)]])


@pytest.mark.parametrize(("unit", "share"), [(1e-9, 1), (1e7, 1), (1, 1e9), (1e-9, 1e-12)])
def test_no_result_depends_on_the_unit_of_time_or_on_where_the_scale_is(unit, share):
    expected = continuum.otoc(scaled(1, 1), X, Y + Z, 2)
    found = continuum.otoc(scaled(unit, share), X, Y + Z, 2 * unit)
    assert_within(found.full, expected.full, found.error + expected.error)
    steps = [circuit.otoc(scaled(u, s).gate(u / 2), X, Z, 3) for u, s in ((1, 1), (unit, share))]
    assert_close(steps[0].full, steps[1].full, 1e-13)


@pytest.mark.parametrize(("unit", "share"), [(1, 1), (1e-9, 1), (1, 1e-18), (1e6, 1e15)])
def test_no_refusal_depends_on_them(unit, share):
    with pytest.raises(ValueError, match="must be Hermitian"):
        h = [Z / unit, [PLUS / share, lambda t: 1e-4 * share * np.sin(t / unit) / unit]]
        continuum.otoc(paper(h), X, Z, unit)


@pytest.mark.parametrize(
    "feedback", [qutip.MESolver.ExpectFeedback(QZ, default=0.0), qutip.MESolver.StateFeedback()]
)
def test_feedback_is_refused(feedback):
    def f(t, value):
        return 1.0

    evolving = qutip.QobjEvo([QZ, [QX, f]], args={"value": feedback})
    for call in (
        lambda: paper(evolving),
        lambda: paper(QZ, [QX, evolving]),
        lambda: paper([Z, [X, f]], args={"value": feedback}),
    ):
        with pytest.raises(ValueError, match="feedback from the solver"):
            call()


@pytest.mark.parametrize(
    "hamiltonian",
    [
        [Z, 2 * X],
        (QZ, 2 * QX),
        [Z, [X, 2]],
        [QZ, qutip.QobjEvo(2 * QX)],
        qutip.QobjEvo(QZ + 2 * QX),
        qutip.QobjEvo([QZ, [QX, 2.0]]),
    ],
)
def test_a_constant_sum_is_a_constant_model(hamiltonian):
    model = circuit.Model(hamiltonian, None)
    assert model.constant
    assert model.jumps == ()
    assert_close(continuum.generator(model), continuum.generator(circuit.Model(Z + 2 * X)), 0)


def test_a_constant_qobjevo_is_a_jump_or_an_observable():
    found = continuum.otoc(circuit.Model(0 * Z, qutip.QobjEvo(QZ)), qutip.QobjEvo(QX), X, 0.5)
    assert_close(found.full, -np.exp(-2), 1e-12)


@pytest.mark.parametrize(
    "hamiltonian",
    [lambda t: t * QX, qutip.QobjEvo(lambda t: t * QX), QZ + QX * qutip.QobjEvo(lambda t: t * QX)],
)
def test_a_function_that_returns_an_operator_gets_the_remedy(hamiltonian):
    with pytest.raises(TypeError, match=r"write it as a list of terms, \[h0, \[h1, f\]\]"):
        paper(hamiltonian)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "must come from args"),
        ({"args": [0.6]}, "args must be a dictionary"),
        ({"args": {"slope": 1}, "breaks": [1, np.nan]}, "breaks must be finite"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        paper([X, by_keyword], **options)


def test_a_vectorised_function_takes_only_its_own_args():
    model = paper([[X, np.vectorize(lambda t: 0.2)], [X, lambda t, w: w]], args={"w": 0.1})
    assert_area(model, 0.3)


def test_a_misspelt_key_of_args_gets_a_warning():
    with pytest.warns(UserWarning, match=r"'omgea'.*'omega'.*defaults"):
        paper([X, lambda t, omega=1.0: omega], args={"omgea": 3})


@pytest.mark.parametrize(
    ("make", "options", "extrapolates"),
    [
        (interpolate.CubicSpline, {}, True),
        (interpolate.PchipInterpolator, {}, True),
        (interpolate.make_interp_spline, {}, True),
        (interpolate.InterpolatedUnivariateSpline, {}, True),
        (interpolate.BarycentricInterpolator, {}, True),
        (interpolate.interp1d, {"fill_value": "extrapolate"}, True),
        (interpolate.interp1d, {"fill_value": 0, "bounds_error": False}, False),
        (interpolate.InterpolatedUnivariateSpline, {"ext": "const"}, False),
        (interpolate.CubicSpline, {"bc_type": "periodic"}, False),
    ],
)
def test_a_spline_warns_if_it_is_extrapolated(make, options, extrapolates):
    spline = make(np.linspace(0, 0.3, 5), [0, 1, 0.5, 2, 0], **options)
    for time, expected in ((0.1 + 0.2, False), (0.35, extrapolates)):
        with warnings.catch_warnings(record=True, action="always") as caught:
            model = circuit.Model([[X, spline]], convention="paper")
            circuit.correlator(model.gate(time / 7), Z, Z, 7)
            model.at(time)
        assert sum("scipy extrapolates" in str(x.message) for x in caught) == expected
