"""Matrix products: against the exact methods where every bond fits, and against free fermions."""

import json
import warnings

import calibration
import numpy as np
import pytest
from processors import random_gates
from scipy.linalg import expm
from support import DATA, assert_close, plain_lindbladian

import circuit
import continuum
from circuit import Cycle, Layer, Model, terms
from continuum.local._runs import run_once

DIMS = (2, 3, 2)
H = "0.8*Sx[i]*Sy[i+1] + 0.5*i*Sz[i] + 0.4*Sx2 + 0.3*Sz1*Sz2"
JUMPS = ["0.5*Sm1 + 0.2", "0.3*Sz2", "0.4*Sp2*Y3"]


def on_chain(text):
    return terms(text, 3, dim=DIMS)


def system_of(kind):
    h, field, *jumps = map(on_chain, (H, "Sp1*Sx2", *JUMPS))
    if kind == "closed":
        return Model(h)
    if kind == "constant":
        return Model(h, jumps, convention="textbook")
    if kind == "drive":
        pulse = [on_chain("Sy3"), lambda t: 400.0 * (0.3 < t < 0.302)]
        turning = [[field, lambda t: np.exp(3j * t)], [field.adjoint(), lambda t: np.exp(-3j * t)]]
        jump = [jumps[1], [on_chain("Sm2"), lambda t: 0.5j * t]]
        return Model([h, pulse, *turning], [jump], convention="paper", breaks=[0.3, 0.302])
    gates = random_gates(np.random.default_rng(1), [(3, 2), (1,)], DIMS)
    return Cycle([(Layer(gates, 3, jumps, dim=DIMS), 0.4), (Model(h, convention="textbook"), 0.2)])


@pytest.mark.parametrize(
    ("kind", "bath", "state"),
    [
        *(
            (kind, *word)
            for kind in ("closed", "constant", "drive", "layers")
            for word in (("echo", None), ("echo", "120"), ("reduced", "011"))
        ),
        ("layers", "infinite", "120"),
        pytest.param("constant", "infinite", "120", marks=pytest.mark.slow),
        pytest.param("drive", "infinite", "120", marks=pytest.mark.slow),
    ],
)
def test_four_operators_meet_the_exact_methods(kind, bath, state):
    a, b, c, d = map(on_chain, ("Sp3 + 0.3*Sz2", "Y1 + 0.5j", "X3*Sx2", "Sp1 + Z3"))
    arguments = (system_of(kind), a, b, [0, 1.1, 0.4])
    ket = state and np.eye(12)[np.ravel_multi_index([*map(int, state)], DIMS)]
    exact = continuum.otoc(*arguments, c=c, d=d, bath=bath, state=ket, tol=1e-8)
    found = continuum.otoc(*arguments, c=c, d=d, bath=bath, state=state, max_bond=4, tol=3e-3)
    assert (abs(found.full - exact.full) <= found.error).all()
    assert (abs(found.reduced - exact.reduced) <= found.error).all()
    assert found.error.max() < abs(exact.full[1] - exact.full[0]) / 4


def test_the_correlator_the_commutator_and_the_normalised_echo():
    model = system_of("constant")
    a, b = on_chain("Sp3 + 0.3*Sz2"), on_chain("Y1 + 0.5*Sp2")
    sites = [[0.6, 0.8j], np.diag([0.5, 0.3, 0.2]), 1]
    rho = np.kron(np.kron(np.outer(sites[0], np.conj(sites[0])), sites[1]), np.diag([0, 1]))
    for function, options in (
        (continuum.squared_commutator, {"bath": "echo"}),
        (continuum.squared_commutator, {}),
        (continuum.otoc, {"bath": "echo", "normalised": True}),
        (continuum.otoc, {"normalised": True}),
    ):
        exact = function(model, a, b, 0.9, state=rho, **options)
        found = function(model, a, b, 0.9, state=sites, max_bond=8, tol=1e-3, **options)
        assert_close([found.full, found.reduced], [exact.full, exact.reduced], found.error)
        assert found.error < 0.01
    found = continuum.correlator(model, a, b, [0.9], state=sites, max_bond=8)
    assert_close(found, continuum.correlator(model, a, b, [0.9], state=rho), 1e-4)


def reference_cases():
    """Each quantity has two, of which the quick tests take the first."""
    cases = json.loads((DATA / "local.json").read_text())[6:]
    return cases[:3] + [pytest.param(case, marks=pytest.mark.slow) for case in cases[3:]]


