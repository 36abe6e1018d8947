"""Light cones, and the other questions that `run` and `sweep` answer."""

import csv
from pathlib import Path

import numpy as np
import pytest
import references
from scipy.linalg import expm
from support import assert_close, assert_within, dense
from sweeping import table

import continuum
import otoclab
from otoccore.evolution._series_path import StoredPath
from otoccore.runtime import forcing

XX = {"hamiltonian": "X[i]*X[i+1] + Y[i]*Y[i+1]", "gamma": 0, "time": 2.5}


def test_the_closed_xx_chain_is_free_fermions():
    cone = otoclab.lightcone(otoclab.study("ising", sites=7, **XX), points=101)
    hopping = 2 * (np.eye(7, k=1) + np.eye(7, k=-1))
    weights = np.array([abs(expm(-1j * t * hopping)[0]) ** 2 for t in cone.times]).T
    expected = (1 - 2 * weights) ** 2
    assert_close(cone.full, expected, 1e-12)
    assert_close(cone.arrival[1:], cone.times[np.argmax(expected < 0.9, axis=1)][1:], 0.025)
    assert_close(cone.velocity, 1 / np.polyfit(range(1, 7), cone.arrival[1:], 1)[0], 1e-10)
    assert 4 < cone.velocity < 5  # the leading edge runs a little ahead of the group velocity, 4
    assert abs(cone.velocity - 4) < cone.velocity_error < 0.6  # the fastest fermion has 4


def test_on_a_ring_the_distance_is_the_shorter_way():
    cone = otoclab.lightcone(otoclab.study("ising", sites=7, periodic=True, b="Z2", **XX))
    assert cone.distances.tolist() == [1, 0, 1, 2, 3, 3, 2]
    assert_close(cone.arrival[[0, 3, 4]], cone.arrival[[2, 6, 5]], 1e-10)


@pytest.mark.parametrize("dt", [None, 0.1, 1e-6])
@pytest.mark.parametrize("extra", [{}, {"state": "0110"}, {"replicas": 3}])
def test_each_site_is_its_own_otoc(dt, extra):
    study = otoclab.study("ising", sites=4, time=1, b="Y1 + 0.3", **extra)
    cone = otoclab.lightcone(study, a="Sp[i] + X[i+1]", points=3, dt=dt)
    assert cone.sites.tolist() == [1, 2, 3]
    alone = otoclab.run(study.changed(a="Sp2 + X3"), points=3, dt=dt)
    assert_close(cone.full[1], alone.circuit if dt else alone.full, 1e-7)


def test_b_is_evolved_once_and_the_times_are_interpolated(monkeypatch):
    made, honest = [], StoredPath.__init__
    monkeypatch.setattr(StoredPath, "__init__", lambda *x: made.append(x) or honest(*x))
    study = otoclab.study("ising", sites=5, time=1)
    cone = otoclab.lightcone(study, points=200)
    assert len(made) == 5 + 1
    assert len(set(cone.error[3])) == 1  # an interpolation has one error for all its times
    exact = continuum.otoc(study.model, study.a, study.b, cone.times[137])
    assert_within(cone.full[3, 137], exact.full, cone.error[3, 137] + exact.error)


def test_a_front_that_reaches_too_few_sites_has_no_velocity(cli):
    status, out, _ = cli("lightcone", "spin1", "--set", "time=0.3", "--points", 4, "--out", ".")
    assert (status, "no velocity: the front reaches too few sites" in out) == (0, True)
    assert otoclab.load("lightcone.json").velocity is None
    assert len(Path("lightcone.csv").read_text().splitlines()) == 1 + 4 * 4


def test_the_mean_over_disorder(cli):
    options = ["--set", "sites=3", "--job", "run", "--times", "0:2:3", "--out", "o"]
    grid = ["--vary", "realisation=1..3", "--vary", "W=1,2", "--mean", "realisation"]
    assert cli("sweep", "heisenberg", *options, *grid).status == 0
    studies = [otoclab.study("heisenberg", sites=3, W=2, realisation=n) for n in (1, 2, 3)]
    values = [otoclab.run(study, times=2).full[0].real for study in studies]
    rows = list(csv.DictReader(Path("o/mean.csv").read_text().splitlines()))
    assert list(rows[0])[: len(table("o")[0])] == list(table("o")[0])
    assert (len(rows), rows[-1]["W"], rows[-1]["time"], rows[-1]["count"]) == (6, "2", "2.0", "3")
    stderr = np.std(values, ddof=1) / 3**0.5
    assert_close(
        [float(rows[-1][name]) for name in ("full_re", "full_stderr", "error")],
        [np.mean(values), stderr, stderr],
        1e-9,
    )
    assert Path("o/mean.png").read_bytes().startswith(b"\x89PNG")


