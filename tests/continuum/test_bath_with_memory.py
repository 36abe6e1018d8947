"""A bath with memory, against values, closed forms, the plain grid and QuTiP."""

import json
import pickle
from functools import partial

import numpy as np
import pytest
import qutip
import references
from memory_families import KINDS, memories_case, words_case
from support import DATA, MINUS, X, Y, Z, assert_close, assert_within, hermitian, operators

import circuit
import continuum
import otoclab
from circuit import Cycle, Layer, Model, terms

WORDS = json.loads((DATA / "words.json").read_text("utf-8"))
textbook = partial(Model, convention="textbook")


def warm(s):
    return np.exp(-(s**2) / 2 - 0.8j * s)


@pytest.mark.parametrize("case", WORDS, ids=range(len(WORDS)))
def test_reference_value(case):
    (a, t), (b, early), *rest = case["word"]
    keys = {key: case[key] for key in ("sites", "hamiltonian", "jumps")}
    keys["memory"] = case["memory"] if any(case["memory"]) else 0
    keys |= {key: case[key] for key in ("state", "backward") if case[key]}
    study = otoclab.study("ising", **keys, a=a, b=b, convention="textbook")
    if case["bath"] == "echo":
        found = otoclab.otoc(study, times=t, bath="echo")
    else:
        word = [(circuit.pauli(x, case["sites"]), time) for x, time in case["word"]]
        found = continuum.multitime(study.model, word, state=case["state"])
    assert_close(found.value, complex(*case["value"]), case["tolerance"])
    assert found.error <= 3 * case["tolerance"]
    if rest == len(rest) // 2 * case["word"][:2] and not early:
        options = {"replicas": 1 + len(rest) // 2, "bath": case["bath"]}
        assert_close(otoclab.otoc(study, times=t, **options).value, found.value, 1e-6)


@pytest.mark.parametrize("seed", range(len(KINDS)))
def test_any_word_meets_the_plain_grid(seed):
    assert words_case(seed)[1] == "within its error"


@pytest.mark.parametrize("seed", range(8))
def test_memories_of_any_length_meet_the_closed_form(seed):
    assert memories_case(seed)[1] == "within its error"


def test_the_reduced_otoc_and_the_echo_are_their_words():
    rng = np.random.default_rng(1)
    h, (a, b, c, d, *jumps) = 2 * hermitian(rng, 2), operators(rng, 2, 6)
    back = 1.5 * hermitian(rng, 2)
    model, way_back = (textbook(x, jumps, memory=[warm, None]) for x in (h, back))
    ket = np.array([0.6, 0.8j])
    found = continuum.otoc(model, a, b, 0.5, c=c, d=d, state=ket, bath="echo", backward=way_back)
    plain = partial(
        references.with_memory, lambda t: h if t < 0.5 else -back, lambda t: jumps, [warm, None]
    )
    echo, error = plain([(a, 0.5), (b, 1.0), (c, 0.5), (d, 0)], 12)
    assert_close(found.full, ket.conj() @ echo @ ket, error + 1e-6)
    (later_a, error), (later_c, _) = (plain([(x, 0.5)], 12) for x in (a, c))
    assert_close(found.reduced, ket.conj() @ later_a @ b @ later_c @ d @ ket, 2 * error + 1e-6)
    assert_close(continuum.evolve(model, 3 * a, [0.5, 0]), [3 * later_a, 3 * a], 3 * error + 3e-6)


def layers_between(memory):
    h = terms("0.8*X1*Y2 + 0.5*Z1", 2)
    jumps = [terms("0.7*Sm1", 2), terms("0.4*Z2", 2)]
    gate = circuit.pauli("(1 + Z1 + Y2 - Z1*Y2)/2", 2)
    layer = Layer({(2, 1): gate}, 2, [terms("0.3*X2", 2)])
    return Cycle([(textbook(h, jumps, memory=memory), 0.5), (layer, 0.25)])


def pulsed(memory):
    def pulse(t):
        return 40.0 * (0.3 < t < 0.32)

    h, kick, jump = (circuit.pauli(x, 2) for x in ("0.8*X1*Y2 + 0.5*Z1", "Y1", "0.7*Sm2"))
    return Model([h, [kick, pulse]], [[[jump, np.cos]]], memory=memory, convention="paper")


@pytest.mark.parametrize("system", [layers_between, pulsed])
@pytest.mark.parametrize(
    "options",
    [
        {"state": "r1"},
        {"bath": "echo", "replicas": 3},
        {"bath": "echo", "normalised": True, "state": "+0"},
        {"bath": "reduced", "normalised": True},
    ],
)
def test_a_vanishing_memory_gives_todays_values(system, options):
    a, b = circuit.pauli("X2 + 0.5*Sp1", 2), circuit.pauli("Z1 + 0.3*Y2", 2)
    short, none = (
        continuum.otoc(system(tau), a, b, [0, 0.5, 0.8], tol=1e-3, **options) for tau in (1e-9, 0)
    )
    assert (short.method, "grid" in none.method) == ("grid of times", False)
    assert_within(short.full, none.full, short.error + none.error + 1e-7)
    assert_within(short.reduced, none.reduced, short.error + none.error + 1e-7)


def test_a_long_time_leaves_out_the_end_of_the_memory():
    """The population of a qubit that decays is the damped Jaynes–Cummings one."""
    gamma, tau, time = 0.1, 0.2, 20.0
    excited = MINUS.T @ MINUS
    model = textbook(0 * Z, [gamma**0.5 * MINUS], memory=tau)
    found = continuum.otoc(model, excited, np.eye(2), time, replicas=1, state=excited, tol=1e-4)
    omega = np.sqrt(1 - 2 * gamma * tau) / tau
    amplitude = np.cosh(omega * time / 2) + np.sinh(omega * time / 2) / (omega * tau)
    assert_within(found.full, np.exp(-time / tau) * amplitude**2, found.error)


def test_the_evolved_state_is_the_adjoint():
    rng = np.random.default_rng(2)
    h, (a, rho, *jumps) = 2 * hermitian(rng, 3), operators(rng, 3, 4)
    model = textbook([h, [hermitian(rng, 3), np.sin]], jumps, memory=[warm, None])
    later_a = continuum.evolve(model, a, 0.9)
    later_rho = continuum.evolve(model, rho, 0.9, adjoint=True)
    assert_close(np.trace(later_rho @ a), np.trace(rho @ later_a), 1e-5)


def test_a_bath_cools_the_system_in_either_convention():
    """The paper's convention reverses time for the bath too."""
    bath = qutip.DrudeLorentzEnvironment(T=1.0, lam=0.1, gamma=2.0)
    energies = [
        continuum.correlator(Model(Z, [X], memory=bath, convention=x), Z, np.eye(2), 3, tol=1e-3)
        for x in ("textbook", "paper")
    ]
    assert_close(energies[1], energies[0], 2e-3)
    assert energies[0].real < -0.3


def test_a_weak_environment_of_qutip_agrees_with_its_heom():
    from qutip.solver.heom import heomsolve

    bath = qutip.DrudeLorentzEnvironment(T=2.0, lam=0.004, gamma=1.5).approximate("pade", Nk=2)
    h, jump = qutip.sigmaz() + 0.3 * qutip.sigmay(), qutip.sigmax()
    rho = qutip.ket2dm((qutip.basis(2, 0) + qutip.basis(2, 1)).unit())
    options = {"progress_bar": False, "atol": 1e-10, "rtol": 1e-8}
    theirs = heomsolve(h, (bath, jump), 3, rho, [0, 3], options=options).states[-1].full()
    ours = continuum.evolve(textbook(h, [jump], memory=bath), rho, 3, adjoint=True, tol=1e-5)
    without = continuum.evolve(textbook(h), rho, 3, adjoint=True)
    assert abs(ours - theirs).max() < 0.01 * abs(without - theirs).max()


def test_a_jump_that_changes_its_sign_is_followed():
    """With H = 0 and a frozen bath, the second half undoes the first, as in a spin echo."""
    flipped = [[Z, lambda t: 1.0 if t < 0.5 else -1.0]]
    model = textbook(0 * Z, [flipped], memory=lambda t: 0.8)
    assert_close(continuum.correlator(model, X, X, 1.0), 1, 1e-6)


def test_the_commutator_and_the_cumulants_feel_the_memory():
    model = textbook(0.9 * Z + 0.4 * X, [0.8 * Z], memory=0.5)
    otoc, correlator = (continuum.otoc(model, X, Y, 1, replicas=k).full for k in (2, 1))
    assert_close(continuum.squared_commutator(model, X, Y, 1).full, 2 - 2 * otoc.real, 1e-5)
    cumulants = continuum.free_cumulants(model, X, Y, 1, order=2)
    assert_close(cumulants.values[1], otoc - 2 * correlator**2, 1e-5)


def test_the_default_tolerance_is_looser_and_a_given_one_is_kept():
    model = pickle.loads(pickle.dumps(textbook(Z, [X], memory=0.5)))
    assert continuum.otoc(model, X, Z, 0.5).inputs["tol"] == 1e-6
    assert continuum.otoc(model, X, Z, 0.5, tol=1e-10).error <= 1e-10
    with pytest.warns(circuit.AccuracyWarning, match="grid of times"):
        continuum.otoc(model, X, Z, 0.1, tol=1e-16)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"memory": -1}, "memory must be 0 or more"),
        ({"memory": [np.inf]}, r"memory\[0\] must be finite"),
        ({"memory": "long"}, "None, a time, a function"),
        ({"memory": [1, 2]}, "2 entries, but there are 1 jumps"),
        ({"memory": 1, "jumps": []}, "there are none"),
        ({"memory": 1, "jumps": [X, Z], "environments": "separate"}, "several baths"),
        ({"memory": 1, "ancilla": circuit.Ancilla([Z])}, "leave out the ancilla"),
    ],
)
def test_a_bad_memory_is_refused(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        textbook(Z, **{"jumps": [X]} | options)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: continuum.otoc(m, X, Z, 1, bath="fresh"), "fresh ancillas are new"),
        (lambda m: continuum.otoc(m, X, Z, 1, bath=4), "a finite bath is scrambled"),
        (lambda m: continuum.otoc(m, X, Z, 1, max_bond=8), "max_bond cannot hold"),
        (lambda m: otoclab.otoc(m, X, Z, 1, dt=0.1), "time step dt"),
        (lambda m: Cycle([(m, 1)]).gate(0.5), "time step dt"),
        (lambda m: continuum.converge(m, X, Z, 1), "converge.* without memory"),
        (continuum.steady_state, "steady state is for a bath without memory"),
        (continuum.generator, "generator is for a bath without memory"),
        (lambda m: continuum.otoc(m, X, Z, 1e5), "a bath with memory needs .* of memory"),
        (lambda m: Cycle([(m, 1), (textbook(Z, [X], memory=2), 1)]), "the same memory"),
    ],
)
def test_what_cannot_have_memory_is_refused_before_any_work(call, message, monkeypatch):
    monkeypatch.delattr("continuum.memory._bath_mean.along")
    with pytest.raises((ValueError, circuit.TooLargeError), match=message):
        call(textbook(Z, [X], memory=0.5))


