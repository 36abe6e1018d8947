import gc
import os
import pickle
import sys
from typing import NamedTuple

import matplotlib
import pytest
import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be limited)
from hypothesis import settings
from loky.backend.reduction import dumps
from matplotlib.layout_engine import ConstrainedLayoutEngine
from threadpoolctl import threadpool_limits

from otoccore.evolution._faber import reduced_series
from otoccore.runtime import cores
from otoclab._cli import main
from otoclab._workers._processes import compute_alone

matplotlib.use("Agg")
settings.register_profile("quick", derandomize=True, database=None, deadline=None, max_examples=15)
settings.load_profile("quick")

if "PYTEST_XDIST_WORKER" in os.environ:  # the cores are taken by the other workers
    threadpool_limits(1)
    os.environ["OMP_NUM_THREADS"] = "1"


def pytest_collection_finish():
    """The libraries are loaded by now, and need not be searched for garbage again and again."""
    gc.freeze()
    gc.set_threshold(20_000)


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    """Every test starts in an empty folder, with one fixed memory limit, and saves small plots."""
    monkeypatch.chdir(tmp_path)
    reduced_series.cache_clear()  # or a fault that one test plants could reach the next
    monkeypatch.setenv("OTOCLAB_MEMORY_GB", "8")
    monkeypatch.setattr("otoclab._reports._output._DOTS_PER_INCH", 40)
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.fixture(autouse=True)
def _plots_without_layout(request, monkeypatch):
    """Fitting the panels takes as long as drawing them, so only the tests marked `layout` do it."""
    if not request.node.get_closest_marker("layout"):
        monkeypatch.setattr(ConstrainedLayoutEngine, "execute", lambda self, figure: None)


@pytest.fixture(autouse=True)
def _sweeps_in_this_process(request, monkeypatch):
    """A worker takes a second or two to start, so only the tests marked `workers` have them."""

    def in_turn(tasks, report, workers):
        for index, task in enumerate(tasks):
            report(index, compute_alone(pickle.loads(dumps(task))))

    if not request.node.get_closest_marker("workers"):
        monkeypatch.setattr("otoclab._sweeps._sweep.run_locally", in_turn)


@pytest.fixture
def two_cores():
    """The parallel branches really run in parallel, whatever the other workers do."""
    with threadpool_limits(2):
        if cores() < 2:
            pytest.skip("this machine has one core")
        yield


@pytest.fixture
def cli(capsys, monkeypatch):
    """Runs `otoclab ARGUMENTS` in this process."""

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["otoclab", *map(str, arguments)])
        with pytest.raises(SystemExit) as stopped:
            main()
        return Outcome(stopped.value.code or 0, *capsys.readouterr())

    return run
