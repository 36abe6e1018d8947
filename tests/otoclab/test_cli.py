import csv
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from support import assert_close, assert_within

import circuit
import otoclab
from otoccore.operators import Observables
from otoclab._cli._commands import app

# The supplement's qubit at t = 0.2: e^{−2Γt} ((1 − 4γ_z t) cos 2ωt − θt).
QUBIT_OTOC = np.exp(-2.4) * (0.2 * np.cos(2.4) - 1.6)


def test_the_main_job_as_a_process():
    command = [sys.executable, "-m", "otoclab", "converge", "qubit", "--json"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    result = json.loads(done.stdout)
    assert (result["format"], result["verdict"], done.stderr) == (1, "converged", "")
    assert_close(result["extrapolated"], [QUBIT_OTOC, 0], 1e-8)


@pytest.mark.parametrize(
    ("options", "status", "verdict"),
    [
        (["--engine", "factored", "--steps", "32,64,128,256", "--steps", "2^9"], 0, "converged"),
        (["--against", QUBIT_OTOC], 0, "converged"),
        (["--against", "reduced"], 1, "disagrees"),
        (["--against", QUBIT_OTOC + 1e-5], 1, "disagrees"),
        (["--steps", "4,8"], 3, "inconclusive"),
    ],
)
def test_the_exit_status_follows_the_verdict(cli, options, status, verdict):
    found = cli("converge", "qubit", *options)
    assert found.status == status
    assert f"{verdict}:" in found.out


def test_out_writes_the_json_a_table_and_the_plot(cli):
    printed = cli("converge", "qubit", "--set", "gamma=0.5", "--json", "--out", "a/b").out
    assert printed == Path("a/b/converge.json").read_text()
    result = otoclab.load("a/b/converge.json")
    assert result.inputs["study"]["parameters"]["gamma"] == "0.5"
    rows = list(csv.DictReader(Path("a/b/converge.csv").read_text().splitlines()))
    assert [float(row["value_re"]) for row in rows] == result.values.real.tolist()
    assert Path("a/b/converge.png").read_bytes().startswith(b"\x89PNG")


def test_run_with_each_bath(cli):
    def run(*options):
        assert cli("run", "qubit", "--points", 5, "--out", ".", *options).status == 0
        return otoclab.load("run.json")

    plain = run()
    assert_close(plain.full[-1], QUBIT_OTOC, 1e-12)
    assert_close(plain.correlator, np.exp(-6 * plain.times) * np.cos(6 * plain.times), 1e-12)
    assert_close(run("--dt", "1e-6").circuit, plain.full, 1e-6)
    fresh = run("--dt", "1e-4", "--bath", "fresh")
    assert_close(fresh.circuit, fresh.fresh, 1e-3)
    assert abs(fresh.fresh - fresh.full).max() > 0.1
    drawn = run("--dt", "0.05", "--bath", "1", "--samples", "300", "--seed", "4")
    assert_within(drawn.sampled, drawn.circuit, 4 * drawn.sampled_stderr)
    assert (drawn.seed, drawn.bath) == (4, "1")


def test_run_takes_three_steps_of_a_tenth(cli):
    found = json.loads(cli("run", "qubit", "--set", "time=0.3", "--dt", "0.1", "--json").out)
    assert found["steps"] == [0, 1, 2, 3]


def test_init_writes_a_study_and_overwrites_nothing(cli):
    assert cli("init", "qubit").status == 0
    assert_close(otoclab.study("qubit.toml").converge().target, QUBIT_OTOC, 1e-12)
    Path("qubit.toml").write_text("my edits")
    assert cli("init", "qubit").status == 2
    assert Path("qubit.toml").read_text() == "my edits"
    assert cli("init", "ising", "--set", "sites=3", "--out", "new/short.toml").status == 0
    assert otoclab.study("new/short.toml").model.dim == 8


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("converge absent.toml", "no such study file"),
        ("converge qubit --set gama=1", "did you mean 'gamma'"),
        ("converge qubit --set gamma", "KEY=VALUE"),
        ("converge qubit --set gamma=0,5", "decimal comma"),
        ("converge qubit --set p=9**9**9", "past the limit"),
        ("converge ising --set sites=60", "limit is 20 sites"),
        ("converge ising --engine dense", "would fit"),
        ("converge qubit --steps 2.5", "whole number"),
        ("converge qubit --steps 1,000", "not 1,000"),
        ("converge qubit --against redcued", "did you mean 'reduced'"),
        ("run qubit --dt 0.03", "not a multiple"),
        ("run qubit --bath 4", "--dt"),
        ("run qubit --samples 10 --dt 0.1", "finite bath"),
        ("figure bondary", "did you mean 'boundary'"),
        ("calibrate qubit", "does not grow"),
        ("validate --set p=1", "needs a study"),
        ("init other", "built-in study"),
        ("converge kicked", "no time step"),
        ("calibrate kicked", "no time step"),
        ("run kicked --dt 0.1", "no time step"),
        ("sweep kicked --vary h=1,2 --out o", "--job run"),
        ("run kicked --times 0.5", "whole numbers"),
        ("run qubit --times 0:2", "first:last:count"),
        ("run qubit --times 3..1", "upwards"),
        ("run qubit --times 1 --points 3", "give one"),
        ("run qubit --states", "finite bath"),
        ("run qubit --cumulants 9", "limit of 8"),
        ("run ising --set sites=16", "--states"),
        ("sweep qubit --vary p=1..99999999999 --out o", "at most 10000"),
        ("sweep qubit --vary p=1,2 --mean q --out o", "varied key"),
        ("lightcone ising --a Z1", "site index"),
        ("lightcone ising --threshold 2", "between 0 and 1"),
    ],
)
def test_bad_input_gets_one_message_and_status_two(cli, arguments, message):
    status, out, err = cli(*arguments.split())
    assert (status, out) == (2, "")
    assert err.startswith("error: ")
    assert message in err


