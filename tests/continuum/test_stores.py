"""Every store against the methods on matrices; and systems that only their cones make small."""

import collections
import itertools
import math
import warnings
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from processors import random_gates
from several_baths import random_state
from support import assert_close

import circuit
import continuum
import otoclab
from circuit import Cycle, Layer, Model, terms
from continuum.dynamics import dynamics_until
from continuum.local import plan_on
from continuum.solving import Problem, solve
from otoccore.local import exponential, site_basis, site_coefficients
from otoccore.runtime import EPS, Work, announcing, forcing
from otoccore.stores import STORES, Held, Losses, Overlap, Store


class Strings(Held):
    """A toy: a dictionary from Pauli strings, as tuples of letters, to their coefficients."""

    losses = Losses(dropped=1e-13)
    size = 1.0

    def __init__(self, coefficients):
        self.coefficients = coefficients

    @property
    def sites(self):
        return {n for string in self.coefficients for n, letter in enumerate(string, 1) if letter}

    @property
    def norm(self):
        return math.hypot(*map(abs, self.coefficients.values()))

    def copy(self):
        return Strings(dict(self.coefficients))

    def apply(self, steps):
        for sites, matrix in itertools.chain(*steps):
            letters = list(itertools.product(range(4), repeat=len(sites)))
            moved = collections.defaultdict(complex)
            for string, coefficient in self.coefficients.items():
                column = matrix[:, letters.index(tuple(string[site - 1] for site in sites))]
                for row in np.flatnonzero(column):
                    new = dict(enumerate(string, 1)) | dict(zip(sites, letters[row], strict=True))
                    moved[tuple(new.values())] += column[row] * coefficient
            self.coefficients = moved

    def overlap(self, other, state=None):
        return StringsOverlap(self, other, state or {})


class StringsOverlap(Overlap):
    def __init__(self, x, y, state):
        self.x, self.y, self.state = x, y, state

    def mean(self, left, right):
        (strings, x), (others, y) = (
            map(np.array, zip(*held.coefficients.items(), strict=True)) for held in (self.x, self.y)
        )
        weights = np.full((len(x), len(y)), left.coefficient * right.coefficient)
        for n in range(strings.shape[1]):
            a = left.factors.get(n + 1, np.eye(2))
            c = right.factors.get(n + 1, self.state.get(n + 1, np.eye(2)))
            metric = np.einsum("ij,pjk,kl,qli->pq", a, site_basis(2), c, site_basis(2)) / 2
            weights *= metric[np.ix_(strings[:, n], others[:, n])]
        return x @ weights @ y

    def means(self, sandwiches):
        each = (itertools.product(a, c) for a, c in sandwiches)
        return np.array([sum(itertools.starmap(self.mean, pairs)) for pairs in each], complex)


class StringsStore(Store):
    name = "strings"

    def start(self, products, dims, state, truncation):
        found = collections.defaultdict(complex)
        for product in products:
            factors = (
                product.factors.get(n, state.get(n, np.eye(2))) for n in range(1, len(dims) + 1)
            )
            vectors = list(map(site_coefficients, factors))
            for string in itertools.product(*map(np.flatnonzero, vectors)):
                found[string] += product.coefficient * math.prod(map(np.take, vectors, string))
        return Strings(found)

    def cost(self, load, limit):
        return Work(), 0.0


def system_of(kind):
    """Three qubits."""
    rng = np.random.default_rng(4)
    texts = {"closed": [], "decay": ["0.5*Sm1 + 0.1", "0.3*Y2*Sp3"]}
    jumps = [terms(x, 3) for x in texts.get(kind, ["0.4*Z1", "0.3*X2 + 0.2*Y2", "0.2*Z2*Z3"])]
    if kind in ("commuting", "chain"):
        h = "0.8*Z[i]*Z[i+1] + 0.3*i*Z[i]" + " + 0.6*Y[i]" * (kind == "chain")
        return Model(terms(h, 3), jumps[::2], convention="textbook")
    if kind == "driven":
        return Model([terms("Z1*Z2", 3), [terms("Y1", 3), np.cos]], jumps[:1], convention="paper")
    places = [[(2, 1), (3,)], [(3, 1) if kind == "ring" else (3, 2)]]
    return Cycle([Layer(random_gates(rng, x, (2, 2, 2)), 3, jumps) for x in places])