@pytest.mark.parametrize("case", reference_cases())
def test_reference_value(case):
    sites = case["sites"]
    texts = [x for x in case["jumps"] if isinstance(x, str)]
    for each in (x["each"] for x in case["jumps"] if isinstance(x, dict)):
        texts += [each.replace("[i]", str(n)) for n in range(1, sites + 1)]
    h, a, b, *jumps = (terms(x, sites) for x in (case["hamiltonian"], case["a"], case["b"], *texts))
    found = continuum.otoc(
        Model(h, jumps), a, b, case["time"], bath=case["bath"], max_bond=32, tol=2e-2
    )
    assert abs(found.full - complex(*case["value"])) <= min(found.error, case["tolerance"])


def ising(sites, jumps=()):
    h = terms("Z[i]*Z[i+1] + sqrt(5)/2*X[i] + (sqrt(5)+5)/8*Z[i]", sites)
    return Model(h, [terms(x, sites) for x in jumps])


def test_a_bond_that_is_too_small_says_how_far_the_curve_holds():
    arguments = (ising(7), terms("Z6", 7), terms("Z2", 7), np.linspace(0, 5, 11))
    with pytest.warns(circuit.AccuracyWarning, match=r"trusted up to t = [012]\b.*larger max_bond"):
        found = continuum.otoc(*arguments, max_bond=6)
    miss = abs(found.full - continuum.otoc(*arguments).full)
    assert (miss <= found.error).all()
    assert miss.max() > 0.02


def test_it_stops_at_the_bond_that_meets_the_tolerance_and_ignores_the_far_sites(monkeypatch):
    efforts = []

    def counting(request, effort, advance):
        efforts.append(effort.limit)
        return run_once(request, effort, advance)

    monkeypatch.setattr("continuum.local._on_a_store.run_once", counting)
    with warnings.catch_warnings(action="error"):
        short, long = (
            continuum.otoc(ising(n), terms("Z2", n), terms("Z1", n), 1, max_bond=256, tol=1e-2)
            for n in (20, 300)
        )
    assert max(efforts) <= 16
    assert short.full == long.full


def call(h="Z[i]*Z[i+1]", jumps=("Z1",), a=None, model=(), periodic=False, **options):
    system = Model(terms(h, 30, periodic=periodic), [terms(x, 30) for x in jumps], **dict(model))
    b = terms("Z1", 30)
    return continuum.otoc(system, b if a is None else a, b, 1, **{"max_bond": 8} | options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"h": "X3*Z5"}, "a term of the hamiltonian acts on the sites 3, 5"),
        ({"jumps": ["Z1", "X1*X2*X3"]}, r"jumps\[1\] acts on the sites 1, 2, 3"),
        ({"periodic": True}, "open the ring"),
        ({"a": np.eye(2)}, "terms of a, but it was given as a matrix"),
        ({"a": terms("Z1", 29)}, "the same sites"),
        ({"a": terms("sum(Z[i]*Z[j], i<j)", 30)}, "the limit is 64"),
        ({"bath": "fresh"}, "cannot give fresh ancillas"),
        ({"replicas": 3}, "one replica or two"),
        ({"jumps": ["Z1", "Z2"], "model": {"environments": "separate"}}, "separate environments"),
        ({"state": "01"}, "a digit for each of the 30 sites"),
        ({"state": "2" * 30}, "site 1 has the levels 0 to 1"),
        ({"max_bond": 1}, "max_bond must be at least 2"),
        ({"max_bond": 200}, "smaller max_bond"),
        ({"max_bond": None, "h": "Z[i]*Z[i+1] + X[i]"}, "add max_bond"),
    ],
)
def test_bad_input_gets_its_cause_before_any_work(options, message, monkeypatch):
    monkeypatch.delattr("continuum.local._on_a_store.run_once")
    with pytest.raises((ValueError, circuit.TooLargeError), match=message):
        call(**options)


def test_matrices_a_wide_gate_and_a_skew_drive_are_refused():
    z = terms("Z1", 3)
    for system, message in (
        (Model(z.tocsr()), "given as a matrix"),
        (Cycle([Layer({(1, 3): np.eye(4)[::-1]}, 3)]), "a gate acts on the sites 1, 3"),
    ):
        with pytest.raises(ValueError, match=message):
            continuum.otoc(system, z, z, 1, max_bond=4)
    x = terms("Sp1", 30)
    with pytest.raises(ValueError, match="must be Hermitian, but at t"):
        continuum.otoc(Model([x, np.sin], convention="paper"), x, x, 1, max_bond=4)