@pytest.mark.parametrize(
    "command",
    [
        *(f"{name} ising" for name in ("converge", "run", "depth", "validate", "calibrate")),
        "figure qubit",
        "sweep qubit --vary p=1,2",
    ],
)
def test_an_unwritable_folder_is_reported_before_the_work(cli, command, monkeypatch):
    def too_late(*arguments, **options):
        pytest.fail("the work began")

    monkeypatch.setattr(Observables, "check", too_late)
    monkeypatch.setattr(circuit, "estimate", too_late)
    Path("file").touch()
    status, out, err = cli(*command.split(), "--out", "file/inside")
    assert (status, out) == (2, "")
    assert "cannot write to the folder" in err


def test_progress_is_drawn_on_a_terminal(cli, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    status, out, err = cli("run", "qubit", "--json")
    assert (status, json.loads(out)["type"]) == (0, "curves")
    assert "formula   0%" in err


@pytest.mark.filterwarnings("always")
@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("0:0.1:10", "0:10:101"),
        ("0:0.5:5", "0:5:11"),
        ("1:1:10", "1:10:10"),
        ("0:0.3:10", "0:9.9:34"),
        *((text, None) for text in ("0:10:101", "0:2:5", "0:0.5:11", "0:3:10", "1:10:10")),
    ],
)
def test_a_range_that_reads_as_steps_keeps_its_meaning_and_warns(cli, text, advice):
    status, out, err = cli("run", "qubit", "--times", text, "--json")
    assert (status, json.loads(out)["times"][-1]) == (0, float(text.split(":")[1]))
    assert f"write {advice}," in err if advice else err == ""


@pytest.mark.parametrize("more", [["--job", "run"], ["--job", "lightcone", "--curves", "reduced"]])
def test_a_sweep_names_no_reduced_where_it_does_not_fit(more, tmp_path):
    arguments = ["sweep", "kicked", "--vary", "steps=2,3", "--out", str(tmp_path), "--no-reduced"]
    with pytest.raises(ValueError, match="--no-reduced"):
        app([*arguments, *more], standalone_mode=False)
    assert not list(tmp_path.iterdir())
