import json
import os
import signal
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import psutil
import pytest
from support import X, Z, assert_close
from sweeping import saved, table, wait_for
from threadpoolctl import threadpool_info

import otoclab
from otoclab._workers import run_locally

OTOCLAB = [sys.executable, "-m", "otoclab"]
# Slow enough to be interrupted part of the way through.
LONG = ["sweep", "ising", "--set", "sites=4", "--vary", "gamma=0.2,0.4,0.6,0.8,1,1.2,1.4,1.6"]
LONG += ["--job", "run", "--points", "21"]


@pytest.fixture
def undisturbed():
    gammas = [0.2, 0.4, 0.6, 0.8, 1, 1.2, 1.4, 1.6]
    options = {"overrides": {"sites": 4}, "job": "run", "points": 21}
    otoclab.sweep("ising", {"gamma": gammas}, out="undisturbed", **options)
    return table("undisturbed")


def test_a_grid_has_the_closed_form_at_every_point(cli):
    assert (
        cli("sweep", "qubit", "--vary", "gamma=0.5,1", "--vary", "p=0,2", "--out", "o").status == 0
    )
    rows = table("o")
    gamma, p, found = ([float(r[k]) for r in rows] for k in ("gamma", "p", "extrapolated_re"))
    assert (gamma, p) == ([0.5, 0.5, 1, 1], [0, 2, 0, 2])
    gamma, p = np.array([gamma, p])
    assert_close(found, np.exp(-0.8 * (gamma + 1)) * (0.2 * np.cos(0.8 * p) - 0.8 * gamma), 1e-8)
    assert Path("o/sweep.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.workers
def test_sampled_runs_do_not_depend_on_the_workers():
    options = {"job": "run", "dt": 0.05, "bath": 2, "samples": 20}
    one, two = (
        otoclab.sweep("qubit", {"p": [1, 2, 3]}, out=f"{n}", workers=n, **options) for n in (1, 2)
    )
    assert one == two
    assert table("1") == table("2")
    assert len(table("1")) == 3 * 5


def test_only_missing_points_are_computed():
    def computed(values, **options):
        return otoclab.sweep("qubit", {"p": values}, out="o", **options).computed

    assert computed([1, 2]) == 2
    before = saved("o")
    assert computed(["2", 1.0]) == 0
    assert computed([1, 2, 3]) == 1
    assert saved("o").items() > before.items()
    Path("o/points", min(before)).write_text('{"format": 1, "ty')
    assert computed([1, 2, 3]) == 1
    assert computed([1], against="reduced") == computed([1], overrides={"time": 0.1}) == 1


def test_a_changed_matrix_file_is_a_new_point():
    targets = []
    for matrix, computed in ((X, 1), (X, 0), (Z, 1)):
        np.save("a.npy", matrix)
        result = otoclab.sweep("qubit", {"p": [1]}, overrides={"a": {"file": "a.npy"}}, out="o")
        assert result.computed == computed
        targets.append(result.points[0].convergence.target)
    assert targets[0] == targets[1] != targets[2]


def test_a_failed_point_is_reported_and_the_others_go_on(cli):
    status, out, _ = cli(
        "sweep", "qubit", "--vary", "gamma=-1,1", "--vary", "sites=1,60", "--out", "o"
    )
    assert status == 1
    assert "a rate must not be negative" in out
    assert "limit is 20 sites" in out
    assert [row["status"] for row in table("o")] == ["failed", "failed", "converged", "failed"]


def test_text_stays_text_in_a_spreadsheet():
    otoclab.sweep("qubit", {"a": ["-X1", "+Z1", "1/2", "Y1"], "p": [-1]}, out="o")
    assert [row["a"] for row in table("o")] == ["'-X1", "'+Z1", "'1/2", "Y1"]
    assert {row["p"] for row in table("o")} == {"-1"}


@pytest.mark.parametrize(
    ("vary", "options", "message"),
    [
        ({"gama": [1]}, {}, "did you mean 'gamma'"),
        ({"p": range(200), "gamma": range(200)}, {}, "the limit is 10000"),
        ({"p": range(10**12)}, {}, "the limit is 10000"),
        ({"p": []}, {}, "nothing to vary"),
        ({"p": [1]}, {"overrides": {"P": 2}}, "given twice"),
        ({"p": [1]}, {"job": "depth"}, "unknown job"),
        ({"p": [1]}, {"dt": 0.1}, "option for the job converge"),
    ],
)
def test_a_faulty_sweep_is_refused_at_once(vary, options, message):
    with pytest.raises(ValueError, match=message):
        otoclab.sweep("qubit", vary, out="o", **options)
    assert not Path("o").exists()


def workers_of(driver):
    return [p for p in psutil.Process(driver.pid).children() if "popen_loky" in str(p.cmdline())]


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.parametrize(
    "accident", ["ctrl-c", pytest.param("killed driver", marks=pytest.mark.slow), "killed worker"]
)
def test_no_finished_point_is_lost(accident, undisturbed, cli):
    command = [*OTOCLAB, *LONG, "--json", "--out", "o", "--workers", "1"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)  # a child inherits "ignore"
    with subprocess.Popen(command, start_new_session=True, **pipes) as driver:
        signal.signal(signal.SIGINT, previous)
        before, workers = wait_for(lambda: saved("o")), workers_of(driver)
        if accident == "ctrl-c":
            os.killpg(driver.pid, signal.SIGINT)
        else:
            (driver if accident == "killed driver" else workers[0]).kill()
        _, err = driver.communicate(timeout=120)
    wait_for(lambda: all(map(is_gone, workers)))
    finished = len(saved("o"))
    assert (driver.returncode == 0) == (finished == 8) == (accident == "killed worker")
    assert "Traceback" not in err
    again = cli(*LONG, "--json", "--out", "o")
    assert json.loads(again.out)["computed"] == 8 - finished
    assert saved("o").items() >= before.items()
    assert table("o") == undisturbed


@dataclass
class Probe:
    """A task that reports on its worker, or kills it."""

    bytes: float = 0.0
    fatal: bool = False

    def compute(self):
        if self.fatal:
            os._exit(1)
        return True, (os.getpid(), {pool["num_threads"] for pool in threadpool_info()})


def replies(*tasks):
    found = {}
    run_locally(tasks, found.__setitem__, workers=2)
    return [found[index] for index in range(len(tasks))]


def test_workers_have_one_thread_and_large_tasks_take_turns(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    (_, first), (_, second) = replies(Probe(bytes=5e9), Probe(bytes=5e9))
    assert first == second
    assert first[1] == {1}


def test_a_task_that_always_kills_its_worker_fails_alone():
    (survived, message), (other, _) = replies(Probe(fatal=True), Probe())
    assert (survived, other) == (False, True)
    assert "its worker died" in message


def test_a_sweep_without_a_mean_removes_an_earlier_one_but_no_file_of_the_users():
    def mean_files(**options):
        otoclab.sweep("qubit", {"gamma": [1, 2]}, out="grid", job="run", points=2, **options)
        return sorted(path.name for path in Path("grid").glob("mean.*"))

    assert mean_files(mean="gamma") == ["mean.csv", "mean.png"]
    assert mean_files() == []
    Path("grid/mean.csv").write_text("time,value\n")
    assert mean_files() == ["mean.csv"]


def test_a_printed_mean_has_the_errors_of_its_points_too():
    keys = {"sites": 6, "a": "Z2", "time": 1}
    options = {"job": "run", "bath": "echo", "points": 2, "max_bond": 4, "tol": 0.1}
    grid = {"gamma": [0.5, 0.500001]}
    found = otoclab.sweep("ising", grid, out="grid", overrides=keys, mean="gamma", **options)
    printed = float(found.summary().rpartition("± ")[2])
    assert printed == pytest.approx(found.points[0].curves.error[-1], rel=0.06)


@pytest.mark.parametrize(
    ("replicas", "heading"),
    [([1, 2], "final correlator or echo (by replicas)"), ([2, 4], "final echo (by replicas)")],
)
def test_a_sweep_over_replicas_names_what_its_column_holds(replicas, heading):
    found = otoclab.sweep("qubit", {"replicas": replicas}, out="grid", job="run", bath="echo")
    assert heading in found.summary().splitlines()[0]