@pytest.mark.parametrize(("bath", "state"), [("echo", "31"), ("infinite", None)])
def test_large_sites_meet_the_exact_methods(bath, state):
    dims = (7, 4)
    texts = ("0.3j*Ad1*A2 - 0.3j*A1*Ad2 + 0.1*N1*N1 + 0.2*(A2 + Ad2)", "0.3*A1", "A2", "A1 + N1/4")
    h, jump, a, b = (terms(text, 2, dim=dims) for text in texts)
    arguments = (Model(h, [jump], convention="textbook"), a, b, [1.5])
    options = {"bath": bath, "c": a.adjoint(), "d": b.adjoint()}
    exact = continuum.otoc(*arguments, state=state and np.eye(28)[13], **options)
    found = continuum.otoc(*arguments, state=state, max_bond=16, tol=1e-6, **options)
    assert_close(found.full, exact.full, found.error[0])
    assert found.error[0] < 1e-3 * abs(exact.full[0])


@pytest.mark.parametrize(
    ("sites", "hopping", "rate", "time"), [(4, 1, 30, 1 / 6), (4, 1, 100, 0.1), (3, 1e-6, 1, 12)]
)
def test_a_small_part_that_outlives_the_rest_is_kept(sites, hopping, rate, time):
    h = hopping * terms("X[i]*X[i+1] + Y[i]*Y[i+1]", sites)
    quiet = 4 if sites == 4 else 2  # the first site that does not dephase
    jumps = [rate**0.5 * terms(f"Z{n}", sites) for n in range(1, quiet)]
    a, b = terms(f"Z{quiet}", sites), terms("X1", sites)
    found = continuum.otoc(
        Model(h, jumps), a, b, time, bath="echo", normalised=True, max_bond=32, tol=1e-2
    )
    generator = plain_lindbladian(-h.toarray(), [x.toarray() for x in jumps])
    moved = (expm(time * generator) @ b.toarray().ravel()).reshape(2**sites, -1)
    a = a.toarray()
    assert_close(found.full, np.trace(a @ moved @ a @ moved) / np.trace(moved @ moved), found.error)
    assert found.error < 0.02


def test_a_coupling_that_is_negligible_in_each_step_still_adds_up():
    model = Model(terms("Z[i] + 1e-4*Z[i]*Z[i+1]", 3))
    times = np.linspace(0, 1, 1001)
    x = terms("X1", 3)
    found = continuum.otoc(model, x, x, times, replicas=1, state="+00", max_bond=8, tol=1e-5)
    assert (abs(found.full - np.cos(2.0002 * times)) <= found.error).all()


def test_a_normalisation_that_underflows_is_not_trusted():
    arguments = (Model(terms("0.1*Z1*Z2", 2), [terms("Z1", 2)]), terms("X2", 2), terms("X1", 2))
    times = np.array([3, 186, 400])
    with pytest.warns(circuit.AccuracyWarning, match="up to t = 3.*lost in round-off"):
        found = continuum.otoc(*arguments, times, bath="echo", normalised=True, max_bond=8)
    assert_close(found.full[0], np.cos(1.2), 1e-9)
    assert (found.error[1:] > 1).all()


def test_a_state_keeps_its_trace_on_a_long_chain_with_a_small_bond():
    def echo(sites, **options):
        model = ising(sites, [f"0.5*Sm{n}" for n in range(1, sites + 1)])
        z = terms("Z1", sites)
        return continuum.otoc(model, z, z, 0.5, bath="echo", state="0" * sites, **options)

    with warnings.catch_warnings(action="ignore"):
        found = echo(120, max_bond=2, tol=0.05)
        exact = echo(5)
    assert_close(found.full, exact.full, 0.2 * abs(exact.full))
    assert abs(found.full - exact.full) < found.error