ECHO = {"bath": "echo"}
CASES = {
    "echo": ("noisy", ECHO),
    "echo of four operators": ("decay", ECHO | {"c": "X3 + 2j*Z1", "d": "Sm2"}),
    "echo in a state": ("decay", ECHO | {"state": "+r1"}),
    "normalised echo": ("noisy", ECHO | {"normalised": True, "state": "-0l"}),
    "reduced": ("decay", {"bath": "reduced", "state": "0+r", "d": "Y3"}),
    "normalised reduced": ("noisy", {"bath": "reduced", "normalised": True, "c": "Sm3 + Z2"}),
    "closed": ("closed", {"c": "Y2"}),
    "closed in a state": ("closed", {"state": "r+0"}),
    "closed in a correlated state": ("closed", {"state": "correlated"}),
    "correlator": ("decay", {"replicas": 1, "state": "1l+"}),
    "correlator in a correlated state": ("decay", {"replicas": 1, "state": "correlated"}),
    "echo in a correlated state": ("noisy", ECHO | {"state": "correlated"}),
    "scrambling": ("noisy", {}),
    "scrambling with decay": ("decay", {"state": "r1+", "c": "Y3"}),
    "fresh ancillas without noise": ("closed", {"bath": "fresh"}),
    "ring": ("ring", ECHO),
    "commuting": ("commuting", ECHO),
    "chain": ("chain", ECHO),
    "driven": ("driven", ECHO),
    "fresh": ("noisy", {"bath": "fresh"}),
    "three replicas": ("noisy", ECHO | {"replicas": 3}),
}
EVERY_STORE = {"fresh": "fresh ancillas", "three replicas": "one replica or two"}
NO_STEPS = EVERY_STORE | {"driven": "is driven"}
NO_MATRICES = {name: "a product state" for name in CASES if "correlated" in name}
NO_INTEGRAND = {name: "scrambling bath" for name in CASES if "scrambling" in name}
REFUSED = {
    "whole coefficients": NO_STEPS,
    "matrix products": EVERY_STORE | NO_MATRICES | {"ring": "open the ring"},
    "Pauli strings": EVERY_STORE | NO_MATRICES | NO_INTEGRAND,
    "all Pauli strings": NO_STEPS | NO_MATRICES | NO_INTEGRAND,
    "strings": NO_STEPS | NO_MATRICES | NO_INTEGRAND,
}


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("store", [*STORES, StringsStore()], ids=lambda store: store.name)
def test_a_store_meets_the_matrices_or_refuses_with_the_cause(store, name):
    kind, options = CASES[name]
    options = {key: terms(x, 3) if key in "cd" else x for key, x in options.items()}
    if options.get("state") == "correlated":
        options["state"] = random_state(np.random.default_rng(1), 8)
    a, b = terms("Sp3 + 0.4*Y1*X2", 3), terms("X1 + 0.5j*Sm2 + 0.3", 3)
    times = [0, 0.6, 1, 2.5]
    own = options | ({store.keyword: 128, "tol": 1e-3} if store.keyword else {})
    problem = Problem.of(system_of(kind), [[a, own.pop("c", None)]], b, times, **own)
    if cause := REFUSED[store.name].get(name):
        with pytest.raises(ValueError, match=cause):
            plan_on(store, problem)
        return
    found = plan_on(store, problem).run(False)
    with warnings.catch_warnings(action="ignore"), on_matrices():
        exact = continuum.otoc(problem.system, a, b, times, **options)
    assert store.name not in exact.method
    miss = np.maximum(abs(found.full[0] - exact.full), abs(found.reduced[0] - exact.reduced))
    assert (miss <= found.error[0] + exact.error).all()
    assert found.error.max() < (2e-2 if store.keyword else 1e-9)


def test_terms_that_do_not_commute_need_a_store_that_takes_steps():
    z = terms("Z1", 30)
    with pytest.raises(circuit.TooLargeError, match=r"add max_bond.*small sets that commute"):
        continuum.otoc(Model(terms("Z[i]*Z[i+1] + X[i]", 30)), z, z, 1)