@pytest.mark.parametrize(
    "c", [lambda t: -np.exp(-t), lambda t: float(t < 2), lambda t: (1 + 3 * t) * np.exp(-t)]
)
def test_a_negative_spectrum_is_refused(c):
    with pytest.raises(ValueError, match="spectrum of memory is negative"):
        continuum.otoc(textbook(Z, [X], memory=c), X, Z, 1)


@pytest.mark.parametrize("time", [0.01, 1])
@pytest.mark.parametrize(
    "bath",
    [
        qutip.DrudeLorentzEnvironment(T=0.3, lam=0.3, gamma=3),
        qutip.DrudeLorentzEnvironment(T=1, lam=0.1, gamma=0.5).approximate("matsubara", Nk=1),
        qutip.UnderDampedEnvironment(T=0.5, lam=0.4, gamma=0.3, w0=1.5),
        qutip.OhmicEnvironment(T=0, alpha=0.1, wc=3, s=1),
    ],
    ids=lambda bath: type(bath).__name__,
)
def test_qutips_environments_dephase_as_its_own_correlation_says(bath, time):
    """To second order in a weak coupling g, ⟨X(t) X⟩ = 1 − 4g² ∫ (t − s) Re c(s) ds."""
    g, times = 0.02, time * np.linspace(0, 1, 2001) ** 2
    integral = np.trapezoid((time - times) * bath.correlation_function(times).real, times)
    found = continuum.correlator(textbook(0 * Z, [g * Z], memory=bath), X, X, time, tol=1e-10)
    assert_close((1 - found) / (4 * g**2 * integral), 1, 0.01)


