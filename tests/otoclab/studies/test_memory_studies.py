"""Studies with `memory` and with [backward], through the commands."""

from pathlib import Path

import numpy as np
import pytest
from support import assert_close, dense

import circuit
import continuum
import otoclab

PAIR = """
sites = 2
hamiltonian = "J*X1*Y2 + 0.8*Z1"
jumps = [{ each = "0.6*Z[i]" }, "0.5*Sm1"]
convention = "textbook"
a = "X2"
b = "Z1"
time = 0.8
%s
[parameters]
J = 0.6
%s
"""


def study(keys="", below="", **overrides):
    Path("pair.toml").write_text(PAIR % (keys, below), "utf-8")
    return otoclab.study("pair.toml", **overrides)


def by_hand(coupling=0.6, **options):
    texts = (f"{coupling}*X1*Y2 + 0.8*Z1", "0.6*Z1", "0.6*Z2", "0.5*Sm1")
    h, *jumps = (circuit.terms(text, 2) for text in texts)
    return circuit.Model(h, jumps, convention="textbook", **options)


def otoc_of(model, **options):
    a, b = circuit.pauli("X2", 2), circuit.pauli("Z1", 2)
    return continuum.otoc(model, a, b, 0.8, **options).full


def gaussian(t):
    return np.exp(-((t / 0.4) ** 2) - 1j * t)


@pytest.mark.parametrize(
    ("written", "memory"),
    [
        ('"tau"', 0.4),
        ('["tau", 0]', [0.4, 0.4, None]),
        ('[0, "exp(-(t/tau)^2 - 1j*t)", "2*tau"]', [None, gaussian, 0.8]),
    ],
)
def test_memory_is_a_time_an_expression_or_a_list(written, memory):
    curves = otoclab.run(study(f"memory = {written}", "tau = 0.4"), points=2)
    assert_close(curves.full[-1], otoc_of(by_hand(memory=memory)), 2e-6)
    assert_close(curves.correlator[-1], otoc_of(by_hand(memory=memory), replicas=1), 2e-6)
    otoclab.save(curves, "curves.json")
    assert otoclab.load("curves.json") == curves


def test_memory_is_swept_and_has_a_cone(cli):
    study()
    arguments = ("sweep", "pair.toml", "--vary", "memory=0,0.4", "--points", 2, "--out", "out")
    assert cli(*arguments, "--job", "run").status == 0
    values = [point.curves.full[-1] for point in otoclab.load("out/sweep.json").points]
    assert_close(values, [otoc_of(by_hand(memory=tau)) for tau in (0, 0.4)], 2e-6)
    cone = otoclab.lightcone(study(memory=0.4), a="X[i]", points=2, bath="echo", tol=1e-4)
    assert_close(cone.full[1, -1], otoc_of(by_hand(memory=0.4), bath="echo"), 2e-4)


def test_a_parameter_wins_over_the_new_keys():
    own = study(below="memory = 2\nbackward = 1", hamiltonian="J*memory*backward*X1*Y2 + 0.8*Z1")
    own = own.changed(memory=0.5, backward=2)
    assert_close(otoclab.otoc(own).value, otoc_of(by_hand()), 1e-10)


def test_the_way_back_is_a_table_of_overrides(cli):
    expected = otoc_of(by_hand(), bath="echo", backward=by_hand(0.9))
    assert abs(expected - otoc_of(by_hand(), bath="echo")) > 1e-2
    written = study(below="[backward]\nJ = 0.9")
    curves = otoclab.run(written, bath="echo", dt=1e-3, points=2)
    assert_close(curves.full[-1], expected, 1e-10)
    assert_close(curves.circuit[-1], expected, 1e-3)
    assert_close(otoclab.lightcone(written, a="X[i]", bath="echo").full[1, -1], expected, 1e-8)
    assert_close(otoclab.otoc(study(), bath="echo", backward={"J": 0.9}).value, expected, 1e-10)
    options = {"a": "X[i]", "b": "Z1", "time": 0.8, "bath": "echo", "backward": by_hand(0.9)}
    assert_close(otoclab.lightcone(by_hand(), **options).full[1, -1], expected, 1e-8)

    arguments = ("--vary", "backward.J=0.6,0.9", "--job", "run", "--bath", "echo", "--out", "out")
    assert cli("sweep", "pair.toml", *arguments).status == 0
    assert_close(otoclab.load("out/sweep.json").points[1].curves.full[-1], expected, 1e-10)


def test_the_way_back_has_its_own_parameters_and_files(monkeypatch):
    expected = otoc_of(by_hand(), bath="echo", backward=by_hand(0.9))
    table = 'error = 0.1\n[backward]\nhamiltonian = "(J + error)*X1*Y2 + 0.8*Z1"'
    assert_close(otoclab.otoc(study(below=table, error=0.3), bath="echo").value, expected, 1e-10)
    np.save("h.npy", dense(by_hand(0.9).hamiltonian))
    study(below='[backward]\nhamiltonian = { file = "h.npy" }')
    Path("elsewhere").mkdir()
    monkeypatch.chdir("elsewhere")
    assert_close(otoclab.otoc("../pair.toml", bath="echo").value, expected, 1e-10)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("run pair.toml --set memory=-1", "memory must be 0 or more"),
        ("run pair.toml --set memory=[1,2,3,4]", "4 values, but there are 3 jumps"),
        ("run pair.toml --set memory=-exp(-t)", "spectrum of memory is negative"),
        ("run pair.toml --set memory=1 --bath fresh", "fresh ancillas are new"),
        ("run pair.toml --set memory=1 --bath 4", "a finite bath is scrambled"),
        ("run pair.toml --set memory=1 --dt 0.1", "time step dt"),
        ("run pair.toml --set memory=1 --set environments=site", "several baths"),
        ("lightcone pair.toml --set memory=1 --max-bond 8", "max_bond cannot hold"),
        ("converge pair.toml --set memory=1", "without memory"),
        ("depth pair.toml --set memory=1", "without memory"),
        ("run ising --set sites=10 --set memory=1", "of memory, and the limit"),
        ("run pair.toml --set backward.J=1", "backward is for the echo alone"),
        ("run pair.toml --set backward.K=1 --bath echo", "nothing uses it"),
        ("run pair.toml --set backward.time=1 --bath echo", "no part of the system"),
        ("run pair.toml --set backward.sites=3 --bath echo", "the same system"),
        ("converge pair.toml --set backward.J=1 --bath echo", "takes no [backward]"),
        ("lightcone pair.toml --a X[i] --set backward.J=1 --bath echo --commutator", "exact rev"),
    ],
)
def test_bad_input_gets_its_cause(arguments, message, cli):
    study()
    status, _, complaint = cli(*arguments.split())
    assert (status, message in complaint) == (2, True), complaint


def test_the_noise_of_a_layer_has_no_memory():
    cycle = [{"layer": {"gate": "haar", "on": "odd"}}]
    with pytest.raises(ValueError, match="noise of a layer has no memory"):
        otoclab.study("brickwork", cycle=cycle, noise={"dephasing": 0.1}, memory=1)
