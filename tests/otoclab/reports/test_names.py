"""Tables and plots say which quantity they show, and show only digits that mean something."""

import json
import re

import numpy as np
import pytest

import circuit
import continuum
import otoclab
from otoccore.runtime import show_within

SMALL = ["ising", "--set", "sites=3", "--set", "time=1"]


def header(table):
    return next(line for line in str(table).splitlines() if "  " in line).split()


def words_of(ax):
    texts = [x for one in ax.figure.axes for x in (one.get_ylabel(), one.get_title("left"))]
    return " ".join([*texts, *ax.get_legend_handles_labels()[1]])


@pytest.mark.parametrize(
    ("keys", "options", "names"),
    [
        ({}, {}, ["full", "reduced", "correction"]),
        ({}, {"bath": "echo"}, ["echo", "reduced"]),
        ({}, {"bath": "echo", "normalised": True}, ["echo", "reduced"]),
        ({}, {"bath": "reduced"}, ["reduced"]),
        ({"jumps": []}, {}, ["closed"]),
        ({"gamma": 0}, {"bath": "echo"}, ["closed"]),
        ({"jumps": []}, {"max_bond": 16, "tol": 1e-2}, ["closed"]),
    ],
)
def test_each_result_names_its_quantity(keys, options, names):
    study = otoclab.study("ising", sites=3, time=1, **keys)
    curves = otoclab.run(study, points=3, **options)
    direct = continuum.otoc(study.model, *map(study.as_written, "ab"), [0, 1], **options)
    for result in (curves, direct):
        assert header(result)[1 : len(names) + 2] == [*names, "error"]
        ax = otoclab.plot(result)
        assert len(ax.lines) == len(names[:2])
        assert names[0] in ax.lines[0].get_label()
        assert "correlator" not in words_of(ax)
    cone = otoclab.lightcone(study, points=3, **options)
    assert re.findall(r"last (\w+)", str(cone)) == names[:2]
    assert otoclab.plot(cone).get_title("left").startswith(names[0])
    otoclab.save(curves, "curves.json")
    assert str(otoclab.load("curves.json")) == str(curves)


def test_a_gate_and_random_states_show_one_closed_curve():
    z = circuit.pauli("Z1", 1)
    assert header(circuit.otoc(circuit.Gate(np.eye(2), 1), z, z, 1)) == ["steps", "closed", "error"]
    drawn = otoclab.run(otoclab.study("ising", sites=3, jumps=[]), points=3, samples=4)
    assert header(drawn) == ["time", "closed", "error", "correlator", "correlator_stderr"]
    assert len(otoclab.plot(drawn).lines) == 1


def test_files_keep_their_names(cli, tmp_path):
    options = ["--bath", "echo", "--points", 3, "--curves", "echo", "--out", "."]
    assert cli("run", *SMALL, *options).status == 0
    assert "full" in json.loads((tmp_path / "run.json").read_text())
    assert (tmp_path / "run.csv").read_text().startswith("time,full_re,full_im,reduced_re")
    assert "no curve 'echo'" in cli("run", *SMALL, *options[2:]).err


@pytest.mark.parametrize(
    ("options", "words", "field"),
    [
        ({"bath": "reduced"}, "reduced OTOC", "reduced"),
        ({"bath": "echo", "normalised": True}, "normalised echo", "full"),
        ({"bath": "fresh"}, "OTOC with fresh ancillas", "fresh"),
    ],
)
def test_a_sweep_names_and_shows_what_was_asked_for(options, words, field):
    found = otoclab.sweep("qubit", {"p": [1]}, out="grid", job="run", points=2, **options)
    assert f"final {words}" in str(found)
    shown = float(str(found).splitlines()[1].split()[1])
    assert shown == pytest.approx(getattr(found.points[0].curves, field)[-1].real, abs=1e-9)
    assert otoclab.plot(found).get_ylabel() == f"{words}, real part"


def test_an_overlay_of_otocs_is_no_correlator():
    runs = [otoclab.run("qubit", bath="echo", points=2, normalised=x) for x in (False, True)]
    ax = otoclab.plot(runs)
    assert ax.get_ylabel() == "OTOC"
    assert ax.get_legend_handles_labels()[1] == ["echo", "normalised echo"]


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (-1.5e-16 - 8.7e-19j, 2e-16, "0"),
        (0.12344005 + 1e-4j, 0.0077, "0.1234"),
        (0.03, 0.05, "0.03"),
        (-1e-5, 0.05, "0"),
        (1.23456e-12 - 0.5e-12j, 1e-15, "1.2346e-12-5e-13j"),
        (123456.789, 2000, "123500"),
        (0.5, np.inf, "0.5"),
    ],
)
def test_a_value_is_rounded_to_its_error(value, error, text):
    assert show_within(value, error) == text


def test_a_table_has_every_listed_time_and_no_round_off(cli):
    table = cli("run", *SMALL, "--set", "a=X2", "--times", "0:12:121", "--bath", "echo").out
    assert len(table.splitlines()) == 122
    assert "j" not in table
    assert table.splitlines()[1].split()[-1] == "0"
    assert "of 121 rows" in cli("run", *SMALL, "--points", 121).out


@pytest.mark.parametrize("options", [{}, {"max_bond": 16, "tol": 1e-2}, {"dt": 0.05}])
def test_a_plain_echo_gives_no_velocity_that_is_decay(options):
    def cone(rate, **more):
        jumps = [{"each": f"sqrt({rate})*Z[i]"}]
        study = otoclab.study("ising", sites=4, jumps=jumps, time=2.5)
        return otoclab.lightcone(study, bath="echo", points=11, **options, **more)

    for rate in (0.05, 3):
        plain = cone(rate)
        assert plain.velocity is None
        assert "use --normalised" in plain.message
        assert "more points" not in plain.message
    assert cone(0.05, normalised=True).velocity > 1
    weak = cone(1e-5)
    assert weak.velocity == pytest.approx(cone(1e-5, normalised=True).velocity, rel=1e-2)
    assert "--normalised" not in weak.message


def test_an_overlay_tells_the_replicas_apart():
    study = otoclab.study("ising", sites=2)
    arguments = (study.model, study.a, study.b, [0, 1])
    results = [continuum.otoc(*arguments, bath="echo", replicas=k) for k in (1, 2, 4)]
    labels = otoclab.plot(results).get_legend_handles_labels()[1]
    assert labels == ["correlator", "echo", "echo, 4 replicas"]
    assert str(results[-1]).startswith("echo (4 replicas)")
    assert "4 replicas" in str(otoclab.run(study.changed(replicas=4), bath="echo", points=2))


def test_a_commutator_has_its_own_heading_and_layers_have_no_limit():
    z1, z2 = circuit.terms("Z1", 2), circuit.terms("Z2", 2)
    layers = circuit.Cycle([circuit.Layer({(1, 2): np.eye(4)[[0, 1, 3, 2]]}, 2, [0.3 * z1])])
    found = continuum.squared_commutator(layers, z1, z2, [0, 1], bath="echo")
    assert header(found)[:2] == ["time", "commutator"]
    assert "limit" not in str(found)
