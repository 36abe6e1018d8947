"""States that are written site by site, such as "++0-"."""

import functools

import numpy as np
import pytest
from support import assert_close

import circuit
import continuum
import otoclab

KETS = {"0": [1, 0], "1": [0, 1], "+": [1, 1], "-": [1, -1], "r": [1, 1j], "l": [1, -1j]}


def ket_of(text):
    ket = functools.reduce(np.kron, [KETS[x] for x in text])
    return ket / np.linalg.norm(ket)


@pytest.mark.parametrize("text", ["++0-", "-10r", "rlrl", "+010", "|l−01⟩"])
def test_every_way_in_gives_the_same_state(text):
    ket = ket_of(text.strip("|⟩").replace("−", "-"))
    study = otoclab.study("ising", sites=4, state=text, a="Y2", b="Sp1 + Z1", time=0.7)
    assert_close(study.state.ravel(), ket, 1e-15)
    arguments = (study.model, study.a, study.b, 0.7)
    exact = continuum.otoc(*arguments, bath="echo", state=ket).full
    assert_close(continuum.otoc(*arguments, bath="echo", state=text).full, exact, 1e-12)
    as_a_list = [*text.strip("|⟩").replace("−", "-")]
    written = (study.model, *map(study.as_written, "ab"), 0.7)
    found = continuum.otoc(*written, bath="echo", state=as_a_list, max_bond=16, tol=1e-2)
    assert_close(found.full, exact, found.error)
    found = otoclab.run(study, bath="echo", times=[0.7], max_bond=16, tol=1e-3)
    assert_close(found.full, [exact], found.error[0])


@pytest.mark.parametrize(
    ("symbol", "name", "mean"), [("+", "X", 1), ("-", "X", -1), ("r", "Y", 1), ("l", "Y", -1)]
)
def test_each_sign_is_its_eigenstate(symbol, name, mean):
    x = circuit.pauli(f"{name}1", 1)
    assert_close(
        continuum.correlator(circuit.Model(0 * x), x, np.eye(2), 0, state=symbol), mean, 1e-14
    )


@pytest.mark.parametrize("sites", [3, 30])
@pytest.mark.parametrize(
    ("name", "state", "message"),
    [
        ("ising", lambda n: {"levels": [0.5] * n}, "the level of site 1 must be"),
        ("ising", lambda n: {"levels": [2] * n}, "past its cutoff"),
        ("ising", lambda n: "+" * (n + 1), "for each"),
        ("ising", lambda n: "0x" + "0" * (n - 2), "for each"),
        ("spin1", lambda n: "+" * n, "a state of a qubit"),
    ],
)
def test_a_faulty_state_is_refused_at_any_length(sites, name, state, message):
    with pytest.raises((ValueError, TypeError), match=message):
        otoclab.study(name, sites=sites, state=state(sites))


KET = np.array([0.6, 0.8j])
MIXED = np.array([[0.5, 0.1j, 0], [-0.1j, 0.3, 0], [0, 0, 0.2]])
PLUS = np.full(2, 0.5**0.5)


def density(*by_site):
    matrices = [np.outer(x, np.conj(x)) if np.ndim(x) == 1 else x for x in by_site]
    return functools.reduce(np.kron, matrices)


@pytest.mark.parametrize("bond", [None, 16])
@pytest.mark.parametrize(
    ("state", "rho"),
    [
        ("+21", density(PLUS, np.eye(3)[2], np.eye(2)[1])),
        ([1, 2, 0], density(np.eye(2)[1], np.eye(3)[2], np.eye(2)[0])),
        (["+", MIXED, KET], density(PLUS, MIXED, KET)),
        (np.kron(np.kron(KET, np.eye(3)[1]), PLUS), density(KET, np.eye(3)[1], PLUS)),
        (density(KET, MIXED, PLUS), density(KET, MIXED, PLUS)),
    ],
)
def test_every_form_of_a_state_works_with_and_without_a_bond(state, rho, bond):
    keys = {"sites": 3, "dim": [2, 3, 2], "hamiltonian": "X1*Sy2 + 0.7*Sx2*Z3", "time": 0.3}
    keys |= {"jumps": ["0.4*Sm3"], "a": "Y1 + Sx2", "b": "Sp3 + X1", "convention": "textbook"}
    study = otoclab.study("ising", state=state, **keys)
    arguments = (study.model, *map(study.as_written, "ab"), [0.3])
    exact = np.trace(rho @ continuum.evolve(study.model, study.a, 0.3) @ study.b)
    options = {"max_bond": bond, "tol": 1e-3}
    found = continuum.otoc(*arguments, replicas=1, state=state, **options)
    assert abs(found.full - exact) <= found.error + 1e-12
    ran = otoclab.run(study, times=[0.3], bath="echo", **options)
    assert abs(ran.correlator - exact) < 2e-3
    stepped = circuit.correlator(study.model.gate(1e-5), study.a, study.b, 30_000, state=state)
    assert abs(stepped - exact) < 1e-4


def test_a_list_of_states_needs_no_terms_and_a_bond_needs_a_product():
    h, a, b = (circuit.terms(text, 2) for text in ("X1*Y2 + Z1", "X2", "Y1 + Z2"))
    listed, whole = (
        continuum.closed_otoc(h.toarray(), a, b, 1, state=x).mean
        for x in ([KET, 1], np.kron(KET, [0, 1]))
    )
    assert abs(listed - whole) < 1e-14
    for correlated in (np.array([0.6, 0, 0, 0.8]), np.diag([0.5, 0, 0, 0.5])):
        with pytest.raises(ValueError, match="the sites of this one are correlated"):
            continuum.otoc(
                circuit.Model(h, convention="paper"), a, b, 1, state=correlated, max_bond=4
            )


@pytest.mark.parametrize(
    "job",
    [
        lambda x: continuum.otoc(x.model, x.a, x.b, 1, state="+" * 13),
        lambda x: continuum.converge(x.model, x.a, x.b, 1, state=["+"] * 13),
        lambda x: circuit.otoc(x.model.gate(0.1), x.a, x.b, 10, state="+" * 13),
        lambda x: otoclab.lightcone(x, bath="echo"),
    ],
)
def test_a_job_that_is_too_large_is_refused_before_its_state_is_built(job, monkeypatch):
    study = otoclab.study("ising", sites=13, state="+" * 13)
    monkeypatch.delattr("otoccore.operators.Observables.in_state")
    with pytest.raises(circuit.TooLargeError):
        job(study)