def test_one_function_with_other_args_is_another_memory():
    def c(t, tau):
        return np.exp(-t / tau) / (2 * tau)

    short, again, long = (textbook(Z, [X], memory=c, args={"tau": x}) for x in (0.1, 0.1, 2))
    whole, in_two = (
        otoclab.otoc(x, Z, Z, 1, tol=1e-3) for x in (short, Cycle([(short, 0.5), (again, 0.5)]))
    )
    assert_within(in_two.value, whole.value, in_two.error + whole.error)
    with pytest.raises(ValueError, match="same args"):
        Cycle([(short, 0.5), (long, 0.5)])
    with pytest.raises(ValueError, match="same args"):
        otoclab.otoc(short, Z, Z, 1, bath="echo", backward=long)


def test_a_narrow_echo_of_the_bath_is_found_at_a_break():
    """A decaying qubit before a mirror has ȧ = −a/2 − a(t − delay)/2."""

    def peak(t):
        return np.exp(-((t / 1e-6) ** 2) / 2) / (1e-6 * np.sqrt(2 * np.pi))

    delay, number = 0.3, MINUS.T @ MINUS
    model = textbook(0 * Z, [MINUS], memory=lambda t: peak(t) + peak(t - delay) / 2, breaks=[delay])
    found = otoclab.otoc(model, number, np.eye(2), 0.55, replicas=1, state=number, tol=5e-3)
    amplitude = np.exp(-0.55 / 2) - (0.55 - delay) / 2 * np.exp(-(0.55 - delay) / 2)
    assert_within(found.value, amplitude**2, found.error)
