"""Study files as people write and save them."""

import codecs
import warnings
from pathlib import Path

import numpy as np
import pytest
from support import ONE, X, Y, Z, assert_close, dense, plain_lindbladian

import circuit
import otoclab

TEXT = """\
# Schrödinger’s pair, 5 µs
sites = 2
hamiltonian = "X1*Y2 - 0.5*Z1"
jumps = ["sqrt(gamma)*Y2"]
a = "Sp1"
b = "Y2"
time = 0.75

[parameters]
gamma = 0.25
"""


def load(text, **overrides):
    Path("mine.toml").write_bytes(text if isinstance(text, bytes) else text.encode())
    return otoclab.study("mine.toml", **overrides)


def assert_is_the_pair(study):
    found = [dense(x) for x in (study.model.hamiltonian, *study.model.jumps, study.a, study.b)]
    h = np.kron(X, Y) - 0.5 * np.kron(Z, ONE)
    assert_close(found, [h, np.kron(ONE, Y) / 2, np.kron(X + 1j * Y, ONE) / 2, np.kron(ONE, Y)], 0)
    assert (study.time, study.sites, study.replicas) == (0.75, 2, 2)


VARIANTS = {
    "plain": TEXT,
    "utf-8 mark": TEXT.encode("utf-8-sig"),
    "utf-16": TEXT.encode("utf-16"),
    "utf-16 big-endian": codecs.BOM_UTF16_BE + TEXT.encode("utf-16-be"),
    "utf-16 unmarked": TEXT.encode("utf-16-le"),
    "windows-1252": TEXT.replace(" - ", " – ").encode("cp1252"),
    "crlf": TEXT.replace("\n", "\r\n"),
    "upper case": TEXT.replace("sites", "Sites").replace("\na =", "\nA =").replace("[p", "[P"),
    "parameter case": TEXT.replace("gamma =", "GAMMA ="),
    "quoted numbers": TEXT.replace("= 2", '= "2"')
    .replace("0.75", '"0.75"')
    .replace("0.25", "'.25'"),
    "one jump": TEXT.replace('["sqrt(gamma)*Y2"]', '"sqrt(gamma)*Y2"'),
    "greek": TEXT.replace("gamma", "γ"),
    "time from parameters": TEXT.replace("0.75", '"3*gamma"'),
}


@pytest.mark.parametrize("name", VARIANTS)
def test_variants_are_the_same_study(name):
    assert_is_the_pair(load(VARIANTS[name]))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("hamiltonian", "hamiltonain", "unknown key 'hamiltonain'; did you mean 'hamiltonian'"),
        ("0.5*Z1", "0,5*Z1", r"hamiltonian: .*decimal comma.*\n  at column 10"),
        ("0.75", "0,75", "decimal comma"),
        ("0.25", '"0,25"', "parameter gamma: .*decimal comma"),
        ("(gamma)", "(gama)", r"jumps\[0\]: unknown name 'gama'; did you mean 'gamma'"),
        ("Sp1", "Z0", "a: .*sites count from 1"),
        ('"Y2"', "Y2", "in quotes"),
        ('b = "Y2"', "", "'b' is missing"),
        ('b = "Y2"', 'b = "Y2"\nB = "X1"', "given twice"),
        ("0.75", "-1", "time must be 0 or more"),
        ("0.75", "nan", "finite"),
        ("sites = 2", "sites = 2.5", "whole number"),
        ("sites = 2", "sites = 60000", "limit is 10000 sites"),
        ("sites = 2", "", "needs the key 'sites'"),
        ("0.25", '"9**9**9"', "past the limit"),
        ("0.25", "-1", "a rate must not be negative"),
        ("0.25", "0.25\nreplicas = 3", r"under \[parameters\]"),
        ("X1*Y2", "Sp1", "Hermitian"),
        ("0.25", '0.25\n[ancilla]\ncouplings = ["Z1 + 1"]', "traceless"),
    ],
)
def test_a_fault_names_the_file_the_key_and_the_cause(old, new, message):
    with pytest.raises(ValueError, match=message) as caught:
        load(TEXT.replace(old, new))
    assert str(caught.value).startswith("mine.toml: ")


def test_overrides():
    changed = TEXT.replace("0.75", "9").replace("0.25", "4").replace("Sp1", "X1")
    assert_is_the_pair(load(changed, Time="3/4", γ=0.25, a=np.kron(X + 1j * Y, ONE) / 2))
    assert_is_the_pair(load(TEXT, jumps='["g*Y2"]', g=0.5))
    with pytest.raises(ValueError, match="nothing uses it; did you mean 'gamma'"):
        load(TEXT, gama=1)
    with pytest.raises(ValueError, match="'gamma' is set, but nothing uses it"):
        load(TEXT, jumps="Y2", gamma=1)


def test_optional_keys():
    extra = 'c = "Z1"\nd = "X2"\n[ancilla]\nsites = 2\ncouplings = "Y1*X2"\nhamiltonian = "Z2"\n['
    study = load(TEXT.replace("[param", extra + "param"))
    found = [study.c, study.d, *study.model.ancilla.couplings, study.model.ancilla.hamiltonian]
    expected = [np.kron(*pair) for pair in ((Z, ONE), (ONE, X), (Y, X), (ONE, Z))]
    assert_close([dense(x) for x in found], expected, 0)


def test_raising_and_lowering_at_one_rate_become_hermitian():
    model = otoclab.study("qubit", jumps=["2*Sp1", "2*Sm1"]).model
    expected = plain_lindbladian(3 * Z, [2**0.5 * X, 2**0.5 * Y])
    assert_close(plain_lindbladian(model.hamiltonian, model.limit_jumps), expected, 1e-14)


def test_the_built_in_studies_are_the_papers():
    qubit, ising = otoclab.study("qubit"), otoclab.study("ising")
    found = [dense(x) for x in (qubit.model.hamiltonian, *qubit.model.jumps, qubit.a, qubit.b)]
    assert_close(found, [3 * Z, 2**0.5 * X, 2**0.5 * Y, Z, X, X], 1e-15)
    assert (qubit.time, ising.time, ising.model.dim) == (0.2, 5, 256)
    assert_close(dense(ising.a), dense(circuit.pauli("Z7", 8)), 0)
    with pytest.raises(ValueError, match="did you mean 'ising'"):
        otoclab.study("isign")


def test_a_jump_on_each_site_and_a_collective_one():
    def value(jump):
        return otoclab.run(
            otoclab.study("ising", sites=3, gamma=0.5, time=2, jumps=[jump]), points=2
        ).full[-1]

    with pytest.warns(UserWarning, match=r'collective jump.*each = "sqrt.*"sum\(sqrt'):
        bare = value("sqrt(gamma)*Z[i]")
    with warnings.catch_warnings(action="error"):
        found = [bare, value("sqrt(gamma)*sum(Z[i])"), value({"each": "sqrt(gamma)*Z[i]"})]
    assert_close(found, [-0.0192238, -0.0192238, -0.0113797], 1e-7)