@pytest.mark.filterwarnings("ignore::circuit.AccuracyWarning")
@pytest.mark.parametrize(
    ("a", "b", "time", "state"),
    [("Z3", "Z1*X2*X3", 0.5, None), ("Z3", "X1*Y2", 0.2, None), ("Z2", "Z1", 0.5, "++++++")],
)
def test_a_correlators_error_covers_a_string_that_both_bonds_cut(a, b, time, state):
    h = terms("X[i]*X[i+1] + Y[i]*Y[i+1] + 0.6*Z[i]*Z[i+1]", 6)
    model = Model(h, [terms(f"0.2*Z{n}", 6) for n in range(1, 7)], convention="textbook")
    arguments = (model, terms(a, 6), terms(b, 6), time)
    found = continuum.otoc(*arguments, replicas=1, state=state, max_bond=8, tol=1e-3)
    assert abs(found.full - continuum.correlator(*arguments, state=state)) <= found.error


@pytest.mark.filterwarnings("ignore::circuit.AccuracyWarning")
def test_the_steps_error_counts_in_a_part_that_only_the_whole_bond_holds():
    model = Model(terms("(X[i]*X[i+1] + Y[i]*Y[i+1])/2 + 0.4*cos(2*i)*Z[i]", 6))
    a, b, times = terms("X3", 6), terms("X1*Y2*X3*Z4", 6), [0.2, 0.5, 1]
    found = continuum.otoc(model, a, b, times, replicas=1, max_bond=6, tol=1e-3)
    assert (abs(found.full - continuum.correlator(model, a, b, times)) <= found.error).all()


def xxz(sites, anisotropy):
    h = terms(f"X[i]*X[i+1] + Y[i]*Y[i+1] + {anisotropy}*Z[i]*Z[i+1]", sites)
    return Model(h, convention="textbook")


def weak_brickwork(sites, angle, couplings, kick):
    pairs = (circuit.pauli(f"{x}1*{x}2", 2).toarray() for x in "XYZ")
    exchange = sum(c * pair for c, pair in zip(couplings, pairs, strict=True))
    gate = expm(-1j * angle * exchange) @ expm(-1j * kick * circuit.pauli("Z1 + Z2", 2).toarray())
    return Cycle([Layer({(n, n + 1): gate for n in range(x, sites, 2)}, sites) for x in (1, 2)])


def assert_within_its_error(system, sites, texts, time, bond, **options):
    operators = {name: terms(text, sites) for name, text in texts.items()}
    found = continuum.otoc(system, times=time, max_bond=bond, tol=1e-3, **operators, **options)
    exact = continuum.otoc(system, times=time, tol=1e-12, **operators, **options)
    assert abs(found.full - exact.full) <= found.error


@pytest.mark.filterwarnings("ignore::circuit.AccuracyWarning")
@pytest.mark.parametrize(("b", "closing", "time"), [("Z1*X2*X3", "1", 0.5), ("X1*Y2", "Z6", 0.2)])
def test_an_otoc_of_unlike_operators_is_linear_in_the_cut(b, closing, time):
    texts = {"a": "Z3", "b": b, "c": closing, "d": closing}
    assert_within_its_error(xxz(6, 0.6), 6, texts, time, bond=8)


@pytest.mark.filterwarnings("ignore::circuit.AccuracyWarning")
def test_an_otoc_in_a_state_is_linear_in_the_cut():
    layers = weak_brickwork(6, 0.05, (1, 0.5, 0.25), kick=0)
    texts = {"a": "Y1", "b": "X1"}
    assert_within_its_error(layers, 6, texts, 2, bond=2, bath="echo", state="000111")


@pytest.mark.parametrize(("a", "b", "time"), [("Z1", "Z4", 1.3), ("X2", "X2", 0.2)])
def test_a_correlators_step_error_does_not_rest_on_its_one_value(a, b, time):
    assert_within_its_error(xxz(4, 0.5), 4, {"a": a, "b": b}, time, bond=16, replicas=1)


def test_the_error_covers_the_rounding_of_a_bonds_least_direction():
    layers = weak_brickwork(7, 0.1, (1, 0.5, 0.25), kick=0.5)
    texts = {"a": "Z2", "b": "X6"}
    assert_within_its_error(layers, 7, texts, 4, bond=16, bath="echo", state="0001000")


def textbook(h, jumps=(), **options):
    return Model(h, jumps, convention="textbook", **options)


def test_the_integral_finds_a_short_burst_of_noise():
    burst = [terms("0.5*Z1", 2), lambda t: np.exp(-(((t - 10) / 0.2) ** 2))]
    model = textbook(terms("0.1*Z1*Z2", 2), [burst])
    found = continuum.otoc(model, terms("X1", 2), terms("Z1", 2), 20, max_bond=8)
    assert_close(found.full, -1, found.error)  # X1(t) always anticommutes with Z1
    assert found.error < 1e-3