def on_matrices():
    return mock.patch("continuum.solving._choice.STORES", [])


def test_a_new_store_needs_only_its_place_in_the_list():
    arguments = (system_of("decay"), terms("Y3", 3), terms("X1", 3), [1, 2.5])
    with mock.patch("continuum.solving._choice.STORES", [*STORES, StringsStore()]):
        found = continuum.otoc(*arguments, bath="echo")
    with forcing("echo"):
        exact = continuum.otoc(*arguments, bath="echo")
    assert found.method == "strings"
    assert_close([found.full, found.reduced], [exact.full, exact.reduced], 1e-12)


def wall(sites, noise, shift=0):
    """Three layers. Its site n + `shift` has the gates of the site n in a wall with no shift."""
    jumps = [terms(text.format(n), sites) for n in range(1, sites + 1) for text in noise]
    layers = []
    for depth in range(3):
        gates = {}
        for n in range(1 + (depth + shift) % 2, sites, 2):
            rng = np.random.default_rng([depth, n - shift + 100])
            gates |= random_gates(rng, [(n + 1, n)], (2,) * sites)
        layers.append(Layer(gates, sites, jumps))
    return Cycle(layers)


@pytest.mark.parametrize(
    ("noise", "bath", "state", "time"),
    [
        ([], "scrambling", None, 3),
        ([], "scrambling", "0+r", 3),
        (["0.2*X{}"], "echo", None, 3),
        (["0.3*Sm{}"], "reduced", "1l-", 3),
        (["0.3*Sm{}"], "echo", "0+r", 2),
        (["0.2*Z{}"], "scrambling", None, 2),
    ],
)
def test_a_shallow_wall_of_eighty_qubits_is_its_cone_of_six(noise, bath, state, time):
    def call(sites, shift):
        a, b = (terms(text.format(n + shift), sites) for text, n in (("Y{}", 4), ("X{}", 3)))
        in_state = state and (state * 27)[:sites]
        return continuum.otoc(wall(sites, noise, shift), a, b, time, bath=bath, state=in_state)

    large = call(80, 36)
    with on_matrices():
        small = call(6, 0)
    assert 1e-3 < abs(small.full) < 0.999
    assert_close([large.full, large.reduced], [small.full, small.reduced], 1e-10)


def test_the_stores_and_the_advice_share_one_dynamics():
    deep = Cycle(wall(40, []).layers[:2])
    with (
        mock.patch("continuum.local._schedule.dynamics_until", wraps=dynamics_until) as made,
        pytest.raises(circuit.TooLargeError, match=r"max_bond.*max_strings"),
    ):
        continuum.otoc(deep, terms("Z21", 40), terms("X20", 40), 12)
    assert made.call_count == 1


def test_gates_are_not_turned_into_logarithms(monkeypatch):
    monkeypatch.delattr("circuit._layer._logarithm")
    arguments = (wall(30, ["0.1*Z{}"]), terms("Z16", 30), terms("X15", 30), 3)
    exact, cut = (continuum.otoc(*arguments, bath="echo", max_bond=x) for x in (None, 64))
    assert_close(cut.full, exact.full, cut.error)


def test_a_fast_turn_has_no_more_round_off_than_is_stated():
    about_an_axis = np.array([[0, -4, 0], [4, 0, -3], [0, 3, 0]])  # its rate is 5
    for time in range(1, 40):
        turn = np.sin(5 * time) / 5 * about_an_axis
        exact = np.eye(3) + turn + (1 - np.cos(5 * time)) / 25 * about_an_axis @ about_an_axis
        assert_close(exponential(1.0 * time * about_an_axis), exact, 2 * EPS * 5 * time)


def test_commuting_bonds_widen_a_cone_by_one_site():
    sites = 60
    model = Model(terms("0.7*Z[i]*Z[i+1]", sites))
    x = terms("X30", sites)
    assert_close(continuum.correlator(model, x, x, 0.9), np.cos(1.4 * 0.9) ** 2, 1e-13)