def test_the_mean_of_limits_leaves_out_failed_points():
    result = otoclab.sweep("qubit", {"gamma": [1, -1, 2]}, out="o", mean="gamma", workers=1)
    (row,) = csv.DictReader(Path("o/mean.csv").read_text().splitlines())
    expected = (result.points[0].convergence.target + result.points[2].convergence.target) / 2
    assert_close(float(row["target_re"]), expected, 1e-15)
    assert (row["status"], row["count"]) == ("partial", "2")


def test_a_sweep_of_a_gate_over_states(cli):
    assert (
        cli(
            "sweep",
            "kicked",
            "--set",
            "sites=2",
            "--vary",
            "state=01,10",
            "--job",
            "run",
            "--out",
            "o",
        ).status
        == 0
    )
    assert [point.values for point in otoclab.load("o/sweep.json").points] == [
        {"state": "01"},
        {"state": "10"},
    ]


def test_times_and_cumulants(cli):
    assert (
        cli(
            "run", "qubit", "--times", "0.3,0:0.2:3", "--dt", 0.05, "--cumulants", 3, "--out", "."
        ).status
        == 0
    )
    result = otoclab.load("run.json")
    assert (result.times.tolist(), result.steps.tolist()) == ([0, 0.1, 0.2, 0.3], [0, 2, 4, 6])
    assert_close(
        result.cumulants[:2], [result.correlator, result.full - 2 * result.correlator**2], 1e-11
    )
    assert "cumulant_3_re" in Path("run.csv").read_text()


def test_a_closed_study_runs_on_random_states(monkeypatch):
    study = otoclab.study("ising", sites=8, gamma=0, time=1, a="Y2", c="Z1", replicas=2)
    exact, drawn = otoclab.run(study, points=3), otoclab.run(study, points=3, samples=30, seed=1)
    assert_within(drawn.full, exact.full, 4 * drawn.error)
    assert_within(drawn.correlator, exact.correlator, 4 * drawn.correlator_stderr)
    pure = study.changed(state="01101001")
    assert_close(
        otoclab.run(pure, points=3, samples=2).full, otoclab.run(pure, points=3).full, 1e-12
    )
    long = otoclab.run(study.changed(sites=14), points=3)
    assert_within(long.full, exact.full, 4 * long.error + 1e-5)
    assert "8 random states" in str(long)


def test_run_on_states_beside_the_exact_curves(cli):
    options = ["--dt", 0.05, "--bath", 2, "--states", "--samples", 200, "--seed", 0, "--out", "."]
    assert cli("run", "qubit", *options).status == 0
    result = otoclab.load("run.json")
    assert_within(result.sampled, result.circuit, 4 * result.sampled_stderr)
    assert (result.note, result.inputs["states"]) == ("", True)


@pytest.mark.parametrize("dt", [None, 0.1])
def test_c_moves_with_a(dt):
    study = otoclab.study("ising", sites=3, time=1, a="Sm2", c="Sp2 + Z3", b="Y1", d="X1 + 0.3")
    cone = otoclab.lightcone(study, a="Sm[i]", c="Sp[i] + Z[i+1]", points=3, dt=dt)
    alone = otoclab.run(study, points=3, dt=dt)
    assert_close(cone.full[1], alone.circuit if dt else alone.full, 1e-7)
    word = "⟨A(t) B C(t) D⟩ with A = Sm[i], B = Y1, C = Sp[i] + Z[i+1], D = X1 + 0.3"
    assert (cone.sites.tolist(), cone.summary().splitlines()[0]) == ([1, 2], f"full OTOC: {word}")
    title = otoclab.plot(cone).figure.get_suptitle()
    assert title == f"ising: {word.split('with ')[1]}, ρ = 1/D, scrambling bath"