@pytest.mark.parametrize("sites", [20, pytest.param(100, marks=pytest.mark.slow)])
def test_the_integral_follows_a_long_string_that_decays_at_once(sites):
    model = textbook(terms("0.3*Z[i]", sites), [terms(f"Z{n + 1}", sites) for n in range(sites)])
    string = terms("*".join(f"X{n + 1}" for n in range(sites)), sites)
    found = continuum.otoc(model, string, terms("Z1", sites), 1, max_bond=8)
    assert_close(found.full, -1, found.error)
    assert found.error < 1e-3


def test_more_nodes_are_added_for_a_string_that_gates_have_made_long():
    sites = 24
    fan_out = [{(n, n + 1): np.eye(4)[[0, 1, 3, 2]]} for n in range(sites - 1, 0, -1)]
    noise = Layer({}, sites, [terms(f"Z{n + 1}", sites) for n in range(sites)])
    cycle = Cycle([noise, Layer(fan_out, sites)])  # A = X1 becomes X on every site
    found = continuum.otoc(cycle, terms("X1", sites), terms("Z1", sites), 2, max_bond=4)
    assert_close(found.full, -1, found.error)
    assert found.error < 1e-3


@pytest.mark.parametrize(
    ("height", "start", "stop"), [(10, 5.2, np.inf), (700, 3.3, 3.301), (1e5, 0, 1e-5)]
)
def test_steps_end_at_the_edges_of_a_drive(height, start, stop):
    pulse = [terms("Z1", 2), lambda t: height * (start < t < stop)]
    model = textbook([terms("0.5*Z1*Z2", 2), pulse], breaks=[start, min(stop, 99)][height < 1e5 :])
    x = terms("X1", 2)
    found = continuum.otoc(model, x, x, 10, replicas=1, max_bond=4)
    assert_close(found.full, np.cos(10) * np.cos(2 * height * (min(stop, 10) - start)), found.error)
    assert found.error < 1e-6


def test_steps_follow_a_fast_drive_that_lasts_briefly():
    def envelope(t):
        return 3 * np.exp(-((t - 25) ** 2))

    h = [
        terms("0.05*Z1*Z2", 2),
        [terms("X1", 2), lambda t: envelope(t) * np.cos(60 * t)],
        [terms("Y1", 2), lambda t: envelope(t) * np.sin(60 * t)],
    ]
    arguments = (textbook(h), terms("X1", 2), terms("Y1", 2), 50)
    found = continuum.otoc(*arguments, replicas=1, max_bond=4, tol=1e-2)
    assert_close(found.full, continuum.correlator(*arguments), found.error)
    assert_close(found.full, 0.1038, 0.005)


def test_a_short_kick_keeps_its_area_late_in_a_cycle():
    x, z = terms("X1", 1), terms("Z1", 1)
    cycle = Cycle([(textbook(0.3 * z), 0.7), (textbook(4e9 * x), 1e-10)])
    found = continuum.otoc(cycle, z, x, 150 * cycle.period, max_bond=2)
    u = np.linalg.matrix_power(expm(-0.4j * x.toarray()) @ expm(-0.21j * z.toarray()), 150)
    product = u.conj().T @ z.toarray() @ u @ x.toarray()
    assert_close(found.full, np.trace(product @ product) / 2, found.error)
    assert found.error < 1e-2


def test_two_steps_that_agree_on_the_sides_of_a_peak_are_not_believed():
    arguments = (xxz(3, 0), terms("Z3", 3), terms("Z1", 3), 12.25)
    found = continuum.otoc(*arguments, max_bond=16, tol=1e-2)
    assert_close(found.full, 0.98364, found.error)
    assert found.error < 1e-2