SQUARE = """
grid = [6, 9]
a = "Z24"
b = "X23"
time = 2
state = "%s"
[[cycle]]
layer = { gate = "haar", on = [[23, 24], [14, 15], [32, 33], [1, 2]] }
[[cycle]]
layer = { gate = "haar", on = [[14, 23], [24, 33], [15, 16], [1, 10]] }
[noise]
damping = 0.02
""" % ("0+" * 27)


def test_the_commands_run_a_lattice_of_54_qubits_in_a_state():
    Path("square.toml").write_text(SQUARE)
    curves = otoclab.run("square.toml", bath="echo")
    cone = otoclab.lightcone("square.toml", bath="echo", reduced=False)
    without_a = cone.full[53]
    assert_close(cone.full[23], curves.full, 1e-12)
    assert {n + 1 for n in np.flatnonzero(abs(cone.full - without_a).max(axis=1) > 1e-9)} >= {
        14,
        24,
    }
    assert abs(curves.full[-1] - without_a[-1]) > 1e-2


def test_a_cone_that_is_too_wide_is_refused_with_its_size():
    deep = Cycle(wall(40, []).layers[:2])
    with pytest.raises(circuit.TooLargeError, match=r"sites that are reached.* needs .*max_bond"):
        continuum.otoc(deep, terms("Z21", 40), terms("X20", 40), 12)


def test_a_long_run_with_a_bond_is_announced_beside_the_faster_exact_way(monkeypatch):
    monkeypatch.delattr("continuum.local._on_a_store.run_once")
    heard = []
    with announcing(heard.append), pytest.raises(NameError):
        otoclab.run(otoclab.study("ising", sites=9), max_bond=24, points=11)
    assert "matrix products may take about" in heard[0]
    assert "without max_bond the values are exact" in heard[1]


@pytest.mark.parametrize("state", [None, "0+r1l"])
@pytest.mark.parametrize(
    ("noise", "a", "b", "options"),
    [
        ([], "matrix", "X1", {}),
        ([], "Y4", "matrix", {"normalised": True}),
        ([], "matrix", "matrix", {}),
        ([], "long sum", "X1", {}),
        (["0.3*Z{}"], "Y4", "matrix", ECHO),
        (["0.3*Sm{}"], "Sp4", "long sum", ECHO | {"normalised": True}),
        (["0.3*Sm{}"], "matrix", "Y2", {"bath": "reduced"}),
        (["0.3*Sm{}"], "matrix", "long sum", {"replicas": 1}),
    ],
)
def test_an_operator_that_is_no_short_sum_starts_from_its_matrix(noise, a, b, options, state):
    wide = {
        "matrix": np.random.default_rng(0).standard_normal((32, 64)).view(complex) + 3 * np.eye(32),
        "long sum": terms("sum(X[i]*Sp[j] + Y[i]*Z[j] + i*N[i]*X[j] + Z[i]*Sm[j], i!=j) + 2", 5),
    }
    a, b = (wide[x] if x in wide else terms(x, 5) for x in (a, b))
    call = partial(continuum.otoc, wall(5, noise), a, b, [1, 2.5], state=state, **options)
    with forcing("whole coefficients"):
        found = call()
    with on_matrices():
        exact = call()
    miss = np.maximum(abs(found.full - exact.full), abs(found.reduced - exact.reduced))
    assert (miss <= found.error + exact.error).all()


def test_the_widest_cone_among_the_cases_is_the_one_that_must_fit():
    cases = [[terms(f"Z{site}", 40)] for site in (1, 20, 2, 39, 40)]
    deep = Cycle(wall(40, ["0.2*Z{}"]).layers[:2])
    with pytest.raises(circuit.TooLargeError, match="sites that are reached"):
        solve(Problem.of(deep, cases, terms("X1", 40), 9, bath="reduced"))


def test_a_large_system_names_a_fault_of_the_input_and_gives_no_advice_that_fails():
    call = partial(continuum.otoc, wall(40, ["0.2*Z{}"]), terms("Z3", 40), terms("X1", 40), 2)
    with pytest.raises(ValueError, match=r"^the state needs a digit for each of the 40"):
        call(state="0" * 39)
    with pytest.raises(circuit.TooLargeError, match="one replica or two") as caught:
        call(replicas=3)
    assert "max_bond" not in str(caught.value)
