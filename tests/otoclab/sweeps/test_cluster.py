"""Sweeps on a real Dask scheduler with two worker processes, all on loopback."""

import os
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
from distributed import Client
from support import X, Y
from sweeping import saved, table, wait_for

import circuit
import otoclab
from otoclab._workers import run_on_cluster

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """(address, processes). They run in a folder of their own, away from the study's files."""
    folder, processes = tmp_path_factory.mktemp("far-away"), []

    def start(kind, *arguments):
        command = [sys.executable, "-m", "dask", kind, *arguments, *LOOPBACK]
        processes.append(subprocess.Popen(command, cwd=folder))

    try:
        start("scheduler", "--port", "0", "--scheduler-file", "scheduler.json")
        with Client(scheduler_file=str(folder / "scheduler.json"), timeout=60) as client:
            address = client.scheduler.address
            for _ in range(2):
                start("worker", address, "--nthreads", "1", "--no-nanny")
            client.wait_for_workers(2, timeout=60)
        yield address, processes
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_samples_on_the_cluster_are_those_drawn_here(cluster):
    model = circuit.Model([X, [Y, lambda t: t]], [0.5 * Y], convention="textbook")
    options = {"bath": "echo", "samples": 6, "seed": 0}
    there = otoclab.otoc(model, X, Y, [0.2, 0.5], scheduler=cluster[0], **options)
    assert there == otoclab.otoc(model, X, Y, [0.2, 0.5], **options)


def test_the_cluster_gives_the_local_table_with_no_shared_files(cluster, cli):
    np.save("h.npy", X + 0.5 * Y)
    options = ["--set", 'hamiltonian={file="h.npy"}', "--vary", "gamma=0.3,-1,0.9,2"]
    assert cli("sweep", "qubit", *options, "--out", "local").status == 1
    assert cli("sweep", "qubit", *options, "--out", "far", "--scheduler", cluster[0]).status == 1
    assert [row["status"] for row in table("far")].count("converged") == 3
    assert table("far") == table("local")
    assert saved("far").keys() == saved("local").keys()


def test_a_killed_worker_loses_nothing(cluster):
    address, processes = cluster
    arguments = (otoclab.study("ising", sites=5), {"gamma": np.linspace(0.2, 1.6, 6)})
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(otoclab.sweep, *arguments, out="far", scheduler=address, job="run")
        wait_for(lambda: saved("far"))
        processes[1].kill()
        assert not Path("far/sweep.csv").exists()
        assert running.result(timeout=120) == otoclab.sweep(*arguments, out="local", job="run")


def test_a_scheduler_that_is_not_there(monkeypatch):
    monkeypatch.setattr("otoclab._workers._cluster._CONNECT_SECONDS", 0.5)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        with pytest.raises(OSError, match="cannot reach a Dask scheduler"):
            otoclab.sweep("qubit", {"p": [1]}, out="o", scheduler=address)


@contextmanager
def own_cluster(**options):
    from distributed import LocalCluster

    settings = {
        "n_workers": 1,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with (
        LocalCluster(**settings | options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def test_a_client_or_a_cluster_serves_and_a_matrix_is_sent_once(monkeypatch):
    np.save("h.npy", X + 0.5 * Y)
    options = {"overrides": {"hamiltonian": {"file": "h.npy"}}, "job": "run", "points": 2}
    with own_cluster(processes=False, protocol="tcp") as client:
        submitted, honest = [], client.submit
        monkeypatch.setattr(
            client, "submit", lambda f, *a, **k: submitted.append(f) or honest(f, *a, **k)
        )
        first = otoclab.sweep("qubit", {"gamma": [1, 2, 3]}, out="a", scheduler=client, **options)
        assert (len(submitted), submitted.count(bytes), client.status) == (4, 1, "running")
        second = otoclab.sweep(
            "qubit", {"gamma": [1, 2, 3]}, out="b", scheduler=client.cluster, **options
        )
    assert first == second
    assert {point.status for point in first.points} == {"done"}


class Fatal:
    def compute(self):
        os._exit(1)


class Healthy:
    def compute(self):
        return True, "fine"


@pytest.mark.slow
def test_a_worker_that_is_overfull_or_dies(monkeypatch):
    import dask

    monkeypatch.delenv("OTOCLAB_MEMORY_GB")
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        own_cluster(memory_limit="1GB") as client,
    ):
        found = otoclab.sweep(
            "ising", {"sites": [11, 2]}, out="o", job="run", points=2, scheduler=client
        )
        assert [point.status for point in found.points] == ["failed", "done"]
        assert "the limit is 600 MB" in found.points[0].message

        replies = {}
        run_on_cluster([Fatal(), Healthy()], replies.__setitem__, client)
        assert [replies[n][0] for n in (0, 1)] == [False, True]


def test_a_worker_with_another_otoclab_or_none(monkeypatch):
    """The worker is a thread of this process, so it finds what is planted here."""
    with own_cluster(processes=False, protocol="tcp") as client:
        monkeypatch.setattr(otoclab, "__version__", "0.0.7")
        with pytest.raises(ValueError, match=r"has otoclab 0\.0\.7"):
            run_on_cluster([Healthy()], print, client)
        monkeypatch.setitem(sys.modules, "otoclab", None)
        with pytest.raises(ValueError, match="cannot import otoclab"):
            run_on_cluster([Healthy()], print, client)


def test_a_lost_scheduler_gives_one_message(cluster, monkeypatch):
    monkeypatch.setattr("otoclab._workers._cluster._CONNECT_SECONDS", 2)
    address, processes = cluster
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(otoclab.sweep, "qubit", {"p": range(300)}, out="o", scheduler=address)
        wait_for(lambda: saved("o"))
        processes[0].kill()
        with pytest.raises(OSError, match="scheduler was lost"):
            running.result(timeout=60)
    assert not Path("o/sweep.csv").exists()
