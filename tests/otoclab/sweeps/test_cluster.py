"""Sweeps on a real Dask scheduler with two worker processes, all on loopback."""

import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from distributed import Client
from support import X, Y
from sweeping import saved, table, wait_for

import otoclab

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """(address, workers). They run in a folder of their own, away from the study's files."""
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
        yield address, processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_the_cluster_gives_the_local_table_with_no_shared_files(cluster, cli):
    np.save("h.npy", X + 0.5 * Y)
    options = ["--set", 'hamiltonian={file="h.npy"}', "--vary", "gamma=0.3,-1,0.9,2"]
    assert cli("sweep", "qubit", *options, "--out", "local").status == 1
    assert cli("sweep", "qubit", *options, "--out", "far", "--scheduler", cluster[0]).status == 1
    assert [row["status"] for row in table("far")].count("converged") == 3
    assert table("far") == table("local")
    assert saved("far").keys() == saved("local").keys()


def test_a_killed_worker_loses_nothing(cluster):
    address, workers = cluster
    arguments = (otoclab.study("ising", sites=5), {"gamma": np.linspace(0.2, 1.6, 8)})
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(otoclab.sweep, *arguments, out="far", scheduler=address)
        wait_for(lambda: saved("far"))
        workers[0].kill()
        assert not Path("far/sweep.csv").exists()
        assert running.result(timeout=120) == otoclab.sweep(*arguments, out="local")


def test_a_scheduler_that_is_not_there(monkeypatch):
    monkeypatch.setattr("otoclab._sweeps._cluster._CONNECT_SECONDS", 0.5)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        with pytest.raises(OSError, match="cannot reach a Dask scheduler"):
            otoclab.sweep("qubit", {"p": [1]}, out="o", scheduler=address)