@pytest.mark.filterwarnings("ignore::circuit.AccuracyWarning")
@pytest.mark.parametrize(("sites", "bond"), [(4, 64), (4, 6), (6, 64), (6, 8)])
def test_what_is_cut_from_the_state_counts(sites, bond):
    exchange = circuit.pauli("X1*X2 + Y1*Y2 + Z1*Z2", 2).toarray()
    gate = expm(-1j * np.pi / 8 * exchange)
    bricks = [{(n, n + 1): gate for n in range(first, sites, 2)} for first in (1, 2)]
    cycle = Cycle([Layer(x, sites, [terms("0.1*Z1", sites)]) for x in bricks])
    arguments = (cycle, terms("Z1", sites), terms("X2", sites), [2, 3])
    options = {"bath": "echo", "state": "01" * (sites // 2)}
    found = continuum.otoc(*arguments, max_bond=bond, **options)
    assert (abs(found.full - continuum.otoc(*arguments, **options).full) <= found.error).all()
    assert bond < 64 or found.error.max() < 1e-6


def test_a_correlator_gives_its_errors_or_warns_of_them():
    arguments = (ising(6), terms("Z2", 6), terms("Z2", 6), [0.5, 1])
    values, errors = continuum.correlator(*arguments, max_bond=6, return_error=True)
    assert (abs(values - continuum.correlator(*arguments)) <= errors).all()
    assert 1e-3 < errors.max() < 0.05
    with pytest.warns(circuit.AccuracyWarning, match="return_error=True"):
        assert_close(continuum.correlator(*arguments, max_bond=6), values, 0)


def weak_wall(sites, angle, jumps):
    gate = expm(-1j * angle * circuit.pauli("X1*X2 + Y1*Y2 + Z1*Z2", 2).toarray())
    noise = [terms(text, sites) for text in jumps]
    bonds = ({(n, n + 1): gate for n in range(first, sites, 2)} for first in (1, 2))
    return Cycle([Layer(gates, sites, noise) for gates in bonds])


@pytest.mark.parametrize("bath", ["echo", "infinite"])
def test_a_cut_counts_in_full_where_decay_parts_b_from_its_adjoint(bath):
    arguments = (weak_wall(4, 0.05, ["3*Sp2", "Sp3", "3*Sm4"]), terms("Z4", 4), terms("Z3", 4), 2)
    exact = continuum.otoc(*arguments, bath=bath, tol=1e-8)
    with warnings.catch_warnings(action="ignore", category=circuit.AccuracyWarning):
        found = continuum.otoc(*arguments, bath=bath, max_bond=3)
    assert_close(found.full, exact.full, found.error)
    assert bath != "echo" or abs(found.full - exact.full) > 1e-3


@pytest.mark.parametrize(("bath", "a", "b"), [("reduced", "X3", "Z2"), ("echo", "Z2", "X3")])
def test_a_cut_part_that_outlives_the_rest_is_in_a_normalised_error(bath, a, b):
    arguments = (weak_wall(3, 0.01, ["2*Z3"]), terms(a, 3), terms(b, 3), 2)
    exact = continuum.otoc(*arguments, bath=bath, normalised=True, tol=1e-2)
    with pytest.warns(circuit.AccuracyWarning):
        found = continuum.otoc(*arguments, bath=bath, normalised=True, max_bond=2)
    assert (abs(found.full - exact.full) <= found.error).all()


@pytest.mark.filterwarnings("ignore::circuit.AccuracyWarning")
def test_a_normalisation_that_passes_through_zero_gives_no_finite_error():
    _, arguments, options, limit = calibration.draw(370)  # Haar layers with strong decay
    exact = continuum.otoc(*arguments, tol=1e-6, **options)
    found = continuum.otoc(*arguments, **limit, **options)
    assert abs(exact.full[-1]) > 100
    assert (abs(found.full - exact.full) <= found.error).all()
    assert np.isfinite(found.error[:3]).all()


@pytest.mark.filterwarnings("ignore::circuit.AccuracyWarning")
@pytest.mark.parametrize(("bond", "end", "points"), [(2, 0.14, 29), (4, 0.3, 101)])
def test_small_steps_that_freeze_an_operator_are_in_its_error(bond, end, points):
    arguments = (xxz(6, 1), terms("Y2", 6), terms("Z1", 6), np.linspace(0, end, points))
    found = continuum.otoc(*arguments, bath="echo", max_bond=bond)
    assert (abs(found.full - continuum.otoc(*arguments).full) <= found.error).all()
    assert found.full.real.max() < 1 + 1e-9


@pytest.mark.filterwarnings("ignore::circuit.AccuracyWarning")
@pytest.mark.parametrize(("a", "bond"), [("Y2", 2), ("Y3", 4), ("X3", 8)])
def test_weak_gates_that_freeze_an_operator_are_in_its_error(a, bond):
    texts = {"a": a, "b": "Z1"}
    assert_within_its_error(weak_wall(6, 0.01, []), 6, texts, 40, bond=bond, bath="echo")
