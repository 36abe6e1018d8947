"""The key `environments`, and what the jobs say about a bath that joins several sites."""

import json
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from support import assert_close

import circuit
import otoclab

PAIR = """
sites = 2
hamiltonian = "0"
jumps = [{ each = "sqrt(g)*Z[i]" }]
a = "X1"
b = "X2"
time = 1.5

[parameters]
g = 0.5
"""
CYCLE = """
sites = 2
convention = "textbook"
environments = "site"
a = "X1"
b = "X2"
time = 1.5

[[cycle]]
jumps = ["0.7*Z1"]
duration = 0.25

[[cycle]]
jumps = ["0.7*Z2"]
duration = 0.25
"""


@pytest.fixture
def pair():
    Path("pair.toml").write_text(PAIR)
    return "pair.toml"


def chain(**overrides):
    options = {"sites": 3, "time": 1, "a": "Z3", "jumps": [{"each": "0.3*Z[i]"}]}
    return otoclab.study("ising", **options | overrides)


@pytest.mark.parametrize("environments", ["site", "separate", "Site", [1, 2], ["left", "right"]])
def test_uncoupled_qubits_with_a_bath_each_do_not_scramble(pair, environments):
    result = otoclab.run(otoclab.study(pair, environments=environments), points=4)
    assert_close(result.full, 1, 1e-12)
    assert_close(result.reduced, np.exp(-2 * result.times), 1e-9)
    assert result.note == ""


@pytest.mark.parametrize("environments", ["shared", [7, 7], ["one"]])
def test_a_shared_bath_that_was_asked_for_gets_no_note(pair, environments):
    result = otoclab.run(otoclab.study(pair, environments=environments), points=4)
    assert_close(result.full, (1 + 2 * result.times) * np.exp(-2 * result.times), 1e-9)
    assert result.note == ""


@pytest.mark.parametrize(
    ("given", "labels"),
    [
        ("site", [1, 2, 1, 2]),
        ("separate", [1, 2, 3, 4]),
        (["T1", "T2"], ["T1", "T1", "T2", "T2"]),
        ([1, 2, 2, 3], [1, 2, 2, 3]),
    ],
)
def test_labels_follow_the_jumps_or_their_entries(given, labels):
    study = otoclab.study("transmons", sites=2, state="01", environments=given)
    assert list(study.model.environments) == labels


def test_site_reads_matrices_drives_and_rates_of_zero():
    Path("own.toml").write_text(
        """
        sites = 3
        dim = [2, 3, 2]
        convention = "textbook"
        hamiltonian = "0"
        jumps = [{ file = "jump.npy" }, "f*Sm3 + 5", "0*Z1", "1e-9*Z1 + 1"]
        environments = "site"
        a = "X1"
        b = "X3"
        time = 1
        [drives]
        f = "sin(t)"
        """
    )
    np.save("jump.npy", np.kron(np.kron(np.eye(2), np.diag([1j, 2], 1)), np.eye(2)))
    assert list(otoclab.study("own.toml").model.environments) == [2, 3, 0, 1]


def test_the_pieces_of_a_cycle_keep_their_sites_baths():
    Path("cycle.toml").write_text(CYCLE)
    assert_close(otoclab.run("cycle.toml").full, 1, 1e-12)
    Path("cycle.toml").write_text(CYCLE.replace('environments = "site"', ""))
    shared = otoclab.run("cycle.toml")
    assert abs(shared.full[-1] - 1) > 0.1
    assert "shared bath" in shared.note


def test_run_names_the_choices_once_and_keeps_its_json_clean(cli, pair):
    table = cli("run", pair)
    assert (table.out + table.err).count('environments = "site"') == 1
    status, out, err = cli("run", pair, "--json")
    assert status == 0
    assert "shared bath" in json.loads(out)["note"]
    assert err.startswith("note: jumps on different sites")


@pytest.mark.parametrize(
    ("overrides", "options"),
    [
        ({}, {"bath": "echo"}),
        ({}, {"bath": "reduced"}),
        ({"replicas": 1}, {}),
        ({"jumps": ["Z2", "0.5*X2"]}, {}),
        ({"jumps": ["0*Z1", "Z2"]}, {}),
        ({"environments": "site"}, {}),
        ({"jumps": [{"each": "0.3*Z[i]*Z[i+1]"}], "environments": "separate"}, {}),
        ({"jumps": ["C2", "N2"], "hamiltonian": "N1*N2", "b": "N1", "convention": "paper"}, {}),
    ],
)
def test_a_quantity_that_stays_local_gets_no_note_or_caution(overrides, options):
    assert otoclab.run(chain(**overrides), points=2, **options).note == ""
    cone = otoclab.lightcone(chain(**overrides), points=3, **options)
    assert cone.note == ""
    assert "decay moves" in cone.caution if options == {"bath": "reduced"} else not cone.caution


