"""Decay, states by name and the echo, in studies and on the command line."""

import json
from pathlib import Path

import numpy as np
import pytest
import qutip
from support import assert_close

import circuit
import continuum
import otoclab

SMALL = ["transmons", "--set", "sites=2", "--set", "state=01", "--set", "time=0.1"]


def test_one_transmon_has_its_t1_and_t2():
    study = otoclab.study("transmons", sites=1, state="1", delta=0, time=3)
    excited = otoclab.run(study.changed(a="(1 - Z1)/2", b="1"), points=4)
    coherence = otoclab.run(study.changed(a="X1", b="X1"), points=4)
    assert_close(
        [excited.correlator, coherence.correlator],
        np.exp(-np.outer([1 / 12, 1 / 2], range(4))),
        1e-12,
    )


@pytest.mark.parametrize("bath", ["infinite", "echo", "reduced", "fresh"])
def test_every_command_takes_every_bath(cli, bath):
    study = otoclab.study("transmons", sites=2, state="01", time=0.1)
    exact = continuum.otoc(
        study.model, study.a, study.b, 0.1, state="01", bath=bath, normalised=True
    )

    def result(command, *options):
        assert cli(command, *SMALL, "--bath", bath, "--out", ".", *options).status == 0
        return otoclab.load(f"{command}.json")

    curves = result("run", "--normalised", "--points", 2, "--dt", 1e-4)
    assert_close((curves.fresh if bath == "fresh" else curves.full)[-1], exact.full, 1e-10)
    assert_close(curves.circuit[-1], exact.full, 1e-3)
    assert_close(result("lightcone", "--normalised", "--points", 2).full[1, -1], exact.full, 1e-8)
    assert result("converge").verdict == "converged"


def test_a_sweep_keeps_the_baths_apart(cli):
    def target(*options):
        out = cli("sweep", *SMALL, "--vary", "T1=5", "--out", "o", "--json", *options).out
        return json.loads(out)["computed"], json.loads(out)["points"][0]["convergence"]["target"]

    (_, plain), (new, echo), (again, same) = (
        target(*x) for x in ([], ["--bath", "echo"], ["--bath", "infinite"])
    )
    assert (new, again, same, echo != plain) == (1, 0, plain, True)


def test_states_by_name():
    study = otoclab.study("transmons", sites=2, state="Ground")
    h, *jumps = (qutip.Qobj(x) for x in (study.model.hamiltonian, *study.model.jumps))
    warm = (-0.1 * h).expm().unit()
    assert_close(study.state, h.groundstate()[1].proj().full(), 1e-12)
    assert_close(study.changed(state={"beta": "1/T"}, T=10).state, warm.full(), 1e-12)
    assert_close(study.changed(state="steady").state, qutip.steadystate(h, jumps).full(), 1e-10)
    with pytest.raises(ValueError, match=r"state: the steady state is not unique"):
        study.changed(state="steady", jumps="0.3*Z1*T1*T2")
    with pytest.raises(ValueError, match="did you mean 'ground'"):
        study.changed(state="gound")


def test_init_writes_what_it_was_given(cli):
    assert cli("init", *SMALL[:3], "--set", "state={beta=0.2}").status == 0
    study = otoclab.study("transmons.toml")
    assert study.model.convention == "textbook"
    assert_close(study.state, circuit.thermal_state(study.model.hamiltonian, 0.2), 0)


@pytest.mark.parametrize("state", ["[[0.2, 0], [0, 0.8]]", "{ beta = 0.6931471805599453 }"])
def test_an_ancilla_in_a_state(state):
    text = 'sites = 1\nconvention = "textbook"\nhamiltonian = "0"\njumps = ["X1/2", "Y1/2"]\n'
    text += (
        'a = "Z1"\nb = "1"\ntime = 50\n[ancilla]\ncouplings = ["X1", "Y1"]\nhamiltonian = "Z1"\n'
    )
    Path("s.toml").write_text(f"{text}state = {state}")
    assert_close(otoclab.run("s.toml", points=2).correlator[-1], -0.6, 1e-12)


def test_a_gate_study_with_a_cold_ancilla():
    study = otoclab.study("kicked", sites=2, convention="textbook", ancilla={"state": "1"})
    gate = circuit.Gate(study.gate.unitary.conj().T, 2, ancilla_state=[0, 1], convention="paper")
    assert_close(otoclab.run(study).full[3], circuit.otoc(gate, study.a, study.b, 3).full, 1e-12)


@pytest.mark.filterwarnings("always")
def test_a_study_that_decays_and_names_no_convention_is_told(cli):
    assert 'convention="textbook"' in cli("run", "qubit", "--set", "jumps=Sm1").err
    assert cli("run", "qubit", "--set", "jumps=Sm1", "--set", "convention=paper").err == ""
