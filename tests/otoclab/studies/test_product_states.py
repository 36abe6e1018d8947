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