@pytest.mark.parametrize("named", [{}, {"environments": "shared"}])
def test_a_velocity_through_a_shared_bath_comes_with_a_caution(named):
    cone = otoclab.lightcone(chain(sites=4, time=3, **named), points=16, tol=1e-4)
    assert cone.velocity is not None
    assert "joins the sites 1, 2, 3, 4" in cone.message
    assert cone.caution in str(cone)
    assert ("environments =" in str(cone)) == (not named)
    otoclab.save(cone, "cone.json")
    assert otoclab.load("cone.json") == cone
    figure = otoclab.plot(cone).figure
    assert any("caution" in text.get_text() for text in figure.findobj(plt.Text))
    plt.close("all")


@pytest.mark.parametrize(
    ("jumps", "labels", "sites"),
    [
        (["C1 + C3"], "shared", "1, 3"),
        (["C1 + C2", "C1 + C3"], "shared", "1, 2, 3"),
        (["C2", "N1 + N3"], [1, 2], "1, 3"),
    ],
)
def test_the_caution_names_the_modes_of_fermions(jumps, labels, sites):
    keys = {"hamiltonian": "N1*N2", "a": "N3", "b": "N1", "convention": "paper"}
    study = chain(jumps=jumps, environments=labels, **keys)
    assert f"joins the sites {sites} at once" in otoclab.lightcone(study, points=2).caution


def test_a_cone_with_several_baths_has_the_values_of_run():
    study = chain(jumps=["0.6*X1", "0.8*Y3"], environments="site", a="Z2")
    cone = otoclab.lightcone(study, points=3)
    assert_close(cone.full[1], otoclab.run(study, points=3).full, 1e-10)


def test_a_sweep_varies_the_grouping(cli, pair):
    options = ["--job", "run", "--vary", "environments=shared,site", "--points", 3, "--out", "grid"]
    assert cli("sweep", pair, *options).status == 0
    last = [point.curves.full[-1] for point in otoclab.load("grid/sweep.json").points]
    assert_close(last, [4 * np.exp(-3), 1], 1e-9)


def test_converge_and_drawn_circuits_take_the_grouping(cli, pair):
    assert cli("converge", pair, "--set", "environments=site", "--set", "a=X1*Y2").status == 0
    study = otoclab.study(pair, environments="site")
    drawn = otoclab.run(study, points=3, dt=0.25, bath=2, samples=2, seed=0, states=True)
    assert_close([drawn.sampled, drawn.circuit], 1, 1e-12)


def test_depth_skips_the_engines_that_rest_on_one_bath(pair):
    text = otoclab.depth(otoclab.study(pair, environments="site"), budget=0.5).details()
    assert "several environments" in text


def test_a_job_that_is_too_large_is_told_of_the_others():
    with pytest.raises(circuit.TooLargeError, match=r"several scrambling baths.*fresh.*echo"):
        otoclab.run(chain(sites=7, environments="site"))


@pytest.mark.parametrize(
    ("name", "overrides", "message"),
    [
        ("transmons", {"environments": [1, 2, 3]}, "3 labels, but there are 8 jumps.* 2 entries"),
        ("transmons", {"environments": "sites"}, "site"),
        ("transmons", {"environments": 2}, "a label for each jump"),
        ("transmons", {"environments": [1.5, 2]}, "whole number or a text"),
        ("ising", {"jumps": ["Z1", "Z2*X4"], "environments": "site"}, r"jumps\[1\].*\[2, 4\]"),
        ("ising", {"jumps": ["sum(Z[i])"], "environments": "site"}, "each ="),
        ("kicked", {"environments": "site"}, "environments"),
        ("syk", {"environments": "site"}, "Jordan–Wigner"),
        ("syk", {"environments": "separate"}, "more than one bath"),
    ],
)
def test_bad_input_gets_its_cause(name, overrides, message):
    with pytest.raises((ValueError, TypeError), match=message):
        otoclab.study(name, **overrides)
