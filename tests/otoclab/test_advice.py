"""Each piece of advice keeps the quantity, and works when it is followed."""

import json
import re

import pytest
from support import assert_close

import circuit
import continuum
import otoclab

FLAGS = re.compile(r"\((--max-\w+ \d+)\)|add (--states[^,]*),|as in (--bath.*)")
RING = "--set periodic=true"
WIDE = "ising --set a=Z[i] --set b=X[i]"  # the cones of these sums hold every site
BOTH = ["--max-bond", "--max-strings"]


@pytest.fixture(autouse=True)
def _little_memory(_own_folder, monkeypatch):
    monkeypatch.setenv("OTOCLAB_MEMORY_GB", "0.5")


def advised(message):
    return ["".join(groups) for groups in FLAGS.findall(message)]


@pytest.mark.parametrize(
    ("command", "kinds"),
    [
        (f"run {WIDE} --set sites=16 --bath echo", BOTH),
        (f"run {WIDE} --set sites=16 --bath reduced", BOTH),
        (f"run {WIDE} --set sites=22 --bath echo --normalised", BOTH),
        (f"lightcone {WIDE} --set sites=22 --bath echo --normalised", BOTH),
        (f"lightcone {WIDE} --set sites=16 --bath echo --normalised", BOTH),
        ("run ising --set sites=12", ["--max-bond", "--states"]),
        (f"run ising --set sites=12 {RING}", ["--states"]),
        ("run ising --set sites=12 --set replicas=3", ["--states"]),
        (f"run ising --set sites=12 {RING} --normalised", []),
        (f"run ising --set sites=12 {RING} --bath echo", ["--max-strings"]),
        (f"run ising --set sites=30 {RING}", []),
        ("run ising --set sites=12 --bath fresh", []),
        ("run ising --set sites=30 --bath fresh", []),
        (f"run transmons --set sites=12 {RING}", []),  # a finite bath cannot give decay
        ("run qubit --states", ["--bath"]),
        ("run qubit --samples 4 --dt 0.1", ["--bath"]),
        ("run qubit --states --bath echo", []),
        ("run qubit --samples 4 --dt 0.1 --bath fresh", []),
    ],
)
def test_what_is_advised_works_and_keeps_the_quantity(cli, command, kinds):
    arguments = [*command.split(), "--set", "time=0.1", "--points", "2", "--tol", "1e-2"]
    status, _, message = cli(*arguments)
    pieces = advised(message)
    assert (status, [x.split()[0] for x in pieces]) == (2, kinds)
    assert message.count("--states") == kinds.count("--states") or "leave out" in message
    for flags in pieces:
        flags = flags.replace("strings 100000", "strings 1000")  # more would only take longer
        status, out, message = cli(*arguments, *flags.split(), "--json")
        assert status == 0, message
        asked = re.search(r"--bath (\w+)", command)
        assert json.loads(out)["inputs"]["bath"] in ([asked[1]] if asked else ["infinite", 4])


@pytest.mark.parametrize("bath", ["echo", "reduced", "fresh"])
def test_python_never_offers_drawn_circuits_for_another_bath(bath):
    study = otoclab.study("ising", sites=13)
    for function, system in ((continuum.otoc, study.model), (circuit.otoc, study.model.gate(0.1))):
        with pytest.raises(circuit.TooLargeError) as caught:
            function(system, study.a, study.b, 5, bath=bath)
        assert "states" not in str(caught.value)
        assert "infinite" not in str(caught.value)


@pytest.mark.filterwarnings("always")
def test_an_option_with_two_values_gets_a_warning(cli):
    common = ["run", "qubit", "--points", "2", "--dt", "0.1", "--set", "p=1", "--set", "gamma=2"]
    assert cli(*common, "--bath", "echo", "--bath", "echo").err == ""
    status, _, message = cli(*common, "--bath", "echo", "--bath=4")
    assert status == 0
    assert "--bath is given as echo and as 4; only 4 is used" in message


def test_fresh_ancillas_run_where_the_scrambling_baths_do_not_fit(monkeypatch):
    study = otoclab.study("ising", sites=4, jumps=[{"each": "0.3*Z[i]"}], environments="site")
    expected = otoclab.run(study.changed(environments="shared"), bath="fresh", times=0.3).fresh
    monkeypatch.setenv("OTOCLAB_MEMORY_GB", "0.12")
    with pytest.raises(circuit.TooLargeError, match="--bath fresh"):
        otoclab.run(study, times=0.3)
    found = otoclab.run(study, bath="fresh", times=0.3)
    assert_close(found.fresh, expected, 1e-9)
    assert "left out as too large: the scrambling bath" in str(found)


def test_a_bond_is_not_advised_for_a_normalisation_that_vanishes(cli):
    command = "run ising --set sites=30 --set b=Sp3 --bath echo --normalised"
    status, _, message = cli(*command.split())
    assert (status, advised(message)) == (2, [])


def test_a_vast_lattice_is_refused_before_its_terms_are_written():
    with pytest.raises(MemoryError, match="this lattice has 10000 sites"):
        otoclab.study("ising", sites=10000, grid=[100, 100], hamiltonian="no such terms")


def test_samples_are_advised_where_they_work(cli):
    arguments = ["run", "ising", "--set", "sites=9", "--set", "time=0.2", "--points", "2"]
    status, _, message = cli(*arguments, "--bath", "fresh")
    assert (status, "(--samples 100)" in message) == (2, True)
    assert cli(*arguments, "--bath", "fresh", "--samples", 4).status == 0