def test_a_c_that_cannot_move_is_refused(cli):
    command = ["lightcone", "ising", "--set", "sites=3", "--points", 2, "--a", "Sm[i]", "--set"]
    status, _, err = cli(*command, "c=Sp2")
    assert (status, "cannot move with A" in err, "--c" in err) == (2, True, True)
    assert "C = Sp[i]" in cli(*command, "c=Sp2", "--c", "Sp[i]").out
    assert "C = Y[i]" in cli(*command, "c=Y[i]").out
    assert "A(t) B A(t) B" in cli(*command, "c=Z2").out


NOISY = {"sites": 4, "time": 1, "convention": "paper", "jumps": {"each": "0.4*Sm[i] + 0.2*Z[i]"}}


@pytest.mark.parametrize("kernel", ["numpy kernel", "compiled kernel"])
@pytest.mark.parametrize(
    ("a", "extra"),
    [
        ("Y[i]", {}),
        ("0.3*X[i] + 0.5*Y[i]*Z[i+1] + 0.2", {"b": "Y1 + 0.3"}),
        ("Sp[i] + 0.4j*Z[i]", {"state": "0110"}),
        ("X[i] + Y[i]", {"replicas": 3}),
    ],
)
def test_an_echo_without_the_reduced_otoc_is_the_plain_one(a, extra, kernel):
    study = otoclab.study("ising", **NOISY, **extra)
    with forcing("echo", "stored series", kernel):
        cone = otoclab.lightcone(study, a=a, points=3, bath="echo", reduced=False)
    assert cone.reduced is None
    jumps = [dense(jump) for jump in study.model.jumps]
    pieces = references.constant(dense(study.model.hamiltonian), jumps, 1.0)
    word = study.changed(a=a.replace("[i+1]", "3").replace("[i]", "2"))
    rho = np.diag(np.eye(16)[0b0110]) if "state" in extra else np.eye(16) / 16
    exact = references.echo(pieces, dense(word.a), dense(word.b), rho, study.replicas)
    assert_within(cone.full[1, -1], exact, cone.error[1, -1] + 1e-14)


@pytest.mark.parametrize("normalised", [False, True])
@pytest.mark.parametrize("dt", [None, 1e-3])
def test_an_echo_without_the_reduced_otoc_takes_one_evolution(dt, normalised, monkeypatch):
    made, honest = [], StoredPath.__init__
    monkeypatch.setattr(StoredPath, "__init__", lambda *x: made.append(x) or honest(*x))
    study = otoclab.study("ising", sites=5, time=1)
    options = {"bath": "echo", "dt": dt, "normalised": normalised, "points": 11}
    alone = otoclab.lightcone(study, reduced=False, **options)
    assert len(made) == 1
    assert_within(alone.full, otoclab.lightcone(study, **options).full, alone.error)


@pytest.mark.parametrize("options", [[], ["--bath", "echo"], ["--bath", "echo", "--dt", 0.25]])
def test_a_cone_without_the_reduced_otoc_is_saved_and_drawn_without_it(options, cli):
    command = ["lightcone", "ising", "--set", "sites=3", "--points", 5, *options]
    status, out, _ = cli(*command, "--no-reduced", "--out", "alone")
    assert (status, "reduced" in out) == (0, False)
    assert "reduced" not in Path("alone/lightcone.csv").read_text()
    cli(*command, "--out", "both")
    alone, both = (otoclab.load(f"{name}/lightcone.json") for name in ("alone", "both"))
    assert alone.reduced is None
    assert_close(alone.full, both.full, 1e-13)
    status, _, error = cli(*command, "--no-reduced", "--curves", "reduced", "--out", ".")
    assert status == 2
    assert "leave out --no-reduced" in error


def test_a_sweep_of_cones_keeps_those_without_the_reduced_otoc_apart():
    study = otoclab.study("ising", sites=3, time=1)
    options = {"out": "cones", "job": "lightcone", "points": 3, "mean": "gamma", "workers": 1}
    alone = otoclab.sweep(study, {"gamma": [1, 2]}, reduced=False, **options)
    assert alone.cones()[0][1].reduced is None
    assert otoclab.sweep(study, {"gamma": [1, 2]}, **options).computed == 2
    assert otoclab.sweep(study, {"gamma": [1, 2]}, reduced=True, **options).computed == 0
